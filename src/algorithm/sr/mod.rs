//! Symbol ranking, after dee0xeed's srz.

mod cells;
mod ranker;
mod srz4;

use self::ranker::Ranker;
pub(super) use self::srz4::MAGIC;
use super::{
    Budget, Compress, Decompress, Mode, Outcome, Params, ReadStream, Setting, Spec, WriteStream,
    check_len,
};
use crate::{
    Error, Limit, Result,
    entropy::binary::{self, BinaryDecoder, BinaryEncoder},
};

const DEFAULT_SIZE_LOG: u8 = 20;
/// Tables for a message alone are cleared each time, so they are small.
const ALONE_SIZE_LOG: u8 = 16;

pub(super) struct Sr;

impl Spec for Sr {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(Box::new(Blocks::new(params)))
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        let mut blocks = Blocks::new(params);
        if params.mode == Mode::Stream && params.size_log > DEFAULT_SIZE_LOG {
            blocks.ranker.spare_pages();
        }
        Ok(Box::new(blocks))
    }

    fn raw_writer(&self, _: &Params, _: Budget) -> Result<Option<Box<dyn WriteStream>>> {
        Ok(Some(Box::new(srz4::Writer::new())))
    }

    fn raw_reader(&self, _: &Params, budget: Budget) -> Result<Option<Box<dyn ReadStream>>> {
        Limit::Memory.check(Ranker::MEMORY as u64, budget.memory as u64)?;
        Ok(Some(Box::new(srz4::Reader::new())))
    }

    fn size_logs(&self) -> Option<Setting<u8>> {
        Some(Setting { range: 14..=27, default: DEFAULT_SIZE_LOG })
    }

    fn raw_memory(&self) -> usize {
        Ranker::MEMORY
    }
}

/// Each block is one run of the arithmetic coder, closed by the end code.
struct Blocks {
    ranker: Ranker<false>,
    mode: Mode,
}

impl Blocks {
    fn new(params: &Params) -> Self {
        let size_log = match params.mode {
            Mode::Stream => params.size_log,
            Mode::Alone => ALONE_SIZE_LOG,
        };
        Self { ranker: Ranker::hashed(size_log), mode: params.mode }
    }

    fn start_block(&mut self) {
        if self.mode == Mode::Alone {
            self.ranker.clear();
        }
    }
}

impl Compress for Blocks {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        self.start_block();
        let mut coder = BinaryEncoder::new();
        self.ranker.encode(block, |odds, bit| coder.encode(odds, bit, out));
        self.ranker.encode_end(|odds, bit| coder.encode(odds, bit, out));
        coder.finish(out);
        Ok(Outcome::Coded)
    }
}

impl Decompress for Blocks {
    fn decompress(&mut self, mut code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        self.start_block();
        let start = out.len();
        let mut coder = BinaryDecoder::new(&mut code);
        let full_len = start.saturating_add(max_len).saturating_add(1);
        match self.ranker.decode(&mut coder, &mut code, 0, full_len, out) {
            Ok(_) => check_len(out.len() - start, max_len),
            // The block is all there, so running out of it means damage.
            Err(Error::Truncated) => Err(Error::corrupt("an sr block has no end code")),
            Err(error) => Err(error),
        }
    }

    fn learn(&mut self, block: &[u8]) {
        self.ranker.encode(block, binary::adapt);
        self.ranker.encode_end(binary::adapt);
    }

    fn reset(&mut self) {
        self.ranker.clear();
    }
}
