//! Counters.

/// What has passed through one direction so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Whole messages. A byte stream has none.
    pub messages: u64,
    /// Bytes before compression, or after decompression.
    pub plain_bytes: u64,
    /// Bytes on the wire, with all framing and checks.
    pub wire_bytes: u64,
}

impl Stats {
    /// Wire bytes for each plain byte: 0.25 means three quarters saved. It is 1 while there are
    /// no plain bytes.
    pub fn ratio(&self) -> f64 {
        if self.plain_bytes == 0 { 1.0 } else { self.wire_bytes as f64 / self.plain_bytes as f64 }
    }

    /// What has passed since the counts were `earlier`.
    #[inline]
    pub(crate) fn minus(self, earlier: Self) -> Self {
        Self {
            messages: self.messages.saturating_sub(earlier.messages),
            plain_bytes: self.plain_bytes.saturating_sub(earlier.plain_bytes),
            wire_bytes: self.wire_bytes.saturating_sub(earlier.wire_bytes),
        }
    }

    pub(crate) fn add_message(&mut self, plain: usize, wire: usize) {
        self.messages += 1;
        self.add_bytes(plain, wire);
    }

    pub(crate) fn add_bytes(&mut self, plain: usize, wire: usize) {
        self.plain_bytes += plain as u64;
        self.wire_bytes += wire as u64;
    }
}
