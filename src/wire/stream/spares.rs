//! Keeping a reader's decompressors from one stream to the next.
//!
//! A header of nine bytes can ask for megabytes of tables. A stream like an earlier one gets that
//! one's decompressor, which starts over cheaply. Building a new one runs up a debt that traffic
//! pays off, and a peer that is too far in debt is refused.

use super::Header;
use crate::{
    Limit, Result,
    algorithm::{Decompress, Params},
};

/// The bytes of tables that each byte in or out pays for: a 64 KiB stream pays for 1 MiB.
const PAID_PER_BYTE: u64 = 16;
/// The debt that is allowed, as a multiple of the memory limit.
const CREDIT: u64 = 2;
/// Room beyond the memory limit, so that the default tables can stay beside the largest.
const EXTRA_ROOM: u64 = 3 << 20;

struct Spare {
    header: Header,
    idle_len: u64,
    price: u64,
    decompressor: Box<dyn Decompress>,
}

impl Spare {
    fn serves(&self, header: Header) -> bool {
        Header { checks: header.checks, ..self.header } == header
    }
}

pub(in crate::wire) struct Spares {
    /// The latest used last.
    idle: Vec<Spare>,
    debt: u64,
    max_memory: u64,
    /// The memory of other streams that the same peer has open.
    others: u64,
}

impl Spares {
    pub(in crate::wire) fn new(max_memory: usize) -> Self {
        Self { idle: Vec::new(), debt: 0, max_memory: max_memory as u64, others: 0 }
    }

    /// From now on, leaves room for `bytes` in streams that are open beside the next one.
    pub(in crate::wire) fn make_way_for(&mut self, bytes: u64) {
        self.others = bytes;
    }

    #[inline]
    pub(in crate::wire) fn pay(&mut self, bytes: usize) {
        self.debt = self.debt.saturating_sub(bytes as u64 * PAID_PER_BYTE);
    }

    /// What [`take`](Self::take) would have to build, as bytes of tables.
    pub(super) fn setup_len(&self, header: Header, params: &Params) -> usize {
        let has_one = self.idle.iter().any(|spare| spare.serves(header));
        if has_one { 0 } else { header.algorithm.spec().setup_len(params) }
    }

    /// A decompressor that is ready for the first block after `header`.
    pub(super) fn take(&mut self, header: Header, params: &Params) -> Result<Box<dyn Decompress>> {
        if let Some(index) = self.idle.iter().position(|spare| spare.serves(header)) {
            let mut decompressor = self.idle.remove(index).decompressor;
            decompressor.reset();
            return Ok(decompressor);
        }
        Limit::Setup.check(self.debt, self.max_memory.saturating_mul(CREDIT))?;
        self.debt += self.price(header, params);
        let needed = header.algorithm.spec().idle_len(params) as u64 + self.others;
        let room = self.max_memory.saturating_add(EXTRA_ROOM).saturating_sub(needed);
        while self.idle.iter().map(|spare| spare.idle_len).sum::<u64>() > room {
            self.idle.remove(0);
        }
        header.algorithm.spec().decompressor(params)
    }

    pub(super) fn put(&mut self, header: Header, params: &Params, used: Box<dyn Decompress>) {
        let idle_len = header.algorithm.spec().idle_len(params) as u64;
        let price = self.price(header, params);
        self.idle.push(Spare { header, idle_len, price, decompressor: used });
    }

    /// The input has paused between streams: frees everything, if the peer can afford it again.
    pub(super) fn rest(&mut self) {
        if self.debt + self.idle.iter().map(|spare| spare.price).sum::<u64>() <= self.max_memory {
            self.idle = Vec::new();
        }
    }

    /// Forgets the peer.
    pub(super) fn clear(&mut self) {
        (self.idle, self.debt) = (Vec::new(), 0);
    }

    /// Reading our own model can be more work than any table, and must not use up the credit.
    fn price(&self, header: Header, params: &Params) -> u64 {
        self.max_memory.min(header.algorithm.spec().setup_len(params) as u64)
    }
}
