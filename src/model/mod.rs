//! Trained models: their file and their identity.

pub(crate) mod disk;
mod file;
mod id;

use std::{
    fmt, fs,
    io::{self, Read},
    path::Path,
    sync::Arc,
};

use self::file::Kind;
pub use self::id::{ModelId, ModelTag};
use crate::{
    Algorithm, Error, Limit, Result,
    algorithm::{self, Flavour, Primer},
};

/// The most that training writes.
const MAX_TRAINED_LEN: usize = 1 << 20;

/// What typical messages look like. When both sides hold it, even a message that must decode
/// alone, or the first on a connection, is compressed as if thousands had gone before.
///
/// A model never changes. Clones are cheap and share it between threads with no lock, and it
/// lives for as long as anything uses it.
///
/// **A model contains many of its training messages, word for word.** Train it only on what
/// everyone who holds it may read.
///
/// ```
/// use tightwire::{Config, Model, wire::{Packer, Unpacker}};
///
/// let samples = (0..500).map(|n| format!(r#"{{"sensor":"boiler-{}","celsius":{}}}"#, n % 7, n % 90));
/// let config = Config::default().model(Model::train(samples)?)?;
///
/// let message = br#"{"sensor":"boiler-3","celsius":71}"#;
/// let (mut envelope, mut received) = (Vec::new(), Vec::new());
/// Packer::new(&config).pack(message, &mut envelope)?;
/// Unpacker::new(&config).unpack(&envelope, &mut received)?;
/// assert_eq!(received, message);
/// assert!(envelope.len() < 12);
/// # Ok::<(), tightwire::Error>(())
/// ```
#[derive(Clone)]
pub struct Model(Arc<Inner>);

struct Inner {
    id: ModelId,
    file: Vec<u8>,
    primer: Arc<Primer>,
}

impl Model {
    /// The default limit on a model's file, and on the sample inside it: 4 MiB.
    pub const DEFAULT_MAX_LEN: usize = 4 << 20;

    /// Trains a model for every algorithm that takes one. Its file is at most 1 MiB.
    ///
    /// Give it a few thousand messages in the order in which they were sent; beyond 4 MiB it uses
    /// an even spread. The same samples always give the same model. It takes up to a few seconds,
    /// so keep it off an async runtime's threads.
    ///
    /// # Errors
    ///
    /// [`Error::NoSamples`] if there is not one byte to learn from.
    pub fn train(samples: impl IntoIterator<Item: AsRef<[u8]>>) -> Result<Self> {
        let samples: Vec<_> = samples.into_iter().collect();
        let messages: Vec<&[u8]> = samples.iter().map(AsRef::as_ref).collect();
        if messages.iter().all(|message| message.is_empty()) {
            return Err(Error::NoSamples);
        }
        let body = algorithm::train(&messages, MAX_TRAINED_LEN - file::OVERHEAD);
        Self::from_bytes(&file::write(Kind::Trained, &body))
    }

    /// A model that is just `sample`, as a dictionary. It serves every algorithm that takes a
    /// model except `predict`, which needs [`train`](Self::train).
    ///
    /// # Errors
    ///
    /// If the sample is empty, or its file would be over [`DEFAULT_MAX_LEN`](Self::DEFAULT_MAX_LEN).
    pub fn from_sample(sample: &[u8]) -> Result<Self> {
        Self::check_sample(sample)?;
        Self::from_bytes(&file::write(Kind::Sample, sample))
    }

    /// A Skrót model of `sample` as it is, for [`Algorithm::SkrotLzma`] or [`Algorithm::SkrotLz4`].
    /// It does better there than other models, and only it can write Skrót's own format.
    ///
    /// # Errors
    ///
    /// For any other algorithm, or as for [`from_sample`](Self::from_sample).
    pub fn train_skrot(algorithm: Algorithm, sample: &[u8]) -> Result<Self> {
        Self::check_sample(sample)?;
        Self::from_skrot(algorithm, &skrot_kind(algorithm)?.0.compress_sample(sample))
    }

