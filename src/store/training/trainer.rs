//! Running one group's store checks and training rounds in the background.

use std::sync::{Arc, Mutex};

use bytes::Bytes;

use super::{
    checks::StoreCheck,
    coordinator::Coordinator,
    monitor::{Monitor, Outcome, Reason, Task},
    round::Round,
    trial::Trials,
};
use crate::{runtime::Samples, store::LiveModel, sync::lock};

pub(crate) struct Trainer {
    coordinator: Arc<Coordinator>,
    live: Arc<LiveModel>,
    monitor: Mutex<Monitor>,
    /// The models that store checks have tried. A task that may switch the group's model holds this
    /// lock, so a check and a round never run at once.
    trials: tokio::sync::Mutex<Trials>,
}

impl Trainer {
    pub(crate) fn new(coordinator: Arc<Coordinator>, live: Arc<LiveModel>) -> Arc<Self> {
        let monitor = Mutex::new(Monitor::new(live.model().is_some()));
        Arc::new(Self { coordinator, live, monitor, trials: Default::default() })
    }

    pub(crate) fn live(&self) -> &LiveModel {
        &self.live
    }

    /// Notes a message, and its length as an envelope with the group's model if it went as one. It
    /// never waits.
    pub(crate) fn observe(self: &Arc<Self>, payload: &[u8], packed_len: Option<usize>) {
        let task = lock(&self.monitor).observe(&self.coordinator.settings, payload, packed_len);
        match task {
            // A store without notes has no list of models to check. The monitor is not told that
            // this check has ended, so it asks for no other.
            Some(Task::StoreCheck(check)) if self.coordinator.keeps_notes() => {
                self.start_check(check)
            }
            Some(Task::Round { samples, reason }) => self.start_round(samples, reason),
            Some(Task::StoreCheck(_)) | None => {}
        }
    }

    fn start_check(self: &Arc<Self>, check: StoreCheck) {
        let mut end = EndOfCheck { trainer: self.clone(), expected_ratio: None };
        let Some(runtime) = self.coordinator.runtime() else { return };
        runtime.spawn(async move {
            let Self { coordinator, live, monitor, trials } = &*end.trainer;
            let mut trials = trials.lock().await;
            if check == StoreCheck::AllModels {
                *trials = Trials::default();
            }
            match trials
                .run(coordinator, live, || {
                    lock(monitor).recent().map(Bytes::copy_from_slice).collect()
                })
                .await
            {
                Ok(score) => end.expected_ratio = score.expected_ratio(),
                Err(error) => {
                    tracing::warn!(group = live.name, %error, "keeping the current model")
                }
            }
            drop(trials);
            drop(end);
        });
    }

    fn start_round(self: &Arc<Self>, samples: Samples, reason: Reason) {
        let mut end = EndOfRound { trainer: self.clone(), outcome: Outcome::Failed };
        let Some(runtime) = self.coordinator.runtime() else {
            return tracing::warn!(group = self.live.name, "cannot train without a tokio runtime");
        };
        runtime.spawn(async move {
            let Self { coordinator, live, trials, .. } = &*end.trainer;
            let no_checks = trials.lock().await;
            match Round::new(coordinator, live, samples, reason).run().await {
                Ok(outcome) => end.outcome = outcome,
                Err(error) => {
                    tracing::warn!(group = live.name, %error, "keeping the current model")
                }
            }
            drop(no_checks);
            drop(end);
        });
    }
}

/// Tells the monitor how a check ended, even if its task is dropped with its runtime.
struct EndOfCheck {
    trainer: Arc<Trainer>,
    expected_ratio: Option<f64>,
}

impl Drop for EndOfCheck {
    fn drop(&mut self) {
        lock(&self.trainer.monitor).end_check(self.expected_ratio);
    }
}

/// Tells the monitor how a round ended, even if its task is dropped with its runtime.
struct EndOfRound {
    trainer: Arc<Trainer>,
    outcome: Outcome,
}

impl Drop for EndOfRound {
    fn drop(&mut self) {
        lock(&self.trainer.monitor).end_round(&self.trainer.coordinator.settings, self.outcome);
    }
}
