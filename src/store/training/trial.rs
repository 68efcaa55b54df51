//! Trying the models on a group's list on this replica's own messages.

use std::{collections::HashSet, io, sync::Arc};

use bytes::Bytes;

use super::{
    coordinator::{Coordinator, model_list_name},
    notes::model_list::{self, Listed},
    settings::DRIFT,
};
use crate::{
    Algorithm, Config, Model, ModelId,
    runtime::in_background,
    store::LiveModel,
    wire::{MessageCompressor, Packer},
};

/// The group's newer model is taken up even at this many times the bytes, since every further model
/// in use is a cost to every consumer.
const TOLERANCE: f64 = 1.1;

pub(super) type Messages = Arc<[Bytes]>;

/// How the model in use does, once the listed models have been tried.
#[derive(Clone, Copy)]
pub(super) struct Score {
    pub(super) ratio: f64,
    /// Its entry in the group's list, if it has one.
    listed: Option<Listed>,
    /// Whether these trials have just switched to it.
    pub(super) is_new: bool,
}

impl Score {
    /// Whether it is listed, and does nearly as well here as where it was trained.
    pub(super) fn is_good_enough(self) -> bool {
        self.listed.is_some_and(|listed| self.ratio <= listed.ratio * DRIFT)
    }

    /// The ratio that a model just taken up is known to reach.
    pub(super) fn expected_ratio(self) -> Option<f64> {
        self.listed.filter(|_| self.is_new).map(|listed| listed.ratio)
    }
}

/// Remembers what it has tried, so that each model is fetched once.
#[derive(Default)]
pub(super) struct Trials {
    tried: HashSet<ModelId>,
}

impl Trials {
    /// Goes down the list until a model is good enough, switching to each that does better on the
    /// latest `messages`.
    pub(super) async fn run(
        &mut self,
        coordinator: &Coordinator,
        live: &LiveModel,
        messages: impl Fn() -> Messages,
    ) -> io::Result<Score> {
        let model_list = model_list::parse(
            &coordinator.read(&model_list_name(&live.name)).await.unwrap_or_default(),
        );
        self.tried.retain(|&id| model_list.iter().any(|listed| listed.id == id));

        let in_use = live.model().map(|model| model.id());
        let place = model_list.iter().position(|listed| Some(listed.id) == in_use);
        let mut score = Score {
            ratio: ratio(live.config(), messages()).await?,
            listed: place.map(|place| model_list[place]),
            is_new: false,
        };
        for (index, &listed) in model_list.iter().enumerate() {
            let is_newer = !score.is_new && place.is_none_or(|place| index < place);
            if !is_newer && score.is_good_enough() {
                break;
            }
            if Some(listed.id) == in_use || self.tried.contains(&listed.id) {
                continue;
            }
            let Some((model, config)) = self.fetch(coordinator, live, listed.id).await else {
                continue;
            };
            let messages = messages();
            let before = ratio(live.config(), messages.clone()).await?;
            let after = ratio(config, messages).await?;
            let threshold = match is_newer && !live.is_as_given() {
                true => TOLERANCE,
                false => 1.0 - coordinator.settings.min_gain,
            };
            if after < before * threshold {
                live.switch(model)?;
                let model = listed.id;
                tracing::info!(group = live.name, %model, before, after, "switching to the group's model");
                score = Score { ratio: after, listed: Some(listed), is_new: true };
            }
        }
        Ok(score)
    }

    /// A model, and the group's settings with it. Unless it is unusable, it gets another try later:
    /// even one that is missing may only be late in reaching this node or mount.
    async fn fetch(
        &mut self,
        coordinator: &Coordinator,
        live: &LiveModel,
        id: ModelId,
    ) -> Option<(Model, Config)> {
        let config = live.config();
        let loaded = coordinator.load(id, config.algorithm()).await;
        let fitted = loaded.and_then(|model| Ok((model.clone(), config.with_only_model(model)?)));
        if let Err(error) = &fitted {
            tracing::warn!(group = live.name, model = %id, %error, "cannot try the group's model");
            if error.kind() != io::ErrorKind::InvalidData {
                return None;
            }
        }
        self.tried.insert(id);
        fitted.ok()
    }
}

/// Wire bytes for each plain byte of `messages`.
pub(super) async fn ratio(config: Config, messages: Messages) -> io::Result<f64> {
    let measure = move || {
        let (mut packer, mut envelope) = (Packer::new(config), Vec::new());
        for message in &*messages {
            envelope.clear();
            packer.pack(message, &mut envelope)?;
        }
        Ok(packer.stats().ratio())
    };
    in_background(measure).await?
}

/// Wire bytes for each plain byte of `messages` sent as one stream. It takes a millisecond or two,
/// and tells traffic that has patterns to learn from traffic that has none.
pub(super) async fn stream_ratio(messages: Messages) -> io::Result<f64> {
    let measure = move || {
        let (mut compressor, mut frames) = (MessageCompressor::new(Algorithm::Quick), Vec::new());
        messages.iter().try_for_each(|message| compressor.compress(message, &mut frames))?;
        Ok(compressor.stats().ratio())
    };
    in_background(measure).await?
}
