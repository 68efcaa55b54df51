//! What the user decides about training, and the thresholds that go with it.

use std::time::Duration;

use crate::store::DEFAULT_TIMEOUT;

/// One sampled message in this many, the newest, is kept back to judge by.
pub(super) const HELD_OUT_SHARE: usize = 5;
/// Sizes this many times the expected mean that a model is no longer good enough.
pub(super) const DRIFT: f64 = 1.25;

const DEFAULT_MIN_INTERVAL: Duration = Duration::from_secs(600);
/// For [`Training::answering_drift_soon`].
const SHORT_DRIFT_INTERVAL: Duration = Duration::from_secs(5);

/// When a sender, such as a queue's producer, trains a model, and when it switches to one.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Training {
    pub(super) messages: usize,
    pub(super) min_gain: f64,
    pub(super) min_interval: Duration,
    /// The least time before a round that a drift has caused. It doubles with each switch of models,
    /// up to `min_interval`. `None` until the user or the transport has chosen it.
    drift_interval: Option<Duration>,
    pub(super) timeout: Duration,
}

impl Training {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            messages: 2500,
            min_gain: 0.1,
            min_interval: DEFAULT_MIN_INTERVAL,
            drift_interval: None,
            timeout: DEFAULT_TIMEOUT,
        }
    }

    /// How many messages to sample before each attempt to train: 2,500 by default, and at least 10.
    /// Sampling also stops at 2 MiB.
    pub fn messages(self, count: usize) -> Self {
        Self { messages: count.max(2 * HELD_OUT_SHARE), ..self }
    }

    /// The share of bytes that a new model must save over the current one. The default is 0.1.
    pub fn min_gain(self, share: f64) -> Self {
        Self { min_gain: if share > 0.0 { share } else { 0.0 }, ..self }
    }

    /// The least time between two attempts to train for one group of messages, which also limits
    /// how fast the store grows. The default is ten minutes. After a failure of the store, the wait
    /// is at most 30 seconds. Adopting another replica's model is not delayed.
    ///
    /// Unless you call this, the layers that use a `SharedModels` react sooner when their
    /// compression ratio worsens. They wait five seconds, and that wait doubles, up to ten minutes,
    /// each time a new model follows the last within ten minutes.
    pub fn min_interval(self, interval: Duration) -> Self {
        Self { min_interval: interval, drift_interval: Some(interval), ..self }
    }

    /// How long to wait for each answer from the store. The default is 10 seconds. With this
    /// crate's stores, the time starts again whenever a part of a model has been transferred,
    /// except during an upload to a `BucketStore`.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Shortens the wait after a drift, unless the user has set it. That suits calls: their messages
    /// are gone at once, so a few more models cost little, where a queue's need theirs for long.
    pub(crate) fn answering_drift_soon(self) -> Self {
        Self { drift_interval: self.drift_interval.or(Some(SHORT_DRIFT_INTERVAL)), ..self }
    }

    /// The least time before a round that a drift has caused, after so many `switches` in a row.
    pub(super) fn drift_interval(&self, switches: u32) -> Duration {
        let first = self.drift_interval.unwrap_or(self.min_interval);
        first.saturating_mul(2u32.saturating_pow(switches)).min(self.min_interval)
    }
}

impl Default for Training {
    fn default() -> Self {
        Self::new()
    }
}
