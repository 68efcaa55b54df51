//! The check that runs across a stream's frames.

use super::frame::Kind;
use crate::{Error, Result, wire::crc::crc};

/// A CRC-32C of the header and of everything decoded since.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunningCheck(u32);

impl RunningCheck {
    pub(super) fn new(header: &[u8]) -> Self {
        Self(crc(0, header))
    }

    /// Takes in a frame. Its shape counts too, so that even an empty one changes the check.
    #[inline]
    pub(super) fn add_frame(&mut self, block: &[u8], kind: Kind, continues: bool) {
        let shape = (block.len() as u32) << 3 | u32::from(continues) << 2 | (kind as u32 + 1);
        self.0 = crc(self.0.wrapping_add(shape), block);
    }

    /// The check as it is written; shorter checks are its first bytes.
    #[inline]
    pub(super) fn bytes(self) -> [u8; 4] {
        self.0.to_le_bytes()
    }

    /// Compares with a check of up to four bytes from the wire.
    #[inline]
    pub(super) fn verify(self, stored: &[u8]) -> Result<()> {
        let number =
            |bytes: &[u8]| bytes.iter().rfold(0, |number, &byte| number << 8 | u32::from(byte));
        let (stored, computed) = (number(stored), number(&self.bytes()[..stored.len()]));
        if stored == computed { Ok(()) } else { Err(Error::Checksum { stored, computed }) }
    }
}
