//! Deciding when to check the store for other replicas' models: at the first message, and then
//! less and less often until something changes.

use std::{collections::VecDeque, mem, time::Duration};

use tokio::time::Instant;

use super::{Training, settings::DRIFT};
use crate::wire::Stats;

/// A check tries models on this many of the latest messages, each cut to the length below.
const RECENT_MESSAGES: usize = 64;
const MAX_RECENT_LEN: usize = 1024;
/// The time between checks starts at this, and doubles up to [`MAX_CHECK_INTERVAL`].
const FIRST_CHECK_INTERVAL: Duration = Duration::from_millis(125);
const MAX_CHECK_INTERVAL: Duration = Duration::from_secs(30);

/// Which models to try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum StoreCheck {
    /// Those that have not been tried yet.
    NewModels,
    /// Also those that did badly on earlier messages.
    AllModels,
}

pub(super) struct CheckSchedule {
    recent: VecDeque<Vec<u8>>,
    /// The messages needed before the first check. A few are not enough to replace a model that the
    /// user gave.
    min_messages: usize,
    /// The messages since the last multiple of [`RECENT_MESSAGES`].
    window: Stats,
    /// The ratio of the first window with this model, or of a later one that was clearly worse. It
    /// only rises, so that mere noise soon stops bringing models back for another try.
    worst_ratio: Option<f64>,
    /// How many recent messages there were at the last check of all models.
    messages_at_last_retry: usize,
    /// When the last check ended.
    last: Option<Instant>,
    interval: Duration,
    is_under_way: bool,
}

impl CheckSchedule {
    pub(super) fn new(has_model: bool) -> Self {
        Self {
            recent: VecDeque::new(),
            min_messages: if has_model { RECENT_MESSAGES } else { 1 },
            window: Stats::default(),
            worst_ratio: None,
            messages_at_last_retry: 0,
            last: None,
            interval: FIRST_CHECK_INTERVAL,
            is_under_way: false,
        }
    }

    pub(super) fn remember(&mut self, payload: &[u8], packed_len: Option<usize>) {
        let is_full = self.recent.len() == RECENT_MESSAGES;
        let mut copy = is_full.then(|| self.recent.pop_front()).flatten().unwrap_or_default();
        copy.clear();
        copy.extend_from_slice(&payload[..payload.len().min(MAX_RECENT_LEN)]);
        self.recent.push_back(copy);

        let Some(packed_len) = packed_len else { return };
        self.window.add_message(payload.len(), packed_len);
        if self.window.messages == RECENT_MESSAGES as u64 {
            let ratio = mem::take(&mut self.window).ratio();
            if ratio > *self.worst_ratio.get_or_insert(ratio) * DRIFT {
                self.worst_ratio = Some(ratio);
                self.retry_all_models();
            }
        }
    }

    /// The model has changed, so sizes until now say nothing.
    pub(super) fn forget_sizes(&mut self) {
        (self.window, self.worst_ratio) = (Stats::default(), None);
    }

    pub(super) fn recent(&self) -> impl Iterator<Item = &[u8]> {
        self.recent.iter().map(Vec::as_slice)
    }

    pub(super) fn end(&mut self) {
        (self.last, self.is_under_way) = (Some(Instant::now()), false);
    }

    /// Checks soon, because other replicas may be about to publish a model.
    pub(super) fn reset_interval(&mut self) {
        self.interval = FIRST_CHECK_INTERVAL;
    }

    /// Makes the next check come soon and try every model, because the traffic has changed.
    pub(super) fn retry_all_models(&mut self) {
        (self.messages_at_last_retry, self.interval) = (0, FIRST_CHECK_INTERVAL);
    }

    pub(super) fn due(&mut self, settings: &Training) -> Option<StoreCheck> {
        if self.is_under_way
            || self.recent.len() < self.min_messages
            || self.last.is_some_and(|last| last.elapsed() < self.interval)
        {
            return None;
        }
        if self.last.is_some() {
            let longest = settings.min_interval.clamp(Duration::from_secs(1), MAX_CHECK_INTERVAL);
            self.interval = longest.min(2 * self.interval);
        }
        // The first few messages may not have been typical, so all models are tried again each time
        // that there are four times as many.
        let retries_all = RECENT_MESSAGES.min(4 * self.messages_at_last_retry) <= self.recent.len()
            && self.messages_at_last_retry < self.recent.len();
        if retries_all {
            self.messages_at_last_retry = self.recent.len();
        }
        self.is_under_way = true;
        Some(if retries_all { StoreCheck::AllModels } else { StoreCheck::NewModels })
    }
}
