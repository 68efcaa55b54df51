//! The algorithms: bytes in, bytes out, and no knowledge of any transport.

mod absent;
mod aligned;
#[cfg(feature = "bwt")]
mod bwt;
mod contract;
pub(crate) mod cpu;
pub(crate) mod deflate;
mod journal;
mod masks;
mod matching;
mod mixing;
mod noise;
mod noise_filter;
mod predict;
mod prefetch;
mod primed;
mod primer;
mod quick;
mod rzip;
#[cfg(any(not(tightwire_slim), tightwire_shape))]
mod shape;
mod shuffle;
mod skrot;
mod spec;
mod splay;
mod sr;
#[cfg(any(feature = "gzip", feature = "brotli", feature = "zstd"))]
mod standard;

use std::{fmt, str::FromStr};

pub(crate) use self::{
    contract::*,
    predict::{Frozen, train},
    primer::{Content, Primer},
    skrot::{Base, Flavour},
    spec::*,
};
use crate::Error;

/// A compression algorithm. Every one works on every transport.
///
/// It parses from, and displays as, its name on the command line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Algorithm {
    /// Our codec for small messages. It learns along a stream, or works from a trained model.
    Predict,
    /// Splay-tree coding of bytes, in under 2 KiB of state.
    Splay,
    /// Splay-tree coding of little-endian byte pairs.
    Splay16Le,
    /// Splay-tree coding of big-endian byte pairs.
    Splay16Be,
    /// Symbol ranking, for streams of text.
    Sr,
    /// Lookback and pair replacement, whose raw format is printable ASCII.
    Rzip,
    /// Burrows-Wheeler block sorting, for files and large bodies.
    #[cfg(feature = "bwt")]
    Bwt,
    /// Skrót over LZMA: each message continues a compressed sample.
    SkrotLzma,
    /// Skrót over LZ4, which is faster and saves less.
    SkrotLz4,
    /// gzip (RFC 1952).
    #[cfg(feature = "gzip")]
    Gzip,
    /// Deflate, which is zlib-wrapped (RFC 1950) in its raw format.
    #[cfg(feature = "gzip")]
    Deflate,
    /// Brotli (RFC 7932).
    #[cfg(feature = "brotli")]
    Brotli,
    /// Zstandard (RFC 8878).
    #[cfg(feature = "zstd")]
    Zstd,
    /// Our codec for small messages where time matters: a little larger than `predict`, and
    /// about as quick to write as zstd.
    Quick,
    /// Our codec for binary messages: it finds the fields of protobuf and of packed records, with no
    /// schema. On text it does as `predict` does.
    Shape,
}

/// The name of each algorithm, whether this build has it or not. Its place from 1 is its number on
/// the wire, and a released number never changes its meaning.
const NAMES: [&str; 15] = [
    "predict",
    "splay",
    "splay16le",
    "splay16be",
    "sr",
    "rzip",
    "bwt",
    "skrot-lzma",
    "skrot-lz4",
    "gzip",
    "deflate",
    "br",
    "zstd",
    "quick",
    "shape",
];

/// These two codings are also spoken by transports in a build without the feature `gzip`.
pub(crate) const GZIP_ID: u8 = 10;
pub(crate) const DEFLATE_ID: u8 = 11;

/// Set by `--cfg tightwire_slim`, for the JavaScript package: only `predict` and `quick` are linked.
/// `--cfg tightwire_shape` adds `shape`. Neither is a feature, because features can only add.
const IS_SLIM: bool = cfg!(tightwire_slim);

#[cfg(any(not(tightwire_slim), tightwire_shape))]
const SHAPE: &dyn Spec = &shape::Shape;
#[cfg(all(tightwire_slim, not(tightwire_shape)))]
const SHAPE: &dyn Spec = &absent::Absent;

