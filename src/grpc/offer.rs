//! What a peer reads, of the algorithm that this side writes.

use std::sync::Arc;

use crate::{Algorithm, ModelTag, fields::CodingName, runtime::Intersect};

/// A layer lists eight models that it was given, and eight from a store.
const MAX_MODELS: usize = 16;

/// The default is the offer of a peer that reads nothing of ours.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Offer {
    without_model: bool,
    models: Arc<[ModelTag]>,
    /// The largest tables of a stateful stream in any of those codings, as in [`CodingName`].
    pub(super) stream_size_log: Option<u8>,
}

impl Offer {
    pub(super) fn new(algorithm: Algorithm, names: impl Iterator<Item = CodingName>) -> Self {
        let (mut offer, mut models) = (Self::default(), Vec::new());
        for name in names.filter(|name| name.algorithm == algorithm) {
            match name {
                CodingName { stream_size_log: size @ Some(_), .. } => offer.stream_size_log = size,
                CodingName { model: None, .. } => offer.without_model = true,
                CodingName { model: Some(_), .. } if models.len() == MAX_MODELS => {}
                CodingName { model: Some(model), .. } => models.push(model),
            }
        }
        if !models.is_empty() {
            offer.models = models.into();
        }
        offer
    }

    /// Whether the peer reads `name`, which is in this side's algorithm.
    pub(super) fn covers(&self, name: CodingName) -> bool {
        name.model.map_or(self.without_model, |model| self.models.contains(&model))
            && name.stream_size_log <= self.stream_size_log
    }
}

impl Intersect for Offer {
    fn intersect(&self, other: &Self) -> Self {
        let is_common = |model: &ModelTag| other.models.contains(model);
        Self {
            without_model: self.without_model && other.without_model,
            models: match self.models.iter().all(is_common) {
                true => self.models.clone(),
                false => self.models.iter().copied().filter(is_common).collect(),
            },
            stream_size_log: self.stream_size_log.min(other.stream_size_log),
        }
    }
}
