//! The state of a stream: odds and earlier text that grow wiser, but never larger.

use std::sync::Arc;

use super::{
    odds::{Care, Row, Rows},
    parse::Indexes,
    past::Past,
    places::Places,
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

/// A reader has no index, so it learns from a stored block as if there were none, and the writer
/// has to take back what it learnt. A longer block than this has too much to take back, and both
/// start their odds over.
const MAX_RELEARNT_LEN: usize = 8192;

/// What both ends of a stream know.
#[derive(Clone)]
pub(super) struct Learnt {
    pub(super) rows: Rows,
    pub(super) past: Past,
}

impl Learnt {
    /// Of `2^size_log` bytes, half go to rows, a quarter to text and a sixteenth to the places of
    /// values. A writer's index takes another sixteenth.
    fn new(size_log: u8, new_rows: fn(usize) -> Rows) -> Self {
        let size = 1usize << size_log;
        work::count_tables(size);
        let rows = new_rows(size / 2 / size_of::<Row>());
        Self { rows, past: Past::new(size / 4, places_len(size_log)) }
    }

    fn starting_as(origin: Option<&Origin>, size_log: u8) -> Self {
        let Some(origin) = origin else { return Self::new(size_log, Rows::new) };
        work::count_tables(1 << size_log);
        origin.learnt.clone()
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
        state.past.values.spare_pages();
        state
    }

    /// Codes `block` with no regard for the code.
    fn learn(&mut self, scratch: &mut Scratch, block: &[u8], index: Option<&mut Places>) {
        let (indexes, mut code) = (Indexes { own: index, model: None }, Vec::new());
        scratch.write(
            block,
            &self.past,
            indexes,
            &mut self.rows.learning(),
            Encoder::NEW,
            &mut code,
        );
        scratch.remember(&mut self.past);
    }

    /// What both ends do with a block that is sent as it is.
    fn learn_stored(&mut self, scratch: &mut Scratch, block: &[u8], origin: Option<&Origin>) {
        if block.len() <= MAX_RELEARNT_LEN {
            return self.learn(scratch, block, None);
        }
        self.rows.restore(origin.map(|origin| &origin.learnt.rows));
        self.past.append(block);
    }
}

fn places_len(size_log: u8) -> usize {
    (1 << size_log) / 16 / size_of::<u32>()
}

/// A writer's state after a model's sample, which streams start as copies of.
pub(super) struct Origin {
    pub(super) learnt: Learnt,
    pub(super) index: Places,
}

impl Origin {
    pub(super) fn after(messages: &[&[u8]], size_log: u8) -> Self {
        let (mut learnt, mut index) =
            (Learnt::new(size_log, Rows::new), Places::new(places_len(size_log)));
        Scratch::with(|scratch| {
            messages.iter().for_each(|message| learnt.learn(scratch, message, Some(&mut index)));
        });
        Self { learnt, index }
    }
}

/// The keys of a message's first values. The next message will look for much the same ones.
#[derive(Default)]
struct LatestValues {
    keys: [u32; 32],
    len: usize,
}

impl LatestValues {
    fn of(scratch: &Scratch) -> Self {
        let mut latest = Self::default();
        for (place, (key, _)) in latest.keys.iter_mut().zip(scratch.values()) {
            (*place, latest.len) = (key, latest.len + 1);
        }
        latest
    }

    fn prefetch(&self, values: &Places) {
        self.keys.iter().take(self.len).for_each(|&key| values.prefetch(key));
    }
}

pub(super) struct StreamWriter {
    learnt: Learnt,
    index: Places,
    origin: Option<Arc<Origin>>,
    last_turn: LastTurn,
    /// Kept only while turns are far apart.
    latest_values: LatestValues,
    noise: NoiseFilter,
}

impl StreamWriter {
    pub(super) fn new(size_log: u8, origin: Option<Arc<Origin>>) -> Self {
        let index = match &origin {
            Some(origin) => origin.index.clone(),
            None => Places::new(places_len(size_log)),
        };
        let (last_turn, latest_values, noise) = Default::default();
        let learnt = Learnt::starting_as(origin.as_deref(), size_log);
        Self { learnt, index, origin, last_turn, latest_values, noise }
    }
}

impl Compress for StreamWriter {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if self.noise.declines(block, self.learnt.past.capacity()) {
            return Ok(Outcome::Declined);
        }
        let (learnt, start) = (&mut self.learnt, out.len());
        let is_cold = self.last_turn.was_long_ago();
        if is_cold {
            learnt.past.prefetch();
            self.latest_values.prefetch(&learnt.past.values);
        }
        Scratch::with(|scratch| {
            let indexes = Indexes { own: Some(&mut self.index), model: None };
            let is_short = block.len() <= MAX_RELEARNT_LEN;
            let mut odds = learnt.rows.learning();
            odds.care = Care { may_be_undone: is_short, is_cold };
            let used_index =
                scratch.write(block, &learnt.past, indexes, &mut odds, Encoder::NEW, out);
            // Without the index, the reader will learn just what has been learnt here.
            if out.len() - start < block.len() || is_short && !used_index {
                scratch.remember(&mut learnt.past);
            } else {
                learnt.rows.undo(scratch.undo());
                learnt.learn_stored(scratch, block, self.origin.as_deref());
            }
            if is_cold {
                self.latest_values = LatestValues::of(scratch);
            }
        });
        Ok(Outcome::Coded)
    }
}

pub(super) struct StreamReader {
    learnt: Learnt,
    origin: Option<Arc<Origin>>,
    last_turn: LastTurn,
}

impl StreamReader {
    pub(super) fn new(size_log: u8, origin: Option<Arc<Origin>>) -> Self {
        let learnt = Learnt::for_reader(origin.as_deref(), size_log);
        Self { learnt, origin, last_turn: LastTurn::default() }
    }
}

impl Decompress for StreamReader {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let Learnt { rows, past } = &mut self.learnt;
        if self.last_turn.was_long_ago() {
            past.prefetch();
        }
        Scratch::with(|scratch| {
            scratch.read(code, |padded| Decoder::new(padded), past, rows.learning(), max_len)?;
            scratch.remember(past);
            scratch.hand_over(out);
            Ok(())
        })
    }

    fn learn(&mut self, block: &[u8]) {
        Scratch::with(|scratch| self.learnt.learn_stored(scratch, block, self.origin.as_deref()));
    }

    fn reset(&mut self) {
        let origin = self.origin.as_deref().map(|origin| &origin.learnt);
        self.learnt.rows.restore(origin.map(|origin| &origin.rows));
        self.learnt.past.restore(origin.map(|origin| &origin.past));
    }
}
