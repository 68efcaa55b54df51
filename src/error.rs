//! The crate's one error type.

use std::{fmt, io};

use crate::{Algorithm, ModelTag};

/// A `Result` whose error is this crate's [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why data could not be compressed or decompressed.
///
/// Transports that speak [`io::Error`] wrap it; [`Error::from_io`] gets it back.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The input stops in the middle of something, or before it began.
    #[error("the input is cut short")]
    Truncated,

    /// Every message so far is whole, but the stream's end marker never came.
    #[error("the stream is cut short between messages: its writer did not finish it")]
    Unfinished,

    /// The input does not start as the expected format does.
    #[error("expected {expected}, but found byte {found:#04x}")]
    UnknownFormat {
        /// What should have started here.
        expected: &'static str,
        /// The first byte that does not fit.
        found: u8,
    },

    /// The input was written in a format version that this release does not know.
    #[error("{format} version {version} is unknown to this release; upgrade tightwire")]
    UnknownVersion {
        /// The kind of input.
        format: &'static str,
        /// The version that it declares.
        version: u8,
    },

    /// The input uses an algorithm that this build does not have.
    #[error("algorithm {id} is not in this build; {}", cure(*id))]
    UnknownAlgorithm {
        /// The algorithm's number on the wire.
        id: u8,
    },

    /// No algorithm in this build has this name.
    #[error("no codec is named `{name}`; choose from {}", Algorithm::names())]
    UnknownName {
        /// The name that was asked for.
        name: String,
    },

    /// The input breaks a rule of its format.
    #[error("the input is corrupt: {reason}")]
    Corrupt {
        /// The rule that it breaks.
        reason: &'static str,
    },

    /// The decoded bytes are not the ones that were written.
    #[error("the input is corrupt: its check is {stored:#x}, but its bytes give {computed:#x}")]
    Checksum {
        /// The check that the input carries.
        stored: u32,
        /// The check of what was decoded.
        computed: u32,
    },

    /// Something is larger than a configured limit allows.
    #[error("{limit} of {size} bytes or more is over the limit of {max}")]
    LimitExceeded {
        /// Which limit.
        limit: Limit,
        /// The declared size, or the size reached when decoding stopped.
        size: u64,
        /// The largest size allowed.
        max: u64,
    },

    /// The input was written with a model that the reader does not hold.
    #[error("the input needs model {model}")]
    MissingModel {
        /// The start of that model's identity.
        model: ModelTag,
    },

    /// A setting is outside the range that the algorithm takes.
    #[error("{algorithm} takes a {setting} from {min} to {max}, not {value}")]
    OutOfRange {
        /// The algorithm being configured.
        algorithm: Algorithm,
        /// The setting's name.
        setting: &'static str,
        /// The value that was given.
        value: i64,
        /// The smallest valid value.
        min: i64,
        /// The largest valid value.
        max: i64,
    },

    /// The algorithm cannot do what was asked.
    #[error("{algorithm} does not support {what}")]
    Unsupported {
        /// The algorithm being used.
        algorithm: Algorithm,
        /// What it cannot do.
        what: &'static str,
    },

    /// Training was given nothing to learn from.
    #[error("there is nothing to train on; supply typical messages, a few thousand if you can")]
    NoSamples,

    /// More was written to a stream after its end.
    #[error("the stream is already finished")]
    Finished,

    /// A library behind one of the codecs failed while compressing.
    #[error("the compression library failed: {reason}")]
    Backend {
        /// The library's own words.
        reason: String,
    },

    /// An HTTP request has a body in a coding that the server does not read.
    #[error("this Content-Encoding is not supported")]
    UnknownCoding,

    /// The input uses an algorithm that [`Config::accept_only`](crate::Config::accept_only) leaves
    /// out.
    #[error("the input is in {algorithm}, which this reader does not accept")]
    NotAccepted {
        /// The algorithm that the input names.
        algorithm: Algorithm,
    },
}

/// The classes of [`Error`] that transports tell apart, in their status codes and their counters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ErrorKind {
    Truncated,
    Corrupt,
    /// A codec, coding or version that this side does not read.
    Unsupported,
    MissingModel,
    TooLarge,
    /// More set-up than the peer's traffic has paid for.
    TooCostly,
    /// A fault on this side.
    Internal,
}

impl ErrorKind {
    pub(crate) const ALL: [Self; 7] = [
        Self::Truncated,
        Self::Corrupt,
        Self::Unsupported,
        Self::MissingModel,
        Self::TooLarge,
        Self::TooCostly,
        Self::Internal,
    ];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Truncated => "truncated",
            Self::Corrupt => "corrupt",
            Self::Unsupported => "unsupported",
            Self::MissingModel => "missing_model",
            Self::TooLarge => "too_large",
            Self::TooCostly => "too_costly",
            Self::Internal => "internal",
        }
    }
}

