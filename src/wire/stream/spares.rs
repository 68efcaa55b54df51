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

/// The bytes of tables that each byte in or out pays for: a 64 KiB stream pays for 16 MiB.
const PAID_PER_BYTE: u64 = 256;
/// The debt that is allowed, as a multiple of the memory limit.
const CREDIT: u64 = 2;

struct Spare {
    header: Header,
    setup_len: u64,
    decompressor: Box<dyn Decompress>,
}

impl Spare {
    fn serves(&self, header: Header) -> bool {
        Header { checks: header.checks, ..self.header } == header
    }
}

pub(super) struct Spares {
    /// The latest used last.
    idle: Vec<Spare>,
    debt: u64,
    max_memory: u64,
}

impl Spares {
    pub(super) fn new(max_memory: usize) -> Self {
        Self { idle: Vec::new(), debt: 0, max_memory: max_memory as u64 }
    }

    #[inline]
    pub(super) fn pay(&mut self, bytes: usize) {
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
        let setup_len = self.setup_len(header, params) as u64;
        self.debt += setup_len;
        while !self.idle.is_empty() && self.held() + setup_len > self.max_memory {
            self.idle.remove(0);
        }
        header.algorithm.spec().decompressor(params)
    }

    pub(super) fn put(&mut self, header: Header, params: &Params, used: Box<dyn Decompress>) {
        let setup_len = header.algorithm.spec().setup_len(params) as u64;
        self.idle.push(Spare { header, setup_len, decompressor: used });
    }

    /// The input has paused between streams: frees everything, if the peer can afford it again.
    pub(super) fn rest(&mut self) {
        if self.debt + self.held() <= self.max_memory {
            self.idle = Vec::new();
        }
    }

    /// Forgets the peer.
    pub(super) fn clear(&mut self) {
        (self.idle, self.debt) = (Vec::new(), 0);
    }

    fn held(&self) -> u64 {
        self.idle.iter().map(|spare| spare.setup_len).sum()
    }
}
