//! Running one topic's errands in the background.

use std::sync::{Arc, Mutex};

use super::{
    audition::Audition,
    looks::Look,
    round::Round,
    trainer::Trainer,
    watch::{Errand, Reason, Verdict, Watch},
};
use crate::{queue::topic::Topic, sync::lock};

pub(in crate::queue) struct Coach {
    trainer: Arc<Trainer>,
    topic: Arc<Topic>,
    watch: Mutex<Watch>,
    /// That of the looks. Whichever errand may switch the topic's model holds the lock.
    audition: tokio::sync::Mutex<Audition>,
}

impl Coach {
    pub(in crate::queue) fn new(trainer: Arc<Trainer>, topic: Arc<Topic>) -> Arc<Self> {
        let watch = Mutex::new(Watch::new(topic.config().model.is_some()));
        Arc::new(Self { trainer, topic, watch, audition: Default::default() })
    }

    /// Notes a message, and what it was packed to. It never waits.
    pub(in crate::queue) fn observe(self: &Arc<Self>, payload: &[u8], packed_len: usize) {
        let errand = lock(&self.watch).observe(&self.trainer.settings, payload, packed_len);
        match errand {
            // With no notes there is nothing to see. A look that never ends is the last.
            Some(Errand::Look(look)) if self.trainer.keeps_notes() => self.start_look(look),
            Some(Errand::Round { samples, reason }) => self.start_round(samples, reason),
            Some(Errand::Look(_)) | None => {}
        }
    }

    fn start_look(self: &Arc<Self>, look: Look) {
        let mut end = EndOfLook { coach: self.clone(), promise: None };
        let Some(runtime) = self.trainer.runtime() else { return };
        runtime.spawn(async move {
            let Self { trainer, topic, watch, audition } = &*end.coach;
            let mut audition = audition.lock().await;
            if look == Look::AtAll {
                *audition = Audition::default();
            }
            match audition.hold(trainer, topic, || lock(watch).recent().cloned().collect()).await {
                Ok(standing) => end.promise = standing.promise(),
                Err(error) => {
                    tracing::warn!(topic = topic.name, %error, "keeping the current model")
                }
            }
            drop(audition);
            drop(end);
        });
    }

    fn start_round(self: &Arc<Self>, samples: Vec<Vec<u8>>, reason: Reason) {
        let mut end = EndOfRound { coach: self.clone(), verdict: Verdict::Failed };
        let Some(runtime) = self.trainer.runtime() else {
            return tracing::warn!(topic = self.topic.name, "cannot train without a tokio runtime");
        };
        runtime.spawn(async move {
            let Self { trainer, topic, audition, .. } = &*end.coach;
            let no_looks = audition.lock().await;
            match Round::new(trainer, topic, samples, reason).run().await {
                Ok(verdict) => end.verdict = verdict,
                Err(error) => {
                    tracing::warn!(topic = topic.name, %error, "keeping the current model")
                }
            }
            drop(no_looks);
            drop(end);
        });
    }
}

/// Tells the watch how a look ended, even if its task is dropped with its runtime.
struct EndOfLook {
    coach: Arc<Coach>,
    promise: Option<f64>,
}

impl Drop for EndOfLook {
    fn drop(&mut self) {
        lock(&self.coach.watch).end_look(self.promise);
    }
}

/// The same for a round.
struct EndOfRound {
    coach: Arc<Coach>,
    verdict: Verdict,
}

impl Drop for EndOfRound {
    fn drop(&mut self) {
        lock(&self.coach.watch).end_round(&self.coach.trainer.settings, self.verdict);
    }
}
