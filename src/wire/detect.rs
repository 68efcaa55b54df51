//! Telling formats apart by their first bytes.

use super::{
    raw::raw_reader,
    stream::{self, FrameReader, Header, Parsed},
};
use crate::{
    Algorithm, Config, Error, ModelTag, Result,
    algorithm::{ReadStream, SIGNATURES, Signature, check_magic},
};

const EXPECTED: &str = "a tightwire stream or the magic of SRZ4, splay, gzip or zstd";

/// What the first bytes of a compressed file say about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Description {
    /// The algorithm that wrote it.
    pub algorithm: Algorithm,
    /// Whether it is in the algorithm's own format instead of our container.
    pub raw: bool,
    /// Whether our container's frames carry checks.
    pub checks: bool,
    /// The model that it needs.
    pub model: Option<ModelTag>,
    /// The memory that its header asks of a reader, if it is in our container.
    pub memory: Option<usize>,
}

impl Description {
    /// Describes the file that starts with `prefix`. Sixteen bytes are always enough.
    ///
    /// # Errors
    ///
    /// If the format is unknown, or its header is damaged or incomplete.
    pub fn of(prefix: &[u8]) -> Result<Self> {
        match recognise(prefix)?.ok_or(Error::Truncated)? {
            Format::Raw(&Signature { algorithm, .. }) => {
                Ok(Self { algorithm, raw: true, checks: false, model: None, memory: None })
            }
            Format::Container => match Header::parse(prefix)? {
                Parsed::Whole(header @ Header { algorithm, checks, model, .. }, _) => Ok(Self {
                    algorithm,
                    raw: false,
                    checks,
                    model,
                    memory: Some(header.reader_memory()?),
                }),
                Parsed::Needs(_) => Err(Error::Truncated),
            },
        }
    }
}

enum Format {
    Container,
    Raw(&'static Signature),
}

/// `None` while `prefix` could still become a known magic.
fn recognise(prefix: &[u8]) -> Result<Option<Format>> {
    let raw = SIGNATURES.iter().map(|signature| (signature.magic, Format::Raw(signature)));
    let mut undecided = false;
    for (magic, format) in raw.chain([(stream::MAGIC, Format::Container)]) {
        let free_bits = if let Format::Raw(signature) = format { signature.free_bits } else { 0 };
        let agreed =
            usize::from(prefix.first().is_some_and(|first| first & !free_bits == magic[0]));
        match check_magic(&prefix[agreed..], &magic[agreed..], EXPECTED) {
            Ok(true) => return Ok(Some(format)),
            Ok(false) => undecided = true,
            Err(_) => {}
        }
    }
    match prefix.first() {
        Some(&found) if !undecided => Err(Error::UnknownFormat { expected: EXPECTED, found }),
        _ => Ok(None),
    }
}

/// Holds the first bytes until they name a format, and then is that format's reader.
pub(super) struct Detector {
    config: Config,
    threads: usize,
    prefix: Vec<u8>,
    reader: Option<Box<dyn ReadStream>>,
}

impl Detector {
    pub(super) fn new(config: Config, threads: usize) -> Self {
        Self { config, threads, prefix: Vec::new(), reader: None }
    }

    fn open(&mut self, format: Format, out: &mut Vec<u8>) -> Result<()> {
        let (mut reader, mut replay) = match format {
            Format::Container => (
                Box::new(FrameReader::new(self.config.clone()).with_threads(self.threads)) as _,
                stream::MAGIC,
            ),
            Format::Raw(signature) => {
                let replay = if signature.part_of_format { signature.magic } else { &[] };
                (raw_reader(signature.algorithm, &self.config.assuming_sole_model())?, replay)
            }
        };
        while !replay.is_empty() {
            reader.read(&mut replay, out)?;
        }
        self.reader = Some(reader);
        Ok(())
    }
}

impl ReadStream for Detector {
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        if let Some(reader) = &mut self.reader {
            return reader.read(input, out);
        }
        self.prefix.extend(input.split_off_first());
        recognise(&self.prefix)?.map_or(Ok(()), |format| self.open(format, out))
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        self.reader.as_mut().ok_or(Error::Truncated)?.finish(out)
    }
}
