//! Opening what is compressed or archived.

use std::io::{Cursor, Read};

use anyhow::{Context, Result, anyhow, bail};
use tightwire::{
    Algorithm, Config, Error, Limit,
    wire::{ByteDecompressor, Description, Unpacker, is_envelope},
};

use crate::{foreign::Foreign, framing::Framing, input::PREFIX_LEN, models::is_model};

/// Samples are held in memory, so all that is opened may come to this and no more.
const MAX_OPENED_LEN: usize = 1 << 30;
/// What each member of an archive takes beside its name and bytes.
const MEMBER_LEN: usize = 128;
const TOO_LARGE: &str = "the samples expand to over 1 GiB; a few thousand messages are enough";

pub enum Contents {
    Bytes(Vec<u8>),
    /// Each file's name and bytes.
    Members(Vec<(String, Vec<u8>)>),
}

#[derive(Default)]
pub struct Opener {
    opened_len: usize,
}

impl Opener {
    /// The kind of wrapper that `bytes` is and what is in it, or `None` if it is plain.
    pub fn open(&mut self, name: &str, bytes: &[u8]) -> Result<Option<(String, Contents)>> {
        let (wrapper, contents) = if is_tar(bytes) {
            ("tar".into(), self.tar(bytes).context("cannot read this tar archive")?)
        } else if bytes.starts_with(b"PK\x03\x04") {
            ("zip".into(), self.zip(bytes).context("cannot read this zip archive")?)
        } else if let Some(wrapper) = compression(bytes) {
            (wrapper, self.expand(ByteDecompressor::detect(self.config()), bytes)?)
        } else if let Some(foreign) = Foreign::recognise(bytes).filter(|it| it.is_certain(name)) {
            bail!("{foreign}");
        } else if bytes.len() > PREFIX_LEN && is_model(&bytes[..PREFIX_LEN]) {
            bail!("this is a tightwire model, not a file of messages");
        } else if let Some(contents) = self.envelopes(bytes)? {
            ("envelopes".into(), contents)
        } else if name.ends_with(".br")
            && let Some(contents) = self.attempt(Algorithm::Brotli, bytes)
        {
            ("brotli".into(), contents)
        } else if is_like_zlib(bytes)
            && let Some(contents) = self.attempt(Algorithm::Deflate, bytes)
        {
            ("zlib".into(), contents)
        } else {
            return Ok(None);
        };
        Ok(Some((wrapper, contents)))
    }

    fn room(&self) -> usize {
        MAX_OPENED_LEN.saturating_sub(self.opened_len)
    }

    /// A window of any size is narrowed to the room that is left.
    fn config(&self) -> Config {
        Config::default().max_total(self.room() as u64).max_message(usize::MAX).max_memory(1 << 31)
    }

    fn charge(&mut self, len: usize) -> Result<()> {
        self.opened_len += len;
        if self.opened_len > MAX_OPENED_LEN { Err(anyhow!(TOO_LARGE)) } else { Ok(()) }
    }

    fn expand(&mut self, mut decompressor: ByteDecompressor, mut bytes: &[u8]) -> Result<Contents> {
        let mut plain = Vec::new();
        let mut expand = || {
            while decompressor.decompress(&mut bytes, &mut plain)? {}
            while decompressor.finish(&mut plain)? {}
            Ok(())
        };
        expand().map_err(|error| explain(error, "decompress"))?;
        self.charge(plain.len()).map(|()| Contents::Bytes(plain))
    }

    /// For a format that has no magic to go by, so that a failure only means that it is another.
    fn attempt(&mut self, algorithm: Algorithm, bytes: &[u8]) -> Option<Contents> {
        let config = Config::new(algorithm).max_total(self.room() as u64);
        self.expand(ByteDecompressor::raw(config).ok()?, bytes).ok()
    }

