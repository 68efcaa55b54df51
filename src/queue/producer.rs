//! Packing payloads.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, Mutex},
};

use bytes::Bytes;

use super::{
    Message, ModelStore, Training,
    store::Store,
    topic::Topic,
    training::{Coach, Trainer},
};
use crate::{
    Config, Model, Result,
    sync::lock,
    wire::{Packer, Stats},
};

/// Groups that get a model of their own by being seen. Any more share one.
const MAX_GROUPS: usize = 64;

type Grouping = Box<dyn Fn(&str) -> &str + Send + Sync>;

/// Packs payloads in envelopes. It never waits for anything, and works before it has a model.
///
/// Clones share their models. See the [module](super) for an example.
#[derive(Clone)]
pub struct Producer(Arc<Inner>);

struct Inner {
    config: Config,
    marked: bool,
    grouping: Option<Grouping>,
    trainer: Option<Arc<Trainer>>,
    shared: Arc<Group>,
    groups: Mutex<HashMap<String, Arc<Group>>>,
}

/// The messages that share a model, and what chooses it.
struct Group {
    topic: Arc<Topic>,
    coach: Option<Arc<Coach>>,
}

impl Group {
    fn new(name: &str, config: Config, trainer: Option<&Arc<Trainer>>) -> Arc<Self> {
        let topic = Arc::new(Topic::new(name, config));
        let coach = trainer.map(|trainer| Coach::new(trainer.clone(), topic.clone()));
        Arc::new(Self { topic, coach })
    }
}

/// Sets up a [`Producer`].
#[must_use]
pub struct ProducerBuilder {
    config: Config,
    marked: bool,
    grouping: Option<Grouping>,
    training: Option<(Store, Training)>,
    models: Vec<(String, Model)>,
}

impl ProducerBuilder {
    /// Starts `topic` with a model of its own. Consumers must hold it, or find it in their store.
    pub fn topic_model(mut self, topic: impl Into<String>, model: Model) -> Self {
        self.models.push((topic.into(), model));
        self
    }

    /// Trains a model for each name that `group` makes of a topic, instead of one for all:
    /// `|topic| topic` for one each, or a prefix of it. Beyond 64 names, the rest share one.
    ///
    /// Producers share models with those that use the same store and the same name, which is empty
    /// by default. So `|_| "orders"` keeps one service apart from others.
    pub fn model_per(mut self, group: impl Fn(&str) -> &str + Send + Sync + 'static) -> Self {
        self.grouping = Some(Box::new(group));
        self
    }

    /// Uses the model that other replicas have put in `store`, if it serves this producer's traffic.
    /// If none does, now or after a drift, one replica trains and the others take up its model.
    ///
    /// A model is used only if it proves itself on messages that it was not trained on, and only
    /// once `store` has confirmed it. The work is done on tokio's blocking pool, and needs its timers.
    ///
    /// **Whoever can read the store can read the sampled messages.** Send secrets with
    /// [`Producer::store`].
    pub fn self_training(mut self, store: impl ModelStore, training: Training) -> Self {
        self.training = Some((Store::new(store), training));
        self
    }

    /// Also [marks](Message::set_marked) each envelope with a header of the broker's. It costs
    /// bytes, and is needed only while plain binary payloads share the queue.
    pub fn marked(mut self, marked: bool) -> Self {
        self.marked = marked;
        self
    }

    /// The producer.
    ///
    /// # Errors
    ///
    /// If a model or training has been asked of an algorithm that cannot use it.
    pub fn build(self) -> Result<Producer> {
        let Self { config, marked, grouping, training, models } = self;
        if training.is_some() && !config.algorithm().takes_model() {
            return Err(config.algorithm().unsupported("models"));
        }
        let trainer = training.map(|(store, training)| Arc::new(Trainer::new(store, training)));
        let group = |name: &str, config| Group::new(name, config, trainer.as_ref());
        let groups = models
            .into_iter()
            .map(|(name, model)| Ok((name.clone(), group(&name, config.clone().model(model)?))));
        let (groups, shared) =
            (Mutex::new(groups.collect::<Result<_>>()?), group("", config.clone()));
        Ok(Producer(Arc::new(Inner { config, marked, grouping, trainer, shared, groups })))
    }
}

