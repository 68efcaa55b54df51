//! Driving the compressor or decompressor of a byte stream from a task.

use std::{
    sync::Arc,
    task::{Context, Poll, ready},
};

use tokio::runtime::Handle;

use super::{Driver, Flow, Meter, blocking_pool_for, load};
use crate::{
    Algorithm, Error, Result,
    algorithm::{STEP_LEN, take_up_to},
    error::Fuse,
    wire::{ByteCompressor, ByteDecompressor, Stats},
};

/// A stream that is no longer than this stays even on a congested thread, so that any number of
/// small bodies start no thread. That ends while such streams are proving [costly](load::refusal_cost).
const MAX_SMALL_LEN: u64 = 8 << 10;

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

/// Where a decoder stands among the codings of one body.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Stage {
    #[default]
    Only,
    /// It reads the wire, and another decodes its output.
    First,
    /// It reads another's output.
    Last,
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

    /// The work of the next step, as far as that is known before it is taken.
    pub(crate) fn cost(&self, cue: Cue, input_len: usize) -> usize {
        match self {
            Self::Compress(compressor) => {
                let flushes = match cue {
                    Cue::Data => false,
                    Cue::Pause => input_len == 0 && compressor.can_flush(),
                    Cue::End => input_len <= STEP_LEN,
                };
                if input_len == 0 && !flushes {
                    0
                } else {
                    compressor.cost(input_len.min(STEP_LEN), flushes)
                }
            }
            Self::Decompress(decompressor) => decompressor.cost(input_len > 0, cue == Cue::End),
        }
    }

    /// Makes a coder that has reached the end of its stream as good as new, or says that it cannot.
    pub(crate) fn restart(&mut self) -> bool {
        match self {
            Self::Compress(compressor) => compressor.restart(),
            Self::Decompress(decompressor) => decompressor.restart(),
        }
    }

    pub(crate) fn algorithm(&self) -> Option<Algorithm> {
        match self {
            Self::Compress(compressor) => Some(compressor.algorithm()),
            Self::Decompress(decompressor) => decompressor.algorithm(),
        }
    }

    fn stats(&self) -> Stats {
        match self {
            Self::Compress(compressor) => compressor.stats(),
            Self::Decompress(decompressor) => decompressor.stats(),
        }
    }
}

/// What a step on the blocking pool has taken and written.
#[derive(Debug)]
struct Returned {
    taken: usize,
    output: Result<Vec<u8>>,
    /// The cue that it has settled, if it has.
    settled: Option<Cue>,
}

/// A coder and its output.
#[derive(Debug)]
pub(crate) struct Engine {
    driver: Driver<Coder, Returned>,
    meter: Meter,
    stage: Stage,
    output: Vec<u8>,
    taken: usize,
    fuse: Fuse,
    stats: Stats,
    algorithm: Option<Algorithm>,
}

impl Engine {
    pub(crate) fn new(coder: Coder, meter: Meter, flow: Option<Arc<Flow>>) -> Self {
        let (stage, output, fuse, stats) = Default::default();
        let (algorithm, driver) = (coder.algorithm(), Driver::new(coder, flow));
        Self { driver, meter, stage, output, taken: 0, fuse, stats, algorithm }
    }

    /// Counts only that side of the traffic which a coding at `stage` of a stack sees.
    pub(crate) fn at_stage(self, stage: Stage) -> Self {
        Self { stage, ..self }
    }

    /// The tables that a decompressor may use in its next step. `None` while a step is away.
    #[inline]
    pub(crate) fn tables_len(&self) -> Option<usize> {
        match self.driver.coder() {
            Some(Coder::Decompress(decompressor)) => Some(decompressor.tables_len()),
            _ => (!self.driver.is_away()).then_some(0),
        }
    }

    pub(crate) fn meter(&self) -> &Meter {
        &self.meter
    }

    /// Does a bounded piece of work. When it is `Pending` it has taken nothing, and the next call
    /// must be given the same input, or more of it.
    pub(crate) fn poll_step(
        &mut self,
        cx: &mut Context<'_>,
        cue: Cue,
        input: &mut &[u8],
    ) -> Poll<Result<Status>> {
        self.fuse.guard(|| Ok(()))?;
        let result = ready!(self.poll_coder(cx, cue, input));
        Poll::Ready(self.count(result))
    }

