//! A trained model as bytes.
//!
//! ```text
//! sample length | message count | (code length, code) for each message | log2 of rows | weights
//! ```
//!
//! The sample is stored as a `predict` stream. Decoding it rebuilds the hard bits and the index,
//! so those take no space.

use super::{FLAG_WEIGHTS, Frozen, MAX_MESSAGE, Sample, Tables, len_with_terminators};
use crate::{
    Error, Limit, Result,
    algorithm::{
        Decompress,
        mixing::{
            history::MAX_CAPACITY,
            kernel::{LANES, TaggedRow},
        },
    },
    entropy::{
        binary::{BinaryDecoder, BinaryEncoder, Probability},
        varint,
    },
};

pub(super) const USUAL_ROWS_LOG: u32 = 15;
const MAX_ROWS_LOG: u32 = 18;
const MALFORMED: Error = Error::corrupt("a model's body is malformed");

/// Weights as training leaves them, which are small numbers around zero.
pub(super) struct Fitted {
    /// The tag and logits of each row that has an owner.
    pub(super) rows: Vec<Option<(u8, [i8; LANES])>>,
    pub(super) flags: Vec<i8>,
}

impl Fitted {
    /// The difference of two logits must fit in a byte too.
    pub(super) const MAX: i8 = 63;

    fn into_tables(self) -> Tables {
        let tagged = |(tag, logits): (u8, [i8; LANES])| {
            let mut row = logits.map(|logit| logit - logits[LANES - 1]);
            row[LANES - 1] = tag as i8;
            TaggedRow(row)
        };
        let rows = self.rows.into_iter().map(|row| row.map_or_else(TaggedRow::default, tagged));
        Tables { rows: rows.collect(), flags: self.flags }
    }

    /// Passes every weight through `code`, which returns the bit that it wrote or read.
    fn code(&mut self, mut code: impl FnMut(&mut Probability, bool) -> bool) {
        let (mut owned, mut tag_bits) = (0, [0; 8]);
        let (mut row_odds, mut flag_odds) = ([LogitOdds::default(); 4], LogitOdds::default());
        for row in &mut self.rows {
            if !code(&mut owned, row.is_some()) {
                continue;
            }
            let (tag, logits) = row.get_or_insert_default();
            let bits = tag_bits.iter_mut().enumerate();
            *tag = bits.fold(0, |bits, (place, odds)| {
                bits | u8::from(code(odds, *tag >> place & 1 == 1)) << place
            });
            let mut previous = 0i8;
            for logit in logits {
                *logit =
                    row_odds[usize::from(previous.unsigned_abs().min(3))].code(*logit, &mut code);
                previous = *logit;
            }
        }
        self.flags.iter_mut().for_each(|logit| *logit = flag_odds.code(*logit, &mut code));
    }
}

/// A magnitude in unary, then a sign.
#[derive(Clone, Copy, Default)]
struct LogitOdds {
    larger: [Probability; 16],
    negative: Probability,
}

impl LogitOdds {
    fn code(&mut self, logit: i8, code: &mut impl FnMut(&mut Probability, bool) -> bool) -> i8 {
        let mut magnitude = 0;
        while magnitude < Fitted::MAX
            && code(&mut self.larger[magnitude.min(15) as usize], logit.abs() > magnitude)
        {
            magnitude += 1;
        }
        if magnitude > 0 && code(&mut self.negative, logit < 0) { -magnitude } else { magnitude }
    }
}

pub(super) fn write(sample: &[&[u8]], mut fitted: Fitted) -> Vec<u8> {
    let (mut body, mut code) = (Vec::new(), Vec::new());
    let sample_len = len_with_terminators(sample);
    varint::put(sample_len as u32, &mut body);
    varint::put(sample.len() as u32, &mut body);
    let mut learner = Sample::learner(sample_len);
    for message in sample {
        learner.encode(message, &mut code);
        varint::put(code.len() as u32, &mut body);
        body.append(&mut code);
    }
    varint::put(fitted.rows.len().ilog2(), &mut body);
    let mut encoder = BinaryEncoder::new();
    fitted.code(|odds, bit| {
        encoder.encode(odds, bit, &mut body);
        bit
    });
    encoder.finish(&mut body);
    body
}

fn take_number(body: &mut &[u8]) -> Result<usize> {
    Ok(varint::take(body)?.ok_or(MALFORMED)? as usize)
}

fn read_sample(body: &mut &[u8], max_len: usize) -> Result<Sample> {
    let sample_len = take_number(body)?;
    Limit::Model.check(sample_len as u64, max_len.min(MAX_CAPACITY) as u64)?;
    let mut learner = Sample::learner(sample_len);
    let (mut lens, mut message, mut room) = (Vec::new(), Vec::new(), sample_len);
    for _ in 0..take_number(body)? {
        let code_len = take_number(body)?;
        let code = body.split_off(..code_len).ok_or(MALFORMED)?;
        message.clear();
        learner.decompress(code, MAX_MESSAGE, &mut message).map_err(|_| MALFORMED)?;
        room = room.checked_sub(message.len() + 1).ok_or(MALFORMED)?;
        lens.push(message.len() as u16);
    }
    if room == 0 { Ok(Sample { history: learner.history, lens }) } else { Err(MALFORMED) }
}

fn read_tables(mut body: &[u8]) -> Result<Tables> {
    let rows_log = take_number(&mut body)?;
    if rows_log > MAX_ROWS_LOG as usize {
        return Err(MALFORMED);
    }
    let mut fitted = Fitted { rows: vec![None; 1 << rows_log], flags: vec![0; FLAG_WEIGHTS] };
    let mut decoder = BinaryDecoder::new(&mut body);
    fitted.code(|odds, _| decoder.decode(odds, &mut body) && !decoder.overran());
    if decoder.at_end() { Ok(fitted.into_tables()) } else { Err(MALFORMED) }
}

impl Frozen {
    /// Reads a body whose sample is at most `max_len` bytes.
    pub(crate) fn read(mut body: &[u8], max_len: usize) -> Result<Self> {
        let sample = read_sample(&mut body, max_len)?;
        Ok(Self { sample, tables: read_tables(body)?, primed: Default::default() })
    }
}