impl Algorithm {
    /// Every algorithm in this build.
    pub const ALL: &'static [Self] = match (IS_SLIM, cfg!(tightwire_shape)) {
        (false, _) => Self::FULL,
        (true, false) => &[Self::Predict, Self::Quick],
        (true, true) => &[Self::Predict, Self::Quick, Self::Shape],
    };

    const FULL: &'static [Self] = &[
        Self::Predict,
        Self::Splay,
        Self::Splay16Le,
        Self::Splay16Be,
        Self::Sr,
        Self::Rzip,
        #[cfg(feature = "bwt")]
        Self::Bwt,
        Self::SkrotLzma,
        Self::SkrotLz4,
        #[cfg(feature = "gzip")]
        Self::Gzip,
        #[cfg(feature = "gzip")]
        Self::Deflate,
        #[cfg(feature = "brotli")]
        Self::Brotli,
        #[cfg(feature = "zstd")]
        Self::Zstd,
        Self::Quick,
        Self::Shape,
    ];

    /// Its number on the wire, and its implementation.
    #[inline(always)]
    const fn registration(self) -> (u8, &'static dyn Spec) {
        match self {
            Self::Predict => (1, &predict::Predict),
            Self::Splay => (2, &splay::Form::Bytes),
            Self::Splay16Le => (3, &splay::Form::LittlePairs),
            Self::Splay16Be => (4, &splay::Form::BigPairs),
            Self::Sr => (5, &sr::Sr),
            Self::Rzip => (6, &rzip::Rzip),
            #[cfg(feature = "bwt")]
            Self::Bwt => (7, &bwt::Bwt),
            Self::SkrotLzma => (8, &Flavour::Lzma),
            Self::SkrotLz4 => (9, &Flavour::Lz4),
            #[cfg(feature = "gzip")]
            Self::Gzip => (GZIP_ID, &standard::Flate::Gzip),
            #[cfg(feature = "gzip")]
            Self::Deflate => (DEFLATE_ID, &standard::Flate::Zlib),
            #[cfg(feature = "brotli")]
            Self::Brotli => (12, &standard::Brotli),
            #[cfg(feature = "zstd")]
            Self::Zstd => (13, &standard::Zstd),
            Self::Quick => (14, &quick::Quick),
            Self::Shape => (15, SHAPE),
        }
    }

    /// The algorithm's name, such as `"splay16le"` or `"br"`.
    pub fn name(self) -> &'static str {
        Self::name_of(self.id()).unwrap_or_default()
    }

    /// Whether the algorithm can use a [`Model`](crate::Model).
    pub fn takes_model(self) -> bool {
        self.spec().takes_model()
    }

    pub(crate) const fn id(self) -> u8 {
        self.registration().0
    }

    pub(crate) fn spec(self) -> &'static dyn Spec {
        match self {
            _ if !IS_SLIM => self.registration().1,
            Self::Predict => &predict::Predict,
            Self::Quick => &quick::Quick,
            Self::Shape if cfg!(tightwire_shape) => SHAPE,
            _ => &absent::Absent,
        }
    }

    pub(crate) fn name_of(id: u8) -> Option<&'static str> {
        NAMES.get(usize::from(id).checked_sub(1)?).copied()
    }

    #[inline]
    pub(crate) fn from_id(id: u8) -> Result<Self, Error> {
        // Every envelope names its algorithm, in five bits.
        const BY_ID: [Option<Algorithm>; 32] = {
            let (mut by_id, mut rest) = ([None; 32], Algorithm::ALL);
            while let [first, others @ ..] = rest {
                (by_id[first.id() as usize], rest) = (Some(*first), others);
            }
            by_id
        };
        BY_ID.get(usize::from(id)).copied().flatten().ok_or(Error::UnknownAlgorithm { id })
    }

    pub(crate) fn names() -> String {
        Self::ALL.iter().map(|algorithm| algorithm.name()).collect::<Vec<_>>().join(", ")
    }

    pub(crate) fn unsupported(self, what: &'static str) -> Error {
        Error::Unsupported { algorithm: self, what }
    }
}

/// Some of the algorithms, as a bit for the id of each.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct AlgorithmSet(u32);

impl AlgorithmSet {
    #[inline]
    pub(crate) fn contains(self, algorithm: Algorithm) -> bool {
        self.0 >> algorithm.id() & 1 == 1
    }

    pub(crate) fn contains_deflate(self) -> bool {
        self.0 >> DEFLATE_ID & 1 == 1
    }

    pub(crate) fn with_deflate(self) -> Self {
        Self(self.0 | 1 << DEFLATE_ID)
    }
}

impl FromIterator<Algorithm> for AlgorithmSet {
    fn from_iter<I: IntoIterator<Item = Algorithm>>(algorithms: I) -> Self {
        Self(algorithms.into_iter().fold(0, |bits, algorithm| bits | 1 << algorithm.id()))
    }
}

/// First bytes that give a raw format away.
pub(crate) struct Signature {
    pub(crate) magic: &'static [u8],
    pub(crate) algorithm: Algorithm,
    /// Whether the raw reader expects the magic, or only what follows it.
    pub(crate) part_of_format: bool,
    /// Bits of the first byte that may be anything.
    pub(crate) free_bits: u8,
}

impl Signature {
    const fn before(magic: &'static [u8], algorithm: Algorithm) -> Self {
        Self { magic, algorithm, part_of_format: false, free_bits: 0 }
    }

    const fn within(magic: &'static [u8], algorithm: Algorithm) -> Self {
        Self { part_of_format: true, ..Self::before(magic, algorithm) }
    }
}

pub(crate) const SIGNATURES: &[Signature] = &[
    Signature::before(splay::MAGIC, Algorithm::Splay),
    Signature::before(splay::MAGIC_LE, Algorithm::Splay16Le),
    Signature::before(splay::MAGIC_BE, Algorithm::Splay16Be),
    Signature::within(sr::MAGIC, Algorithm::Sr),
    #[cfg(feature = "gzip")]
    Signature::within(standard::GZIP_MAGIC, Algorithm::Gzip),
    #[cfg(feature = "zstd")]
    Signature::within(standard::ZSTD_MAGIC, Algorithm::Zstd),
    // pzstd, among others, starts its files with a skippable frame.
    #[cfg(feature = "zstd")]
    Signature { free_bits: 0x0f, ..Signature::within(standard::SKIPPABLE_MAGIC, Algorithm::Zstd) },
];

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Algorithm {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let found = Self::ALL.iter().find(|algorithm| algorithm.name().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| Error::UnknownName { name: name.to_owned() })
    }
}
