//! Earlier bytes, which of them were hard to predict, and an index into them.

use std::ops::Range;

use super::Key;
use crate::{
    algorithm::{aligned::Aligned, cpu::cold, journal::Journal, prefetch::prefetch},
    work,
};

/// The longest span: what one unaligned word of hard bits covers.
pub(in crate::algorithm) const MAX_SPAN: usize = 56;
/// Bytes that are read or written at once. It lets sixteen be read at any offset in a span.
pub(in crate::algorithm) const WINDOW: usize = 64;
pub(in crate::algorithm) type Window = [u8; WINDOW];

/// The first position, so that every position has eight bytes before it.
pub(in crate::algorithm) const START: usize = 8;
/// An index entry is a position below nine bits of its key, which screen out most false leads.
const POSITION_BITS: u32 = 23;
/// Keys that differ only in this many low bits fall in one cache line of the index.
pub(in crate::algorithm) const KEY_BITS_WITHIN_LINE: u32 =
    32 - POSITION_BITS + ENTRIES_PER_LINE.ilog2();
const ENTRIES_PER_LINE: usize = 16;
pub(in crate::algorithm) const MAX_CAPACITY: usize = 4 << 20;

type IndexLine = [u32; ENTRIES_PER_LINE];

/// A buffer that starts over when it is full. Old bytes stay useful until they are overwritten.
///
/// Stale positions and bytes are harmless, because both sides have the same ones.
#[derive(Clone, Default)]
pub(in crate::algorithm) struct History {
    bytes: Vec<u8>,
    /// A bit for each byte, the first lowest.
    hard: Vec<u8>,
    index: Aligned<u32>,
    /// One less than the number of entries in the index.
    index_mask: usize,
    changed_lines: Journal,
    /// How often the head has gone back to the start.
    laps: usize,
    /// Where the next byte goes.
    head: usize,
    /// The last position at which a span and a byte may start.
    last: usize,
    /// Where the latest message starts.
    pub(in crate::algorithm) latest: usize,
}

impl History {
    /// An empty history of `capacity` bytes, with `index_len` entries, a power of two.
    pub(in crate::algorithm) fn new(capacity: usize, index_len: usize) -> Self {
        // Past the last position come a span, a byte, a realignment, and a window read there.
        let len = START + capacity + 3 * WINDOW;
        Self {
            bytes: vec![0; len],
            hard: vec![0; len / 8 + 16],
            index: Aligned::zeroed(index_len),
            index_mask: index_len - 1,
            changed_lines: Journal::default(),
            laps: 0,
            head: START,
            last: START + capacity,
            latest: START,
        }
    }

    #[inline]
    pub(in crate::algorithm) fn capacity(&self) -> usize {
        self.last - START
    }

    pub(in crate::algorithm) fn held_len(&self) -> usize {
        self.bytes.len() + self.hard.len() + size_of_val(self.index.rows::<IndexLine>())
    }

    /// Empties a history that has never been full, and whose index is small.
    #[inline]
    pub(in crate::algorithm) fn rewind(&mut self) {
        self.bytes[..self.head + WINDOW].fill(0);
        self.hard[..self.head / 8 + 1].fill(0);
        self.index.rows_mut::<u32>().fill(0);
        (self.head, self.latest) = (START, START);
    }

    /// Makes [`restore`](Self::restore) leave unused pages alone. Call it before any change.
    pub(in crate::algorithm) fn spare_pages(&mut self) {
        self.changed_lines = Journal::sparing(self.index.rows::<IndexLine>().len());
    }

    /// Goes back to `origin`, which this began as a copy of, or with none to being empty.
    pub(in crate::algorithm) fn restore(&mut self, origin: Option<&Self>) {
        let (head, latest, laps) =
            origin.map_or((START, START, 0), |origin| (origin.head, origin.latest, origin.laps));
        let (reach, end) = (self.head + WINDOW, self.bytes.len());
        let written = match self.laps.wrapping_sub(laps) {
            0 => [head..reach, 0..0],
            1 => [head..end, 0..reach],
            _ => [0..end, 0..0],
        };
        for bytes in written {
            work::count_tables(bytes.len());
            let bits = bytes.start / 8..bytes.end / 8 + 1;
            restore_range(&mut self.hard, origin.map(|origin| &origin.hard[..]), bits);
            restore_range(&mut self.bytes, origin.map(|origin| &origin.bytes[..]), bytes);
        }
        let lines = self.index.rows_mut::<IndexLine>();
        self.changed_lines.restore_from(lines, origin.map(|origin| origin.index.rows()));
        (self.head, self.latest, self.laps) = (head, latest, laps);
    }

