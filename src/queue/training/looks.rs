//! Deciding when to look at other replicas' models: at the first message, and then less and less
//! often until something changes.

use std::{collections::VecDeque, time::Duration};

use tokio::time::Instant;

use super::Training;

/// The messages that a look judges by, and how much of each.
const RECENT_MESSAGES: usize = 64;
const MAX_RECENT_LEN: usize = 1024;
/// The time between looks doubles from the first of these to the second.
const FIRST_LOOK_INTERVAL: Duration = Duration::from_millis(125);
const MAX_LOOK_INTERVAL: Duration = Duration::from_secs(30);
/// Messages for each reading of the clock, once there have been some.
const CLOCK_STRIDE: u64 = 16;

/// Which models to try.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Look {
    AtNews,
    /// Also those that did badly on other messages.
    AtAll,
}

pub(super) struct Looks {
    recent: VecDeque<Vec<u8>>,
    messages: u64,
    /// How many messages there were to judge by when models last got another try.
    judged_by: usize,
    last: Option<Instant>,
    interval: Duration,
    is_under_way: bool,
}

impl Looks {
    pub(super) fn new() -> Self {
        Self {
            recent: VecDeque::new(),
            messages: 0,
            judged_by: 0,
            last: None,
            interval: FIRST_LOOK_INTERVAL,
            is_under_way: false,
        }
    }

    pub(super) fn remember(&mut self, payload: &[u8]) {
        let is_full = self.recent.len() == RECENT_MESSAGES;
        let mut copy = is_full.then(|| self.recent.pop_front()).flatten().unwrap_or_default();
        copy.clear();
        copy.extend_from_slice(&payload[..payload.len().min(MAX_RECENT_LEN)]);
        self.recent.push_back(copy);
        self.messages += 1;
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
        let reads_clock =
            self.recent.len() < RECENT_MESSAGES || self.messages.is_multiple_of(CLOCK_STRIDE);
        if self.is_under_way
            || !reads_clock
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
