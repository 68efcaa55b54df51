//! Context mixing, as `predict` and `shape` both do it.
//!
//! All that they code is a flag or a choice among sixteen *lanes*. Each context is hashed to a
//! [`Key`], each key selects logits, and the sum of those gives the odds. Beside these [`weights`]
//! stands a [`history`] of earlier bytes to point into.
//!
//! Every constant here is part of both formats.

pub(super) mod history;
pub(super) mod kernel;
pub(super) mod side;
pub(super) mod weights;

/// A 32-bit hash, held wide because that is how it is used to index.
pub(super) type Key = u64;
