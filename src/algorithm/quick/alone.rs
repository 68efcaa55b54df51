//! Messages that decode by themselves.
//!
//! With a model, short ones are coded with its fitted rows, which nothing writes to. All others
//! get rows that start afresh each time.

use std::sync::Arc;

use super::{
    kernel::WINDOW,
    model::{self, Fitted},
    odds::Rows,
    parse::Indexes,
    past::Past,
    places::Places,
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

/// With no model: the longest message that gets few rows. Clearing many would take longer than
/// coding it.
const MAX_SHORT_LEN: usize = 1024;
const FEW_ROWS: usize = 1 << 10;
const MANY_ROWS: usize = 1 << 14;

pub(super) struct Alone {
    primer: Option<Arc<Primer>>,
    /// For short messages and for long ones, once there has been one.
    rows: [Option<Rows>; 2],
    /// What a long message starts from, if there is a model.
    origin: Option<Arc<Origin>>,
    /// The past that a message has with no model.
    nothing: Past,
    index: Places,
}

/// What one message is coded with.
enum Basis<'a> {
    Fitted(&'a Fitted),
    Fresh { rows: &'a mut Rows, past: &'a Past, index: Option<&'a Places> },
}

impl Alone {
    pub(super) fn new(primer: Option<Arc<Primer>>) -> Self {
        let nothing = Past::new(WINDOW, 1);
        Self { primer, rows: [None, None], origin: None, nothing, index: Places::default() }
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
            (&mut self.rows[usize::from(is_long)], origin.map(|origin| &origin.learnt.rows));
        slot.iter_mut().for_each(|rows| rows.restore(first));
        let rows = slot.get_or_insert_with(|| {
            let len = if is_long { MANY_ROWS } else { FEW_ROWS };
            work::count(len);
            first.map_or_else(|| Rows::new(len), Rows::clone)
        });
        let past = origin.map_or(&self.nothing, |origin| &origin.learnt.past);
        Basis::Fresh { rows, past, index: origin.map(|origin| &origin.index) }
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
                scratch.write(block, &sample.past, indexes, &mut rows.frozen(), encoder, out)
            }
            Basis::Fresh { rows, past, index } => {
                let indexes = Indexes::alone(&mut own, block, index);
                scratch.write(block, past, indexes, &mut rows.learning(), encoder, out)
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
        let max_honest_len = if is_long { usize::MAX } else { self.max_short_len() };
        let limit = max_len.min(max_honest_len);
        let result = Scratch::with(|scratch| {
            match self.basis(is_long) {
                Basis::Fitted(Fitted { sample, rows }) => {
                    scratch.read(code, after_flag, &sample.past, rows.frozen(), limit)
                }
                Basis::Fresh { rows, past, .. } => {
                    scratch.read(code, after_flag, past, rows.learning(), limit)
                }
            }
            .map(|()| scratch.hand_over(out))
        });
        // To pass the format's limit, and not the caller's, is damage.
        result.map_err(|error| if limit < max_len { reader::damaged() } else { error })
    }
}
