//! Messages that decode by themselves.
//!
//! Each starts from the same state, which is restored before the next. One message is too little to
//! tell which way suits it, so a short one that is not text is also coded as `predict` would, and
//! the shorter code is sent.

use std::sync::Arc;

use super::{coder::Encoding, learner::Learner, model, parts::Way, text::is_text};
use crate::{
    Result,
    algorithm::{
        Compress, Decompress, Outcome, Primer,
        mixing::{
            history::History,
            side::{Decoding, Side},
        },
        noise::is_noise,
        predict::frozen::{self, MAX_MESSAGE},
        primed::DEFAULT_SIZE_LOG,
    },
    entropy::range::{ONE, RangeEncoder},
};

/// With no model, a short message gets a learner of this size, which is quicker to make.
const SHORT_SIZE_LOG: u8 = 18;
const USUALLY: u32 = ONE - ONE / 128;

pub(super) struct Alone {
    primer: Option<Arc<Primer>>,
    /// The chance of the flag that opens a code, once it is known.
    chance: Option<u32>,
    /// The usual learner, and the small one for short messages with no model. Each is made on
    /// first use.
    learners: [Option<Learner>; 2],
    /// The history of a frozen walk.
    own: Option<History>,
    other_code: Vec<u8>,
}

impl Alone {
    pub(super) fn new(primer: Option<Arc<Primer>>) -> Self {
        Self { primer, chance: None, learners: [None, None], own: None, other_code: Vec::new() }
    }

    /// The chance of the flag that says that a code is for a short message and, with a model, coded
    /// by `predict`'s frozen walk.
    fn chance(&mut self) -> u32 {
        *self.chance.get_or_insert_with(|| match &self.primer {
            Some(primer) if primer.trained().is_none() => ONE - USUALLY,
            Some(primer) if matches!(model::alone(primer).last_way(), Way::Record | Way::Tree) => {
                ONE / 4
            }
            _ => USUALLY,
        })
    }

    fn encoder<'out>(&mut self, flag: bool, out: &'out mut Vec<u8>) -> RangeEncoder<'out> {
        let mut encoder = RangeEncoder::new(out);
        encoder.encode_flag(self.chance(), flag);
        encoder
    }

    /// A learner in its first state.
    fn learner(&mut self, is_small: bool) -> &mut Learner {
        let slot = &mut self.learners[usize::from(is_small && self.primer.is_none())];
        slot.iter_mut().for_each(Learner::reset);
        slot.get_or_insert_with(|| match &self.primer {
            Some(primer) => Learner::starting_as(model::alone(primer), DEFAULT_SIZE_LOG),
            None => Learner::new(if is_small { SHORT_SIZE_LOG } else { DEFAULT_SIZE_LOG }),
        })
    }

    fn encode_by_shape(&mut self, block: &[u8], out: &mut Vec<u8>) {
        let is_small = self.primer.is_none() && block.len() <= MAX_MESSAGE;
        let encoder = self.encoder(is_small, out);
        self.learner(is_small).encode(block, encoder);
    }

    fn encode_short_as_text(&mut self, block: &[u8], out: &mut Vec<u8>) {
        let has_no_model = self.primer.is_none();
        let sink = self.encoder(has_no_model || self.is_trained(), out);
        match self.primer.as_deref().and_then(Primer::trained) {
            Some(trained) => {
                let own = self.own.get_or_insert_with(frozen::scratch);
                trained.code(own, Encoding { rest: block, sink }).sink.finish();
            }
            None => self.learner(has_no_model).encode_as_text(block, sink),
        }
    }

    fn is_trained(&self) -> bool {
        self.primer.as_deref().and_then(Primer::trained).is_some()
    }
}

impl Compress for Alone {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if is_noise(block) {
            return Ok(Outcome::Declined);
        }
        if block.len() > MAX_MESSAGE {
            self.encode_by_shape(block, out);
            return Ok(Outcome::Coded);
        }
        let start = out.len();
        self.encode_short_as_text(block, out);
        if !is_text(block) {
            let mut other = std::mem::take(&mut self.other_code);
            other.clear();
            self.encode_by_shape(block, &mut other);
            if other.len() < out.len() - start {
                out.truncate(start);
                out.extend_from_slice(&other);
            }
            self.other_code = other;
        }
        Ok(Outcome::Coded)
    }

    fn is_reusable(&self) -> bool {
        true
    }
}

impl Decompress for Alone {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let mut side = Decoding::new(code, max_len, out);
        let is_short = side.code_flag(self.chance(), false);
        if is_short {
            side.expect_at_most(MAX_MESSAGE);
        }
        match self.primer.as_deref().and_then(Primer::trained) {
            Some(trained) if is_short => {
                side = trained.code(self.own.get_or_insert_with(frozen::scratch), side)
            }
            _ => self.learner(is_short).decode(&mut side),
        }
        side.finish(max_len)
    }
}
