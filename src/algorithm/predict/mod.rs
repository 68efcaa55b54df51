//! `predict`, the codec for small messages. `docs/predict.md` describes it as a whole.
//!
//! From symbol ranking it takes guessing the next byte and paying almost nothing when right; from
//! Skrót, starting each message from a model of earlier ones. Start reading at [`message`].
//!
//! Every constant outside `frozen::train` and `frozen::fit` is part of the format.

mod alone;
mod alphabet;
mod context;
mod either;
pub(super) mod frozen;
mod learner;
mod message;
mod pointer;
mod scout;
#[cfg(test)]
mod tests;

pub(crate) use self::frozen::{Frozen, train};
pub(super) use self::message::Message;
use self::{alone::Alone, learner::Learner};
use super::{
    Algorithm, Block, Compress, Decompress, EitherRole, Footprint, Params, Primer, Setting, Spec,
    Traits,
    primed::{self, Asker, DEFAULT_SIZE_LOG, SIZE_LOGS},
};
use crate::Result;

pub(super) struct Predict;

impl Predict {
    fn coder(&self, params: &Params, asker: Asker) -> Result<Box<dyn EitherRole>> {
        params.primer.as_deref().map(|primer| self.check_model(primer)).transpose()?;
        let model = params.primer.as_deref().and_then(Primer::trained);
        let mut learner = match model {
            _ if params.is_stateless() => return Ok(Box::new(Alone::new(model.cloned()))),
            Some(model) => model.primed(params.size_log, asker),
            None => Learner::new(params.size_log),
        };
        if asker == Asker::Peer && params.size_log > DEFAULT_SIZE_LOG {
            learner.spare_pages();
        }
        Ok(Box::new(learner))
    }
}

impl Spec for Predict {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(self.coder(params, Asker::Own)?)
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        Ok(self.coder(params, Asker::Peer)?)
    }

    fn traits(&self) -> Traits {
        Traits {
            is_universal: true,
            has_stateless_streams: true,
            is_for_short_input: true,
            ..Traits::default()
        }
    }

    fn size_logs(&self) -> Option<Setting<u8>> {
        Some(Setting { range: SIZE_LOGS, default: DEFAULT_SIZE_LOG })
    }

    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        primed::reader_memory(size_log)
    }

    fn setup_len(&self, params: &Params) -> usize {
        let model = params.primer.as_deref().and_then(Primer::trained);
        primed::setup_len(model.map(|model| model.text().len()), params.size_log)
    }

    fn idle_len(&self, params: &Params) -> usize {
        self.reader_memory(params.size_log).unwrap_or(0)
    }

    fn takes_model(&self) -> bool {
        true
    }

    fn is_prepared(&self, primer: &Primer, params: &Params, block: Block<'_>) -> bool {
        primer.trained().is_none_or(|model| match params.is_stateless() {
            true => model.is_primed(DEFAULT_SIZE_LOG) || alone::is_short(block),
            false => model.is_primed(params.size_log),
        })
    }

    fn footprint(&self, _: &Primer, max_len: usize) -> Footprint {
        primed::footprint(!alone::is_short(Block::Plain(max_len)))
    }

    fn check_model(&self, primer: &Primer) -> Result<()> {
        primer
            .trained()
            .map(drop)
            .ok_or(Algorithm::Predict.unsupported("a model that was not trained for it"))
    }
}
