//! One round: use the group's model if it serves, and else train one, unless another replica is.

use std::io;

use tokio::task::spawn_blocking;

use super::{
    audition::{Audition, Messages, Standing, ratio},
    claim::Claim,
    notes::roster::{self, Listed},
    settings::{DRIFT, HELD_OUT_SHARE},
    trainer::{Trainer, roster_name},
    watch::{Reason, Verdict},
};
use crate::{Model, queue::topic::Topic};

/// Turns to sit out. After so many models that do not serve, the others' traffic is not like ours.
const MAX_WAITS: usize = 8;

pub(super) struct Round<'a> {
    trainer: &'a Trainer,
    topic: &'a Topic,
    reason: Reason,
    training: Messages,
    held_out: Messages,
    audition: Audition,
    has_switched: bool,
    /// Kept if the turn is lost, in case the winner's model does not serve.
    candidate: Option<Model>,
}

impl<'a> Round<'a> {
    pub(super) fn new(
        trainer: &'a Trainer,
        topic: &'a Topic,
        mut samples: Vec<Vec<u8>>,
        reason: Reason,
    ) -> Self {
        let held_out = samples.split_off(samples.len() - samples.len().div_ceil(HELD_OUT_SHARE));
        Self {
            trainer,
            topic,
            reason,
            training: samples.into(),
            held_out: held_out.into(),
            audition: Audition::default(),
            has_switched: false,
            candidate: None,
        }
    }

    pub(super) async fn run(mut self) -> io::Result<Verdict> {
        let _turn = self.trainer.turn.acquire().await;
        let claim = Claim::new(self.trainer, &self.topic.name);
        let standing = self.audition().await?;
        if standing.serves() {
            // One replica's second opinion in each interval is enough for all of them.
            if self.reason != Reason::Routine
                || standing.is_new
                || claim.was_made_within(self.trainer.settings.min_interval).await
            {
                return Ok(self.settle_for(standing));
            }
        } else if self.reason != Reason::SecondTry && self.straddles_a_change(standing).await? {
            return Ok(Verdict::SampleAgain);
        }

        for _ in 0..MAX_WAITS {
            if claim.take_or_wait().await {
                let verdict = claim.held_during(self.take_turn(Some(&claim))).await;
                claim.release().await;
                if let Some(verdict) = verdict? {
                    return Ok(verdict);
                }
            }
            let standing = self.audition().await?;
            if standing.serves() {
                return Ok(self.settle_for(standing));
            }
        }
        Ok(self.take_turn(None).await?.unwrap_or(Verdict::Failed))
    }

    /// Trains and publishes. Returns `None` if another replica has taken `claim` meanwhile.
    async fn take_turn(&mut self, claim: Option<&Claim<'_>>) -> io::Result<Option<Verdict>> {
        // The last holder may have published since the last audition.
        let standing = self.audition().await?;
        if standing.is_new && standing.serves() {
            return Ok(Some(self.settle_for(standing)));
        }
        let candidate = self.candidate().await?;
        let with_candidate = self.topic.config().with_only_model(candidate.clone())?;
        let after = ratio(with_candidate, self.held_out.clone()).await?;
        if let Some(claim) = claim
            && !claim.is_ours().await
        {
            return Ok(None);
        }

        let (topic, standing) = (&self.topic.name, self.audition().await?);
        let before = standing.ratio;
        if after >= before * (1.0 - self.trainer.settings.min_gain) {
            tracing::debug!(topic, before, after, "a new model would not save enough");
            return Ok(Some(self.settle_for(standing)));
        }
        self.trainer.publish(&candidate).await?;
        let model = candidate.id();
        self.topic.switch(candidate)?;
        tracing::info!(topic, %model, before, after, "switching to a new model");
        self.announce(Listed { id: model, ratio: after }).await;
        Ok(Some(Verdict::Switched { ratio: after }))
    }

    async fn audition(&mut self) -> io::Result<Standing> {
        let held_out = || self.held_out.clone();
        let standing = self.audition.hold(self.trainer, self.topic, held_out).await?;
        self.has_switched |= standing.is_new;
        Ok(standing)
    }

    fn settle_for(&self, Standing { ratio, .. }: Standing) -> Verdict {
        if self.has_switched { Verdict::Switched { ratio } } else { Verdict::Kept { ratio } }
    }

    /// Whether the model in use still suited the oldest samples. One trained on them would be poor,
    /// and the whole group would take it up.
    async fn straddles_a_change(&self, standing: Standing) -> io::Result<bool> {
        let config = self.topic.config();
        let oldest: Messages = self.training.iter().take(self.held_out.len()).cloned().collect();
        Ok(config.model.is_some() && standing.ratio > ratio(config, oldest).await? * DRIFT)
    }

    async fn candidate(&mut self) -> io::Result<Model> {
        if let Some(candidate) = &self.candidate {
            return Ok(candidate.clone());
        }
        tracing::debug!(topic = self.topic.name, "training a model");
        let training = self.training.clone();
        let trained = spawn_blocking(move || Model::train(&*training)).await??;
        Ok(self.candidate.insert(trained).clone())
    }

    async fn announce(&self, newest: Listed) {
        let name = roster_name(&self.topic.name);
        if let Some(text) = self.trainer.read(&name).await {
            self.trainer.write(&name, &roster::with(newest, &text)).await;
        }
    }
}
