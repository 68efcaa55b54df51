//! The coders of a stream. Their frequencies and history learn from every block, in fixed memory.

use std::sync::Arc;

use super::{
    frequencies::{Row, Rows, WriteOptions},
    history::History,
    parse::Indexes,
    positions::PositionTable,
    range::{Decoder, Encoder},
    scratch::Scratch,
};
use crate::{
    Result,
    algorithm::{
        Compress, Decompress, Outcome, noise_filter::NoiseFilter, prefetch::LastTurn,
        primed::DEFAULT_SIZE_LOG,
    },
    work,
};

/// The longest stored block that the frequencies learn from. A reader has no index, so it parses a
/// stored block without one, and the writer must undo what it learnt and do the same. For a longer
/// block the undo log would be too large, so both ends restore their rows to how the stream began.
const MAX_LEARNT_STORED_LEN: usize = 8192;

/// The state that a stream's writer and reader keep equal.
#[derive(Clone)]
pub(super) struct State {
    pub(super) rows: Rows,
    pub(super) history: History,
}

impl State {
    /// Of `2^size_log` bytes, half go to rows, a quarter to the history and a sixteenth to the
    /// positions of values. A writer's index takes another sixteenth.
    fn new(size_log: u8, new_rows: fn(usize) -> Rows) -> Self {
        let size = 1usize << size_log;
        work::count_tables(size);
        let rows = new_rows(size / 2 / size_of::<Row>());
        Self { rows, history: History::new(size / 4, positions_len(size_log)) }
    }

    fn starting_as(origin: Option<&Origin>, size_log: u8) -> Self {
        let Some(origin) = origin else { return Self::new(size_log, Rows::new) };
        work::count_tables(1 << size_log);
        origin.state.clone()
    }

    /// For a reader, whose size the peer chooses: a large state takes memory only as it is used,
    /// unless it is a copy of `origin`.
    fn for_reader(origin: Option<&Origin>, size_log: u8) -> Self {
        if size_log <= DEFAULT_SIZE_LOG {
            return Self::starting_as(origin, size_log);
        }
        let mut state = match origin {
            Some(_) => Self::starting_as(origin, size_log),
            None => Self::new(size_log, Rows::lazy),
        };
        state.rows.spare_pages();
        state.history.values.spare_pages();
        state
    }

    /// Learns from `block` by encoding it and discarding the code.
    fn learn(&mut self, scratch: &mut Scratch, block: &[u8], index: Option<&mut PositionTable>) {
        let (indexes, mut code) = (Indexes { own: index, model: None }, Vec::new());
        scratch.write(
            block,
            &self.history,
            indexes,
            &mut self.rows.learning(),
            Encoder::NEW,
            &mut code,
        );
        scratch.add_to_history(&mut self.history);
    }

    /// Learns from a block that is sent uncompressed, in the same way at both ends.
    fn learn_stored(&mut self, scratch: &mut Scratch, block: &[u8], origin: Option<&Origin>) {
        if block.len() <= MAX_LEARNT_STORED_LEN {
            return self.learn(scratch, block, None);
        }
        self.rows.restore(origin.map(|origin| &origin.state.rows));
        self.history.append(block);
    }
}

fn positions_len(size_log: u8) -> usize {
    (1 << size_log) / 16 / size_of::<u32>()
}

/// A writer's state after a model's sample, which streams start as copies of.
pub(super) struct Origin {
    pub(super) state: State,
    pub(super) index: PositionTable,
}

impl Origin {
    pub(super) fn after(messages: &[&[u8]], size_log: u8) -> Self {
        let (mut state, mut index) =
            (State::new(size_log, Rows::new), PositionTable::new(positions_len(size_log)));
        Scratch::with(|scratch| {
            messages.iter().for_each(|message| state.learn(scratch, message, Some(&mut index)));
        });
        Self { state, index }
    }
}

