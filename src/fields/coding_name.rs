//! The names of our codings.
//!
//! ```text
//! tw-[streamSIZE-]ALGORITHM[-MODEL]
//! ```

use std::fmt;

use http::HeaderValue;

use super::OUR_PREFIX;
use crate::{Algorithm, Config, ModelTag};

const STREAM_PREFIX: &str = "stream";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct CodingName {
    pub(crate) algorithm: Algorithm,
    pub(crate) model: Option<ModelTag>,
    /// For a gRPC stream whose messages share state, the size in a stream's header: for most
    /// algorithms, log2 of the bytes of their tables.
    pub(crate) stream_size_log: Option<u8>,
}

impl CodingName {
    /// The name of messages that each stand alone, in the algorithm and model of `config`.
    pub(crate) fn of(config: &Config) -> Self {
        let model = config.model.as_ref().map(|model| model.id().prefix(ModelTag::STREAM_DIGITS));
        Self { algorithm: config.algorithm(), model, stream_size_log: None }
    }

    /// `None` unless `token` is one of our names, for an algorithm in this build.
    pub(crate) fn parse(token: &[u8]) -> Option<Self> {
        let name = str::from_utf8(token).ok()?.strip_prefix(OUR_PREFIX)?;
        let (stream_size_log, name) = match name.strip_prefix(STREAM_PREFIX) {
            Some(rest) => {
                let (size, name) = rest.split_once('-')?;
                (Some(size.parse().ok()?), name)
            }
            None => (None, name),
        };
        let with_model = name.rsplit_once('-').and_then(|(name, digits)| {
            ModelTag::from_stream_digits(digits).map(|model| (name, Some(model)))
        });
        let (name, model) = with_model.unwrap_or((name, None));
        let algorithm = *Algorithm::ALL.iter().find(|algorithm| algorithm.name() == name)?;
        let is_possible = (model.is_none() || algorithm.takes_model())
            && stream_size_log.is_none_or(|size| algorithm.spec().reader_memory(size).is_some());
        is_possible.then_some(Self { algorithm, model, stream_size_log })
    }

    pub(crate) fn without_state(self) -> Self {
        Self { stream_size_log: None, ..self }
    }

    pub(crate) fn to_token(self) -> HeaderValue {
        super::value(self.to_string())
    }
}

impl fmt::Display for CodingName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(OUR_PREFIX)?;
        if let Some(size) = self.stream_size_log {
            write!(f, "{STREAM_PREFIX}{size}-")?;
        }
        f.write_str(self.algorithm.name())?;
        self.model.map_or(Ok(()), |model| write!(f, "-{model}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_read_as_they_are_written() {
        let names = ["tw-quick", "tw-skrot-lz4-00000000beef", "tw-stream20-predict-0123456789ab"];
        for name in names {
            assert_eq!(CodingName::parse(name.as_bytes()).unwrap().to_string(), name);
        }
    }

    #[test]
    fn names_of_what_cannot_exist_are_not_read() {
        let names = [
            "gzip",
            "tw-",
            "tw-other",
            "tw-predict-0123",
            "tw-predict-+123456789ab",
            "tw-splay-0123456789ab",
            "tw-stream-predict",
            "tw-stream13-predict",
            "tw-stream255-sr",
        ];
        assert_eq!(names.map(|name| CodingName::parse(name.as_bytes())), [None; 9]);
    }
}