impl Producer {
    /// A producer with the algorithm and model of `config`, which does not train.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        let shared = Group::new("", config.clone(), None);
        Self(Arc::new(Inner {
            config,
            marked: false,
            grouping: None,
            trainer: None,
            shared,
            groups: Mutex::default(),
        }))
    }

    /// Starts from the algorithm and model of `config`.
    pub fn builder(config: impl Into<Config>) -> ProducerBuilder {
        ProducerBuilder {
            config: config.into(),
            marked: false,
            grouping: None,
            training: None,
            models: Vec::new(),
        }
    }

    /// An envelope of `payload`. See [`Packer::pack`] for what its size gives away.
    ///
    /// An empty payload stays empty, since brokers give that a meaning: it clears a retained MQTT
    /// message, or marks a tombstone.
    ///
    /// # Errors
    ///
    /// If the payload is over [`Config::max_message`].
    pub fn pack(&self, topic: &str, payload: &[u8]) -> Result<Bytes> {
        if payload.is_empty() {
            return Ok(self.pass_empty());
        }
        let group = self.group(topic);
        let envelope = group.topic.pack(payload)?;
        group.coach.iter().for_each(|coach| coach.observe(payload, envelope.len()));
        Ok(envelope)
    }

    /// An envelope of `payload` uncompressed, unless that is empty. It is never sampled for training.
    ///
    /// # Errors
    ///
    /// If the payload is over [`Config::max_message`].
    pub fn store(&self, payload: &[u8]) -> Result<Bytes> {
        if payload.is_empty() {
            return Ok(self.pass_empty());
        }
        let mut envelope = Vec::new();
        Packer::new(&self.0.config).store(payload, &mut envelope)?;
        self.0.shared.topic.count(payload.len(), envelope.len());
        Ok(envelope.into())
    }

    /// Replaces the payload of `message` with its envelope, or on an error leaves it as it was.
    ///
    /// # Errors
    ///
    /// If the payload is over [`Config::max_message`].
    pub fn pack_message(&self, message: &mut impl Message) -> Result<()> {
        let envelope = if message.is_secret() {
            self.store(message.payload())
        } else {
            self.pack(message.topic(), message.payload())
        };
        message.set_payload(envelope?);
        if self.0.marked && !message.payload().is_empty() {
            message.set_marked(true);
        }
        Ok(())
    }

    /// The model that `topic` is packed with now.
    pub fn model(&self, topic: &str) -> Option<Model> {
        let Inner { shared, groups, .. } = &*self.0;
        let groups = lock(groups);
        let known = groups.get(topic).or_else(|| groups.get(self.group_name(topic)));
        match known {
            None if self.has_room(&groups) => self.0.config.model.clone(),
            _ => known.unwrap_or(shared).topic.config().model,
        }
    }

    /// Messages and bytes so far, over all topics.
    pub fn stats(&self) -> Stats {
        let shared = self.0.shared.topic.stats();
        lock(&self.0.groups).values().fold(shared, |sum, group| sum.plus(group.topic.stats()))
    }

    fn pass_empty(&self) -> Bytes {
        self.0.shared.topic.count(0, 0);
        Bytes::new()
    }

    fn group_name<'a>(&self, topic: &'a str) -> &'a str {
        self.0.grouping.as_ref().map_or(topic, |group| group(topic))
    }

    /// Whether a group that has not been seen yet gets a model of its own.
    fn has_room(&self, groups: &HashMap<String, Arc<Group>>) -> bool {
        self.0.grouping.is_some() && groups.len() < MAX_GROUPS
    }

    fn group(&self, topic: &str) -> Arc<Group> {
        let Inner { config, trainer, shared, groups, .. } = &*self.0;
        let name = self.group_name(topic);
        let mut groups = lock(groups);
        match groups.get(topic).or_else(|| groups.get(name)) {
            Some(known) => known.clone(),
            None if self.has_room(&groups) => groups
                .entry(name.to_owned())
                .or_insert(Group::new(name, config.clone(), trainer.as_ref()))
                .clone(),
            None => shared.clone(),
        }
    }
}

impl fmt::Debug for Producer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Producer").field("config", &self.0.config).finish_non_exhaustive()
    }
}

impl fmt::Debug for ProducerBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProducerBuilder").field("config", &self.config).finish_non_exhaustive()
    }
}
