//! Packing payloads.

use std::{
    borrow::Cow,
    collections::HashMap,
    fmt,
    future::poll_fn,
    sync::{Arc, Mutex},
};

use bytes::Bytes;

use super::{Message, ModelStore, Training};
use crate::{
    Config, Model, Result,
    runtime::{
        Direction, Elapsed, Fallback, Flow, Meter, Packers, Secrets, Transport, blocking_pool_for,
        poll_thread_turn,
        step::{self, Timed},
    },
    store::{Coordinator, LiveModel, MAX_GROUPS, Store, Trainer},
    sync::lock,
    wire::{self, Packer, Stats},
};

type Grouping = Box<dyn Fn(&str) -> &str + Send + Sync>;

/// Packs payloads in envelopes. It never waits for a store, and works before it has a model.
///
/// Clones share their models. See the [module](super) for an example.
#[derive(Clone)]
pub struct Producer(Arc<Inner>);

struct Inner {
    config: Config,
    marked: bool,
    secrets: Secrets,
    grouping: Option<Grouping>,
    coordinator: Option<Arc<Coordinator>>,
    shared: Arc<Group>,
    /// `None` if every topic is in the shared group.
    groups: Option<Mutex<HashMap<String, Arc<Group>>>>,
    meter: Meter,
    flow: Flow,
}

/// The messages that share a model, and what chooses it.
struct Group {
    live: Arc<LiveModel>,
    trainer: Option<Arc<Trainer>>,
}

impl Group {
    fn new(name: &str, config: Config, coordinator: Option<&Arc<Coordinator>>) -> Arc<Self> {
        let live = Arc::new(LiveModel::new(name, config));
        let trainer =
            coordinator.map(|coordinator| Trainer::new(coordinator.clone(), live.clone()));
        Arc::new(Self { live, trainer })
    }
}

/// Sets up a [`Producer`].
#[must_use]
pub struct ProducerBuilder {
    config: Config,
    marked: bool,
    secrets: Secrets,
    grouping: Option<Grouping>,
    training: Option<(Store, Training)>,
    models: Vec<(String, Model)>,
}

impl ProducerBuilder {
    /// Packs `topic` with `model`, until training replaces it. Consumers must hold the model, or
    /// find it in their store.
    pub fn topic_model(mut self, topic: impl Into<String>, model: Model) -> Self {
        self.models.push((topic.into(), model));
        self
    }

    /// Trains a model for each name that `group` returns for a topic, instead of one model for all
    /// topics. For example, `|topic| topic` gives each topic its own model. Beyond 64 names, any
    /// further names share one model.
    ///
    /// Producers share a model if they use the same store and the same name, which is empty by
    /// default. So `|_| "orders"` keeps one service's models apart from those of other services.
    pub fn model_per(mut self, group: impl Fn(&str) -> &str + Send + Sync + 'static) -> Self {
        self.grouping = Some(Box::new(group));
        self
    }

    /// Uses a model that other replicas have put in `store`, if one suits this producer's traffic.
    /// If none does, now or after the traffic has changed, one replica trains a model and the
    /// others adopt it.
    ///
    /// A model is used only if it saves bytes on messages that it was not trained on, and only once
    /// `store` lists it. Training runs on tokio's blocking pool, and the runtime must have its
    /// timers enabled.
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

    /// Leaves uncompressed, as [`Producer::store`] does, each payload for which `is_secret(topic,
    /// payload)` is true. Calling this again adds another rule.
    pub fn store_if(
        mut self,
        is_secret: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.secrets.add(is_secret);
        self
    }

    /// The producer.
    ///
    /// # Errors
    ///
    /// If a model or training has been asked of an algorithm that cannot use it.
    pub fn build(self) -> Result<Producer> {
        if self.training.is_some() && !self.config.algorithm().takes_model() {
            return Err(self.config.algorithm().unsupported("models"));
        }
        let with_model = |(name, model): &(String, Model)| {
            Ok((name.clone(), self.config.clone().model(model.clone())?))
        };
        let named = self.models.iter().map(with_model).collect::<Result<_>>()?;
        Ok(self.build_with(named))
    }