    /// Everything since the history last started over.
    pub(in crate::algorithm) fn contents(&self) -> &[u8] {
        &self.bytes[START..self.head]
    }

    #[inline(always)]
    pub(in crate::algorithm) fn head(&self) -> usize {
        self.head
    }

    /// `position`, or the start if it has run off the end.
    #[inline(always)]
    pub(in crate::algorithm) fn wrap(&self, position: usize) -> usize {
        if position > self.last {
            cold();
            return START;
        }
        position
    }

    /// Makes room for a span and a byte.
    #[inline(always)]
    pub(in crate::algorithm) fn make_room(&mut self) {
        self.make_room_for(0);
    }

    /// Starts over unless `len` bytes fit before the last position.
    #[inline(always)]
    pub(in crate::algorithm) fn make_room_for(&mut self, len: usize) {
        if self.head + len > self.last {
            cold();
            (self.head, self.laps) = (START, self.laps.wrapping_add(1));
        }
    }

    /// About how many bytes have been appended since `position` was, across a new start too.
    #[inline(always)]
    pub(in crate::algorithm) fn age(&self, position: usize) -> usize {
        (self.head + if position > self.head { self.capacity() } else { 0 })
            .saturating_sub(position)
    }

    /// How many bytes from `position` on come before the head. It is huge beyond the head.
    #[inline(always)]
    pub(in crate::algorithm) fn distance(&self, position: usize) -> usize {
        self.head.wrapping_sub(position)
    }

    #[inline(always)]
    pub(in crate::algorithm) fn byte(&self, position: usize) -> u8 {
        self.bytes[position]
    }

    #[inline(always)]
    pub(in crate::algorithm) fn read<const N: usize>(&self, position: usize) -> [u8; N] {
        read(&self.bytes, position)
    }

    /// The `len` bytes at `position`, or fewer if they pass the last position by over a window.
    #[inline(always)]
    pub(in crate::algorithm) fn slice(&self, position: usize, len: usize) -> &[u8] {
        &self.bytes[position..(position + len).min(self.last + WINDOW)]
    }

    /// Changes bytes that have been appended.
    #[inline(always)]
    pub(in crate::algorithm) fn rewrite<const N: usize>(
        &mut self,
        position: usize,
        bytes: [u8; N],
    ) {
        self.bytes[position..position + N].copy_from_slice(&bytes);
    }

    /// Moves a pointer one period further back, if it has `matched` enough to be in a run or a short
    /// period. That is just as good a place, and leaves room for longer spans.
    #[inline(always)]
    pub(in crate::algorithm) fn lengthen_period(&self, position: &mut usize, matched: &mut u32) {
        let period = self.distance(*position);
        // This test alone rules out nearly every call, so the others stay off the usual path.
        if (*matched as usize) < period.wrapping_add(16) {
            return;
        }
        cold();
        if period < MAX_SPAN && *position >= START + period {
            *position -= period;
            *matched -= period as u32;
        }
    }

    /// How many of the eight bytes before `position` equal the end of `recent`.
    #[inline(always)]
    pub(in crate::algorithm) fn agreement(&self, position: usize, recent: u64) -> u32 {
        (u64::from_be_bytes(self.read(position - 8)) ^ recent).trailing_zeros() / 8
    }

    /// The hard bits from `position` on, the first lowest. At least [`MAX_SPAN`] are valid.
    #[inline(always)]
    pub(in crate::algorithm) fn hard_bits(&self, position: usize) -> u64 {
        u64::from_le_bytes(read(&self.hard, position / 8)) >> (position % 8)
    }

