//! A content coding that can be written.

use std::sync::Arc;

use http::{HeaderMap, HeaderValue};

use super::{coders::Coders, headers, policy};
use crate::{
    Algorithm, Config, Model, ModelId, Result, algorithm::STATELESS, runtime::Coder,
    wire::ByteCompressor,
};

/// Up to this, a codec with stateless streams codes a body alone instead of setting up a stream's tables.
const MAX_STATELESS_LEN: u64 = 8192;
/// 256 KiB, for a stream of events.
const LEAN_SIZE_LOG: u8 = 18;

/// What kind of body a coder is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shape {
    Known(u64),
    Unknown,
    /// Server-sent events: many such bodies stay open at once, and each gives little.
    Events,
}

impl Shape {
    pub(super) fn of(headers: &HeaderMap, len: Option<u64>) -> Self {
        match len {
            Some(len) => Self::Known(len),
            None if policy::has_media_type(headers, "text/event-stream") => Self::Events,
            None => Self::Unknown,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Encoder {
    pub(super) token: HeaderValue,
    pub(super) algorithm: Algorithm,
    pub(super) model: Option<ModelId>,
    /// Whether any client can be expected to know it.
    pub(super) is_standard: bool,
    coders: Arc<Coders>,
    lean: Arc<Coders>,
    stateless: Option<Arc<Coders>>,
}

impl Encoder {
    /// A standard coding with a model is no longer the standard one, and goes in our container.
    pub(super) fn new(config: Config) -> Self {
        let algorithm = config.algorithm();
        let is_standard = headers::is_standard(algorithm) && config.model.is_none();
        let encoder = Self::custom(headers::token(algorithm, is_standard), config, move |config| {
            if is_standard { ByteCompressor::raw(config) } else { Ok(ByteCompressor::new(config)) }
        });
        Self { is_standard, ..encoder }
    }

    pub(super) fn custom(
        token: HeaderValue,
        config: Config,
        make: impl Fn(&Config) -> Result<ByteCompressor> + Clone + Send + Sync + 'static,
    ) -> Self {
        let coders = |config: Config| {
            let make = make.clone();
            Coders::new(move || make(&config).map(Coder::Compress))
        };
        let algorithm = config.algorithm();
        let has_stateless = algorithm.spec().traits().has_stateless_streams;
        Self {
            token,
            algorithm,
            model: config.model.as_ref().map(Model::id),
            is_standard: false,
            stateless: has_stateless.then(|| coders(stateless(config.clone()))),
            lean: coders(lean(config.clone())),
            coders: coders(config),
        }
    }

    pub(super) fn coders(&self, shape: Shape) -> &Arc<Coders> {
        match (shape, &self.stateless) {
            (Shape::Known(..=MAX_STATELESS_LEN), Some(stateless)) => stateless,
            (Shape::Events, _) => &self.lean,
            _ => &self.coders,
        }
    }
}

/// Codes each block alone, which is quicker to start than a learner.
fn stateless(mut config: Config) -> Config {
    config.size_log = Some(STATELESS);
    config
}

/// For a writer that stays open and mostly idle, unless the user chose a size.
fn lean(mut config: Config) -> Config {
    if config.size_log.is_none() {
        (config.size_log, config.lean) = (Some(config.size_log().min(LEAN_SIZE_LOG)), true);
    }
    config
}