    /// Like [`poll_step`](Self::poll_step), for a caller that may not have the same input next time.
    /// It takes no step with `input` that would leave this thread, and gives `None` instead.
    pub(crate) fn poll_step_here(
        &mut self,
        cx: &mut Context<'_>,
        input: &mut &[u8],
    ) -> Poll<Result<Option<Status>>> {
        if self.driver.is_away() || self.fuse.is_blown() {
            return self.poll_step(cx, Cue::Data, &mut &[][..]).map_ok(|_| Some(Status::Working));
        }
        ready!(self.driver.poll_ready(cx))?;
        let (cost, runtime) = self.plan(Cue::Data, input.len());
        if runtime.is_some() {
            return Poll::Ready(Ok(None));
        }
        let result = self.step_here(cost, Cue::Data, input);
        Poll::Ready(self.count(result).map(Some))
    }

    fn poll_coder(
        &mut self,
        cx: &mut Context<'_>,
        cue: Cue,
        input: &mut &[u8],
    ) -> Poll<Result<Status>> {
        loop {
            if let Some(Returned { taken, output, settled }) = ready!(self.driver.poll_ready(cx))? {
                self.output.append(&mut output?);
                take_up_to(input, taken);
                let is_settled = settled == Some(cue) && input.is_empty();
                return Poll::Ready(Ok(if is_settled { Status::Settled } else { Status::Working }));
            }
            let (cost, runtime) = self.plan(cue, input.len());
            let Some(runtime) = runtime else {
                return Poll::Ready(self.step_here(cost, cue, input));
            };
            // One byte more than a step tells the coder that this is not the end.
            let copy = input[..input.len().min(STEP_LEN + 1)].to_vec();
            let cost = cost.max(self.driver.expected_cost());
            self.driver.send_away(&runtime, cost, move |coder| {
                let (mut unread, mut out) = (&copy[..], Vec::new());
                let status = coder.step(cue, &mut unread, &mut out);
                let settled = (status == Ok(Status::Settled)).then_some(cue);
                Returned { taken: copy.len() - unread.len(), output: status.map(|_| out), settled }
            })?;
        }
    }

    /// The known cost of the next step, and the runtime to hand it to if it leaves this thread.
    #[inline]
    fn plan(&self, cue: Cue, input_len: usize) -> (usize, Option<Handle>) {
        let Some(coder) = self.driver.coder() else { return (0, None) };
        let cost = coder.cost(cue, input_len);
        if self.stats.plain_bytes + input_len as u64 <= MAX_SMALL_LEN && !load::is_long(cost) {
            let is_decoding = matches!(coder, Coder::Decompress(_)) && input_len > 0;
            return (cost, is_decoding.then(load::refusal_cost).and_then(blocking_pool_for));
        }
        // A decoder's ordinary step is bounded, so it only ever leaves a congested thread.
        let is_unsure = matches!(coder, Coder::Decompress(_)) && input_len > 0;
        let expected = if is_unsure { self.driver.expected_cost().min(load::MAX_COST) } else { 0 };
        (cost, blocking_pool_for(cost.max(expected)))
    }

    #[inline]
    fn step_here(&mut self, cost: usize, cue: Cue, input: &mut &[u8]) -> Result<Status> {
        self.driver.run_here(cost, |coder| coder.step(cue, input, &mut self.output))?
    }

    /// Counts what a step has moved, and remembers its error.
    #[inline]
    fn count(&mut self, result: Result<Status>) -> Result<Status> {
        let before = self.stats;
        if let Some(coder) = self.driver.coder() {
            (self.stats, self.algorithm) = (coder.stats(), coder.algorithm());
        }
        let mut more = self.stats.minus(before);
        match self.stage {
            Stage::Only => {}
            Stage::First => more.plain_bytes = 0,
            Stage::Last => more.wire_bytes = 0,
        }
        self.meter.add(self.algorithm, more, self.driver.take_spent());
        result.or_else(|error| self.fail(error))
    }

    #[cold]
    fn fail(&mut self, error: Error) -> Result<Status> {
        self.meter.error(self.algorithm, &error);
        if matches!(self.driver.coder(), Some(Coder::Decompress(_))) {
            load::note_refusal(self.driver.expected_cost());
        }
        self.fuse.guard(|| Err(error))
    }

    /// Takes the coder away for good. Call it only when no step is under way.
    pub(crate) fn take_coder(&mut self) -> Option<Coder> {
        self.driver.take_coder()
    }

    /// The algorithm in use. A decompressor has none until its input has named one.
    pub(crate) fn algorithm(&self) -> Option<Algorithm> {
        self.algorithm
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

    /// Goes on from `output`, which the coder has written and nobody has taken.
    pub(crate) fn resume(self, output: Vec<u8>) -> Self {
        Self { output, ..self }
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
        matches!(self.driver.coder(), Some(Coder::Compress(_)))
    }

    pub(crate) fn is_at_end(&self) -> bool {
        matches!(self.driver.coder(), Some(Coder::Decompress(decompressor)) if decompressor.is_at_end())
    }

    pub(crate) fn stats(&self) -> Stats {
        self.stats
    }
}
