//! Turning blocks into frames.

use super::{
    Header,
    check::RunningCheck,
    frame::{self, Head, Kind},
};
use crate::{
    Config, Result,
    algorithm::{Compress, Mode, Outcome, Params, trim},
    wire::workers::Workers,
};

const LEAN_BUFFER_LEN: usize = 4 << 10;

/// What ends a stream after one of its messages.
#[derive(Clone, Copy, Debug)]
pub(crate) struct EndMarker(Option<RunningCheck>);

impl EndMarker {
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.push(frame::END);
        out.extend(self.0.into_iter().flat_map(RunningCheck::bytes));
    }
}

/// Writes one stream. It holds no tables before its first block or after its end.
pub(in crate::wire) struct FrameWriter {
    header: Header,
    params: Params,
    /// `None` until the header has been written.
    check: Option<RunningCheck>,
    compressor: Option<Box<dyn Compress>>,
    code: Vec<u8>,
}

impl FrameWriter {
    pub(in crate::wire) fn new(config: &Config) -> Self {
        Self {
            header: Header::of(config),
            params: config.params(Mode::Stream),
            check: None,
            compressor: None,
            code: Vec::new(),
        }
    }

    pub(in crate::wire) fn block_len(&self) -> usize {
        self.header.block_len()
    }

    /// The work of compressing `len` bytes next.
    #[inline]
    pub(in crate::wire) fn cost(&self, len: usize) -> usize {
        self.header.algorithm.spec().writing_cost(&self.params, len, self.compressor.is_none())
    }

    /// Threads that compress this stream's blocks, if its algorithm allows them.
    pub(in crate::wire) fn workers<Job, Done>(&self, threads: usize) -> Option<Workers<Job, Done>> {
        Workers::new(self.header.algorithm, &self.params, threads)
    }

    /// Writes `block`, at most [`block_len`](Self::block_len) bytes, as code if that is shorter.
    pub(in crate::wire) fn compress(
        &mut self,
        block: &[u8],
        continues: bool,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        if block.is_empty() {
            self.put(Kind::Stored, block, block, continues, out);
            return Ok(());
        }
        let compressor = match &mut self.compressor {
            Some(compressor) => compressor,
            slot => slot.insert(self.header.algorithm.spec().compressor(&self.params)?),
        };
        let mut code = std::mem::take(&mut self.code);
        let outcome = compressor.compress(block, &mut code)?;
        self.put_outcome(outcome, block, &code, continues, out);
        self.trim(&mut code);
        self.code = code;
        Ok(())
    }

    /// Empties a scratch buffer, and frees it if it is too large for this writer to keep.
    pub(in crate::wire) fn trim(&self, buffer: &mut Vec<u8>) {
        trim(buffer);
        if self.params.lean {
            buffer.shrink_to(LEAN_BUFFER_LEN);
        }
    }

    /// Writes a block that has been offered to a compressor.
    pub(in crate::wire) fn put_outcome(
        &mut self,
        outcome: Outcome,
        block: &[u8],
        code: &[u8],
        continues: bool,
        out: &mut Vec<u8>,
    ) {
        match outcome {
            Outcome::Coded if code.len() >= block.len() => {
                self.put(Kind::Stored, block, block, continues, out)
            }
            Outcome::Declined => self.bypass(block, continues, out),
            Outcome::Coded | Outcome::Committed => {
                self.put(Kind::Coded, block, code, continues, out)
            }
        }
    }

    /// Writes `block` as it is, and keeps it from the algorithm on both sides.
    pub(in crate::wire) fn bypass(&mut self, block: &[u8], continues: bool, out: &mut Vec<u8>) {
        self.put(Kind::Unseen, block, block, continues, out);
    }

    /// Writes the end marker. What is written next starts a new stream.
    pub(in crate::wire) fn finish(&mut self, out: &mut Vec<u8>) {
        let check = *self.start(out);
        EndMarker(self.header.checks.then_some(check)).put(out);
        self.compressor.take_if(|compressor| !compressor.is_reusable());
        (self.check, self.code) = (None, Vec::new());
    }

    /// The end marker for the stream so far, if one has begun.
    pub(in crate::wire) fn end_marker(&self) -> Option<EndMarker> {
        self.check.map(|check| EndMarker(self.header.checks.then_some(check)))
    }

    #[inline]
    fn start(&mut self, out: &mut Vec<u8>) -> &mut RunningCheck {
        self.check.get_or_insert_with(|| {
            self.header.put(out);
            self.header.check()
        })
    }

    #[inline]
    fn put(
        &mut self,
        kind: Kind,
        block: &[u8],
        payload: &[u8],
        continues: bool,
        out: &mut Vec<u8>,
    ) {
        let checks = self.header.checks;
        let check = self.start(out);
        let head = Head {
            kind,
            payload_len: payload.len(),
            wide: checks && frame::is_wide(block.len()),
            continues,
        };
        head.put(out);
        out.extend_from_slice(payload);
        if checks {
            check.add_frame(block, kind, continues);
            out.extend_from_slice(&check.bytes()[..head.check_len(checks)]);
        }
    }
}
