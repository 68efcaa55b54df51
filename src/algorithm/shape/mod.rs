//! `shape`, the codec for binary messages. `docs/shape.md` describes it as a whole, and
//! `docs/shape-format.md` to the bit.
//!
//! It finds the fields of a message with no schema, and codes each against the same field of an
//! earlier one. Protobuf is a [`tree`], other binary a [`record`], and [`text`] is left to
//! `predict`. All three share one set of weights and one history. Start reading at [`learner`].
//!
//! Every constant here is part of the format.

mod alone;
mod coder;
mod framing;
mod keys;
mod learner;
mod model;
mod parts;
mod record;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod tree;

pub(super) use self::model::Derived;
use self::{alone::Alone, learner::Learner};
use super::{
    Block, Compress, Decompress, EitherRole, Footprint, Params, Primer, Setting, Spec, Traits,
    primed::{self, Asker, DEFAULT_SIZE_LOG, SIZE_LOGS},
};
use crate::Result;

pub(super) struct Shape;

fn coder(params: &Params, asker: Asker) -> Box<dyn EitherRole> {
    let size_log = params.size_log;
    let mut learner = match &params.primer {
        _ if params.is_stateless() => return Box::new(Alone::new(params.primer.clone())),
        Some(primer) => Learner::starting_as(model::for_streams(primer, size_log, asker), size_log),
        None => Learner::new(size_log),
    };
    if asker == Asker::Peer && size_log > DEFAULT_SIZE_LOG {
        learner.spare_pages();
    }
    Box::new(learner)
}

impl Spec for Shape {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(coder(params, Asker::Own))
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        Ok(coder(params, Asker::Peer))
    }

    fn traits(&self) -> Traits {
        Traits { has_stateless_streams: true, is_for_short_input: true, ..Traits::default() }
    }

    fn size_logs(&self) -> Option<Setting<u8>> {
        Some(Setting { range: SIZE_LOGS, default: DEFAULT_SIZE_LOG })
    }

    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        primed::reader_memory(size_log)
    }

    fn setup_len(&self, params: &Params) -> usize {
        primed::setup_len(params.primer.as_deref().map(Primer::messages_len), params.size_log)
    }

    fn idle_len(&self, params: &Params) -> usize {
        self.reader_memory(params.size_log).unwrap_or(0)
    }

    fn takes_model(&self) -> bool {
        true
    }

    fn prepare(&self, primer: &Primer) {
        model::alone(primer);
    }

    fn is_prepared(&self, primer: &Primer, params: &Params, _: Block<'_>) -> bool {
        match params.is_stateless() {
            true => model::is_ready_alone(primer),
            false => model::is_ready_for_streams(primer, params.size_log),
        }
    }

    fn footprint(&self, _: &Primer, _: usize) -> Footprint {
        primed::footprint(true)
    }
}