    /// What `pack` wrote, as records behind 4-byte lengths.
    fn envelopes(&mut self, bytes: &[u8]) -> Result<Option<Contents>> {
        let mut rest = bytes;
        let count = Framing::Varint.records(&mut rest).try_fold(0, |count, envelope| {
            (is_envelope(envelope) && envelope.len() >= 5).then_some(count + 1)
        });
        if !rest.is_empty() || count < Some(2) {
            return Ok(None);
        }
        let (mut unpacker, mut plain) = (Unpacker::new(self.config()), Vec::new());
        for envelope in Framing::Varint.records(&mut { bytes }) {
            let mut message = Vec::new();
            match unpacker.unpack(envelope, &mut message) {
                Ok(()) => self.charge(message.len())?,
                // MessagePack's maps start with the same bytes.
                Err(error) if plain.is_empty() && !is_pack_with_model(&error, bytes) => {
                    return Ok(None);
                }
                Err(error) => return Err(explain(error, "unpack")),
            }
            Framing::U32le.put(&message, &mut plain)?;
        }
        Ok(Some(Contents::Bytes(plain)))
    }

    fn tar(&mut self, bytes: &[u8]) -> Result<Contents> {
        let (mut archive, mut members) = (tar::Archive::new(bytes), Vec::new());
        // Archives that were joined end to end have zeros between them.
        archive.set_ignore_zeros(true);
        for entry in archive.entries()? {
            let entry = entry?;
            let kind = entry.header().entry_type();
            if kind.is_file() || kind.is_gnu_sparse() {
                let name = String::from_utf8_lossy(&entry.path_bytes()).into_owned();
                members.push(self.member(name, entry.size(), entry)?);
            }
        }
        Ok(Contents::Members(members))
    }

    fn zip(&mut self, bytes: &[u8]) -> Result<Contents> {
        let (mut archive, mut members) = (zip::ZipArchive::new(Cursor::new(bytes))?, Vec::new());
        for index in 0..archive.len() {
            let entry =
                archive.by_index(index).map_err(|error| anyhow!("{error}; unzip it first"))?;
            if entry.is_file() {
                members.push(self.member(entry.name().to_owned(), entry.size(), entry)?);
            }
        }
        Ok(Contents::Members(members))
    }

    fn member(&mut self, name: String, len: u64, entry: impl Read) -> Result<(String, Vec<u8>)> {
        let mut bytes = Vec::new();
        entry.take(self.room() as u64 + 1).read_to_end(&mut bytes)?;
        self.charge(MEMBER_LEN + name.len() + bytes.len())?;
        if bytes.len() as u64 != len {
            return Err(Error::Truncated.into());
        }
        Ok((name, bytes))
    }
}

/// The commands that read samples have none of the options that the usual advice names.
fn explain(error: Error, command: &str) -> anyhow::Error {
    match error {
        Error::LimitExceeded { limit: Limit::Total | Limit::Message, .. } => anyhow!(TOO_LARGE),
        Error::MissingModel { .. } => {
            anyhow!("{error}; open it first with `tightwire {command} --model MODEL`")
        }
        Error::Unsupported { .. } => {
            anyhow!("{error}; open it first with the program that made it")
        }
        error => anyhow!("{error}; `tightwire {command}` gives what can be recovered"),
    }
}

/// Whether the envelopes that have a model all name the same, as other records would not.
fn is_pack_with_model(error: &Error, mut bytes: &[u8]) -> bool {
    let mut tags = Framing::Varint.records(&mut bytes).filter(|envelope| envelope[0] >= 0xa0);
    let first = tags.next().map(|envelope| &envelope[..3]);
    matches!(error, Error::MissingModel { .. })
        && tags.all(|envelope| Some(&envelope[..3]) == first)
}

/// The name of the format, if it is one that `decompress` knows by its magic.
fn compression(bytes: &[u8]) -> Option<String> {
    match Description::of(bytes) {
        Ok(Description { raw: true, algorithm, .. }) => Some(algorithm.to_string()),
        Err(Error::UnknownFormat { .. } | Error::Truncated) => None,
        Ok(_) | Err(_) => Some("a tightwire stream".into()),
    }
}

fn is_tar(bytes: &[u8]) -> bool {
    bytes.get(257..263).is_some_and(|magic| magic == b"ustar\0" || magic == b"ustar ")
        && bytes[..257].contains(&0)
}

/// RFC 1950, section 2.2.
fn is_like_zlib(bytes: &[u8]) -> bool {
    matches!(*bytes, [0x78, flags, ..] if u16::from_be_bytes([0x78, flags]).is_multiple_of(31))
}
