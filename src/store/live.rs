//! The model that a group of messages is packed with now, and the switch to the next.

use std::sync::{Arc, Mutex};

use crate::{Config, Model, Result, runtime::Packers, sync::lock};

pub(crate) struct LiveModel {
    /// The group's name, which replicas know it by.
    pub(super) name: String,
    state: Mutex<State>,
}

struct State {
    packers: Arc<Packers>,
    has_switched: bool,
}

impl LiveModel {
    pub(crate) fn new(name: &str, config: Config) -> Self {
        let state = State { packers: Arc::new(Packers::new(config)), has_switched: false };
        Self { name: name.to_owned(), state: Mutex::new(state) }
    }

    /// Packers for the current model. They stay valid after a switch.
    #[inline]
    pub(crate) fn packers(&self) -> Arc<Packers> {
        lock(&self.state).packers.clone()
    }

    pub(crate) fn model(&self) -> Option<Model> {
        self.packers().config().model.clone()
    }

    /// The model, unless it is still the one that the user gave.
    pub(super) fn model_from_store(&self) -> Option<Model> {
        let state = lock(&self.state);
        state.packers.config().model.clone().filter(|_| state.has_switched)
    }

    pub(super) fn config(&self) -> Config {
        self.packers().config().clone()
    }

    /// Whether the model is still the one that the user gave, or none.
    pub(super) fn is_as_given(&self) -> bool {
        !lock(&self.state).has_switched
    }

    pub(super) fn switch(&self, model: Model) -> Result<()> {
        let packers = Arc::new(Packers::new(self.config().with_only_model(model)?));
        *lock(&self.state) = State { packers, has_switched: true };
        Ok(())
    }
}
