//! Deciding when to look at other replicas' models: at the first message, and then less and less
//! often until something changes.

use std::{collections::VecDeque, mem, time::Duration};

use tokio::time::Instant;

use super::{Training, settings::DRIFT};
use crate::wire::Stats;

/// The messages that a look judges by, and how much of each.
const RECENT_MESSAGES: usize = 64;
const MAX_RECENT_LEN: usize = 1024;
/// The time between looks doubles from the first of these to the second.
const FIRST_LOOK_INTERVAL: Duration = Duration::from_millis(125);
const MAX_LOOK_INTERVAL: Duration = Duration::from_secs(30);

/// Which models to try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Look {
    AtNews,
    /// Also those that did badly on other messages.
    AtAll,
}

pub(super) struct Looks {
    recent: VecDeque<Vec<u8>>,
    /// A model that the user gave is not dropped on the word of a few messages.
    min_messages: usize,
    /// The messages since the last multiple of [`RECENT_MESSAGES`].
    window: Stats,
    /// The ratio of the first window with this model, or of a later one that was clearly worse. It
    /// only rises, so that mere noise soon stops bringing models back for another try.
    worst_ratio: Option<f64>,
    /// How many messages there were to judge by when models last got another try.
    judged_by: usize,
    last: Option<Instant>,
    interval: Duration,
    is_under_way: bool,
}

impl Looks {
    pub(super) fn new(has_model: bool) -> Self {
        Self {
            recent: VecDeque::new(),
            min_messages: if has_model { RECENT_MESSAGES } else { 1 },
            window: Stats::default(),
            worst_ratio: None,
            judged_by: 0,
            last: None,
            interval: FIRST_LOOK_INTERVAL,
            is_under_way: false,
        }
    }

    pub(super) fn remember(&mut self, payload: &[u8], packed_len: usize) {
        let is_full = self.recent.len() == RECENT_MESSAGES;
        let mut copy = is_full.then(|| self.recent.pop_front()).flatten().unwrap_or_default();
        copy.clear();
        copy.extend_from_slice(&payload[..payload.len().min(MAX_RECENT_LEN)]);
        self.recent.push_back(copy);

        self.window.add_message(payload.len(), packed_len);
        if self.window.messages == RECENT_MESSAGES as u64 {
            let ratio = mem::take(&mut self.window).ratio();
            if ratio > *self.worst_ratio.get_or_insert(ratio) * DRIFT {
                self.worst_ratio = Some(ratio);
                self.start_afresh();
            }
        }
    }

    /// The model has changed, so sizes until now say nothing.
    pub(super) fn forget_sizes(&mut self) {
        (self.window, self.worst_ratio) = (Stats::default(), None);
    }

    pub(super) fn recent(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.recent.iter()
    }

    pub(super) fn end(&mut self) {
        (self.last, self.is_under_way) = (Some(Instant::now()), false);
    }

    /// After a round, others may be about to publish.
    pub(super) fn hurry(&mut self) {
        self.interval = FIRST_LOOK_INTERVAL;
    }

    /// The traffic has changed.
    pub(super) fn start_afresh(&mut self) {
        (self.judged_by, self.interval) = (0, FIRST_LOOK_INTERVAL);
    }

    pub(super) fn due(&mut self, settings: &Training) -> Option<Look> {
        if self.is_under_way
            || self.recent.len() < self.min_messages
            || self.last.is_some_and(|last| last.elapsed() < self.interval)
        {
            return None;
        }
        if self.last.is_some() {
            let longest = settings.min_interval.clamp(Duration::from_secs(1), MAX_LOOK_INTERVAL);
            self.interval = longest.min(2 * self.interval);
        }
        // The first few messages may not have been typical.
        let afresh = RECENT_MESSAGES.min(4 * self.judged_by) <= self.recent.len()
            && self.judged_by < self.recent.len();
        if afresh {
            self.judged_by = self.recent.len();
        }
        self.is_under_way = true;
        Some(if afresh { Look::AtAll } else { Look::AtNews })
    }
}
