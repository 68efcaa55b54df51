//! `quick`, the codec for small messages where time matters. `docs/quick.md` describes it as a
//! whole.
//!
//! It is LZ77 with an adaptive range coder. All that is coded is a *decision*: a symbol with
//! sixteen values, called *lanes*, whose context selects one row of cumulative frequencies.
//! Decisions are cheap, and all searching is left to the writer. Start reading at [`walk`].
//!
//! Every constant here is part of the format, except those that only manage memory.

mod alone;
mod alphabets;
mod contexts;
mod cursor;
mod frequencies;
mod history;
mod kernel;
mod model;
mod parse;
mod positions;
mod range;
mod reader;
mod scratch;
mod side;
mod stream;
#[cfg(test)]
mod tests;
mod tokens;
mod walk;
mod words;
mod writer;

use std::sync::Arc;

pub(super) use self::model::Derived;
use self::{
    alone::Alone,
    stream::{Origin, StreamReader, StreamWriter},
};
use super::{
    Block, Compress, Decompress, Footprint, Params, Primer, Setting, Spec, Traits,
    primed::{self, Asker, DEFAULT_SIZE_LOG, SIZE_LOGS},
};
use crate::Result;

pub(super) struct Quick;

fn origin(params: &Params, asker: Asker) -> Option<Arc<Origin>> {
    params.primer.as_deref().map(|primer| model::primed(primer, params.size_log, asker))
}

impl Spec for Quick {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(match params.is_stateless() {
            true => Box::new(Alone::new(params.primer.clone())),
            false => Box::new(StreamWriter::new(params.size_log, origin(params, Asker::Own))),
        })
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        Ok(match params.is_stateless() {
            true => Box::new(Alone::new(params.primer.clone())),
            false => Box::new(StreamReader::new(params.size_log, origin(params, Asker::Peer))),
        })
    }

    fn traits(&self) -> Traits {
        Traits { is_universal: true, has_stateless_streams: true, ..Traits::default() }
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
        model::fitted(primer);
    }

    fn is_prepared(&self, primer: &Primer, params: &Params, block: Block<'_>) -> bool {
        let is_long = match block {
            _ if !params.is_stateless() => return model::is_primed(primer, params.size_log),
            Block::Plain(len) => len > model::MAX_MESSAGE,
            Block::Code(code) => range::flag(code),
        };
        if is_long { model::is_primed(primer, DEFAULT_SIZE_LOG) } else { model::is_fitted(primer) }
    }

    fn footprint(&self, primer: &Primer, max_len: usize) -> Footprint {
        let primed = primed::footprint(max_len > model::MAX_MESSAGE);
        Footprint { shared: primed.shared + model::fitted_len(primer), ..primed }
    }
}
