//! Skrót's raw format: the whole input is one message.

use crate::{
    Result,
    algorithm::{Compress, Decompress, ReadStream, STEP_LEN, WriteStream, check_len, take_up_to},
};

pub(super) struct Writer {
    compressor: Box<dyn Compress>,
    message: Vec<u8>,
    max_len: usize,
    /// The work of compressing one byte.
    byte_cost: usize,
}

impl Writer {
    pub(super) fn new(compressor: Box<dyn Compress>, max_len: usize, byte_cost: usize) -> Self {
        Self { compressor, message: Vec::new(), max_len, byte_cost }
    }
}

impl WriteStream for Writer {
    fn write(&mut self, input: &mut &[u8], _: &mut Vec<u8>) -> Result<()> {
        self.message.extend_from_slice(take_up_to(input, STEP_LEN));
        check_len(self.message.len(), self.max_len)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.message.is_empty() {
            // The model as it stands: drop nothing, add nothing.
            out.push(0);
            return Ok(());
        }
        self.compressor.compress(&self.message, out).map(drop)
    }

    fn cost(&self, len: usize, finishes: bool) -> usize {
        if finishes { (self.message.len() + len).saturating_mul(self.byte_cost) } else { len }
    }
}

pub(super) struct Reader {
    /// `None` once the message is out.
    decompressor: Option<Box<dyn Decompress>>,
    code: Vec<u8>,
    max_len: usize,
}

impl Reader {
    /// Room for a patch's copy of the model's end.
    const MAX_OVERHEAD: usize = 1024;

    pub(super) fn new(decompressor: Box<dyn Decompress>, max_len: usize) -> Self {
        Self { decompressor: Some(decompressor), code: Vec::new(), max_len }
    }
}

impl ReadStream for Reader {
    fn read(&mut self, input: &mut &[u8], _: &mut Vec<u8>) -> Result<()> {
        self.code.extend_from_slice(take_up_to(input, STEP_LEN));
        // No encoder doubles a message.
        check_len(self.code.len().saturating_sub(Self::MAX_OVERHEAD) / 2, self.max_len)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.decompressor.take().map_or(Ok(()), |mut decompressor| {
            decompressor.decompress(&self.code, self.max_len, out)
        })
    }

    fn cost(&self, has_input: bool, finishes: bool) -> usize {
        let decodes = finishes && !has_input && self.decompressor.is_some();
        if decodes { self.max_len } else { 0 }
    }
}
