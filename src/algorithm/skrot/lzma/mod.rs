//! Skrót over LZMA.
//!
//! A range coder's state is an interval of streams. Decoding the model up to its end marker gives
//! that interval, so an encoder can go on from there; and any patched stream that lies inside it
//! must decode to the same packets, so a decoder can too.

mod decode;
mod encode;
mod packet;
mod parse;
mod price;
mod range;
mod search;

use std::sync::{Arc, OnceLock};

use self::{
    decode::Decoder,
    encode::Encoder,
    packet::{Odds, Properties, State},
    parse::{Parser, Reference},
    range::{RangeDecoder, RangeEncoder},
    search::Text,
};
use super::{Output, REACH, WRONG_MODEL, put_patch, split_code, strip_tail};
use crate::{
    Error, Result,
    algorithm::{Compress, Decompress, Outcome, trim},
    work,
};

/// The dictionary size of preset 6, which the original uses.
const WINDOW: u32 = 8 << 20;
/// Properties, dictionary size, and a length that says "unknown".
const HEADER_LEN: usize = 13;
/// A zero, and then the four bytes that a decoder starts with.
const START_LEN: usize = 5;
const NOT_A_MODEL: Error = Error::corrupt("a Skrót model must be a .lzma file of unknown size");

/// A decoder's state between two packets of the model.
#[derive(Clone)]
struct Checkpoint {
    /// Bytes of the model still unread.
    remaining: usize,
    /// Its place in the sample.
    position: usize,
    code: u32,
    range: u32,
    state: State,
    odds: Odds,
}

impl Checkpoint {
    fn of(decoder: &Decoder<'_>, position: usize) -> Self {
        let RangeDecoder { input, code, range, .. } = decoder.coder;
        Self {
            remaining: input.len(),
            position,
            code,
            range,
            state: decoder.state,
            odds: decoder.odds.clone(),
        }
    }
}

pub(crate) struct Base {
    sample: Vec<u8>,
    /// The model's coded bytes from at least [`REACH`] before its end, and before `early`.
    ending: Vec<u8>,
    /// Just before the end marker, where our own patches begin.
    last: Checkpoint,
    /// Before anything that a patch can change. The original's may redo the last few packets.
    early: Checkpoint,
    /// The last [`REACH`] or fewer bytes of the low end of `last`'s interval.
    low: Vec<u8>,
    window: usize,
    /// Only encoders need it.
    reference: OnceLock<Reference>,
}

pub(super) fn compress_sample(sample: &[u8]) -> Vec<u8> {
    let mut model =
        [&[Properties::USUAL_BYTE][..], &WINDOW.to_le_bytes(), &[0xff; 8], &[0]].concat();
    let mut odds = Odds::new(Properties::USUAL);
    let reference = Reference::new(&[], &odds, WINDOW as usize);
    let coder = RangeEncoder { out: &mut model, low: 0, range: u32::MAX };
    let encoder = Encoder { coder, odds: &mut odds, state: State::default() };
    Parser::new().encode(&reference, Text { sample: &[], message: sample }, encoder);
    model
}

impl Base {
    pub(super) fn read(model: &[u8], max_len: usize) -> Result<Self> {
        let (header, coded) = model.split_first_chunk::<HEADER_LEN>().ok_or(NOT_A_MODEL)?;
        let (&[properties, a, b, c, d, ref size @ ..], Some((&[0, code @ ..], input))) =
            (header, coded.split_first_chunk::<START_LEN>())
        else {
            return Err(NOT_A_MODEL);
        };
        let properties =
            Properties::parse(properties).filter(|_| *size == [0xff; 8]).ok_or(NOT_A_MODEL)?;
        let coder =
            RangeDecoder { input, code: u32::from_be_bytes(code), range: u32::MAX, overran: false };
        let mut decoder =
            Decoder { coder, odds: &mut Odds::new(properties), state: State::default() };

        // One pass finds where the checkpoints are, so that the second need copy only those two.
        let first = Checkpoint::of(&decoder, 0);
        let (mut sample, mut packets, mut early_packets) = (Vec::new(), 0usize, 0);
        let mut output = Output::new(&[], 0, max_len, &mut sample);
        while decoder.step(&mut output)? {
            packets += 1;
            if decoder.coder.input.len() >= REACH {
                early_packets = packets;
            }
        }
        if !decoder.coder.input.is_empty() || decoder.coder.code != 0 {
            return Err(NOT_A_MODEL);
        }
        let early = Self::advance(coded, &sample, &first, early_packets)?;
        let last = Self::advance(coded, &sample, &early, packets - early_packets)?;
        let ending = coded[coded.len().saturating_sub(REACH.max(early.remaining + 4))..].to_vec();
        let low = Self::low_end(&ending, &last)?;
        let window = u32::from_le_bytes([a, b, c, d]) as usize;
        Ok(Self { sample, ending, last, early, low, window, reference: OnceLock::new() })
    }

    /// `sample` as a dictionary, before a model of nothing.
    pub(super) fn preset(sample: &[u8]) -> Self {
        let (odds, state) = (Odds::new(Properties::USUAL), State::default());
        let start = Checkpoint {
            remaining: 0,
            position: sample.len(),
            code: 0,
            range: u32::MAX,
            state,
            odds,
        };
        Self {
            sample: sample.to_vec(),
            ending: vec![0; START_LEN],
            last: start.clone(),
            early: start,
            low: vec![0; START_LEN],
            window: WINDOW as usize,
            reference: OnceLock::new(),
        }
    }

