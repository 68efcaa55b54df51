//! Counting what passes, and saying why something was refused or went uncompressed.
//!
//! `docs/operating.md` has the names that an operator sees.

mod clock;
mod counters;
mod labels;
mod log;
#[cfg(feature = "metrics")]
pub(crate) mod series;

use std::{borrow::Cow, fmt::Display, sync::Arc};

pub(crate) use self::{
    clock::{Elapsed, timed},
    labels::{CodecLabel, Direction, Fallback, Transport},
};
use self::{counters::Counters, labels::Labels};
use crate::{Algorithm, Error, config::Naming, error::ErrorKind, wire::Stats};

/// A shorter message has hardly more bytes than a frame's or an envelope's own.
const MIN_SHRINKABLE_LEN: usize = 8;

/// Counts one direction of a connection, layer, producer or consumer. Clones count together.
#[derive(Clone, Debug)]
pub(crate) struct Meter {
    labels: Labels,
    naming: Naming,
    /// Messages, plain bytes and wire bytes, for an owner that many tasks share.
    totals: Option<Arc<Counters<3>>>,
    #[cfg(feature = "metrics")]
    series: Option<&'static series::Series>,
}

impl Meter {
    /// A meter for an owner that keeps its own totals.
    pub(crate) fn new(transport: Transport, direction: Direction, naming: Naming) -> Self {
        let labels = Labels { transport, direction, name: naming.name_of("") };
        Self {
            labels,
            naming,
            totals: None,
            #[cfg(feature = "metrics")]
            series: Some(series::Series::of(labels)),
        }
    }

    /// A meter that counts nothing, for bytes that have been counted before.
    pub(crate) fn off() -> Self {
        let (transport, direction) = (Transport::Io, Direction::Received);
        Self {
            labels: Labels { transport, direction, name: "" },
            naming: Naming::default(),
            totals: None,
            #[cfg(feature = "metrics")]
            series: None,
        }
    }

    /// A meter that keeps [`totals`](Self::totals).
    pub(crate) fn shared(transport: Transport, direction: Direction, naming: Naming) -> Self {
        Self { totals: Some(Arc::default()), ..Self::new(transport, direction, naming) }
    }

    /// This meter under the name that the application gives to `key`: a path, method or topic.
    #[inline]
    pub(crate) fn named(&self, key: &str) -> Cow<'_, Self> {
        self.named_with(|| key)
    }

    /// Like [`named`](Self::named), for a key that takes work to find.
    #[inline]
    pub(crate) fn named_with<'a>(&self, key: impl FnOnce() -> &'a str) -> Cow<'_, Self> {
        let Naming::By(name_of) = self.naming else { return Cow::Borrowed(self) };
        let named =
            Self::new(self.labels.transport, self.labels.direction, Naming::Fixed(name_of(key())));
        Cow::Owned(Self { totals: self.totals.clone(), ..named })
    }

    pub(crate) fn totals(&self) -> Stats {
        let [messages, plain_bytes, wire_bytes] =
            self.totals.as_ref().map_or([0; 3], |totals| totals.sum());
        Stats { messages, plain_bytes, wire_bytes }
    }

    /// Counts `more` traffic in `codec`, or in none, and the time that coding it took.
    #[inline]
    #[cfg_attr(not(feature = "metrics"), allow(unused_variables, reason = "only metrics use them"))]
    pub(crate) fn add(&self, codec: impl Into<CodecLabel>, more: Stats, spent: Elapsed) {
        if let Some(totals) = &self.totals {
            totals.add(0, [more.messages, more.plain_bytes, more.wire_bytes]);
        }
        #[cfg(feature = "metrics")]
        self.series.inspect(|series| series.add_traffic(codec.into(), more, spent));
    }

    /// Counts one message.
    #[inline]
    pub(crate) fn message(
        &self,
        codec: impl Into<CodecLabel>,
        plain: usize,
        wire: usize,
        spent: Elapsed,
    ) {
        let more = Stats { messages: 1, plain_bytes: plain as u64, wire_bytes: wire as u64 };
        self.add(codec, more, spent);
    }

    /// Counts time whose bytes are counted later, or were not sent in `codec` after all.
    pub(crate) fn time(&self, codec: impl Into<CodecLabel>, spent: Elapsed) {
        self.add(codec, Stats::default(), spent);
    }

    /// Counts `len` bytes that belong to no message, such as an end marker.
    pub(crate) fn framing(&self, codec: Algorithm, len: usize) {
        let more = Stats { wire_bytes: len as u64, ..Stats::default() };
        self.add(Some(codec), more, Elapsed::default());
    }

    /// Counts `len` more bytes of a message that travels as it is.
    pub(crate) fn plain_bytes(&self, len: usize) {
        let more = Stats { messages: 0, plain_bytes: len as u64, wire_bytes: len as u64 };
        self.add(None, more, Elapsed::default());
    }

    /// Counts a message that a writer was given, and the fallback if it left no shorter.
    #[inline]
    pub(crate) fn written(
        &self,
        codec: impl Into<CodecLabel> + Copy,
        is_secret: bool,
        plain: usize,
        wire: usize,
        spent: Elapsed,
    ) {
        self.message(codec, plain, wire, spent);
        if wire >= plain {
            let reason = match plain {
                _ if is_secret => Fallback::Secret,
                ..MIN_SHRINKABLE_LEN => Fallback::TooShort,
                _ => Fallback::DidNotShrink,
            };
            self.fallback(codec, reason);
        }
    }

    /// Counts a message, body or call that went uncompressed, or without the model.
    pub(crate) fn fallback(&self, codec: impl Into<CodecLabel>, reason: Fallback) {
        let codec = codec.into();
        #[cfg(feature = "metrics")]
        self.series.inspect(|series| series.add_fallback(codec, reason));
        log::fallback(self.labels, codec, reason);
    }

    /// Counts input that was refused, or a message that could not be written.
    #[cold]
    pub(crate) fn error(&self, codec: impl Into<CodecLabel>, error: &Error) {
        let why: &dyn Display = match error {
            // These two quote a byte of the input, and a checksum of it.
            Error::UnknownFormat { .. } => &"it is not in the expected format",
            Error::Checksum { .. } => &"it fails its check",
            error => error,
        };
        self.failure(codec, error.kind(), why);
    }

    /// Counts an error that has no [`Error`]. `why` must hold nothing of a payload.
    pub(crate) fn failure(&self, codec: impl Into<CodecLabel>, kind: ErrorKind, why: &dyn Display) {
        let codec = codec.into();
        #[cfg(feature = "metrics")]
        self.series.inspect(|series| series.add_error(codec, kind));
        log::error(self.labels, codec, kind, why);
    }

    /// Says that a reader is waiting until it may hold `bytes`.
    #[cold]
    pub(super) fn waits_for_memory(&self, bytes: usize) {
        log::waits_for_memory(self.labels, bytes);
    }
}