    /// `named` has the topics that start with a model of their own.
    fn build_with(self, named: Vec<(String, Config)>) -> Producer {
        let Self { config, marked, secrets, grouping, training, .. } = self;
        let coordinator =
            training.map(|(store, training)| Arc::new(Coordinator::new(store, training)));
        let group = |name: &str, config| Group::new(name, config, coordinator.as_ref());
        let has_groups = grouping.is_some() || !named.is_empty();
        let groups = named.into_iter().map(|(name, config)| (name.clone(), group(&name, config)));
        Producer(Arc::new(Inner {
            groups: has_groups.then(|| Mutex::new(groups.collect())),
            shared: group("", config.clone()),
            meter: Meter::shared(Transport::Queue, Direction::Sent, config.naming),
            flow: Flow::default(),
            config,
            marked,
            secrets,
            grouping,
            coordinator,
        }))
    }
}

impl Producer {
    /// A producer with the algorithm and model of `config`, which does not train.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::builder(config).build_with(Vec::new())
    }

    /// Starts from the algorithm and model of `config`.
    pub fn builder(config: impl Into<Config>) -> ProducerBuilder {
        ProducerBuilder {
            config: config.into(),
            marked: false,
            secrets: Secrets::default(),
            grouping: None,
            training: None,
            models: Vec::new(),
        }
    }

    /// Packs `payload` in an envelope, on this thread. In async code, use
    /// [`pack_async`](Self::pack_async) for a payload that may be long. [`Packer::pack`] describes
    /// what the size of an envelope can reveal.
    ///
    /// An empty payload stays empty, since brokers give that a meaning: it clears a retained MQTT
    /// message, or marks a tombstone.
    ///
    /// # Errors
    ///
    /// If the payload is over [`Config::max_message`].
    pub fn pack(&self, topic: &str, payload: &[u8]) -> Result<Bytes> {
        if self.goes_uncompressed(topic, payload) {
            return self.store_on(topic, payload);
        }
        let group = self.group(topic);
        let packers = group.live.packers();
        let packed = step::run_here(packers.cost(payload.len()), || pack(&packers, payload));
        self.count(topic, &group, &packers, payload, packed)
    }

    /// Like [`pack`](Self::pack), but takes turns with other tasks, and leaves a long payload or a
    /// model's first use to tokio's blocking pool.
    ///
    /// # Errors
    ///
    /// As for [`pack`](Self::pack).
    pub async fn pack_async(&self, topic: &str, payload: &[u8]) -> Result<Bytes> {
        poll_fn(poll_thread_turn).await;
        if self.goes_uncompressed(topic, payload) {
            return self.store_on(topic, payload);
        }
        let group = self.group(topic);
        let packers = group.live.packers();
        let cost = packers.cost(payload.len());
        let packed =
            match blocking_pool_for(cost).filter(|_| payload.len() <= self.0.config.max_message) {
                Some(runtime) => {
                    let (packers, payload) = (packers.clone(), payload.to_vec());
                    let pack = move || pack(&packers, &payload);
                    step::send_away(&runtime, Some(&self.0.flow), cost, pack).await
                }
                None => step::run_here(cost, || pack(&packers, payload)),
            };
        self.count(topic, &group, &packers, payload, packed)
    }

    /// Puts `payload` in an envelope without compressing it, and never samples it for training. Use
    /// it for a secret. An empty payload stays empty.
    ///
    /// # Errors
    ///
    /// If the payload is over [`Config::max_message`].
    pub fn store(&self, payload: &[u8]) -> Result<Bytes> {
        self.store_on("", payload)
    }

    /// Replaces the payload of `message` with its envelope, or on an error leaves it as it was.
    ///
    /// A message that is already [marked](Message::is_marked) as an envelope is left as it is. So a
    /// marked message that failed to open can be forwarded without being packed twice.
    ///
    /// # Errors
    ///
    /// If the payload is over [`Config::max_message`].
    pub fn pack_message(&self, message: &mut impl Message) -> Result<()> {
        if is_marked_envelope(message) {
            return Ok(());
        }
        let (topic, payload) = (message.topic(), message.payload());
        let envelope = if message.is_secret() {
            self.store_on(topic, payload)
        } else {
            self.pack(topic, payload)
        };
        message.set_payload(envelope?);
        self.mark(message);
        Ok(())
    }

    /// Like [`pack_message`](Self::pack_message), but packs as [`pack_async`](Self::pack_async) does.
    ///
    /// # Errors
    ///
    /// As for [`pack_message`](Self::pack_message).
    pub async fn pack_message_async(&self, message: &mut impl Message) -> Result<()> {
        if message.is_secret() || is_marked_envelope(message) {
            return self.pack_message(message);
        }
        let envelope = self.pack_async(message.topic(), message.payload()).await?;
        message.set_payload(envelope);
        self.mark(message);
        Ok(())
    }

    /// The model that `topic` is packed with now.
    pub fn model(&self, topic: &str) -> Option<Model> {
        let Inner { shared, groups: Some(groups), .. } = &*self.0 else {
            return self.0.shared.live.model();
        };
        let groups = lock(groups);
        let known = groups.get(topic).or_else(|| groups.get(self.group_name(topic)));
        match known {
            None if self.has_room(&groups) => self.0.config.model.clone(),
            _ => known.unwrap_or(shared).live.model(),
        }
    }

    /// Messages and bytes so far, over all topics.
    pub fn stats(&self) -> Stats {
        self.0.meter.totals()
    }

    /// Marks `message`, whose payload is an envelope or empty, if this producer marks any.
    pub(super) fn mark(&self, message: &mut impl Message) {
        if self.0.marked && !message.payload().is_empty() {
            message.set_marked(true);
        }
    }

    /// Counts an answer that goes as it is, because its request came in no envelope.
    #[cfg(feature = "nats")]
    pub(super) fn count_plain_reply(&self, message: &impl Message) {
        self.0.meter.named(message.topic()).fallback(None, Fallback::NoLayer);
    }

    fn goes_uncompressed(&self, topic: &str, payload: &[u8]) -> bool {
        payload.is_empty() || self.0.secrets.contains(topic, payload)
    }

    fn store_on(&self, topic: &str, payload: &[u8]) -> Result<Bytes> {
        let (meter, codec) = (self.0.meter.named(topic), self.0.config.algorithm());
        let (is_secret, mut envelope) = (!payload.is_empty(), Vec::new());
        if is_secret {
            let stored = Packer::new(&self.0.config).store(payload, &mut envelope);
            stored.inspect_err(|error| meter.error(Some(codec), error))?;
        }
        meter.written(codec, is_secret, payload.len(), envelope.len(), Elapsed::default());
        Ok(envelope.into())
    }

    /// Counts what `payload` was packed to, and shows it to the group's trainer.
    #[inline]
    fn count(
        &self,
        topic: &str,
        group: &Group,
        packers: &Packers,
        payload: &[u8],
        (envelope, spent): Timed<Bytes>,
    ) -> Result<Bytes> {
        let (meter, codec) = (self.0.meter.named(topic), self.0.config.algorithm());
        let envelope = envelope.inspect_err(|error| meter.error(Some(codec), error))?;
        meter.written(codec, false, payload.len(), envelope.len(), spent);
        if let Some(trainer) = &group.trainer {
            if packers.config().model.is_none() {
                meter.fallback(Some(codec), Fallback::NoModel);
            }
            trainer.observe(payload, Some(envelope.len()));
        }
        Ok(envelope)
    }

    fn group_name<'a>(&self, topic: &'a str) -> &'a str {
        self.0.grouping.as_ref().map_or(topic, |group| group(topic))
    }

    /// Whether a group that has not been seen yet gets a model of its own.
    fn has_room(&self, groups: &HashMap<String, Arc<Group>>) -> bool {
        self.0.grouping.is_some() && groups.len() < MAX_GROUPS
    }

    #[inline]
    fn group(&self, topic: &str) -> Cow<'_, Arc<Group>> {
        let Inner { config, coordinator, shared, groups: Some(groups), .. } = &*self.0 else {
            return Cow::Borrowed(&self.0.shared);
        };
        let name = self.group_name(topic);
        let mut groups = lock(groups);
        match groups.get(topic).or_else(|| groups.get(name)) {
            Some(known) => Cow::Owned(known.clone()),
            None if self.has_room(&groups) => {
                let group = Group::new(name, config.clone(), coordinator.as_ref());
                groups.insert(name.to_owned(), group.clone());
                Cow::Owned(group)
            }
            None => Cow::Borrowed(shared),
        }
    }
}

#[inline]
fn pack(packers: &Packers, payload: &[u8]) -> Result<Bytes> {
    let mut envelope = Vec::with_capacity(payload.len().min(256) / 2 + 16);
    packers.pack(payload, &mut envelope).map(|()| envelope.into())
}

fn is_marked_envelope(message: &impl Message) -> bool {
    wire::is_envelope(message.payload()) && message.is_marked() == Some(true)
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
