//! The header that opens a stream.
//!
//! ```text
//! f7 54 57 | version | algorithm | size | flags | model (6 bytes, if flagged) | check (2 bytes)
//! ```

use bytes::BufMut;

use super::{Parsed, check::RunningCheck};
use crate::{Algorithm, Config, Error, ModelTag, Result, algorithm::check_magic};

pub(in crate::wire) const MAGIC: &[u8] = b"\xf7TW";
const VERSION: u8 = 1;

const HAS_CHECKS: u8 = 1;
const HAS_MODEL: u8 = 2;

const FIXED_LEN: usize = MAGIC.len() + 4;
const MODEL_LEN: usize = ModelTag::STREAM_DIGITS as usize / 2;
const CHECK_LEN: usize = 2;

/// Whether `prefix` begins with a header that passes its check, or `None` until that can be told.
/// Most other formats are told apart by their first byte, and any by its fifteenth. An unknown
/// version counts as another format, since its check cannot be found.
pub(crate) fn opens_stream(prefix: &[u8]) -> Option<bool> {
    match Header::parse(prefix) {
        Ok(Parsed::Needs(_)) => None,
        // A later release's algorithm is for our reader to refuse, which names the cause.
        Ok(Parsed::Whole(..)) | Err(Error::UnknownAlgorithm { .. }) => Some(true),
        Err(_) => Some(false),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::wire) struct Header {
    pub(in crate::wire) algorithm: Algorithm,
    pub(in crate::wire) size_log: u8,
    pub(in crate::wire) checks: bool,
    pub(in crate::wire) model: Option<ModelTag>,
}

impl Header {
    pub(in crate::wire) fn of(config: &Config) -> Self {
        Self {
            algorithm: config.algorithm(),
            size_log: config.size_log(),
            checks: config.checks,
            model: config.model.as_ref().map(|model| model.id().prefix(ModelTag::STREAM_DIGITS)),
        }
    }

    pub(super) fn block_len(self) -> usize {
        self.algorithm.spec().block_len(self.size_log)
    }

    pub(in crate::wire) fn reader_memory(self) -> Result<usize> {
        let memory = self.algorithm.spec().reader_memory(self.size_log);
        memory.ok_or(Error::corrupt("the header asks for a size that its algorithm does not have"))
    }

    /// The bytes before the check, and how many there are.
    fn fields(self) -> ([u8; FIXED_LEN + MODEL_LEN], usize) {
        let flags = u8::from(self.checks) * HAS_CHECKS + u8::from(self.model.is_some()) * HAS_MODEL;
        let mut bytes = [0; _];
        let mut cursor = &mut bytes[..];
        cursor.put_slice(MAGIC);
        cursor.put_slice(&[VERSION, self.algorithm.id(), self.size_log, flags]);
        cursor.put_uint(self.model.map_or(0, ModelTag::value), MODEL_LEN);
        (bytes, FIXED_LEN + self.model.map_or(0, |_| MODEL_LEN))
    }

    /// Where the stream's running check starts.
    pub(super) fn check(self) -> RunningCheck {
        let (bytes, len) = self.fields();
        RunningCheck::new(&bytes[..len])
    }

    pub(in crate::wire) fn put(self, out: &mut Vec<u8>) {
        let (bytes, len) = self.fields();
        out.extend_from_slice(&bytes[..len]);
        out.extend_from_slice(&self.check().bytes()[..CHECK_LEN]);
    }

    /// Asks for the magic a byte at a time, so that junk fails on its first wrong byte.
    pub(in crate::wire) fn parse(bytes: &[u8]) -> Result<Parsed<Self>> {
        let one_more = Ok(Parsed::Needs(bytes.len() + 1));
        if !check_magic(bytes, MAGIC, "a tightwire stream")? {
            return one_more;
        }
        let (id, size_log, flags) = match bytes[MAGIC.len()..] {
            [VERSION, id, size_log, flags, ..] => (id, size_log, flags),
            [] | [VERSION, ..] => return one_more,
            [version, ..] => return Err(Error::UnknownVersion { format: "stream", version }),
        };
        if flags & !(HAS_CHECKS | HAS_MODEL) != 0 {
            return Err(Error::corrupt("the header has an unknown flag"));
        }
        let fields_len = FIXED_LEN + if flags & HAS_MODEL != 0 { MODEL_LEN } else { 0 };
        let len = fields_len + CHECK_LEN;
        let Some(check) = bytes.get(fields_len..len) else { return Ok(Parsed::Needs(len)) };
        RunningCheck::new(&bytes[..fields_len]).verify(check)?;

        let tag =
            bytes[FIXED_LEN..fields_len].iter().fold(0, |tag, &byte| tag << 8 | u64::from(byte));
        let model = (flags & HAS_MODEL != 0).then(|| ModelTag::new(tag, ModelTag::STREAM_DIGITS));
        let algorithm = Algorithm::from_id(id)?;
        if model.is_some() && !algorithm.takes_model() {
            return Err(Error::corrupt(
                "the header names a model for an algorithm that takes none",
            ));
        }
        Ok(Parsed::Whole(Self { algorithm, size_log, checks: flags & HAS_CHECKS != 0, model }, len))
    }
}
