//! Trying the models on a group's roster on this producer's own messages.

use std::{collections::HashSet, io, sync::Arc};

use tokio::task::spawn_blocking;

use super::{
    notes::roster::{self, Listed},
    settings::DRIFT,
    trainer::{Trainer, roster_name},
};
use crate::{Config, Model, ModelId, queue::topic::Topic, wire::Packer};

/// The group's newer model is taken up even at this many times the bytes, since every further model
/// in use is a cost to every consumer.
const TOLERANCE: f64 = 1.1;

pub(super) type Messages = Arc<[Vec<u8>]>;

/// How the model in use does, after an audition.
#[derive(Clone, Copy)]
pub(super) struct Standing {
    pub(super) ratio: f64,
    /// Its place on the roster, if it has one.
    listed: Option<Listed>,
    /// Whether the audition brought it in.
    pub(super) is_new: bool,
}

impl Standing {
    pub(super) fn serves(self) -> bool {
        self.listed.is_some_and(|listed| self.ratio <= listed.ratio * DRIFT)
    }

    /// The ratio that a model just taken up is known to reach.
    pub(super) fn promise(self) -> Option<f64> {
        self.listed.filter(|_| self.is_new).map(|listed| listed.ratio)
    }
}

/// Remembers what it has tried, so that each model is fetched once.
#[derive(Default)]
pub(super) struct Audition {
    tried: HashSet<ModelId>,
}

impl Audition {
    /// Goes down the roster until a model serves, switching to each that does well enough on the
    /// latest `messages`.
    pub(super) async fn hold(
        &mut self,
        trainer: &Trainer,
        topic: &Topic,
        messages: impl Fn() -> Messages,
    ) -> io::Result<Standing> {
        let roster =
            roster::parse(&trainer.read(&roster_name(&topic.name)).await.unwrap_or_default());
        self.tried.retain(|&id| roster.iter().any(|listed| listed.id == id));

        let in_use = topic.config().model.map(|model| model.id());
        let place = roster.iter().position(|listed| Some(listed.id) == in_use);
        let mut standing = Standing {
            ratio: ratio(topic.config(), messages()).await?,
            listed: place.map(|place| roster[place]),
            is_new: false,
        };
        for (index, &listed) in roster.iter().enumerate() {
            let is_newer = !standing.is_new && place.is_none_or(|place| index < place);
            if !is_newer && standing.serves() {
                break;
            }
            if Some(listed.id) == in_use || self.tried.contains(&listed.id) {
                continue;
            }
            let Some((model, config)) = self.fetch(trainer, topic, listed.id).await else {
                continue;
            };
            let messages = messages();
            let before = ratio(topic.config(), messages.clone()).await?;
            let after = ratio(config, messages).await?;
            let bar = match is_newer && !topic.is_as_given() {
                true => TOLERANCE,
                false => 1.0 - trainer.settings.min_gain,
            };
            if after < before * bar {
                topic.switch(model)?;
                let model = listed.id;
                tracing::info!(topic = topic.name, %model, before, after, "switching to the group's model");
                standing = Standing { ratio: after, listed: Some(listed), is_new: true };
            }
        }
        Ok(standing)
    }

    /// A model, and the topic's settings with it. Unless it is unusable, it gets another try later:
    /// even one that is missing may only be late in reaching this node or mount.
    async fn fetch(
        &mut self,
        trainer: &Trainer,
        topic: &Topic,
        id: ModelId,
    ) -> Option<(Model, Config)> {
        let config = topic.config();
        let loaded = trainer.load(id, config.algorithm()).await;
        let fitted = loaded.and_then(|model| Ok((model.clone(), config.with_only_model(model)?)));
        if let Err(error) = &fitted {
            tracing::warn!(topic = topic.name, model = %id, %error, "cannot try the group's model");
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
    spawn_blocking(measure).await?
}
