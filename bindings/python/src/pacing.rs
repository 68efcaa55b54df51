//! Decoding as much of a stream of messages as an event loop has time for.
//!
//! A few bytes of input can hold megabytes, and do not say so. The decompressor therefore gets its
//! input in short slices, with a look at the clock between them. What one slice alone could make
//! long is told in advance: the end of a long frame, and a stream whose header promises heavy work.

use std::time::{Duration, Instant};

use bytes::Bytes;
use tightwire::{
    Algorithm, Result,
    wire::{Description, MessageDecompressor},
};

/// How long brief decoding may go on.
const BRIEF_TIME: Duration = Duration::from_millis(1);
/// How long one connection keeps a thread. The executor's queue is first in, first out, so
/// connections take turns only if each comes back to its end.
const THREAD_TURN: Duration = Duration::from_millis(5);
/// A slice of this length completes a few frames at the most.
const SLICE_LEN: usize = 64;
/// A frame is decoded all at once by its last byte, so a message of more input is never brief.
pub const MAX_BRIEF_INPUT: usize = 8 << 10;
/// Building this much of tables takes milliseconds.
const HEAVY_MEMORY: usize = 8 << 20;

/// When decoding must pause.
#[derive(Clone, Copy)]
pub enum Deadline {
    /// No work may start that could be long.
    OnLoop(Instant),
    OnThread(Instant),
}

impl Deadline {
    pub fn brief() -> Self {
        Self::OnLoop(Instant::now() + BRIEF_TIME)
    }

    pub fn one_turn() -> Self {
        Self::OnThread(Instant::now() + THREAD_TURN)
    }

    /// Whether another step may start, given whether it is known to be brief.
    pub fn allows(self, is_brief: bool) -> bool {
        match self {
            Self::OnLoop(end) => is_brief && Instant::now() < end,
            Self::OnThread(end) => Instant::now() < end,
        }
    }
}

/// What a stream's next short frame may cost.
#[derive(Clone, Copy, PartialEq)]
enum Cost {
    Light,
    /// It may have to build large tables, or derive them from a model.
    SetUp,
    /// Any frame may be long work.
    Heavy,
}

impl Cost {
    fn of(Description { algorithm, model, memory, .. }: Description, has_restarted: bool) -> Self {
        let is_large = memory >= Some(HEAVY_MEMORY);
        match algorithm {
            // A block of megabytes can come from one slice.
            Algorithm::Bwt => Self::Heavy,
            // Its decoder fills the window before it gives anything.
            Algorithm::Brotli if is_large => Self::Heavy,
            _ if is_large || model.is_some() || has_restarted => Self::SetUp,
            _ => Self::Light,
        }
    }
}

/// Follows a decompressor through its input, all of which must pass through here.
#[derive(Default)]
pub struct Pacing {
    /// As much of the current stream's header as has been read.
    header: Vec<u8>,
    /// `None` until that header is whole.
    cost: Option<Cost>,
    /// The input that the message in hand has taken so far.
    taken: usize,
    /// Whether another stream went before. A peer could ask for new tables with every message.
    has_restarted: bool,
}

impl Pacing {
    /// Decodes the next message. If that would pass the `deadline`, it gives `None` and leaves the
    /// rest of `input`.
    pub fn decompress(
        &mut self,
        decompressor: &mut MessageDecompressor,
        input: &mut &[u8],
        deadline: Deadline,
    ) -> Result<Option<Bytes>> {
        while !input.is_empty() && self.has_time(deadline) {
            let slice = self.next_slice(input);
            let mut unread = slice;
            let message = decompressor.decompress(&mut unread)?;
            let read;
            (read, *input) = input.split_at(slice.len() - unread.len());
            self.follow(read, message.as_deref());
            if decompressor.is_finished() {
                *self = Self { has_restarted: true, ..Self::default() };
            }
            if message.is_some() {
                return Ok(message);
            }
        }
        Ok(None)
    }

    fn has_time(&self, deadline: Deadline) -> bool {
        let is_brief =
            self.cost.is_none_or(|cost| cost == Cost::Light) && self.taken < MAX_BRIEF_INPUT;
        deadline.allows(is_brief)
    }

    /// Every stream starts with the same byte. A slice stops before that byte, so that no stream
    /// can end and another begin unseen.
    fn next_slice<'a>(&self, input: &'a [u8]) -> &'a [u8] {
        let (Some(_), Some(first)) = (self.cost, self.header.first()) else { return &input[..1] };
        let slice = &input[..input.len().min(SLICE_LEN)];
        slice[1..].iter().position(|byte| byte == first).map_or(slice, |at| &slice[..=at])
    }

    fn follow(&mut self, read: &[u8], message: Option<&[u8]>) {
        if self.cost.is_none() {
            self.header.extend_from_slice(read);
            self.cost = Description::of(&self.header)
                .ok()
                .map(|header| Cost::of(header, self.has_restarted));
            return;
        }
        self.taken += read.len();
        if let Some(message) = message {
            // Only a message that shrank proves that the tables are built: a secret needs none.
            if self.cost == Some(Cost::SetUp) && message.len() > self.taken {
                self.cost = Some(Cost::Light);
            }
            self.taken = 0;
        }
    }
}
