//! Models from a store, in each of the four layers.
//!
//! In a request or a response alike, `Tightwire-Model` lists the models that its sender reads, and
//! `Tightwire-Prefer` names the one that its sender would write with if the peer held it.

mod requests;
#[cfg(feature = "reqwest")]
mod reqwest;
mod upload;

use std::sync::Arc;

use http::{HeaderMap, HeaderValue};

pub use self::requests::{SharedRequestCompression, SharedRequestCompressionLayer};
use super::{encoders::Encoder, headers};
use crate::{
    Config, ModelId, ModelTag,
    fields::{self, elements},
    runtime::Samples,
    store::{Held, Sampler, Sender, SharedModels},
};

/// What a short body's stream takes beyond an envelope of the same code.
const STREAM_OVERHEAD: usize = 17;

/// `None` unless `config` is one of our codecs, and takes a model. `kind` is what the layer sends,
/// as it stands in the names of groups.
pub(super) fn sender(
    models: &SharedModels,
    kind: &'static str,
    config: &Config,
) -> Option<Arc<Sender<Encoder>>> {
    let sender = Sender::new(models, kind, config, Encoder::new)?;
    (!headers::is_standard(config.algorithm())).then(|| Arc::new(sender))
}

/// The value of `Tightwire-Model` for the models that are `held`, if there are any.
pub(super) fn list(held: &[Held]) -> Option<HeaderValue> {
    (!held.is_empty()).then(|| fields::join(held.iter().filter_map(|held| held.name.model), ", "))
}

/// Whether the sender of `headers` holds `model`.
pub(super) fn is_listed(headers: &HeaderMap, model: Option<ModelTag>) -> bool {
    let tag_of = |element| ModelTag::from_stream_digits(str::from_utf8(element).ok()?);
    model.is_some() && elements(headers, headers::MODEL).any(|element| tag_of(element) == model)
}

/// Shows a whole body to its group's trainer, once its coded length is known.
pub(super) struct BodySampler {
    pub(super) sampler: Sampler,
    /// The model that the body is coded with.
    pub(super) model: Option<ModelId>,
}

impl BodySampler {
    /// Whether a body of this length is short enough to gain from a model.
    pub(super) fn takes(len: u64) -> bool {
        len <= Samples::MAX_MESSAGE_LEN as u64
    }

    /// `coded_len` is `None` if the body went as it is.
    pub(super) fn observe(&self, body: &[u8], coded_len: Option<usize>) {
        // The trainer compares this with the sizes of envelopes.
        let envelope_len = coded_len.map_or(body.len(), |len| len.saturating_sub(STREAM_OVERHEAD));
        self.sampler.observe(body, self.model, envelope_len);
    }
}
