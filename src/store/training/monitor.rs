//! Deciding when to sample.
//!
//! A round starts when sizes have clearly worsened. One also starts now and then without cause,
//! ever more rarely while nothing comes of it, because a model can be poor without ever getting
//! worse.

use std::{mem, time::Duration};

use tokio::time::Instant;

use super::{
    Training,
    checks::{CheckSchedule, StoreCheck},
    settings::DRIFT,
};
use crate::{runtime::Samples, wire::Stats};

const MAX_SAMPLED_BYTES: usize = 2 << 20;
/// The windows of messages until a routine round, after a switch of models. The number doubles with
/// each round that keeps the model.
const FIRST_ROUTINE_INTERVAL: u32 = 8;
const MAX_ROUTINE_INTERVAL: u32 = 4096;
const MAX_WAIT_AFTER_FAILURE: Duration = Duration::from_secs(30);

/// Why a round is held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    /// The producer has just started, or sizes have worsened.
    Need,
    /// The traffic changed while the last samples were taken.
    SecondTry,
    /// Nothing has worsened, but a better model may be possible.
    Routine,
}

/// How a round ended. A ratio is what the model now in use made of the held-out messages.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Switched { ratio: f64 },
    Kept { ratio: f64 },
    SampleAgain,
    Failed,
}

/// Work for the background. No other of its kind comes until the monitor hears that it has ended.
pub(super) enum Task {
    StoreCheck(StoreCheck),
    Round { samples: Samples, reason: Reason },
}

enum Phase {
    Sampling { samples: Samples, reason: Reason },
    Training,
    Monitoring(Monitoring),
}

impl Phase {
    fn sampling(reason: Reason) -> Self {
        Self::Sampling { samples: Samples::new(MAX_SAMPLED_BYTES), reason }
    }
}

struct Monitoring {
    /// The ratio that the model in use is known to reach.
    expected: f64,
    has_drifted: bool,
    /// The messages since the ratio was last compared with that.
    window: Window,
    /// The windows until a routine round.
    windows_left: u32,
    /// When the last round ended, and the least time from then to a routine round, and to one that
    /// a drift causes.
    since: Instant,
    cooldown: Duration,
    drift_cooldown: Duration,
}

#[derive(Default)]
struct Window {
    messages: usize,
    /// Those that were packed with the model in use.
    measured: Stats,
}

impl Window {
    fn add(&mut self, plain_len: usize, packed_len: Option<usize>) {
        self.messages += 1;
        packed_len.inspect(|&packed_len| self.measured.add_message(plain_len, packed_len));
    }

    fn is_full(&self, settings: &Training) -> bool {
        self.messages >= settings.messages / 2
            || self.measured.plain_bytes >= MAX_SAMPLED_BYTES as u64
    }

    /// A few measured messages among many others are too few to go by.
    fn is_worse_than(&self, ratio: f64) -> bool {
        self.measured.messages * 8 >= self.messages as u64 && self.measured.ratio() > ratio
    }
}

pub(super) struct Monitor {
    phase: Phase,
    routine_interval: u32,
    /// When a round last switched models, and how many before it had each followed another within
    /// `min_interval`.
    last_switch: Option<(Instant, u32)>,
    checks: CheckSchedule,
}

impl Monitor {
    pub(super) fn new(has_model: bool) -> Self {
        let checks = CheckSchedule::new(has_model);
        Self {
            phase: Phase::sampling(Reason::Need),
            routine_interval: FIRST_ROUTINE_INTERVAL,
            last_switch: None,
            checks,
        }
    }

    /// Notes a message, and what it was packed to if that was with the model in use.
    pub(super) fn observe(
        &mut self,
        settings: &Training,
        payload: &[u8],
        packed_len: Option<usize>,
    ) -> Option<Task> {
        self.checks.remember(payload, packed_len);
        match &mut self.phase {
            Phase::Sampling { samples, .. } => {
                samples.add(payload);
                if (samples.messages().len() >= settings.messages || samples.is_full())
                    && let Phase::Sampling { samples, reason } =
                        mem::replace(&mut self.phase, Phase::Training)
                {
                    return Some(Task::Round { samples, reason });
                }
            }
            Phase::Monitoring(monitoring) => {
                let Monitoring { window, .. } = monitoring;
                window.add(payload.len(), packed_len);
                if window.is_full(settings) {
                    let drifted = mem::take(window).is_worse_than(monitoring.expected * DRIFT);
                    if drifted && !mem::replace(&mut monitoring.has_drifted, true) {
                        self.checks.retry_all_models();
                    }
                    monitoring.windows_left = monitoring.windows_left.saturating_sub(1);
                    let elapsed = monitoring.since.elapsed();
                    if drifted && elapsed >= monitoring.drift_cooldown {
                        self.phase = Phase::sampling(Reason::Need);
                    } else if monitoring.windows_left == 0 && elapsed >= monitoring.cooldown {
                        self.phase = Phase::sampling(Reason::Routine);
                    }
                }
            }
            // A round checks the store itself.
            Phase::Training => return None,
        }
        self.checks.due(settings).map(Task::StoreCheck)
    }

    /// The latest messages.
    pub(super) fn recent(&self) -> impl Iterator<Item = &[u8]> {
        self.checks.recent()
    }

    /// Ends a store check, which has brought a new model if there is an `expected_ratio` for one.
    pub(super) fn end_check(&mut self, expected_ratio: Option<f64>) {
        self.checks.end();
        if expected_ratio.is_some() {
            self.checks.forget_sizes();
        }
        if let (Some(expected), Phase::Monitoring(monitoring)) = (expected_ratio, &mut self.phase) {
            self.routine_interval = FIRST_ROUTINE_INTERVAL;
            let (window, windows_left) = (Window::default(), FIRST_ROUTINE_INTERVAL);
            *monitoring =
                Monitoring { expected, has_drifted: false, window, windows_left, ..*monitoring };
        }
    }

    pub(super) fn end_round(&mut self, settings: &Training, outcome: Outcome) {
        let (expected, cooldown);
        (expected, self.routine_interval, cooldown) = match outcome {
            Outcome::Switched { ratio } => (ratio, FIRST_ROUTINE_INTERVAL, settings.min_interval),
            Outcome::Kept { ratio } => {
                (ratio, MAX_ROUTINE_INTERVAL.min(2 * self.routine_interval), settings.min_interval)
            }
            Outcome::Failed => {
                (0.0, self.routine_interval, settings.min_interval.min(MAX_WAIT_AFTER_FAILURE))
            }
            Outcome::SampleAgain => {
                self.phase = Phase::sampling(Reason::SecondTry);
                return;
            }
        };
        let in_a_row = self.last_switch.filter(|(at, _)| at.elapsed() < settings.min_interval);
        let mut switches = in_a_row.map(|(_, count)| count);
        if let Outcome::Switched { .. } = outcome {
            let count = *switches.insert(switches.map_or(0, |count| count.saturating_add(1)));
            self.last_switch = Some((Instant::now(), count));
        }
        let drift_cooldown = match outcome {
            Outcome::Failed => cooldown,
            _ => settings.drift_interval(switches.unwrap_or(0)),
        };
        self.checks.reset_interval();
        self.checks.forget_sizes();
        self.phase = Phase::Monitoring(Monitoring {
            expected,
            has_drifted: false,
            window: Window::default(),
            windows_left: self.routine_interval,
            since: Instant::now(),
            cooldown,
            drift_cooldown,
        });
    }
}
