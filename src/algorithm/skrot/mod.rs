//! Jan Stępień's Skrót: a message is a patch to the end of a compressed sample.
//!
//! A code is one byte `d`, then the patch. The model without its last `d` bytes, followed by the
//! patch, is a valid stream of the sample followed by the message. The original finds the patch by
//! compressing both again. Here the model is decoded once, and each message resumes from its end.

mod lz4;
mod lzma;
mod raw;

use std::sync::{Arc, OnceLock};

use super::{
    Algorithm, Block, Budget, Compress, Decompress, Footprint, Params, Primer, ReadStream, Spec,
    WriteStream,
};
use crate::{Error, Limit, Result, work};

/// How much of the model a patch can replace.
const REACH: usize = u8::MAX as usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flavour {
    Lzma,
    Lz4,
}

/// A decoded model.
#[derive(Clone)]
pub(crate) enum Base {
    Lzma(Arc<lzma::Base>),
    Lz4(Arc<lz4::Base>),
}

/// For each flavour, another kind of model's sample set up as a plain dictionary. Compressing it
/// instead would make every choice of our encoder part of the format.
#[derive(Default)]
pub(super) struct Presets([OnceLock<Base>; 2]);

impl Base {
    /// Reads a model whose sample is at most `max_len` bytes.
    pub(crate) fn read(flavour: Flavour, model: &[u8], max_len: usize) -> Result<Self> {
        if super::IS_SLIM {
            return Err(Error::UnknownAlgorithm { id: flavour.algorithm().id() });
        }
        let max_len = max_len.min(1 << 30);
        let base = match flavour {
            Flavour::Lzma => lzma::Base::read(model, max_len).map(|base| Self::Lzma(base.into())),
            Flavour::Lz4 => lz4::Base::read(model, max_len).map(|base| Self::Lz4(base.into())),
        };
        base.map_err(|error| match error {
            Error::LimitExceeded { size, max, .. } => {
                Error::LimitExceeded { limit: Limit::Model, size, max }
            }
            error => error,
        })
    }

    pub(super) fn sample(&self) -> &[u8] {
        match self {
            Self::Lzma(base) => base.sample(),
            Self::Lz4(base) => base.sample(),
        }
    }

    pub(super) fn flavour(&self) -> Flavour {
        match self {
            Self::Lzma(_) => Flavour::Lzma,
            Self::Lz4(_) => Flavour::Lz4,
        }
    }

    /// Whether a compressor has built the index that it searches the sample by.
    fn is_indexed(&self) -> bool {
        match self {
            Self::Lzma(base) => base.is_indexed(),
            Self::Lz4(base) => base.is_indexed(),
        }
    }

    fn compressor(self) -> Box<dyn Compress> {
        match self {
            Self::Lzma(base) => Box::new(lzma::PatchEncoder::new(base)),
            Self::Lz4(base) => Box::new(lz4::PatchEncoder::new(base)),
        }
    }

    fn decompressor(self) -> Box<dyn Decompress> {
        match self {
            Self::Lzma(base) => Box::new(lzma::PatchDecoder::new(base)),
            Self::Lz4(base) => Box::new(lz4::PatchDecoder::new(base)),
        }
    }
}

impl Flavour {
    /// Makes a model in Skrót's own format.
    pub(crate) fn compress_sample(self, sample: &[u8]) -> Vec<u8> {
        match self {
            Self::Lzma => lzma::compress_sample(sample),
            Self::Lz4 => lz4::compress_sample(sample),
        }
    }

    pub(super) fn algorithm(self) -> Algorithm {
        match self {
            Self::Lzma => Algorithm::SkrotLzma,
            Self::Lz4 => Algorithm::SkrotLz4,
        }
    }

    fn preset(self, sample: &[u8]) -> Base {
        match self {
            Self::Lzma => Base::Lzma(lzma::Base::preset(sample).into()),
            Self::Lz4 => Base::Lz4(lz4::Base::preset(sample).into()),
        }
    }

    fn own_base(self, params: &Params) -> Option<Base> {
        params
            .primer
            .as_deref()
            .and_then(Primer::skrot_base)
            .filter(|base| base.flavour() == self)
            .cloned()
    }

    fn base(self, params: &Params) -> Base {
        self.own_base(params).unwrap_or_else(|| match &params.primer {
            Some(primer) => {
                primer.skrot.0[self as usize].get_or_init(|| self.preset(primer.sample())).clone()
            }
            None => self.preset(&[]),
        })
    }

    fn raw_base(self, params: &Params) -> Result<Base> {
        self.own_base(params).ok_or(
            self.algorithm().unsupported("its raw format without a Skrót model of its own kind"),
        )
    }
}

