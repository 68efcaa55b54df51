//! A reader's state between one header and its end marker.

use super::{
    Event, Header, Parsed,
    check::RunningCheck,
    frame::{self, Head, Kind},
    spares::Spares,
};
use crate::{
    Algorithm, Config, Error, Limit, Result,
    algorithm::{Block, Decompress, Mode, Params, STEP_LEN, check_len},
    wire::workers::Workers,
    work,
};

const OVERSIZED: Error = Error::corrupt("a frame is longer than its stream's blocks may be");

pub(in crate::wire) enum Item<'a> {
    Frame(Frame<&'a [u8]>),
    End { check: &'a [u8] },
}

pub(in crate::wire) struct Frame<Bytes> {
    pub(in crate::wire) head: Head,
    /// On its way back from a thread, the decoded block.
    pub(in crate::wire) payload: Bytes,
    pub(in crate::wire) check: Bytes,
}

struct Job {
    frame: Frame<Vec<u8>>,
    block_len: usize,
    /// An earlier block's buffer, because fresh pages cost a tenth of the time of decoding.
    buffer: Vec<u8>,
}

pub(in crate::wire) struct Stream {
    header: Header,
    params: Params,
    block_len: usize,
    check: RunningCheck,
    decompressor: Option<Box<dyn Decompress>>,
    workers: Option<Workers<Job, Frame<Vec<u8>>>>,
    buffer: Vec<u8>,
    is_slow: bool,
    /// Whether no frame after the first can be much work.
    has_only_short_steps: bool,
    /// What the header asks for.
    pub(in crate::wire) memory: usize,
    decoded_len: usize,
    pub(super) inside_message: bool,
}

impl Stream {
    pub(in crate::wire) fn open(header: Header, config: &Config, threads: usize) -> Result<Self> {
        config.check_accepts(header.algorithm)?;
        let (memory, max_memory) = (header.reader_memory()?, config.budget().memory);
        Limit::Memory.check(memory as u64, max_memory as u64)?;
        let model = header.model.map(|tag| config.model_tagged(tag)).transpose()?;
        let primer = model.map(|model| model.primer().clone());
        let params =
            Params { mode: Mode::Stream, level: 0, size_log: header.size_log, primer, lean: false };
        Ok(Self {
            header,
            block_len: header.block_len(),
            check: header.check(),
            decompressor: None,
            workers: Workers::new(
                header.algorithm,
                &params,
                threads.min(max_memory / memory.max(1)),
            ),
            has_only_short_steps: header.block_len() <= STEP_LEN
                && !header.algorithm.spec().runs_ahead(header.size_log)
                && !(params.primer.is_some() && params.is_stateless()),
            params,
            buffer: Vec::new(),
            is_slow: header.algorithm.spec().is_slow(),
            memory,
            decoded_len: 0,
            inside_message: false,
        })
    }

    pub(in crate::wire) fn algorithm(&self) -> Algorithm {
        self.header.algorithm
    }

    /// Finds the item at the front of `bytes`. One that is too long is refused, not waited for.
    #[inline(always)]
    pub(in crate::wire) fn locate<'a>(
        &self,
        bytes: &'a [u8],
        room: usize,
    ) -> Result<Parsed<Item<'a>>> {
        let (head, head_len) = match Head::parse(bytes)? {
            Parsed::Whole(head, len) => (head, len),
            Parsed::Needs(len) => return Ok(Parsed::Needs(len)),
        };
        let (payload_len, check_len) = match head {
            Some(head) => {
                (self.checked_payload_len(head, room)?, head.check_len(self.header.checks))
            }
            None => (0, 4 * usize::from(self.header.checks)),
        };
        let len = head_len + payload_len + check_len;
        let Some(body) = bytes.get(head_len..len) else { return Ok(Parsed::Needs(len)) };
        let (payload, check) = body.split_at(payload_len);
        Ok(Parsed::Whole(
            head.map_or(Item::End { check }, |head| Item::Frame(Frame { head, payload, check })),
            len,
        ))
    }

    /// `bytes` as a whole message in one frame with no head, whose length the transport gave.
    #[inline]
    pub(in crate::wire) fn bare_frame<'a>(
        &self,
        kind: Kind,
        bytes: &'a [u8],
        room: usize,
    ) -> Result<Frame<&'a [u8]>> {
        let mut head = Head { kind, payload_len: 0, wide: false, continues: false };
        let check_len = head.check_len(self.header.checks);
        head.payload_len = bytes.len().checked_sub(check_len).ok_or(Error::Truncated)?;
        let (payload, check) = bytes.split_at(self.checked_payload_len(head, room)?);
        Ok(Frame { head, payload, check })
    }

    #[inline]
    fn checked_payload_len(&self, head: Head, room: usize) -> Result<usize> {
        let max_len = match head.kind {
            Kind::Coded => frame::max_code_len(self.block_len),
            Kind::Stored | Kind::Unseen => {
                check_len(head.payload_len, room).map(|()| self.block_len)?
            }
        };
        if head.payload_len <= max_len { Ok(head.payload_len) } else { Err(OVERSIZED) }
    }

    /// The work of decoding `frame` here, or 0 unless that may be far more than a step's.
    #[inline(always)]
    pub(in crate::wire) fn long_cost(&self, frame: &Frame<&[u8]>, spares: &Spares) -> usize {
        let is_ordinary = self.decompressor.is_some() && self.has_only_short_steps;
        if is_ordinary || self.workers.is_some() || !frame.head.reaches_algorithm() {
            return 0;
        }
        let spec = self.header.algorithm.spec();
        let setup_len = match self.decompressor {
            Some(_) => 0,
            None => spares.setup_len(self.header, &self.params),
        };
        let long_len = Some(self.declared_len(frame)).filter(|&len| len > STEP_LEN);
        work::of_long_setup(setup_len)
            + spec.preparing_cost(&self.params, Block::Code(frame.payload))
            + usize::from(spec.runs_ahead(self.header.size_log)) * work::FILLING_A_WINDOW
            + long_len.unwrap_or(0) * spec.decoding_cost()
    }

    /// The length that `frame` says it decodes to, where blocks can be longer than a step.
    fn declared_len(&self, frame: &Frame<&[u8]>) -> usize {
        let is_declared = self.block_len > STEP_LEN && frame.head.kind == Kind::Coded;
        let len = is_declared.then(|| self.header.algorithm.spec().declared_len(frame.payload));
        len.flatten().map_or(0, |len| len.min(self.block_len))
    }

    /// The memory that the next step may use. Where blocks are long it goes to their buffers, which
    /// grow only for a frame that `is_long` work.
    pub(in crate::wire) fn tables_len(&self, is_long: bool) -> usize {
        if self.block_len <= STEP_LEN || is_long || self.workers.is_some() {
            return self.memory;
        }
        self.decompressor.as_ref().map_or(0, |decompressor| decompressor.buffers_len())
    }

    /// The memory that this stream will be using once it has decoded `frame`. A window and a
    /// block's buffers take no more than what has gone through them.
    fn memory_in_use(&self, frame: &Frame<&[u8]>) -> usize {
        let buffers = self.declared_len(frame) * (self.memory / self.block_len.max(1));
        let idle_len = self.header.algorithm.spec().idle_len(&self.params);
        idle_len.max(buffers.max(self.decoded_len).min(self.memory))
    }

    /// Decodes `frame` into `out`, or hands it to a thread.
    #[inline(always)]
    pub(in crate::wire) fn take(
        &mut self,
        frame: Frame<&[u8]>,
        room: usize,
        spares: &mut Spares,
        out: &mut Vec<u8>,
    ) -> Result<Event> {
        if !spares.is_empty() && frame.head.reaches_algorithm() {
            // Its own spare must not be the one that is evicted.
            self.decompressor(spares)?;
            spares.evict_for(self.memory_in_use(&frame));
        }
        let Frame { head, payload, check } = frame;
        let worth_a_thread = head.kind == Kind::Coded && frame::is_wide(payload.len());
        if let Some(workers) =
            self.workers.as_mut().filter(|workers| worth_a_thread || !workers.is_idle())
        {
            let frame = Frame { head, payload: payload.to_vec(), check: check.to_vec() };
            workers.submit(
                Job { frame, block_len: self.block_len, buffer: std::mem::take(&mut self.buffer) },
                |spec, params| spec.decompressor(params),
                decode_job,
            )?;
            return Ok(Event::Passed);
        }
        let (start, block_len) = (out.len(), self.block_len);
        if head.kind == Kind::Coded {
            decode(self.decompressor(spares)?, payload, block_len, room, out)?;
        } else {
            if head.reaches_algorithm() {
                self.decompressor(spares)?.learn(payload);
            }
            out.extend_from_slice(payload);
        }
        self.decoded_len = self.decoded_len.saturating_add(out.len() - start);
        if self.is_slow {
            work::count((out.len() - start) * work::SLOW_BYTE);
        }
        self.accept(head, &out[start..], check)
    }

    /// Whether to [`collect`](Self::collect) before reading on.
    #[inline]
    pub(super) fn is_due(&self, nothing_else_to_do: bool) -> bool {
        self.workers
            .as_ref()
            .is_some_and(|workers| workers.is_full() || nothing_else_to_do && !workers.is_idle())
    }

    /// Waits for the oldest block that a thread has in hand.
    pub(super) fn collect(&mut self, out: &mut Vec<u8>) -> Result<Event> {
        let Some(workers) = &mut self.workers else { return Ok(Event::Passed) };
        let Frame { head, payload: mut block, check } = workers.collect()?;
        let event = self.accept(head, &block, &check)?;
        if out.is_empty() {
            std::mem::swap(out, &mut block);
        } else {
            out.extend_from_slice(&block);
        }
        self.buffer = block;
        Ok(event)
    }

    pub(super) fn close(&mut self, check: &[u8], spares: &mut Spares) -> Result<()> {
        self.check.verify(check)?;
        if self.inside_message {
            return Err(Error::corrupt("the stream ends inside a message"));
        }
        self.retire(spares)
    }

    /// Leaves the stream between two messages, and keeps its decompressor for another.
    pub(in crate::wire) fn retire(&mut self, spares: &mut Spares) -> Result<()> {
        if let Some(mut decompressor) = self.decompressor.take() {
            decompressor.end_stream()?;
            spares.put(self.header, &self.params, decompressor);
        }
        Ok(())
    }

    #[inline]
    fn decompressor(&mut self, spares: &mut Spares) -> Result<&mut Box<dyn Decompress>> {
        match &mut self.decompressor {
            Some(decompressor) => Ok(decompressor),
            slot => Ok(slot.insert(spares.take(self.header, &self.params)?)),
        }
    }

    /// Verifies a decoded block. Blocks must come in the order of their frames.
    #[inline]
    fn accept(&mut self, head: Head, block: &[u8], check: &[u8]) -> Result<Event> {
        self.inside_message = head.continues;
        if self.header.checks {
            self.check.add_frame(block, head.kind, head.continues);
            self.check.verify(check)?;
            if head.wide != frame::is_wide(block.len()) {
                return Err(Error::corrupt("a frame's check has the wrong width"));
            }
        }
        Ok(Event::Block { ends_message: !head.continues })
    }
}

/// Passing `room` is a matter of limits, but passing `block_len` is damage.
#[inline]
fn decode(
    decompressor: &mut Box<dyn Decompress>,
    code: &[u8],
    block_len: usize,
    room: usize,
    out: &mut Vec<u8>,
) -> Result<()> {
    decompressor.decompress(code, room.min(block_len), out).map_err(|error| match error {
        Error::LimitExceeded { limit: Limit::Message, .. } if block_len < room => OVERSIZED,
        error => error,
    })
}

fn decode_job(
    decompressor: &mut Box<dyn Decompress>,
    Job { mut frame, block_len, mut buffer }: Job,
) -> Result<Frame<Vec<u8>>> {
    if frame.head.kind == Kind::Coded {
        buffer.clear();
        let code = std::mem::replace(&mut frame.payload, buffer);
        decode(decompressor, &code, block_len, usize::MAX, &mut frame.payload)?;
    }
    Ok(frame)
}
