//! Models from a store, in each of the four layers.
//!
//! A body with such a model is in the content coding `tw-ALGORITHM-MODEL`, so whoever lacks the model
//! sees an unknown coding and not a body that fails. In a request or a response alike,
//! `Accept-Encoding` lists those codings that its sender reads, and `Tightwire-Prefer` names the one
//! that its sender would write if the peer read it.

mod requests;
#[cfg(feature = "reqwest")]
mod reqwest;
mod upload;

use std::sync::Arc;

use http::{HeaderMap, HeaderValue, header::ACCEPT_ENCODING};

pub use self::requests::{SharedRequestCompression, SharedRequestCompressionLayer};
use super::{accept::Accepted, encoders::Encoder, headers};
use crate::{
    Config, ModelId,
    fields::{self, CodingName, elements},
    runtime::Samples,
    store::{Fetched, Modelled, Sampler, Sender, SharedModels},
    wire::ByteCompressor,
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
    let sender = Sender::new(models, kind, config, encoder)?;
    (!headers::is_standard(config.algorithm())).then(|| Arc::new(sender))
}

/// What to add to `Accept-Encoding` for the models that are `fetched`, if there are any.
pub(super) fn list(fetched: &[Fetched]) -> Option<HeaderValue> {
    (!fetched.is_empty()).then(|| fields::join(fetched.iter().map(|model| model.name), ", "))
}

/// Adds a [`list`] to `Accept-Encoding`. It stays one line, since some proxies read only the first.
pub(super) fn add_to_accepted(headers: &mut HeaderMap, list: Option<HeaderValue>) {
    let Some(list) = list else { return };
    let codings = Vec::from_iter(elements(headers, ACCEPT_ENCODING).chain([list.as_bytes()]));
    let joined = HeaderValue::from_bytes(&codings.join(&b", "[..]));
    headers.insert(ACCEPT_ENCODING, joined.unwrap_or(list));
}

/// The content coding of a body, if it names a model.
pub(super) fn coding_with_model(headers: &HeaderMap) -> Option<CodingName> {
    headers::content_codings(headers)
        .filter_map(CodingName::parse)
        .find(|name| name.model.is_some())
}

/// Whether the sender of `headers` reads the coding of `model`.
pub(super) fn is_listed(headers: &HeaderMap, model: &Modelled<Encoder>) -> bool {
    Accepted::parse(headers).named(&model.token).is_some_and(|weight| weight > 0)
}

fn encoder(config: Config) -> Encoder {
    let token = CodingName::of(&config).to_token();
    Encoder::custom(token, config, |config| Ok(ByteCompressor::new(config)))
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
