//! Messages that decode by themselves.
//!
//! With a model, a short message is coded with the model's fitted rows, which nothing writes to.
//! Every other message gets adaptive rows that are restored before it is coded.

use std::sync::Arc;

use super::{
    frequencies::Rows,
    history::History,
    kernel::WINDOW,
    model::{self, Fitted},
    parse::Indexes,
    positions::PositionTable,
    range::{self, Decoder, Encoder},
    reader,
    scratch::Scratch,
    stream::Origin,
};
use crate::{
    Result,
    algorithm::{
        Compress, Decompress, Outcome, Primer,
        noise::is_noise,
        primed::{Asker, DEFAULT_SIZE_LOG},
    },
    work,
};

/// With no model, the longest message that is coded with [`FEW_ROWS`]. Restoring [`MANY_ROWS`]
/// would take longer than coding such a message.
const MAX_SHORT_LEN: usize = 1024;
const FEW_ROWS: usize = 1 << 10;
const MANY_ROWS: usize = 1 << 14;

pub(super) struct Alone {
    primer: Option<Arc<Primer>>,
    /// The adaptive rows for short messages and for long ones, each made on first use.
    rows: [Option<Rows>; 2],
    /// What a long message starts from, if there is a model.
    origin: Option<Arc<Origin>>,
    /// The history of a message that has no model.
    empty_history: History,
    index: PositionTable,
}

/// The rows, history and index that one message is coded with.
enum Basis<'a> {
    Fitted(&'a Fitted),
    Fresh { rows: &'a mut Rows, history: &'a History, index: Option<&'a PositionTable> },
}

impl Alone {
    pub(super) fn new(primer: Option<Arc<Primer>>) -> Self {
        let empty_history = History::new(WINDOW, 1);
        Self {
            primer,
            rows: [None, None],
            origin: None,
            empty_history,
            index: PositionTable::default(),
        }
    }

    fn max_short_len(&self) -> usize {
        if self.primer.is_some() { model::MAX_MESSAGE } else { MAX_SHORT_LEN }
    }

    fn basis(&mut self, is_long: bool) -> Basis<'_> {
        let origin = match &self.primer {
            Some(primer) if !is_long => return Basis::Fitted(model::fitted(primer)),
            Some(primer) => Some(
                &**self
                    .origin
                    .get_or_insert_with(|| model::primed(primer, DEFAULT_SIZE_LOG, Asker::Own)),
            ),
            None => None,
        };
        let (slot, first) =
            (&mut self.rows[usize::from(is_long)], origin.map(|origin| &origin.state.rows));
        slot.iter_mut().for_each(|rows| rows.restore(first));
        let rows = slot.get_or_insert_with(|| {
            let len = if is_long { MANY_ROWS } else { FEW_ROWS };
            work::count(len);
            first.map_or_else(|| Rows::new(len), Rows::clone)
        });
        let history = origin.map_or(&self.empty_history, |origin| &origin.state.history);
        Basis::Fresh { rows, history, index: origin.map(|origin| &origin.index) }
    }
}

impl Compress for Alone {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if is_noise(block) {
            return Ok(Outcome::Declined);
        }
        let (is_long, mut own) =
            (block.len() > self.max_short_len(), std::mem::take(&mut self.index));
        let encoder = Encoder::after_flag(is_long);
        Scratch::with(|scratch| match self.basis(is_long) {
            Basis::Fitted(Fitted { sample, rows }) => {
                let indexes = Indexes::alone(&mut own, block, Some(&sample.index));
                scratch.write(block, &sample.history, indexes, &mut rows.frozen(), encoder, out)
            }
            Basis::Fresh { rows, history, index } => {
                let indexes = Indexes::alone(&mut own, block, index);
                scratch.write(block, history, indexes, &mut rows.learning(), encoder, out)
            }
        });
        self.index = own;
        Ok(Outcome::Coded)
    }

    fn is_reusable(&self) -> bool {
        true
    }
}

impl Decompress for Alone {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        fn after_flag(padded: &[u8]) -> Decoder<'_> {
            Decoder::after_flag(padded)
        }
        let is_long = range::flag(code);
        let max_valid_len = if is_long { usize::MAX } else { self.max_short_len() };
        let limit = max_len.min(max_valid_len);
        let result = Scratch::with(|scratch| {
            match self.basis(is_long) {
                Basis::Fitted(Fitted { sample, rows }) => {
                    scratch.read(code, after_flag, &sample.history, rows.frozen(), limit)
                }
                Basis::Fresh { rows, history, .. } => {
                    scratch.read(code, after_flag, history, rows.learning(), limit)
                }
            }
            .map(|()| scratch.move_message(out))
        });
        // A code that is flagged as short and decodes to a long message is damaged. That must not
        // be reported as passing the caller's limit.
        result.map_err(|error| if limit < max_len { reader::damaged() } else { error })
    }
}