fn cure(algorithm: u8) -> String {
    match Algorithm::name_of(algorithm) {
        Some(name) => format!("enable the feature for `{name}`"),
        None => "upgrade tightwire".to_owned(),
    }
}

/// Names the limit behind an [`Error::LimitExceeded`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Limit {
    /// [`Config::max_message`](crate::Config::max_message).
    Message,
    /// [`Config::max_total`](crate::Config::max_total).
    Total,
    /// [`Config::max_memory`](crate::Config::max_memory).
    Memory,
    /// The size of a model.
    Model,
    /// Tables built for one short stream after another, of more kinds than fit in
    /// [`Config::max_memory`](crate::Config::max_memory) together.
    Setup,
}

impl Limit {
    /// Passes sizes up to and including `max`.
    #[inline]
    pub(crate) fn check(self, size: u64, max: u64) -> Result<()> {
        if size <= max {
            return Ok(());
        }
        Err(Error::LimitExceeded { limit: self, size, max })
    }
}

impl fmt::Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Message => "a message",
            Self::Total => "a decoded stream",
            Self::Memory => "a demand for memory",
            Self::Model => "a model",
            Self::Setup => "set-up for short streams",
        })
    }
}

impl Error {
    /// The error of this crate inside `error`, if that is what it wraps.
    pub fn from_io(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    /// The name of the algorithm behind an [`Error::UnknownAlgorithm`], if this release has heard of
    /// it.
    pub fn missing_algorithm(&self) -> Option<&'static str> {
        let Self::UnknownAlgorithm { id } = *self else { return None };
        Algorithm::name_of(id)
    }

    pub(crate) fn kind(&self) -> ErrorKind {
        match self {
            Self::Truncated | Self::Unfinished => ErrorKind::Truncated,
            Self::UnknownFormat { .. } | Self::Corrupt { .. } | Self::Checksum { .. } => {
                ErrorKind::Corrupt
            }
            Self::UnknownVersion { .. }
            | Self::UnknownAlgorithm { .. }
            | Self::UnknownCoding
            | Self::NotAccepted { .. }
            | Self::Unsupported { .. } => ErrorKind::Unsupported,
            Self::MissingModel { .. } => ErrorKind::MissingModel,
            Self::LimitExceeded { limit: Limit::Setup, .. } => ErrorKind::TooCostly,
            Self::LimitExceeded { .. } => ErrorKind::TooLarge,
            Self::UnknownName { .. }
            | Self::OutOfRange { .. }
            | Self::NoSamples
            | Self::Finished
            | Self::Backend { .. } => ErrorKind::Internal,
        }
    }

    /// What to tell the peer whose input gave this error: what it did wrong, and nothing of this
    /// build. A codec that is missing reads the same as one that is turned off.
    pub(crate) fn for_peer(&self) -> String {
        match *self {
            Self::UnknownAlgorithm { id } => match Algorithm::name_of(id) {
                Some(name) => format!("the codec {name} is not accepted"),
                None => format!("the codec with id {id} is not accepted"),
            },
            Self::NotAccepted { algorithm } => {
                Self::UnknownAlgorithm { id: algorithm.id() }.for_peer()
            }
            Self::UnknownVersion { format, version } => {
                format!("{format} version {version} is not accepted")
            }
            _ if self.kind() == ErrorKind::Internal => "internal error".to_owned(),
            _ => self.to_string(),
        }
    }

    pub(crate) const fn corrupt(reason: &'static str) -> Self {
        Self::Corrupt { reason }
    }

    pub(crate) fn job_lost() -> Self {
        Self::Backend {
            reason: "its job on the blocking pool panicked, or the runtime stopped".into(),
        }
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error {
            Error::Truncated | Error::Unfinished => io::ErrorKind::UnexpectedEof,
            Error::UnknownName { .. } | Error::NoSamples | Error::OutOfRange { .. } => {
                io::ErrorKind::InvalidInput
            }
            Error::Unsupported { .. } => io::ErrorKind::Unsupported,
            Error::Finished => io::ErrorKind::BrokenPipe,
            Error::Backend { .. } => io::ErrorKind::Other,
            _ => io::ErrorKind::InvalidData,
        };
        Self::new(kind, error)
    }
}

/// Remembers a coder's first error, so that it keeps failing and never reaches a clean end.
#[derive(Debug, Default)]
pub(crate) struct Fuse(Option<Error>);

impl Fuse {
    #[inline]
    pub(crate) fn guard<T>(&mut self, step: impl FnOnce() -> Result<T>) -> Result<T> {
        if let Some(error) = &self.0 {
            return Err(error.clone());
        }
        step().inspect_err(|error| self.0 = Some(error.clone()))
    }

    pub(crate) fn is_blown(&self) -> bool {
        self.0.is_some()
    }
}
