//! Messages that decode by themselves.
//!
//! Short ones are coded against the frozen model, which nothing writes to. Long ones, and all of
//! them when there is no model, get a learner that starts afresh each time.

use std::sync::Arc;

use super::{
    either::{Lend, walk_with},
    frozen::{self, Frozen},
    learner::Learner,
};
use crate::{
    Result,
    algorithm::{
        Block, Compress, Decompress, Outcome,
        mixing::{
            history::History,
            side::{Decoding, Known},
        },
        noise::is_noise,
        primed::{Asker, DEFAULT_SIZE_LOG},
    },
    entropy::range::{ONE, RangeDecoder, RangeEncoder},
};

/// With no model: the longest message for each size of learner. Clearing a large one for a short
/// message would take longer than coding it.
const LEARNER_SIZES: [(usize, u8); 2] = [(512, 15), (8192, 18)];
/// The odds of the flags that open a code and say which way it is coded.
const USUALLY: u32 = ONE - ONE / 128;

/// Whether `block` is coded against the frozen model, given that there is one.
#[inline]
pub(super) fn is_short(block: Block<'_>) -> bool {
    match block {
        Block::Plain(len) => len <= frozen::MAX_MESSAGE,
        Block::Code(code) => RangeDecoder::new(code).decode_flag(USUALLY),
    }
}

pub(super) struct Alone {
    model: Option<Arc<Frozen>>,
    own: History,
    /// One for each of the sizes, and then one of the default size.
    learners: [Option<Learner>; LEARNER_SIZES.len() + 1],
}

impl Alone {
    pub(super) fn new(model: Option<Arc<Frozen>>) -> Self {
        let own = model.as_ref().map_or_else(History::default, |_| frozen::scratch());
        Self { model, own, learners: Default::default() }
    }

    /// `len` is the message's, and means nothing to a decoder. `short` tells the side when the
    /// frozen model is used.
    fn code<'a, 'out, S: Lend<'a, 'out>>(
        &mut self,
        mut side: S,
        len: usize,
        short: impl FnOnce(&mut S),
    ) -> S {
        let fitting = match &self.model {
            Some(model) if side.code_flag(USUALLY, len <= frozen::MAX_MESSAGE) => {
                short(&mut side);
                return walk_with!(side => model.code(&mut self.own, side));
            }
            Some(_) => None,
            None => LEARNER_SIZES.iter().position(|size| side.code_flag(USUALLY, len <= size.0)),
        };
        let slot = &mut self.learners[fitting.unwrap_or(LEARNER_SIZES.len())];
        slot.iter_mut().for_each(Learner::reset);
        let learner = slot.get_or_insert_with(|| match &self.model {
            Some(model) => model.primed(DEFAULT_SIZE_LOG, Asker::Own),
            None => Learner::new(fitting.map_or(DEFAULT_SIZE_LOG, |index| LEARNER_SIZES[index].1)),
        });
        walk_with!(side => learner.code(side))
    }
}

impl Compress for Alone {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if is_noise(block) {
            return Ok(Outcome::Declined);
        }
        self.code(
            Known::<_, false> { rest: block, sink: RangeEncoder::new(out) },
            block.len(),
            |_| {},
        )
        .sink
        .finish();
        Ok(Outcome::Coded)
    }

    fn is_reusable(&self) -> bool {
        true
    }
}

impl Decompress for Alone {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let side = Decoding::new(code, max_len, out);
        self.code(side, 0, |side| side.expect_at_most(frozen::MAX_MESSAGE)).finish(max_len)
    }
}
