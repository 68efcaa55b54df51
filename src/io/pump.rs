//! The two ways of joining an engine to I/O. Neither cares which way the engine codes.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::{
    Config,
    algorithm::{STEP_LEN, take_up_to},
    runtime::{Claim, Coder, Cue, Direction, Engine, Flow, Meter, Need, Status, Transport},
};

const READ_LEN: usize = 32 << 10;

fn engine_for(coder: Coder, config: &Config) -> (Engine, Claim) {
    let (direction, flow) = match coder {
        Coder::Compress(_) => (Direction::Sent, None),
        Coder::Decompress(_) => (Direction::Received, Flow::of_reader(config)),
    };
    let claim = Claim::new(flow.as_ref());
    (Engine::new(coder, Meter::new(Transport::Io, direction, config.naming), flow), claim)
}

/// Ready once `engine` may hold the tables of its next step.
#[inline]
fn poll_memory(cx: &mut Context<'_>, engine: &Engine, claim: &mut Claim) -> Poll<()> {
    match claim.is_bounded().then(|| engine.tables_len()).flatten() {
        Some(tables) => claim.poll_resize(cx, engine.meter(), Need { tables, ..Need::default() }),
        None => Poll::Ready(()),
    }
}

/// Pulls from a reader through an engine.
#[derive(Debug)]
pub(super) struct Pull {
    pub(super) engine: Engine,
    claim: Claim,
    input: Vec<u8>,
    taken: usize,
    /// The cue that the engine may still have work for.
    unfinished: Option<Cue>,
    ended: bool,
    pub(super) single_stream: bool,
    /// Whether the engine is left unaware of pauses.
    pub(super) holds_back: bool,
}

impl Pull {
    pub(super) fn new(coder: Coder, config: &Config) -> Self {
        let (engine, claim) = engine_for(coder, config);
        Self {
            engine,
            claim,
            input: Vec::new(),
            taken: 0,
            unfinished: None,
            ended: false,
            single_stream: false,
            holds_back: false,
        }
    }

    /// What has been read from the source but not used.
    pub(super) fn unused(&self) -> &[u8] {
        &self.input[self.taken..]
    }

    pub(super) fn poll_fill(
        &mut self,
        cx: &mut Context<'_>,
        mut source: Pin<&mut impl AsyncRead>,
    ) -> Poll<io::Result<&[u8]>> {
        let mut source_is_pending = false;
        while self.engine.output().is_empty()
            && !self.ended
            && !(self.single_stream && self.engine.is_at_end())
        {
            if let Some(cue) = self.unfinished {
                ready!(poll_memory(cx, &self.engine, &mut self.claim));
                let mut unread = &self.input[self.taken..];
                let status = ready!(self.engine.poll_step(cx, cue, &mut unread))?;
                self.taken = self.input.len() - unread.len();
                if status == Status::Settled {
                    (self.unfinished, self.ended) = (None, cue == Cue::End);
                }
            } else if source_is_pending {
                // An idle connection holds no buffers.
                self.input = Vec::new();
                self.engine.rest();
                return Poll::Pending;
            } else {
                self.input.clear();
                self.input.reserve(READ_LEN);
                self.taken = 0;
                let read = tokio_util::io::poll_read_buf(source.as_mut(), cx, &mut self.input)?;
                source_is_pending = read.is_pending();
                self.unfinished = Some(match read {
                    Poll::Ready(0) => Cue::End,
                    Poll::Ready(_) => Cue::Data,
                    Poll::Pending if self.holds_back => return Poll::Pending,
                    Poll::Pending => Cue::Pause,
                });
            }
        }
        if self.engine.output().is_empty() {
            // The stream has ended, and may have freed its tables.
            _ = poll_memory(cx, &self.engine, &mut self.claim);
        }
        Poll::Ready(Ok(self.engine.output()))
    }

    pub(super) fn poll_read(
        &mut self,
        cx: &mut Context<'_>,
        source: Pin<&mut impl AsyncRead>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if buf.remaining() > 0 {
            let output = ready!(self.poll_fill(cx, source))?;
            let len = output.len().min(buf.remaining());
            buf.put_slice(&output[..len]);
            self.engine.consume(len);
        }
        Poll::Ready(Ok(()))
    }
}

/// Pushes through an engine into a writer.
#[derive(Debug)]
pub(super) struct Push {
    pub(super) engine: Engine,
    claim: Claim,
    /// Input that has been accepted for a step on the blocking pool. It is copied, because a write
    /// that was `Pending` may be followed by one of other bytes.
    staged: Bytes,
    shutting_down: bool,
}

impl Push {
    pub(super) fn new(coder: Coder, config: &Config) -> Self {
        let (engine, claim) = engine_for(coder, config);
        Self { engine, claim, staged: Bytes::new(), shutting_down: false }
    }

    /// Ready when all earlier input has been through the engine, and its output is in `sink`.
    fn poll_catch_up(
        &mut self,
        cx: &mut Context<'_>,
        mut sink: Pin<&mut impl AsyncWrite>,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.poll_drain(cx, sink.as_mut()))?;
            ready!(poll_memory(cx, &self.engine, &mut self.claim));
            if self.staged.is_empty() {
                self.staged = Bytes::new();
                return Poll::Ready(Ok(()));
            }
            let mut unread = &self.staged[..];
            ready!(self.engine.poll_step(cx, Cue::Data, &mut unread))?;
            self.staged.advance(self.staged.len() - unread.len());
        }
    }

    fn poll_drain(
        &mut self,
        cx: &mut Context<'_>,
        mut sink: Pin<&mut impl AsyncWrite>,
    ) -> Poll<io::Result<()>> {
        while !self.engine.output().is_empty() {
            match ready!(sink.as_mut().poll_write(cx, self.engine.output()))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                written => self.engine.consume(written),
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Takes no input while earlier output is waiting, which is what passes back-pressure on.
    pub(super) fn poll_write(
        &mut self,
        cx: &mut Context<'_>,
        mut sink: Pin<&mut impl AsyncWrite>,
        buf: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut unread = buf;
        while !buf.is_empty() && unread.len() == buf.len() {
            ready!(self.poll_catch_up(cx, sink.as_mut()))?;
            if ready!(self.engine.poll_step_here(cx, &mut unread))?.is_none() {
                self.staged = Bytes::copy_from_slice(take_up_to(&mut unread, STEP_LEN));
            }
        }
        Poll::Ready(Ok(buf.len() - unread.len()))
    }

    /// Gives the engine `cue` until it has no more to say, and flushes.
    pub(super) fn poll_settle(
        &mut self,
        cx: &mut Context<'_>,
        mut sink: Pin<&mut impl AsyncWrite>,
        cue: Cue,
    ) -> Poll<io::Result<()>> {
        loop {
            ready!(self.poll_catch_up(cx, sink.as_mut()))?;
            if ready!(self.engine.poll_step(cx, cue, &mut &[][..]))? == Status::Settled {
                ready!(self.poll_drain(cx, sink.as_mut()))?;
                self.engine.rest();
                return sink.poll_flush(cx);
            }
        }
    }

    pub(super) fn poll_shutdown(
        &mut self,
        cx: &mut Context<'_>,
        mut sink: Pin<&mut impl AsyncWrite>,
    ) -> Poll<io::Result<()>> {
        // Some writers refuse a flush once their shutdown has begun.
        if !self.shutting_down {
            ready!(self.poll_settle(cx, sink.as_mut(), Cue::End))?;
            self.shutting_down = true;
        }
        sink.poll_shutdown(cx)
    }
}
