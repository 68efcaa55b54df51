//! Deciding when to sample.
//!
//! A round starts when sizes have clearly worsened. One also starts now and then without cause,
//! ever more rarely while nothing comes of it, because a model can be poor without ever getting
//! worse.

use std::{mem, time::Duration};

use tokio::time::Instant;

use super::{
    Training,
    looks::{Look, Looks},
    settings::DRIFT,
};
use crate::wire::Stats;

const MAX_SAMPLED_BYTES: usize = 2 << 20;
/// A longer message is sampled only this far.
const MAX_SAMPLED_LEN: usize = 64 << 10;
/// Windows before a round without cause: after a switch, and at most.
const FIRST_PATIENCE: u32 = 8;
const MAX_PATIENCE: u32 = 4096;
const MAX_WAIT_AFTER_FAILURE: Duration = Duration::from_secs(30);

/// Why a round is held.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    /// The producer has just started, or sizes have worsened.
    Need,
    /// The traffic changed while the last samples were taken.
    SecondTry,
    Routine,
}

/// How a round ended. A ratio is what the model now in use made of the held-out messages.
#[derive(Clone, Copy)]
pub(super) enum Verdict {
    Switched { ratio: f64 },
    Kept { ratio: f64 },
    SampleAgain,
    Failed,
}

/// Work for the background. No other of its kind comes until the watch hears that it has ended.
pub(super) enum Errand {
    Look(Look),
    Round { samples: Vec<Vec<u8>>, reason: Reason },
}

enum Phase {
    Sampling { samples: Vec<Vec<u8>>, bytes: usize, reason: Reason },
    Training,
    Watching(Watching),
}

impl Phase {
    fn sampling(reason: Reason) -> Self {
        Self::Sampling { samples: Vec::new(), bytes: 0, reason }
    }
}

struct Watching {
    expected: f64,
    has_drifted: bool,
    window: Stats,
    windows_left: u32,
    since: Instant,
    rest: Duration,
}

pub(super) struct Watch {
    phase: Phase,
    patience: u32,
    looks: Looks,
}

impl Watch {
    pub(super) fn new(has_model: bool) -> Self {
        let looks = Looks::new(has_model);
        Self { phase: Phase::sampling(Reason::Need), patience: FIRST_PATIENCE, looks }
    }

    /// Notes a message, and what it was packed to.
    pub(super) fn observe(
        &mut self,
        settings: &Training,
        payload: &[u8],
        packed_len: usize,
    ) -> Option<Errand> {
        self.looks.remember(payload, packed_len);
        match &mut self.phase {
            Phase::Sampling { samples, bytes, reason } => {
                let sample = payload[..payload.len().min(MAX_SAMPLED_LEN)].to_vec();
                *bytes += sample.len() + size_of_val(&sample);
                samples.push(sample);
                if samples.len() >= settings.messages || *bytes >= MAX_SAMPLED_BYTES {
                    let round = Errand::Round { samples: mem::take(samples), reason: *reason };
                    self.phase = Phase::Training;
                    return Some(round);
                }
            }
            Phase::Watching(watching) => {
                let Watching { window, .. } = watching;
                window.add_message(payload.len(), packed_len);
                if window.messages >= settings.messages as u64 / 2
                    || window.plain_bytes >= MAX_SAMPLED_BYTES as u64
                {
                    let drifted = mem::take(window).ratio() > watching.expected * DRIFT;
                    if drifted && !mem::replace(&mut watching.has_drifted, true) {
                        self.looks.start_afresh();
                    }
                    watching.windows_left = watching.windows_left.saturating_sub(1);
                    if (drifted || watching.windows_left == 0)
                        && watching.since.elapsed() >= watching.rest
                    {
                        let reason = if drifted { Reason::Need } else { Reason::Routine };
                        self.phase = Phase::sampling(reason);
                    }
                }
            }
            // A round looks for itself.
            Phase::Training => return None,
        }
        self.looks.due(settings).map(Errand::Look)
    }

    /// The latest messages.
    pub(super) fn recent(&self) -> impl Iterator<Item = &Vec<u8>> {
        self.looks.recent()
    }

    /// Ends a look. If it brought a model, `promise` is the ratio to expect of that.
    pub(super) fn end_look(&mut self, promise: Option<f64>) {
        self.looks.end();
        if promise.is_some() {
            self.looks.forget_sizes();
        }
        if let (Some(expected), Phase::Watching(watching)) = (promise, &mut self.phase) {
            self.patience = FIRST_PATIENCE;
            let (window, windows_left) = (Stats::default(), FIRST_PATIENCE);
            *watching =
                Watching { expected, has_drifted: false, window, windows_left, ..*watching };
        }
    }

    pub(super) fn end_round(&mut self, settings: &Training, verdict: Verdict) {
        let (expected, rest);
        (expected, self.patience, rest) = match verdict {
            Verdict::Switched { ratio } => (ratio, FIRST_PATIENCE, settings.min_interval),
            Verdict::Kept { ratio } => {
                (ratio, MAX_PATIENCE.min(2 * self.patience), settings.min_interval)
            }
            Verdict::Failed => {
                (0.0, self.patience, settings.min_interval.min(MAX_WAIT_AFTER_FAILURE))
            }
            Verdict::SampleAgain => {
                self.phase = Phase::sampling(Reason::SecondTry);
                return;
            }
        };
        self.looks.hurry();
        self.looks.forget_sizes();
        self.phase = Phase::Watching(Watching {
            expected,
            has_drifted: false,
            window: Stats::default(),
            windows_left: self.patience,
            since: Instant::now(),
            rest,
        });
    }
}
