//! The messages that share a model, and the switch from one model to the next.

use std::sync::Mutex;

use bytes::Bytes;

use crate::{
    Config, Model, Result,
    sync::{MAX_IDLE, lock},
    wire::{Packer, Stats},
};

pub(super) struct Topic {
    pub(super) name: String,
    state: Mutex<State>,
}

struct State {
    config: Config,
    /// Counts switches, so that a packer from before one is not kept.
    generation: u64,
    idle: Vec<Packer>,
    stats: Stats,
}

impl Topic {
    pub(super) fn new(name: &str, config: Config) -> Self {
        let state = State { config, generation: 0, idle: Vec::new(), stats: Stats::default() };
        Self { name: name.to_owned(), state: Mutex::new(state) }
    }

    /// The packing itself is done with no lock held.
    pub(super) fn pack(&self, payload: &[u8]) -> Result<Bytes> {
        let (mut packer, generation) = {
            let mut state = lock(&self.state);
            (state.idle.pop().unwrap_or_else(|| Packer::new(&state.config)), state.generation)
        };
        let mut envelope = Vec::with_capacity(payload.len().min(256) / 2 + 16);
        packer.pack(payload, &mut envelope)?;

        let mut state = lock(&self.state);
        if state.generation == generation && state.idle.len() < MAX_IDLE {
            state.idle.push(packer);
        }
        state.stats.add_message(payload.len(), envelope.len());
        Ok(envelope.into())
    }

    pub(super) fn count(&self, plain: usize, wire: usize) {
        lock(&self.state).stats.add_message(plain, wire);
    }

    pub(super) fn config(&self) -> Config {
        lock(&self.state).config.clone()
    }

    pub(super) fn stats(&self) -> Stats {
        lock(&self.state).stats
    }

    /// Whether the model is still the one that the user gave, or none.
    pub(super) fn is_as_given(&self) -> bool {
        lock(&self.state).generation == 0
    }

    pub(super) fn switch(&self, model: Model) -> Result<()> {
        let mut state = lock(&self.state);
        state.config = state.config.clone().with_only_model(model)?;
        state.generation += 1;
        state.idle.clear();
        Ok(())
    }
}