    #[inline(always)]
    pub(in crate::algorithm) fn is_hard(&self, position: usize) -> bool {
        u32::from(self.hard[position / 8]) >> (position % 8) & 1 == 1
    }

    #[inline(always)]
    pub(in crate::algorithm) fn push(&mut self, byte: u8, hard: bool) {
        let head = self.head;
        let (slot, bits, place) = (&mut self.bytes[head], &mut self.hard[head / 8], head % 8);
        *bits = (u32::from(*bits) & ((1 << place) - 1) | u32::from(hard) << place) as u8;
        (*slot, self.head) = (byte, head + 1);
    }

    /// Appends the first `len` bytes of `window` as easy ones. Writing all of it is faster.
    #[inline(always)]
    pub(in crate::algorithm) fn push_span(&mut self, window: &Window, len: usize) {
        self.bytes[self.head..self.head + WINDOW].copy_from_slice(window);
        let bits = &mut self.hard[self.head / 8..self.head / 8 + 9];
        bits[0] &= (1 << (self.head % 8)) - 1;
        bits[1..].fill(0);
        self.head += len;
    }

    /// Appends the first `len` of `bytes`, of which only the first may be `hard`.
    #[inline(always)]
    pub(in crate::algorithm) fn push_token(&mut self, bytes: [u8; 16], len: usize, hard: bool) {
        self.rewrite(self.head, bytes);
        let (bits, place) = (&mut self.hard[self.head / 8..self.head / 8 + 3], self.head % 8);
        bits.copy_from_slice(&[bits[0] & ((1 << place) - 1) | u8::from(hard) << place, 0, 0]);
        self.head += len;
    }

    #[inline(always)]
    fn slot(&self, key: Key) -> usize {
        (key >> (32 - POSITION_BITS)) as usize & self.index_mask
    }

    #[inline(always)]
    pub(in crate::algorithm) fn prefetch(&self, key: Key) {
        prefetch(self.index.address(self.slot(key)));
    }

    /// Starts fetching the latest message, and the place where the next will go.
    #[inline(always)]
    pub(in crate::algorithm) fn prefetch_latest(&self) {
        for position in (self.latest..).step_by(WINDOW).take(8) {
            prefetch(self.bytes.as_ptr().wrapping_add(position));
        }
        for position in [self.latest, self.head] {
            prefetch(self.hard.as_ptr().wrapping_add(position / 8));
        }
    }

    /// The position last filed under `key`, unless another key has taken its slot.
    #[inline(always)]
    pub(in crate::algorithm) fn look_up(&self, key: Key) -> Option<usize> {
        let position = (self.index[self.slot(key)] ^ (key << POSITION_BITS) as u32) as usize;
        (START..1 << POSITION_BITS).contains(&position).then_some(position)
    }

    /// Looks `key` up, and files the head under it.
    #[inline(always)]
    pub(in crate::algorithm) fn exchange(&mut self, key: Key) -> Option<usize> {
        let found = self.look_up(key);
        self.file(key, self.head);
        found
    }

    #[inline(always)]
    pub(in crate::algorithm) fn file(&mut self, key: Key, position: usize) {
        let slot = self.slot(key);
        self.index[slot] = (key << POSITION_BITS) as u32 | position as u32;
        self.changed_lines.note([slot / ENTRIES_PER_LINE]);
    }
}

#[inline(always)]
pub(in crate::algorithm) fn read<const N: usize>(bytes: &[u8], position: usize) -> [u8; N] {
    // A position that is known to be small spares a test for overflow.
    let (mut array, position) = ([0; N], position as u32 as usize);
    array.copy_from_slice(&bytes[position..position + N]);
    array
}

fn restore_range(bytes: &mut [u8], origin: Option<&[u8]>, range: Range<usize>) {
    match origin {
        Some(origin) => bytes[range.clone()].copy_from_slice(&origin[range]),
        None => bytes[range].fill(0),
    }
}

/// Says once that a table is not empty, so that masked indices need no check each.
#[inline(always)]
pub(in crate::algorithm) fn non_empty<T, Table: AsRef<[T]>>(table: Table) -> Table {
    assert!(!table.as_ref().is_empty());
    table
}
