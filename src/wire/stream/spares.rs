//! Keeping a reader's idle decompressors from one stream to the next.
//!
//! A header of nine bytes can ask for megabytes of tables. A stream with the same header as an
//! earlier one reuses that one's decompressor, which resets cheaply. Building new ones is rate
//! limited by a leaky bucket: each adds the size of its tables, each byte of traffic drains some,
//! and a peer whose bucket overflows gets [`Limit::Setup`].

use super::Header;
use crate::{
    Limit, Result,
    algorithm::{Decompress, Params},
};

/// What each byte in or out drains from the bucket: a 64 KiB stream makes up for 1 MiB of tables.
const DRAINED_PER_BYTE: u64 = 16;
/// The bucket's capacity, as a multiple of the memory limit.
const BURST: u64 = 2;
/// Room beyond the memory limit, so that the default tables can stay beside the largest.
const EXTRA_ROOM: u64 = 3 << 20;

/// An idle decompressor.
struct Spare {
    header: Header,
    /// The memory that it holds.
    idle_len: u64,
    /// What building it again would add to the bucket.
    setup_charge: u64,
    decompressor: Box<dyn Decompress>,
}

impl Spare {
    /// Whether frames have checks makes no difference to a decompressor.
    fn matches(&self, header: Header) -> bool {
        Header { checks: header.checks, ..self.header } == header
    }
}

pub(in crate::wire) struct Spares {
    /// The least recently used first.
    idle: Vec<Spare>,
    /// The bucket's level: bytes of tables that were built, and that traffic has not made up for.
    level: u64,
    max_memory: u64,
    /// The memory of the peer's other open streams, as on a WebSocket's other lanes.
    other_streams_len: u64,
}

impl Spares {
    pub(in crate::wire) fn new(max_memory: usize) -> Self {
        Self { idle: Vec::new(), level: 0, max_memory: max_memory as u64, other_streams_len: 0 }
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.idle.is_empty()
    }

    /// Says how much memory the streams that are open beside the current one have asked for.
    #[inline]
    pub(in crate::wire) fn set_other_streams_len(&mut self, bytes: usize) {
        self.other_streams_len = bytes as u64;
    }

    /// The most that the idle decompressors hold together with `open_len` bytes in open streams.
    pub(in crate::wire) fn tables_len_with(&self, open_len: usize) -> usize {
        let all = self.idle_len().saturating_add(open_len as u64);
        usize::try_from(all.min(self.max_memory.saturating_add(EXTRA_ROOM))).unwrap_or(usize::MAX)
    }

    /// Drains the bucket for `bytes` of traffic, in or out.
    #[inline]
    pub(in crate::wire) fn credit(&mut self, bytes: usize) {
        self.level = self.level.saturating_sub(bytes as u64 * DRAINED_PER_BYTE);
    }

    /// What [`take`](Self::take) would have to build, as bytes of tables.
    pub(super) fn setup_len(&self, header: Header, params: &Params) -> usize {
        let has_one = self.idle.iter().any(|spare| spare.matches(header));
        if has_one { 0 } else { header.algorithm.spec().setup_len(params) }
    }

    /// A decompressor that is ready for the first block after `header`.
    pub(super) fn take(&mut self, header: Header, params: &Params) -> Result<Box<dyn Decompress>> {
        if let Some(index) = self.idle.iter().position(|spare| spare.matches(header)) {
            let mut decompressor = self.idle.remove(index).decompressor;
            decompressor.reset();
            return Ok(decompressor);
        }
        Limit::Setup.check(self.level, self.max_memory.saturating_mul(BURST))?;
        self.level += self.setup_charge(header, params);
        self.evict_for(header.algorithm.spec().idle_len(params));
        header.algorithm.spec().decompressor(params)
    }

    /// Frees the least recently used until the rest fit beside `bytes` in the current stream.
    pub(super) fn evict_for(&mut self, bytes: usize) {
        let in_use = self.other_streams_len.saturating_add(bytes as u64);
        let room = self.max_memory.saturating_add(EXTRA_ROOM).saturating_sub(in_use);
        while self.idle_len() > room {
            self.idle.remove(0);
        }
    }

    pub(super) fn put(&mut self, header: Header, params: &Params, used: Box<dyn Decompress>) {
        let idle_len = header.algorithm.spec().idle_len(params) as u64;
        let setup_charge = self.setup_charge(header, params);
        self.idle.push(Spare { header, idle_len, setup_charge, decompressor: used });
    }

    /// For a pause between streams: frees every idle decompressor, unless building them all again
    /// would bring the peer near its limit.
    pub(super) fn free_if_affordable(&mut self) {
        let rebuilding: u64 = self.idle.iter().map(|spare| spare.setup_charge).sum();
        if self.level + rebuilding <= self.max_memory {
            self.idle = Vec::new();
        }
    }

    /// Frees every idle decompressor and empties the bucket, for another peer.
    pub(super) fn clear(&mut self) {
        (self.idle, self.level) = (Vec::new(), 0);
    }

    fn idle_len(&self) -> u64 {
        self.idle.iter().map(|spare| spare.idle_len).sum()
    }

    /// Reading a model's sample can be more work than any table. The charge is capped, so that one
    /// stream with the reader's own model never overflows the bucket.
    fn setup_charge(&self, header: Header, params: &Params) -> u64 {
        self.max_memory.min(header.algorithm.spec().setup_len(params) as u64)
    }
}
