//! What the user decides about training, and the thresholds that go with it.

use std::time::Duration;

use crate::store::DEFAULT_TIMEOUT;

/// One sampled message in this many, the newest, is kept back to judge by.
pub(super) const HELD_OUT_SHARE: usize = 5;
/// Sizes this many times the expected mean that a model is no longer good enough.
pub(super) const DRIFT: f64 = 1.25;

/// When a sender, such as a queue's producer, trains a model, and when it switches to one.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Training {
    pub(super) messages: usize,
    pub(super) min_gain: f64,
    pub(super) min_interval: Duration,
    pub(super) timeout: Duration,
}

impl Training {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            messages: 2500,
            min_gain: 0.1,
            min_interval: Duration::from_secs(600),
            timeout: DEFAULT_TIMEOUT,
        }
    }

    /// How many messages to sample for each round: 2,500 by default, and at least 10. Sampling
    /// also stops at 2 MiB.
    pub fn messages(self, count: usize) -> Self {
        Self { messages: count.max(2 * HELD_OUT_SHARE), ..self }
    }

    /// The share of bytes that a new model must save over the current one. The default is 0.1.
    pub fn min_gain(self, share: f64) -> Self {
        Self { min_gain: if share > 0.0 { share } else { 0.0 }, ..self }
    }

    /// The least time between a producer's rounds for one group, which also limits how fast the
    /// store grows. The default is ten minutes. After a failure of the store it is at most 30
    /// seconds. Taking up another replica's model does not wait for it.
    pub fn min_interval(self, interval: Duration) -> Self {
        Self { min_interval: interval, ..self }
    }

    /// How long to wait for each answer from the store. The default is 10 seconds. With this
    /// crate's stores it starts again whenever a part of a model has moved.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }
}

impl Default for Training {
    fn default() -> Self {
        Self::new()
    }
}
