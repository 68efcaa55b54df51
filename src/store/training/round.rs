//! One round: use the group's model if it is good enough, and else train one, unless another replica is.

use std::io;

use super::{
    claim::Claim,
    coordinator::{Coordinator, model_list_name},
    monitor::{Outcome, Reason},
    notes::claim::Futile,
    notes::model_list::{self, Listed},
    settings::{DRIFT, HELD_OUT_SHARE},
    trial::{Messages, Score, Trials, ratio, stream_ratio},
};
use crate::{
    Model,
    runtime::{Samples, in_background},
    store::LiveModel,
};

/// How often to wait while another replica trains. After so many models that are no good here, the
/// others' traffic must be unlike ours, and this replica trains without the claim.
const MAX_WAITS: usize = 8;
/// Two replicas whose ratios are within this factor are taken to have the same kind of traffic.
const ALIKE: f64 = 1.1;

pub(super) struct Round<'a> {
    coordinator: &'a Coordinator,
    live: &'a LiveModel,
    reason: Reason,
    training: Messages,
    held_out: Messages,
    trials: Trials,
    has_switched: bool,
    /// Kept if the turn is lost, in case the winner's model is no good here.
    candidate: Option<Model>,
    /// What to tell the others, once a candidate has turned out not to save enough.
    futile: Option<Futile>,
}

impl<'a> Round<'a> {
    pub(super) fn new(
        coordinator: &'a Coordinator,
        live: &'a LiveModel,
        samples: Samples,
        reason: Reason,
    ) -> Self {
        let samples = samples.messages();
        let (training, held_out) =
            samples.split_at(samples.len() - samples.len().div_ceil(HELD_OUT_SHARE));
        Self {
            coordinator,
            live,
            reason,
            training: training.into(),
            held_out: held_out.into(),
            trials: Trials::default(),
            has_switched: false,
            candidate: None,
            futile: None,
        }
    }

    pub(super) async fn run(mut self) -> io::Result<Outcome> {
        let _turn = self.coordinator.turn.acquire().await;
        let claim = Claim::new(self.coordinator, &self.live.name);
        let score = self.try_listed_models().await?;
        if score.is_good_enough() {
            // One replica's routine training in each interval is enough for all of them.
            if self.reason != Reason::Routine
                || score.is_new
                || claim.was_made_within(self.coordinator.settings.min_interval).await
            {
                return Ok(self.outcome_with(score));
            }
        } else if self.reason != Reason::SecondTry && self.straddles_a_change(score).await? {
            return Ok(Outcome::SampleAgain);
        }

        for _ in 0..MAX_WAITS {
            if let Some(outcome) = self.heed_futile_training(&claim).await? {
                return Ok(outcome);
            }
            if claim.take_or_wait().await {
                let outcome = claim.held_during(self.take_turn(Some(&claim))).await;
                claim.release(self.futile).await;
                if let Some(outcome) = outcome? {
                    return Ok(outcome);
                }
            }
            let score = self.try_listed_models().await?;
            if score.is_good_enough() {
                return Ok(self.outcome_with(score));
            }
        }
        Ok(self.take_turn(None).await?.unwrap_or(Outcome::Failed))
    }

    /// Ends the round if another replica has lately found that no model pays on traffic like ours,
    /// as on encrypted payloads.
    async fn heed_futile_training(&mut self, claim: &Claim<'_>) -> io::Result<Option<Outcome>> {
        let Some(theirs) = claim.futile_within(self.coordinator.settings.min_interval).await else {
            return Ok(None);
        };
        let score = self.try_listed_models().await?;
        let is_alike = |ours: f64, theirs: f64| ours.max(theirs) <= ours.min(theirs) * ALIKE;
        let is_futile = is_alike(score.ratio, theirs.ratio)
            && is_alike(stream_ratio(self.held_out.clone()).await?, theirs.stream_ratio);
        Ok(is_futile.then(|| self.outcome_with(score)))
    }

    /// Trains and publishes. Returns `None` if another replica has taken `claim` meanwhile.
    async fn take_turn(&mut self, claim: Option<&Claim<'_>>) -> io::Result<Option<Outcome>> {
        // The last holder may have published since the list was last read.
        let score = self.try_listed_models().await?;
        if score.is_new && score.is_good_enough() {
            return Ok(Some(self.outcome_with(score)));
        }
        let candidate = self.candidate().await?;
        let with_candidate = self.live.config().with_only_model(candidate.clone())?;
        let after = ratio(with_candidate, self.held_out.clone()).await?;
        if let Some(claim) = claim
            && !claim.is_ours().await
        {
            return Ok(None);
        }

        let (group, score) = (&self.live.name, self.try_listed_models().await?);
        let before = score.ratio;
        if after >= before * (1.0 - self.coordinator.settings.min_gain) {
            tracing::debug!(group, before, after, "a new model would not save enough");
            let stream_ratio = stream_ratio(self.held_out.clone()).await?;
            self.futile = Some(Futile { ratio: before, stream_ratio });
            return Ok(Some(self.outcome_with(score)));
        }
        self.coordinator.publish(&candidate).await?;
        let model = candidate.id();
        self.live.switch(candidate)?;
        tracing::info!(group, %model, before, after, "switching to a new model");
        self.announce(Listed { id: model, ratio: after }).await;
        Ok(Some(Outcome::Switched { ratio: after }))
    }

    async fn try_listed_models(&mut self) -> io::Result<Score> {
        let held_out = || self.held_out.clone();
        let score = self.trials.run(self.coordinator, self.live, held_out).await?;
        self.has_switched |= score.is_new;
        Ok(score)
    }

    fn outcome_with(&self, Score { ratio, .. }: Score) -> Outcome {
        if self.has_switched { Outcome::Switched { ratio } } else { Outcome::Kept { ratio } }
    }

    /// Whether the model in use still suited the oldest samples. One trained on them would be poor,
    /// and the whole group would take it up.
    async fn straddles_a_change(&self, score: Score) -> io::Result<bool> {
        let config = self.live.config();
        let oldest: Messages = self.training.iter().take(self.held_out.len()).cloned().collect();
        Ok(config.model.is_some() && score.ratio > ratio(config, oldest).await? * DRIFT)
    }

    async fn candidate(&mut self) -> io::Result<Model> {
        if let Some(candidate) = &self.candidate {
            return Ok(candidate.clone());
        }
        tracing::debug!(group = self.live.name, "training a model");
        let training = self.training.clone();
        let trained = in_background(move || Model::train(&*training)).await??;
        Ok(self.candidate.insert(trained).clone())
    }

    async fn announce(&self, newest: Listed) {
        let name = model_list_name(&self.live.name);
        if let Some(text) = self.coordinator.read(&name).await {
            self.coordinator.write(&name, &model_list::with(newest, &text)).await;
        }
    }
}