impl Spec for Flavour {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(self.base(params).compressor())
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        Ok(self.base(params).decompressor())
    }

    fn raw_writer(&self, params: &Params, budget: Budget) -> Result<Option<Box<dyn WriteStream>>> {
        let compressor = self.raw_base(params)?.compressor();
        Ok(Some(Box::new(raw::Writer::new(compressor, budget.message, self.encoding_cost(0)))))
    }

    fn raw_reader(&self, params: &Params, budget: Budget) -> Result<Option<Box<dyn ReadStream>>> {
        Ok(Some(Box::new(raw::Reader::new(self.raw_base(params)?.decompressor(), budget.message))))
    }

    /// LZMA's probabilities. The model is the reader's own, and shared.
    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        (size_log == 0).then_some(32 << 10)
    }

    fn is_slow(&self) -> bool {
        *self == Self::Lzma
    }

    /// Both search for the cheapest parse.
    fn encoding_cost(&self, _: i32) -> usize {
        match self {
            Self::Lzma => 128,
            Self::Lz4 => 32,
        }
    }

    fn takes_model(&self) -> bool {
        true
    }

    fn is_prepared(&self, primer: &Primer, _: &Params, block: Block<'_>) -> bool {
        let own = primer.skrot_base().filter(|base| base.flavour() == *self);
        let base = own.or_else(|| primer.skrot.0[*self as usize].get());
        base.is_some_and(|base| matches!(block, Block::Code(_)) || base.is_indexed())
    }

    fn footprint(&self, primer: &Primer, _: usize) -> Footprint {
        Footprint { shared: primer.sample().len(), each: 0 }
    }
}

/// Appends the code that turns `old`, the last bytes of a model, into `new`.
fn put_patch(old: &[u8], new: &[u8], out: &mut Vec<u8>) {
    let kept = super::matching::common_prefix_len(old, new);
    debug_assert!(old.len() <= REACH);
    out.push((old.len() - kept) as u8);
    out.extend_from_slice(&new[kept..]);
}

/// Splits a code into how many bytes it drops, and its patch.
fn split_code(code: &[u8]) -> Result<(usize, &[u8])> {
    code.split_first().map(|(&dropped, patch)| (dropped.into(), patch)).ok_or(Error::Truncated)
}

const WRONG_MODEL: Error = Error::corrupt("a patch does not fit its model");

/// Removes `tail`, the end of the sample that was decoded again, from `start` in `out`.
fn strip_tail(tail: &[u8], start: usize, out: &mut Vec<u8>) -> Result<()> {
    work::count_tables(tail.len());
    if !out[start..].starts_with(tail) {
        return Err(WRONG_MODEL);
    }
    out.drain(start..start + tail.len());
    Ok(())
}

/// Decoded bytes, which follow a dictionary that lies elsewhere.
struct Output<'a> {
    dictionary: &'a [u8],
    out: &'a mut Vec<u8>,
    start: usize,
    /// Bytes at `start` that are still the sample, and do not count towards `max_len`.
    tail_len: usize,
    max_len: usize,
}

impl<'a> Output<'a> {
    /// Resumes at `position` in `sample`.
    fn new(sample: &'a [u8], position: usize, max_len: usize, out: &'a mut Vec<u8>) -> Self {
        Self {
            dictionary: &sample[..position],
            start: out.len(),
            out,
            tail_len: sample.len() - position,
            max_len,
        }
    }

    /// Counted from the start of the dictionary.
    #[inline(always)]
    fn position(&self) -> usize {
        self.dictionary.len() + self.out.len() - self.start
    }

    #[inline(always)]
    fn check_room(&self, more: usize) -> Result<()> {
        super::check_len(
            (self.out.len() - self.start).saturating_add(more).saturating_sub(self.tail_len),
            self.max_len,
        )
    }

    /// The byte `distance` back, or zero before the start.
    #[inline(always)]
    fn byte(&self, distance: usize) -> u8 {
        let own = &self.out[self.start..];
        match own.len().checked_sub(distance) {
            Some(index) => own[index],
            None => {
                self.dictionary.get(self.position().wrapping_sub(distance)).copied().unwrap_or(0)
            }
        }
    }

    #[inline(always)]
    fn copy(&mut self, distance: usize, mut len: usize) -> Result<()> {
        self.check_room(len)?;
        let from =
            self.position().checked_sub(distance).filter(|_| distance > 0).ok_or(WRONG_MODEL)?;
        if let Some(known) = self.dictionary.get(from..) {
            let known = &known[..len.min(known.len())];
            self.out.extend_from_slice(known);
            len -= known.len();
        }
        if len > 0 {
            super::matching::repeat(distance, len, self.out);
        }
        Ok(())
    }
}
