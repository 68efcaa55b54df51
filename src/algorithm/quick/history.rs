//! The history: the sliding window of earlier messages that matches copy from.

use super::{
    kernel::{WINDOW, cold},
    positions::PositionTable,
};
use crate::{
    algorithm::{prefetch::prefetch, take_up_to},
    work,
};

/// Follows each message in the ring, so that its last word ends.
const TERMINATOR: u8 = b'\n';

/// A ring buffer of earlier messages. A position counts bytes from the start of the first message,
/// and wraps at 32 bits. Stale bytes and positions are harmless, because writer and reader have the
/// same ones.
#[derive(Clone)]
pub(super) struct History {
    /// The ring, whose length is a power of two. A copy of its first [`WINDOW`] bytes follows, so
    /// that a read never has to wrap.
    ring: Vec<u8>,
    mask: u32,
    /// Bytes ever appended.
    len: u64,
    /// The distance from the end to the start of the latest message.
    pub(super) latest: u32,
    /// For each field and value, the position where that field last had that value.
    pub(super) values: PositionTable,
}

impl History {
    pub(super) fn new(capacity: usize, values: usize) -> Self {
        Self {
            ring: vec![0; capacity + WINDOW],
            mask: capacity as u32 - 1,
            len: 0,
            latest: 1,
            values: PositionTable::new(values),
        }
    }

    #[inline(always)]
    pub(super) fn capacity(&self) -> usize {
        self.ring.len() - WINDOW
    }

    /// The position of byte `at` of the next message.
    #[inline(always)]
    pub(super) fn position(&self, at: usize) -> u32 {
        (self.len as u32).wrapping_add(at as u32)
    }

    /// The longest distance that a match at byte `at` of the next message can have: back to the
    /// oldest byte in the ring, and within 24 bits.
    #[inline(always)]
    pub(super) fn reach(&self, at: usize) -> u32 {
        (self.len.min(self.capacity() as u64) + at as u64).min((1 << 24) - 1) as u32
    }

    /// Prefetches 512 bytes from the start of the latest message. The next message is sure to be
    /// compared with it, and will be appended just after it.
    #[inline]
    pub(super) fn prefetch(&self) {
        const LINE: u32 = 64;
        let start = self.position(0).wrapping_sub(self.latest);
        for line in 0..8 {
            let at = start.wrapping_add(line * LINE) & self.mask;
            prefetch(self.ring.as_ptr().wrapping_add(at as usize));
        }
    }

    #[inline]
    pub(super) fn append(&mut self, message: &[u8]) {
        let head = (self.position(0) & self.mask) as usize;
        if head >= WINDOW && head + message.len() < self.capacity() {
            self.ring[head + message.len()] = TERMINATOR;
            self.ring[head..head + message.len()].copy_from_slice(message);
            self.len += message.len() as u64 + 1;
        } else {
            self.write(message);
            self.write(&[TERMINATOR]);
        }
        self.latest = message.len() as u32 + 1;
    }

    #[cold]
    fn write(&mut self, mut bytes: &[u8]) {
        let capacity = self.capacity();
        while !bytes.is_empty() {
            let head = self.len as usize & (capacity - 1);
            let piece = take_up_to(&mut bytes, capacity - head);
            self.ring[head..head + piece.len()].copy_from_slice(piece);
            self.len += piece.len() as u64;
            if head < WINDOW {
                self.ring.copy_within(..WINDOW, capacity);
            }
        }
    }

    /// Goes back to `origin`, which this began as a copy of, or with no origin to being empty.
    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        let (len, latest) = origin.map_or((0, 1), |origin| (origin.len, origin.latest));
        let capacity = self.capacity();
        let start = len as usize & (capacity - 1);
        let end = start + (self.len - len).min(capacity as u64) as usize;
        for written in [start..end.min(capacity), 0..end.saturating_sub(capacity)] {
            work::count_tables(written.len());
            match origin {
                Some(origin) => self.ring[written.clone()].copy_from_slice(&origin.ring[written]),
                None => self.ring[written].fill(0),
            }
        }
        self.ring.copy_within(..WINDOW, capacity);
        self.values.restore(origin.map(|origin| &origin.values));
        (self.len, self.latest) = (len, latest);
    }

    /// The `N` bytes that start `distance` before byte `at` of `message`, in the message or in the
    /// ring. `message` must have a window's room after `at`. If `distance` is below `N`, the result
    /// runs past `at`, where only a writer's message is valid.
    #[inline(always)]
    pub(super) fn peek<'a, const N: usize>(
        &'a self,
        message: &'a [u8],
        at: usize,
        distance: u32,
    ) -> &'a [u8; N] {
        match at.checked_sub(distance as usize) {
            Some(start) => bytes_at(message, start),
            None => bytes_at(
                &self.ring,
                (self.position(at).wrapping_sub(distance) & self.mask) as usize,
            ),
        }
    }

    /// The next `N` bytes that a match at `distance` would copy. A match that overlaps itself
    /// repeats its first `distance` bytes.
    #[inline(always)]
    pub(super) fn source<const N: usize>(
        &self,
        message: &[u8],
        at: usize,
        distance: u32,
    ) -> [u8; N] {
        // Choosing between addresses, and not between copies, keeps the usual case off the stack.
        let (mut bytes, repeats) = (self.peek(message, at, distance), &mut None);
        if distance as usize <= at && (distance as usize) < N {
            cold();
            bytes = repeats.insert(repeated(bytes, distance as usize));
        }
        *bytes
    }
}

/// The `N` bytes from `at`, which callers have left room for.
#[inline(always)]
pub(super) fn bytes_at<const N: usize>(text: &[u8], at: usize) -> &[u8; N] {
    // No text is longer than 32 bits can count. Saying so spares `at + N` a check for overflow.
    let at = at as u32 as usize;
    &text[at..at + N].as_chunks().0[0]
}

/// The first `period` bytes of `bytes`, over and over.
#[inline(always)]
fn repeated<const N: usize>(bytes: &[u8; N], period: usize) -> [u8; N] {
    let mut buffer = [0; 2 * WINDOW];
    for start in (0..N).step_by(period.max(1)) {
        buffer[start..start + N].copy_from_slice(bytes);
    }
    *bytes_at(&buffer, 0)
}