    /// Reads a model in Skrót's own format, as its `mkskr` writes.
    ///
    /// # Errors
    ///
    /// If `algorithm` is not one of Skrót's, or `raw` is not its model or is too large.
    pub fn from_skrot(algorithm: Algorithm, raw: &[u8]) -> Result<Self> {
        Self::from_bytes(&file::write(skrot_kind(algorithm)?.1, raw))
    }

    /// The model in Skrót's own format, if it is a Skrót model.
    pub fn as_skrot(&self) -> Option<&[u8]> {
        self.0.primer.skrot_base().map(|_| file::body(self.as_bytes()))
    }

    fn check_sample(sample: &[u8]) -> Result<()> {
        if sample.is_empty() {
            return Err(Error::NoSamples);
        }
        Limit::Model.check(sample.len() as u64, Self::DEFAULT_MAX_LEN as u64)
    }

    /// Reads what [`as_bytes`](Self::as_bytes) gave.
    ///
    /// # Errors
    ///
    /// If `file` is damaged, is not a model, or is over [`DEFAULT_MAX_LEN`](Self::DEFAULT_MAX_LEN).
    pub fn from_bytes(file: &[u8]) -> Result<Self> {
        Self::from_bytes_limited(file, Self::DEFAULT_MAX_LEN)
    }

    /// [`from_bytes`](Self::from_bytes) with a limit of your own.
    ///
    /// # Errors
    ///
    /// If `file` is damaged or is not a model, or if it or its sample is over `max_len`.
    pub fn from_bytes_limited(file: &[u8], max_len: usize) -> Result<Self> {
        let (id, content) = file::read(file, max_len)?;
        Ok(Self(Arc::new(Inner {
            id,
            file: file.to_vec(),
            primer: Arc::new(Primer::new(content)),
        })))
    }

    /// Reads a model's file.
    ///
    /// # Errors
    ///
    /// If reading fails, or as for [`from_bytes`](Self::from_bytes).
    pub fn load(path: impl AsRef<Path>) -> io::Result<Self> {
        let mut file = Vec::new();
        fs::File::open(path)?.take(Self::DEFAULT_MAX_LEN as u64 + 1).read_to_end(&mut file)?;
        Ok(Self::from_bytes(&file)?)
    }

    /// Writes the model's file, replacing any that is there. Readers see the old or the new one
    /// whole, never a part.
    ///
    /// # Errors
    ///
    /// If writing fails.
    pub fn save(&self, path: impl AsRef<Path>) -> io::Result<()> {
        disk::replace(path.as_ref(), [self.as_bytes()])
    }

    /// The model's file.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.file
    }

    /// The hash of the model's content.
    pub fn id(&self) -> ModelId {
        self.0.id
    }

    /// The algorithm that the model suits best.
    pub fn algorithm(&self) -> Algorithm {
        self.0.primer.algorithm()
    }

    /// The text inside the model. In a trained one, each message is followed by a line feed.
    pub fn sample(&self) -> &[u8] {
        self.0.primer.sample()
    }

    pub(crate) fn primer(&self) -> &Arc<Primer> {
        &self.0.primer
    }
}

fn skrot_kind(algorithm: Algorithm) -> Result<(Flavour, Kind)> {
    match algorithm {
        Algorithm::SkrotLzma => Ok((Flavour::Lzma, Kind::SkrotLzma)),
        Algorithm::SkrotLz4 => Ok((Flavour::Lz4, Kind::SkrotLz4)),
        _ => Err(algorithm.unsupported("Skrót models")),
    }
}

impl PartialEq for Model {
    fn eq(&self, other: &Self) -> bool {
        self.id() == other.id()
    }
}

impl Eq for Model {}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Model").field("id", &self.id()).finish_non_exhaustive()
    }
}
