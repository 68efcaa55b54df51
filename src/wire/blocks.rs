//! The stream container as a byte stream: input is cut into blocks, and each is a message.

use super::{
    stream::{Event, FrameReader, FrameWriter},
    workers::Workers,
};
use crate::{
    Algorithm, Config, Result,
    algorithm::{Compress, Outcome, ReadStream, STEP_LEN, WriteStream, take_up_to},
};

struct Compressed {
    block: Vec<u8>,
    code: Vec<u8>,
    outcome: Outcome,
}

pub(super) struct BlockWriter {
    frames: FrameWriter,
    block: Vec<u8>,
    workers: Option<Workers<Vec<u8>, Compressed>>,
}

impl BlockWriter {
    pub(super) fn new(config: &Config, threads: usize) -> Self {
        let frames = FrameWriter::new(config);
        Self { workers: frames.workers(threads), frames, block: Vec::new() }
    }

    /// Hands the block to a thread, and writes older ones until `enough` is true of the rest.
    fn pass_on(
        &mut self,
        enough: fn(&Workers<Vec<u8>, Compressed>) -> bool,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(workers) = &mut self.workers else { return Ok(()) };
        if !self.block.is_empty() {
            workers.submit(
                std::mem::take(&mut self.block),
                |spec, params| spec.compressor(params),
                compress,
            )?;
        }
        while !enough(workers) {
            let Compressed { mut block, code, outcome } = workers.collect()?;
            self.frames.put_outcome(outcome, &block, &code, false, out);
            block.clear();
            self.block = block;
        }
        Ok(())
    }
}

fn compress(compressor: &mut Box<dyn Compress>, block: Vec<u8>) -> Result<Compressed> {
    let mut code = Vec::new();
    let outcome = compressor.compress(&block, &mut code)?;
    Ok(Compressed { block, code, outcome })
}

impl WriteStream for BlockWriter {
    fn write(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        let block_len = self.frames.block_len();
        let was_full = self.block.len() == block_len;
        self.block.extend_from_slice(take_up_to(input, block_len - self.block.len()));
        if self.block.len() < block_len {
            return Ok(());
        }
        if self.workers.is_some() {
            return self.pass_on(|workers| !workers.is_full(), out);
        }
        // A long block waits for the next call, so that an async caller can make it on another thread.
        if was_full || block_len <= STEP_LEN {
            self.frames.compress(&self.block, false, out)?;
            self.block.clear();
        }
        Ok(())
    }

    fn cost(&self, len: usize, flushes: bool) -> usize {
        let (held, block_len) = (self.block.len(), self.frames.block_len());
        let fills = held == block_len || block_len <= STEP_LEN && held + len >= block_len;
        match (flushes, fills) {
            (true, _) => self.frames.cost(held + len),
            (false, true) => self.frames.cost(block_len),
            (false, false) => 0,
        }
    }

    fn can_flush(&self) -> bool {
        true
    }

    fn flush(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.workers.as_ref().is_some_and(|workers| !workers.is_idle()) {
            self.pass_on(Workers::is_idle, out)?;
        } else if !self.block.is_empty() {
            self.frames.compress(&self.block, false, out)?;
        }
        self.frames.trim(&mut self.block);
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.flush(out)?;
        self.frames.finish(out);
        Ok(())
    }
}

impl ReadStream for FrameReader {
    /// Takes one item at a time, so that a bad frame cannot take the good ones before it along.
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        let (start, draining) = (out.len(), input.is_empty());
        // An empty block must not look like the last one that threads have in hand.
        while FrameReader::read(self, input, self.total_quota(), out)? != Event::NeedsInput
            && draining
            && out.len() == start
        {}
        Ok(())
    }

    fn finish(&mut self, _: &mut Vec<u8>) -> Result<()> {
        FrameReader::finish(self)
    }

    fn is_at_end(&self) -> bool {
        self.is_finished()
    }

    fn cost(&self, _: bool, _: bool) -> usize {
        self.deferred_cost
    }

    fn tables_len(&self) -> usize {
        FrameReader::tables_len(self)
    }

    fn algorithm(&self) -> Option<Algorithm> {
        self.algorithm
    }

    fn restart(&mut self) {
        self.forget_peer();
    }
}
