//! What a server's layer and a client's have in common.

use std::sync::Arc;

use http::Uri;

use super::{coding::Envelopes, codings::Codings, secrets};
use crate::{
    Config,
    fields::CodingName,
    runtime::{Direction, Fallback, Meter, Transport},
    store::{Fetched, Sender, SharedModels},
};

#[derive(Clone, Debug)]
pub(super) struct Side {
    pub(super) config: Config,
    pub(super) codings: Codings,
    models: Option<SharedModels>,
    /// `None` without shared models, or if the algorithm takes no model.
    pub(super) sender: Option<Arc<Sender<Arc<Envelopes>>>>,
    pub(super) sent: Meter,
    pub(super) received: Meter,
}

impl Side {
    pub(super) fn new(config: Config) -> Self {
        let meter = |direction| Meter::shared(Transport::Grpc, direction, config.naming);
        let (sent, received) = (meter(Direction::Sent), meter(Direction::Received));
        let codings = Codings::new(&config, false);
        Self { config, codings, models: None, sender: None, sent, received }
    }

    pub(super) fn allow_state(&mut self) {
        self.codings = Codings::new(&self.config, true);
    }

    pub(super) fn has_state(&self) -> bool {
        self.codings.stream_size_log.is_some()
    }

    /// `kind` is what this side sends, as it stands in the names of groups.
    pub(super) fn share_models(&mut self, models: &SharedModels, kind: &'static str) {
        self.sender = Sender::new(models, kind, &self.config, Envelopes::new).map(Arc::new);
        self.models = Some(models.clone());
    }

    pub(super) fn has_store(&self) -> bool {
        self.models.is_some()
    }

    /// Whether only a model from the store could let this side read `name`.
    pub(super) fn needs_store_for(&self, name: CodingName) -> bool {
        self.has_store()
            && self.codings.find(name).is_none()
            && self.codings.find_without_model(name).is_some()
    }

    /// The model from the store in `name`. If it is not at hand, it is fetched for later calls.
    pub(super) fn get_or_fetch(&self, name: CodingName) -> Option<Fetched> {
        self.models.as_ref().filter(|_| self.needs_store_for(name))?.get_or_fetch(name)
    }

    /// Counts a call to `uri` in which this side compresses nothing.
    pub(super) fn fall_back(&self, uri: &Uri, reason: Fallback) {
        self.sent.named_with(|| secrets::method(uri)).fallback(None, reason);
    }
}
