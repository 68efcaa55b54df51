//! The SRZ4 file format: a magic, then one run of the coder over full-size tables.

use super::ranker::Ranker;
use crate::{
    Error, Result,
    algorithm::{ReadStream, STEP_LEN, WriteStream, check_magic, take_up_to},
    entropy::binary::{BinaryDecoder, BinaryEncoder},
};

pub(in crate::algorithm) const MAGIC: &[u8] = b"SRZ4U";

/// A byte takes at most ten decisions, and a decision at most four bytes of code.
const MAX_CODE_PER_BYTE: usize = 40;

pub(super) struct Writer {
    ranker: Ranker<true>,
    coder: BinaryEncoder,
    unwritten_magic: &'static [u8],
}

impl Writer {
    pub(super) fn new() -> Self {
        Self { ranker: Ranker::full(), coder: BinaryEncoder::new(), unwritten_magic: MAGIC }
    }
}

impl WriteStream for Writer {
    fn write(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(std::mem::take(&mut self.unwritten_magic));
        let mut coder = self.coder;
        self.ranker.encode(take_up_to(input, STEP_LEN), |odds, bit| coder.encode(odds, bit, out));
        self.coder = coder;
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        out.extend_from_slice(self.unwritten_magic);
        self.ranker.encode_end(|odds, bit| self.coder.encode(odds, bit, out));
        self.coder.finish(out);
        Ok(())
    }
}

pub(super) struct Reader {
    ranker: Ranker<true>,
    state: State,
    /// Code that has arrived but is not yet decoded.
    pending: Vec<u8>,
}

#[derive(Clone, Copy)]
enum State {
    Magic,
    Body(BinaryDecoder),
    Ended,
}

impl Reader {
    pub(super) fn new() -> Self {
        Self { ranker: Ranker::full(), state: State::Magic, pending: Vec::new() }
    }

    /// Decodes a step's worth, for as long as `reserve` bytes of code are in hand.
    fn decode(&mut self, reserve: usize, out: &mut Vec<u8>) -> Result<()> {
        let mut code = &self.pending[..];
        let mut coder = match self.state {
            State::Magic if check_magic(code, MAGIC, "an SRZ4 file")? && code.len() >= reserve => {
                code = &code[MAGIC.len()..];
                BinaryDecoder::new(&mut code)
            }
            State::Body(coder) => coder,
            State::Magic | State::Ended => return Ok(()),
        };
        let full_len = out.len() + STEP_LEN;
        let has_ended = self.ranker.decode(&mut coder, &mut code, reserve, full_len, out)?;
        self.state = if has_ended { State::Ended } else { State::Body(coder) };
        self.pending.drain(..self.pending.len() - code.len());
        Ok(())
    }
}

impl ReadStream for Reader {
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.pending.extend_from_slice(take_up_to(input, STEP_LEN - self.pending.len()));
        self.decode(MAX_CODE_PER_BYTE, out)
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.decode(0, out)?;
        match self.state {
            State::Magic => Err(Error::Truncated),
            _ => Ok(()),
        }
    }
}
