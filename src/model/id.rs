//! Names for models.

use std::fmt;

use sha2::{Digest, Sha256};

/// A model's identity: the SHA-256 of its file's content. It displays as 64 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ModelId([u8; 32]);

impl ModelId {
    pub(crate) fn of(content: &[u8]) -> Self {
        Self(Sha256::digest(content).into())
    }

    /// Reads an identity as it is displayed.
    pub fn from_hex(hex: &str) -> Option<Self> {
        let (pairs, []) = hex.as_bytes().as_chunks() else { return None };
        let digit = |byte| char::from(byte).to_digit(16);
        let bytes = pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8));
        bytes.collect::<Option<Vec<_>>>()?.try_into().ok().map(Self)
    }

    /// The hash itself.
    pub fn as_bytes(&self) -> &[u8; 32] {
        &self.0
    }

    /// The short name that envelopes carry.
    pub fn tag(&self) -> ModelTag {
        self.prefix(ModelTag::ENVELOPE_DIGITS)
    }

    pub(crate) fn prefix(&self, digits: u8) -> ModelTag {
        ModelTag::new(self.word(0) >> (64 - 4 * digits), digits)
    }

    /// Starts an envelope's check, from bits that are in no tag.
    pub(crate) fn seed(&self) -> u32 {
        self.word(1) as u32
    }

    fn word(&self, index: usize) -> u64 {
        u64::from_be_bytes(self.0.as_chunks().0[index])
    }
}

impl fmt::Display for ModelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
    }
}

impl fmt::Debug for ModelId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ModelId({self})")
    }
}

/// The first hex digits of a [`ModelId`]: five in an envelope, twelve in a stream's header.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct ModelTag {
    value: u64,
    digits: u8,
}

impl ModelTag {
    pub(crate) const ENVELOPE_DIGITS: u8 = 5;
    pub(crate) const STREAM_DIGITS: u8 = 12;

    pub(crate) fn new(value: u64, digits: u8) -> Self {
        Self { value, digits }
    }

    /// Reads the twelve digits that a stream or a coding's name has.
    pub(crate) fn from_stream_digits(digits: &str) -> Option<Self> {
        let is_hex = digits.len() == usize::from(Self::STREAM_DIGITS)
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        let value = u64::from_str_radix(digits, 16).ok().filter(|_| is_hex)?;
        Some(Self::new(value, Self::STREAM_DIGITS))
    }

    /// The tag of the same model in an envelope.
    pub(crate) fn shortened(self) -> Self {
        Self::new(self.value >> (4 * (self.digits - Self::ENVELOPE_DIGITS)), Self::ENVELOPE_DIGITS)
    }

    pub(crate) fn value(self) -> u64 {
        self.value
    }

    /// Whether `id` starts with these digits.
    pub fn matches(self, id: &ModelId) -> bool {
        id.prefix(self.digits) == self
    }
}

impl fmt::Display for ModelTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:01$x}", self.value, usize::from(self.digits))
    }
}

impl fmt::Debug for ModelTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ModelTag({self})")
    }
}
