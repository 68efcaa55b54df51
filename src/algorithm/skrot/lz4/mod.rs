//! Skrót over LZ4.
//!
//! A model ends in a sequence of literals alone. A patch normally rewrites that sequence, treating
//! its literals as the start of the message. If they are too many for a patch to reach their token,
//! the format demands that a match of four bytes come next. When the sample has none for the
//! message, no valid patch exists, and we write an [`ESCAPE`] that only tightwire reads.

mod block;
mod search;

use std::sync::{Arc, OnceLock};

use self::{
    block::{LAST_MATCH_START, MAX_DISTANCE, MIN_MATCH},
    search::{Parser, Suffixes},
};
use super::{Output, REACH, WRONG_MODEL, put_patch, split_code, strip_tail};
use crate::{
    Result,
    algorithm::{Compress, Decompress, Outcome, trim},
};

/// Drop nothing, then a distance of zero, which LZ4 forbids. Sequences follow, and then a stray
/// zero, so that even a decoder that overlooks the distance fails.
const ESCAPE: [u8; 3] = [0; 3];

/// The start of a sequence.
#[derive(Clone, Copy)]
struct Boundary {
    /// Bytes from here to the end of the model.
    remaining: usize,
    /// Its place in the sample.
    position: usize,
}

pub(crate) struct Base {
    sample: Vec<u8>,
    /// The model, from the first of the boundaries on.
    ending: Vec<u8>,
    /// Those that a patch can reach and one more, in order. There is always one.
    boundaries: Vec<Boundary>,
    /// The match length that the last token commits a following match to.
    last_nibble: u8,
    /// Only encoders need it.
    suffixes: OnceLock<Suffixes>,
}

pub(super) fn compress_sample(sample: &[u8]) -> Vec<u8> {
    let mut model = Vec::new();
    Parser::default().encode(&Suffixes::default(), 0, sample, &mut model);
    model
}

impl Base {
    pub(super) fn read(model: &[u8], max_len: usize) -> Result<Self> {
        let (mut sample, mut rest) = (Vec::new(), model);
        let mut boundaries = vec![Boundary { remaining: model.len(), position: 0 }];
        let mut output = Output::new(&[], 0, max_len, &mut sample);
        let nibble = block::copy_literals(&mut rest, &mut output)?;
        let last_nibble = block::decode_rest(nibble, rest, &mut output, |remaining, position| {
            if remaining >= REACH {
                boundaries.clear();
            }
            boundaries.push(Boundary { remaining, position });
        })?;
        let ending = model[model.len() - boundaries[0].remaining..].to_vec();
        Ok(Self { sample, ending, boundaries, last_nibble, suffixes: OnceLock::new() })
    }

    /// `sample` as a dictionary, before a model of nothing.
    pub(super) fn preset(sample: &[u8]) -> Self {
        let sample = sample[sample.len().saturating_sub(MAX_DISTANCE)..].to_vec();
        let boundaries = vec![Boundary { remaining: 1, position: sample.len() }];
        Self { sample, ending: vec![0], boundaries, last_nibble: 0, suffixes: OnceLock::new() }
    }

    pub(super) fn is_indexed(&self) -> bool {
        self.suffixes.get().is_some()
    }

    pub(super) fn sample(&self) -> &[u8] {
        &self.sample
    }

    fn ending_from(&self, boundary: Boundary) -> &[u8] {
        &self.ending[self.ending.len() - boundary.remaining..]
    }

    /// The last sequence, if a patch can rewrite it.
    fn rewritable(&self) -> Option<Boundary> {
        self.boundaries.last().copied().filter(|last| last.remaining <= REACH)
    }

    fn suffixes(&self) -> &Suffixes {
        let end = self.rewritable().map_or(self.sample.len(), |last| last.position);
        self.suffixes.get_or_init(|| Suffixes::new(&self.sample[..end]))
    }
}

pub(super) struct PatchEncoder {
    base: Arc<Base>,
    parser: Parser,
    text: Vec<u8>,
    sequences: Vec<u8>,
}

impl PatchEncoder {
    pub(super) fn new(base: Arc<Base>) -> Self {
        Self { base, parser: Parser::default(), text: Vec::new(), sequences: Vec::new() }
    }

    fn rewrite(&mut self, last: Boundary, message: &[u8], out: &mut Vec<u8>) {
        self.text.extend_from_slice(&self.base.sample[last.position..]);
        self.text.extend_from_slice(message);
        self.parser.encode(self.base.suffixes(), 0, &self.text, &mut self.sequences);
        put_patch(self.base.ending_from(last), &self.sequences, out);
        trim(&mut self.text);
        trim(&mut self.sequences);
    }

    fn extend(&mut self, message: &[u8], out: &mut Vec<u8>) {
        let suffixes = self.base.suffixes();
        let (distance, len) = suffixes.longest(message);
        if self.base.last_nibble == 0 && len >= MIN_MATCH && message.len() >= LAST_MATCH_START {
            out.push(0);
            out.extend_from_slice(&(distance as u16).to_le_bytes());
            self.parser.encode(suffixes, MIN_MATCH, &message[MIN_MATCH..], out);
        } else {
            out.extend_from_slice(&ESCAPE);
            self.parser.encode(suffixes, 0, message, out);
            out.push(0);
        }
    }
}

impl Compress for PatchEncoder {
    fn compress(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        match self.base.rewritable() {
            Some(last) => self.rewrite(last, message, out),
            None => self.extend(message, out),
        }
        Ok(Outcome::Coded)
    }
}

pub(super) struct PatchDecoder {
    base: Arc<Base>,
    patched: Vec<u8>,
}

impl PatchDecoder {
    pub(super) fn new(base: Arc<Base>) -> Self {
        Self { base, patched: Vec::new() }
    }

    fn decode(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let Self { base, patched } = self;
        let (dropped, patch) = split_code(code)?;
        let (start, end) = (out.len(), base.sample.len());
        let (mut sequences, position) = if let Some([escaped @ .., 0]) = code.strip_prefix(&ESCAPE)
        {
            (escaped, end)
        } else if dropped == 0 {
            let mut output = Output::new(&base.sample, end, max_len, out);
            return block::decode_rest(base.last_nibble, patch, &mut output, |_, _| {}).map(drop);
        } else {
            let boundary = *base
                .boundaries
                .iter()
                .rfind(|boundary| boundary.remaining >= dropped)
                .ok_or(WRONG_MODEL)?;
            patched.extend_from_slice(&base.ending_from(boundary)[..boundary.remaining - dropped]);
            patched.extend_from_slice(patch);
            (&patched[..], boundary.position)
        };
        let mut output = Output::new(&base.sample, position, max_len, out);
        let nibble = block::copy_literals(&mut sequences, &mut output)?;
        block::decode_rest(nibble, sequences, &mut output, |_, _| {})?;
        strip_tail(&base.sample[position..], start, out)
    }
}

impl Decompress for PatchDecoder {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let decoded = self.decode(code, max_len, out);
        trim(&mut self.patched);
        decoded
    }
}
