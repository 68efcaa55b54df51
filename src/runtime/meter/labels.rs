//! The labels on metrics and log events. Each has a fixed set of values, or comes from the
//! application's own code, so a peer can add none.

use crate::algorithm::{Algorithm, DEFLATE_ID, GZIP_ID};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Labels {
    pub(super) transport: Transport,
    pub(super) direction: Direction,
    pub(super) name: &'static str,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Transport {
    Framed,
    Io,
    WebSocket,
    Broadcast,
    Http,
    Grpc,
    Queue,
}

impl Transport {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Framed => "framed",
            Self::Io => "io",
            Self::WebSocket => "websocket",
            Self::Broadcast => "broadcast",
            Self::Http => "http",
            Self::Grpc => "grpc",
            Self::Queue => "queue",
        }
    }
}

/// Compressing counts as sent, and decompressing as received.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Direction {
    Sent,
    Received,
}

impl Direction {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Sent => "sent",
            Self::Received => "received",
        }
    }
}

/// Why something went uncompressed, without the model, or without state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Fallback {
    NoLayer,
    ModelsDiffer,
    NoModel,
    FirstCall,
    TooShort,
    DidNotShrink,
    Secret,
    Exempt,
    BesideBroadcast,
    NotAccepted,
    StatelessPeer,
    NoMemory,
}

impl Fallback {
    pub(super) const ALL: [Self; 12] = [
        Self::NoLayer,
        Self::ModelsDiffer,
        Self::NoModel,
        Self::FirstCall,
        Self::TooShort,
        Self::DidNotShrink,
        Self::Secret,
        Self::Exempt,
        Self::BesideBroadcast,
        Self::NotAccepted,
        Self::StatelessPeer,
        Self::NoMemory,
    ];

    /// Its label, and what a log event says of it.
    pub(super) fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::NoLayer => ("no_layer", "uncompressed: the peer reads none of our codings"),
            Self::ModelsDiffer => ("models_differ", "without the model: the peer does not hold it"),
            Self::NoModel => ("no_model", "without a model: none has been trained yet"),
            Self::FirstCall => ("first_call", "uncompressed: the server has not answered yet"),
            Self::TooShort => ("too_short", "uncompressed: it is too short to shrink"),
            Self::DidNotShrink => ("did_not_shrink", "in no fewer bytes: it did not shrink"),
            Self::Secret => ("secret", "uncompressed: it is marked as a secret"),
            Self::Exempt => ("exempt", "uncompressed: its type, headers or length rule that out"),
            Self::NotAccepted => ("not_accepted", "uncompressed: accept_only leaves deflate out"),
            Self::StatelessPeer => {
                ("stateless_peer", "without state: the peer reads no stateful streams")
            }
            Self::NoMemory => {
                ("no_memory", "without state: a bound on memory has no room for tables")
            }
            Self::BesideBroadcast => {
                ("beside_broadcast", "uncompressed: its peer goes on sharing a broadcast's stream")
            }
        }
    }
}

/// An algorithm, or none. WebSockets and event streams speak deflate and gzip even in a build that
/// lacks the algorithms of those names, so this holds only the id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct CodecLabel(pub(super) u8);

impl CodecLabel {
    pub(crate) const DEFLATE: Self = Self(DEFLATE_ID);
    pub(crate) const GZIP: Self = Self(GZIP_ID);

    pub(super) fn name(self) -> &'static str {
        Algorithm::name_of(self.0).unwrap_or("none")
    }
}

impl From<Algorithm> for CodecLabel {
    #[inline]
    fn from(algorithm: Algorithm) -> Self {
        Self(algorithm.id())
    }
}

impl From<Option<Algorithm>> for CodecLabel {
    #[inline]
    fn from(algorithm: Option<Algorithm>) -> Self {
        algorithm.map_or_else(Self::default, Self::from)
    }
}