    pub(super) fn is_indexed(&self) -> bool {
        self.reference.get().is_some()
    }

    pub(super) fn sample(&self) -> &[u8] {
        &self.sample
    }

    fn advance(
        coded: &[u8],
        sample: &[u8],
        from: &Checkpoint,
        packets: usize,
    ) -> Result<Checkpoint> {
        let (mut odds, mut decoded) = (from.odds.clone(), Vec::new());
        let input = &coded[coded.len() - from.remaining..];
        let coder = RangeDecoder { input, code: from.code, range: from.range, overran: false };
        let mut decoder = Decoder { coder, odds: &mut odds, state: from.state };
        let mut output = Output::new(sample, from.position, 0, &mut decoded);
        (0..packets).try_for_each(|_| decoder.step(&mut output).map(drop))?;
        Ok(Checkpoint::of(&decoder, output.position()))
    }

    /// The bytes read so far, less the decoder's code.
    fn low_end(ending: &[u8], last: &Checkpoint) -> Result<Vec<u8>> {
        let mut low =
            ending[ending.len().saturating_sub(REACH)..ending.len() - last.remaining].to_vec();
        let mut owed = u64::from(last.code);
        for byte in low.iter_mut().rev() {
            let borrowed;
            (*byte, borrowed) = byte.overflowing_sub(owed as u8);
            owed = (owed >> 8) + u64::from(borrowed);
        }
        // Otherwise a patch could need to change a byte beyond its reach. The odds are 2^-1900.
        let absorbs_carry = low.iter().rev().skip(4).any(|&byte| byte != 0xff);
        if owed == 0 && absorbs_carry { Ok(low) } else { Err(NOT_A_MODEL) }
    }

    /// Continues from `checkpoint` in `patched`, which starts where `ending` does, if that lies in
    /// the checkpoint's interval.
    fn resume<'a>(
        &self,
        checkpoint: &Checkpoint,
        patched: &'a [u8],
        kept: usize,
    ) -> Option<RangeDecoder<'a>> {
        let read = self.ending.len() - checkpoint.remaining;
        let (seen, input) = patched.split_at_checked(read)?;
        let mut pairs = seen.iter().zip(&self.ending).skip(kept);
        let shift = pairs.try_fold(0i64, |shift, (&new, &old)| {
            shift.checked_mul(256)?.checked_add(i64::from(new) - i64::from(old))
        })?;
        let code = u32::try_from(shift.checked_add(checkpoint.code.into())?)
            .ok()
            .filter(|&code| code < checkpoint.range)?;
        Some(RangeDecoder { input, code, range: checkpoint.range, overran: false })
    }
}

pub(super) struct PatchEncoder {
    base: Arc<Base>,
    odds: Odds,
    parser: Parser,
    coded: Vec<u8>,
}

impl PatchEncoder {
    pub(super) fn new(base: Arc<Base>) -> Self {
        Self { odds: base.last.odds.clone(), base, parser: Parser::new(), coded: Vec::new() }
    }
}

impl Compress for PatchEncoder {
    fn compress(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        let Base { sample, ending, last, low, window, reference, .. } = &*self.base;
        let reference = reference.get_or_init(|| Reference::new(sample, &last.odds, *window));
        let (settled, &low) = low.split_last_chunk().ok_or(NOT_A_MODEL)?;
        self.odds.copy_from(&last.odds);
        self.coded.extend_from_slice(settled);
        let coder = RangeEncoder {
            out: &mut self.coded,
            low: u32::from_be_bytes(low).into(),
            range: last.range,
        };
        let encoder = Encoder { coder, odds: &mut self.odds, state: last.state };
        self.parser.encode(reference, Text { sample, message }, encoder);
        put_patch(&ending[ending.len().saturating_sub(REACH)..], &self.coded, out);
        trim(&mut self.coded);
        Ok(Outcome::Coded)
    }
}

pub(super) struct PatchDecoder {
    base: Arc<Base>,
    odds: Odds,
    patched: Vec<u8>,
}

impl PatchDecoder {
    pub(super) fn new(base: Arc<Base>) -> Self {
        Self { odds: base.last.odds.clone(), base, patched: Vec::new() }
    }

    fn decode(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let Self { base, odds, patched } = self;
        let (dropped, patch) = split_code(code)?;
        let kept = base.ending.len().checked_sub(dropped).ok_or(WRONG_MODEL)?;
        patched.extend_from_slice(&base.ending[..kept]);
        patched.extend_from_slice(patch);

        let resume = |checkpoint| Some((checkpoint, base.resume(checkpoint, patched, kept)?));
        let (checkpoint, coder) =
            resume(&base.last).or_else(|| resume(&base.early)).ok_or(WRONG_MODEL)?;
        odds.copy_from(&checkpoint.odds);
        work::count(checkpoint.remaining * work::SLOW_BYTE);
        let start = out.len();
        Decoder { coder, odds, state: checkpoint.state }.run(&mut Output::new(
            &base.sample,
            checkpoint.position,
            max_len,
            out,
        ))?;
        strip_tail(&base.sample[checkpoint.position..], start, out)
    }
}

impl Decompress for PatchDecoder {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let decoded = self.decode(code, max_len, out);
        trim(&mut self.patched);
        decoded
    }
}
