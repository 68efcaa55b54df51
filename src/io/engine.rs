//! Driving a compressor or decompressor from a task, without holding up other tasks.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use tokio::{runtime::Handle, sync::oneshot};

use super::{offload::offload, turns::Turns};
use crate::{
    Error, Result,
    algorithm::{STEP_LEN, take_up_to},
    error::Fuse,
    wire::{ByteCompressor, ByteDecompressor, Stats},
    work,
};

/// What the source has to say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cue {
    /// Here is input, and more may follow at once.
    Data,
    /// Nothing is coming for now, so hold nothing back.
    Pause,
    /// Nothing follows this input.
    End,
}

/// Where a step has left the cue that it was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    /// The same cue may have more work.
    Working,
    /// All the input is taken, and nothing more comes of this cue.
    Settled,
}

#[derive(Debug)]
pub(crate) enum Coder {
    Compress(ByteCompressor),
    Decompress(ByteDecompressor),
}

impl Coder {
    /// Does a bounded piece of work.
    fn step(&mut self, cue: Cue, input: &mut &[u8], out: &mut Vec<u8>) -> Result<Status> {
        match self {
            Self::Compress(compressor) => match cue {
                Cue::End if input.len() <= STEP_LEN => {
                    compressor.finish_with(std::mem::take(input), out)?;
                }
                _ if !input.is_empty() => {
                    compressor.compress_some(input, out)?;
                    if cue != Cue::Data || !input.is_empty() {
                        return Ok(Status::Working);
                    }
                }
                Cue::Pause if compressor.can_flush() => compressor.flush(out)?,
                _ => {}
            },
            Self::Decompress(decompressor) => {
                if decompressor.decompress(input, out)?
                    || cue == Cue::End && decompressor.finish(out)?
                {
                    return Ok(Status::Working);
                }
            }
        }
        Ok(Status::Settled)
    }

    /// Does all that there is to do for `cue`, without yielding.
    pub(crate) fn run(&mut self, cue: Cue, mut input: &[u8], out: &mut Vec<u8>) -> Result<()> {
        while self.step(cue, &mut input, out)? == Status::Working {}
        Ok(())
    }

    /// If the next step is too much for a runtime's thread, the part of `input` that it needs.
    fn heavy_step<'a>(&self, cue: Cue, input: &'a [u8]) -> Option<&'a [u8]> {
        match self {
            Self::Compress(compressor) => {
                compressor.is_heavy(cue != Cue::Data && input.len() <= STEP_LEN).then_some(&[])
            }
            Self::Decompress(decompressor) if decompressor.is_heavy() => Some(&[]),
            Self::Decompress(decompressor) => (decompressor.runs_ahead() && !input.is_empty())
                .then(|| &input[..input.len().min(STEP_LEN)]),
        }
    }

    fn stats(&self) -> Stats {
        match self {
            Self::Compress(compressor) => compressor.stats(),
            Self::Decompress(decompressor) => decompressor.stats(),
        }
    }
}

#[derive(Debug)]
enum Place {
    Here(Coder),
    /// On the blocking pool, from which it returns.
    Away(oneshot::Receiver<Returned>),
    Gone,
}

#[derive(Debug)]
struct Returned {
    coder: Coder,
    taken: usize,
    output: Result<Vec<u8>>,
}

/// A coder and its output.
#[derive(Debug)]
pub(crate) struct Engine {
    place: Place,
    /// Whether a step that was `Pending` is sure to be given the same input again.
    pub(super) input_is_kept: bool,
    output: Vec<u8>,
    taken: usize,
    turns: Turns,
    fuse: Fuse,
    stats: Stats,
}

impl Engine {
    pub(crate) fn new(coder: Coder) -> Self {
        let (fuse, stats) = (Fuse::default(), Stats::default());
        Self {
            place: Place::Here(coder),
            input_is_kept: true,
            output: Vec::new(),
            taken: 0,
            turns: Turns::default(),
            fuse,
            stats,
        }
    }

    /// Does a bounded piece of work. Nothing is taken from `input` when it is `Pending`.
    pub(crate) fn poll_step(
        &mut self,
        cx: &mut Context<'_>,
        cue: Cue,
        input: &mut &[u8],
    ) -> Poll<Result<Status>> {
        self.fuse.guard(|| Ok(()))?;
        ready!(self.turns.poll_turn(cx));
        let (polled, done) = work::measure(|| self.poll_coder(cx, cue, input));
        let result = ready!(polled);
        self.turns.charge(done);
        if let Place::Here(coder) = &self.place {
            self.stats = coder.stats();
        }
        Poll::Ready(self.fuse.guard(|| result))
    }

    fn poll_coder(
        &mut self,
        cx: &mut Context<'_>,
        cue: Cue,
        input: &mut &[u8],
    ) -> Poll<Result<Status>> {
        if let Place::Here(coder) = &mut self.place {
            let heavy = coder
                .heavy_step(cue, input)
                .filter(|needed| needed.is_empty() || self.input_is_kept)
                .and_then(|needed| Some((Handle::try_current().ok()?, needed.to_vec())));
            let Some((runtime, needed)) = heavy else {
                return Poll::Ready(coder.step(cue, input, &mut self.output));
            };
            if let Some(mut coder) = self.take_coder() {
                self.place = Place::Away(offload(&runtime, move || {
                    let (mut unread, mut out) = (&needed[..], Vec::new());
                    let output = coder.step(Cue::Pause, &mut unread, &mut out).map(|_| out);
                    Returned { coder, taken: needed.len() - unread.len(), output }
                }));
            }
        }
        let Place::Away(task) = &mut self.place else { return Poll::Ready(Err(Error::Finished)) };
        let returned = ready!(Pin::new(task).poll(cx));
        self.place = Place::Gone;
        let Returned { coder, taken, output } = returned.map_err(|_| Error::runtime_stopped())?;
        self.place = Place::Here(coder);
        self.output.append(&mut output?);
        take_up_to(input, taken);
        Poll::Ready(Ok(Status::Working))
    }

    /// Takes the coder away for good. Call it only when no step is under way.
    pub(crate) fn take_coder(&mut self) -> Option<Coder> {
        match std::mem::replace(&mut self.place, Place::Gone) {
            Place::Here(coder) => Some(coder),
            _ => None,
        }
    }

    pub(crate) fn output(&self) -> &[u8] {
        &self.output[self.taken..]
    }

    pub(crate) fn consume(&mut self, len: usize) {
        self.taken += len.min(self.output().len());
        if self.output().is_empty() {
            self.output.clear();
            self.taken = 0;
        }
    }

    /// Goes on from `output`, which `coder` has written and nobody has taken.
    pub(crate) fn resume(coder: Coder, output: Vec<u8>) -> Self {
        Self { output, ..Self::new(coder) }
    }

    /// For a caller that never uses [`consume`](Self::consume).
    pub(crate) fn take_output(&mut self) -> bytes::Bytes {
        crate::wire::hand_out(&mut self.output)
    }

    /// Frees the output buffer if it is empty, because the connection has gone quiet.
    pub(crate) fn rest(&mut self) {
        if self.output.is_empty() {
            self.output = Vec::new();
        }
    }

    /// Call it only when no step is under way.
    pub(crate) fn compresses(&self) -> bool {
        matches!(self.place, Place::Here(Coder::Compress(_)))
    }

    pub(crate) fn is_at_end(&self) -> bool {
        matches!(&self.place, Place::Here(Coder::Decompress(decompressor)) if decompressor.is_at_end())
    }

    pub(crate) fn stats(&self) -> Stats {
        self.stats
    }
}
