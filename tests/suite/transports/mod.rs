//! What every transport must do alike. Each test runs over all that have the feature in question.

mod calls;
mod carry;
mod fairness;
mod memory;
#[cfg(feature = "metrics")]
mod metrics;
mod settings;
mod visibility;

use tightwire::{Algorithm, Config, MemoryBudget, Model};

use self::carry::{Carried, Ends, Transport};
use crate::support::*;

/// A message that is long enough for every transport to compress.
fn compressible(first_word: &str) -> Vec<u8> {
    [first_word.as_bytes(), b" ", &text(3000)].concat()
}