/// The keys of the first values in the latest message. The next message will look up much the same
/// keys, so their slots are worth prefetching.
#[derive(Default)]
struct LatestValues {
    keys: [u32; 32],
    len: usize,
}

impl LatestValues {
    fn of(scratch: &Scratch) -> Self {
        let mut latest = Self::default();
        for (kept, (key, _)) in latest.keys.iter_mut().zip(scratch.values()) {
            (*kept, latest.len) = (key, latest.len + 1);
        }
        latest
    }

    fn prefetch(&self, values: &PositionTable) {
        self.keys.iter().take(self.len).for_each(|&key| values.prefetch(key));
    }
}

pub(super) struct StreamWriter {
    state: State,
    index: PositionTable,
    origin: Option<Arc<Origin>>,
    last_turn: LastTurn,
    /// Updated only while messages are so far apart that the tables leave the cache between them.
    latest_values: LatestValues,
    noise: NoiseFilter,
}

impl StreamWriter {
    pub(super) fn new(size_log: u8, origin: Option<Arc<Origin>>) -> Self {
        let index = match &origin {
            Some(origin) => origin.index.clone(),
            None => PositionTable::new(positions_len(size_log)),
        };
        let (last_turn, latest_values, noise) = Default::default();
        let state = State::starting_as(origin.as_deref(), size_log);
        Self { state, index, origin, last_turn, latest_values, noise }
    }
}

impl Compress for StreamWriter {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if self.noise.declines(block, self.state.history.capacity()) {
            return Ok(Outcome::Declined);
        }
        let (state, start) = (&mut self.state, out.len());
        let is_cold = self.last_turn.was_long_ago();
        if is_cold {
            state.history.prefetch();
            self.latest_values.prefetch(&state.history.values);
        }
        Scratch::with(|scratch| {
            let indexes = Indexes { own: Some(&mut self.index), model: None };
            let is_short = block.len() <= MAX_LEARNT_STORED_LEN;
            let mut frequencies = state.rows.learning();
            frequencies.options = WriteOptions { may_be_undone: is_short, is_cold };
            let used_index =
                scratch.write(block, &state.history, indexes, &mut frequencies, Encoder::NEW, out);
            // What was learnt can stay if the code is sent. It can also stay for a short block that
            // is stored, if no index was used, because the reader's parse is then the same.
            if out.len() - start < block.len() || is_short && !used_index {
                scratch.add_to_history(&mut state.history);
            } else {
                state.rows.undo(scratch.undo());
                state.learn_stored(scratch, block, self.origin.as_deref());
            }
            if is_cold {
                self.latest_values = LatestValues::of(scratch);
            }
        });
        Ok(Outcome::Coded)
    }
}

pub(super) struct StreamReader {
    state: State,
    origin: Option<Arc<Origin>>,
    last_turn: LastTurn,
}

impl StreamReader {
    pub(super) fn new(size_log: u8, origin: Option<Arc<Origin>>) -> Self {
        let state = State::for_reader(origin.as_deref(), size_log);
        Self { state, origin, last_turn: LastTurn::default() }
    }
}

impl Decompress for StreamReader {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let State { rows, history } = &mut self.state;
        if self.last_turn.was_long_ago() {
            history.prefetch();
        }
        Scratch::with(|scratch| {
            scratch.read(code, |padded| Decoder::new(padded), history, rows.learning(), max_len)?;
            scratch.add_to_history(history);
            scratch.move_message(out);
            Ok(())
        })
    }

    fn learn(&mut self, block: &[u8]) {
        Scratch::with(|scratch| self.state.learn_stored(scratch, block, self.origin.as_deref()));
    }

    fn reset(&mut self) {
        let origin = self.origin.as_deref().map(|origin| &origin.state);
        self.state.rows.restore(origin.map(|origin| &origin.rows));
        self.state.history.restore(origin.map(|origin| &origin.history));
    }
}
