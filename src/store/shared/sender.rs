//! The model that a layer would like to write each call with, and the samples that it comes from.

use std::{
    collections::HashMap,
    fmt,
    sync::{Arc, Mutex},
};

use http::HeaderValue;

use super::SharedModels;
use crate::{
    Config, ModelId,
    fields::CodingName,
    runtime::{Samples, Secrets},
    store::{Coordinator, LiveModel, MAX_GROUPS, Trainer},
    sync::lock,
};

/// The trainers of all the layers that share a handle, so that two layers of one kind train once.
pub(super) struct Groups {
    coordinator: Arc<Coordinator>,
    trainers: Mutex<HashMap<String, Arc<Trainer>>>,
}

impl Groups {
    pub(super) fn new(coordinator: Coordinator) -> Self {
        Self { coordinator: Arc::new(coordinator), trainers: Mutex::default() }
    }

    fn trainer(&self, kind: &str, config: &Config, name: &str) -> Arc<Trainer> {
        // With the codec in its name, a group never compares one codec's sizes with another's.
        let full_name = |name| format!("{kind}/{}/{name}", config.algorithm());
        let mut trainers = lock(&self.trainers);
        let has_room = trainers.len() < MAX_GROUPS || trainers.contains_key(&full_name(name));
        let trainer = trainers.entry(full_name(if has_room { name } else { "" }));
        let new = |full_name: &String| {
            // Another layer in the group may allow longer messages.
            let live = LiveModel::new(full_name, config.clone().max_message(usize::MAX));
            Trainer::new(self.coordinator.clone(), Arc::new(live))
        };
        trainer.or_insert_with_key(new).clone()
    }
}

/// One layer's use of shared models for writing. `C` is what the layer codes with.
pub(crate) struct Sender<C> {
    models: SharedModels,
    /// The transport and the direction, as they stand in a group's name.
    kind: &'static str,
    config: Config,
    make_coder: fn(Config) -> C,
    slots: Mutex<HashMap<Box<str>, Slot<C>>>,
}

struct Slot<C> {
    trainer: Arc<Trainer>,
    modelled: Option<Arc<Modelled<C>>>,
}

/// A layer's coder for one model from the store.
pub(crate) struct Modelled<C> {
    id: ModelId,
    pub(crate) name: CodingName,
    pub(crate) token: HeaderValue,
    pub(crate) coder: C,
}

/// What one call has of its group.
pub(crate) struct Current<C> {
    /// `None` until the group has taken up a model from the store.
    pub(crate) modelled: Option<Arc<Modelled<C>>>,
    pub(crate) sampler: Sampler,
}

impl<C> Sender<C> {
    /// `None` if the algorithm of `config` takes no model.
    pub(crate) fn new(
        models: &SharedModels,
        kind: &'static str,
        config: &Config,
        make_coder: fn(Config) -> C,
    ) -> Option<Self> {
        let (models, config, slots) = (models.clone(), config.clone(), Mutex::default());
        let takes_model = config.algorithm().takes_model();
        takes_model.then_some(Self { models, kind, config, make_coder, slots })
    }

    /// The group of `key`, a gRPC method or an HTTP path. It is `default_group` unless the user has
    /// chosen groups.
    pub(crate) fn current(&self, key: &str, default_group: &str) -> Current<C> {
        let SharedModels { groups, skipped, .. } = &self.models;
        let name = self.models.group_of(key).unwrap_or(default_group);
        let mut slots = lock(&self.slots);
        let name = if slots.len() < MAX_GROUPS || slots.contains_key(name) { name } else { "" };
        let slot = match slots.get_mut(name) {
            Some(slot) => slot,
            None => slots.entry(name.into()).or_insert(Slot {
                trainer: groups.trainer(self.kind, &self.config, name),
                modelled: None,
            }),
        };
        if let Some(model) = slot.trainer.live().model_from_store()
            && slot.modelled.as_ref().is_none_or(|modelled| modelled.id != model.id())
        {
            let id = model.id();
            slot.modelled = self.config.clone().with_only_model(model).ok().map(|config| {
                let name = CodingName::of(&config);
                Arc::new(Modelled {
                    id,
                    name,
                    token: name.to_token(),
                    coder: (self.make_coder)(config),
                })
            });
        }
        let skipped = (!skipped.is_empty()).then(|| (skipped.clone(), key.into()));
        let sampler = Sampler { trainer: slot.trainer.clone(), skipped };
        Current { modelled: slot.modelled.clone(), sampler }
    }
}

impl<C> fmt::Debug for Sender<C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("kind", &self.kind).finish_non_exhaustive()
    }
}

/// Shows the messages of one call to its group's trainer. Never give it a secret.
pub(crate) struct Sampler {
    trainer: Arc<Trainer>,
    /// The user's rules, and the call's method or path.
    skipped: Option<(Secrets, Box<str>)>,
}

impl Sampler {
    /// Notes a message that took `envelope_len` bytes with `model`, or with none.
    pub(crate) fn observe(&self, message: &[u8], model: Option<ModelId>, envelope_len: usize) {
        // Sizes under any other model say nothing of whether the group's still serves.
        let is_current = self.trainer.live().model().map(|model| model.id()) == model;
        self.show(message, is_current.then_some(envelope_len));
    }

    /// Notes a message that was not coded alone.
    pub(crate) fn observe_unmeasured(&self, message: &[u8]) {
        self.show(message, None);
    }

    fn show(&self, message: &[u8], envelope_len: Option<usize>) {
        if (1..=Samples::MAX_MESSAGE_LEN).contains(&message.len())
            && !self.skipped.as_ref().is_some_and(|(rules, key)| rules.contains(key, message))
        {
            self.trainer.observe(message, envelope_len);
        }
    }
}
