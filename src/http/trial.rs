//! Compressing what is in hand before the headers go, to learn its length and whether it pays.

use std::{collections::VecDeque, sync::Arc};

use bytes::Bytes;

use super::coders::Coders;
use crate::{
    Result,
    algorithm::STEP_LEN,
    runtime::{Coder, Cue},
};

/// With none of its bytes to go by, a shorter body is not expected to pay for a coding.
pub(super) const MIN_UNSEEN_LEN: u64 = 256;
/// A long body is flushed and judged after this much, which is where zstd ends a block anyway.
const ROUND_LEN: usize = 128 << 10;
/// A body that has not shrunk by here is sent as it is.
pub(super) const MAX_SAMPLE_LEN: u64 = 2 * ROUND_LEN as u64;
/// What chunks cost over a `Content-Length`, with the end of a coding's own stream.
const STREAMING_LEN: u64 = 48;
/// No coding adds more than a byte to this many that it cannot shrink.
const BYTES_PER_EXTRA_BYTE: u64 = 1024;

/// The start of a body, or all of it, and the terms on which it is worth coding. It owns what it
/// needs, so that it can run on the blocking pool.
pub(super) struct Trial {
    coders: Arc<Coders>,
    coder: Coder,
    data: VecDeque<Bytes>,
    terms: Terms,
}

#[derive(Clone, Copy)]
pub(super) enum Terms {
    /// The data is the whole body. It is worth coding if that gives fewer bytes than this.
    Whole { max_len: u64 },
    /// The body, of `len` bytes, is to be streamed, and the coding adds `header_len` to its headers.
    Sample { len: u64, header_len: u64 },
}

/// What a trial has found.
pub(super) enum Finding {
    Whole(Bytes),
    /// The start of the body has shrunk by more than the rest could lose.
    Begun {
        coder: Coder,
        coded: Vec<u8>,
        coded_from_len: u64,
        rest: VecDeque<Bytes>,
    },
    DoesNotPay,
}

impl Trial {
    pub(super) fn new(coders: &Arc<Coders>, data: VecDeque<Bytes>, terms: Terms) -> Result<Self> {
        Ok(Self { coders: coders.clone(), coder: coders.take()?, data, terms })
    }

    /// The work that it is expected to be.
    pub(super) fn cost(&self) -> usize {
        let held: usize = self.data.iter().map(Bytes::len).sum();
        let len = if let Terms::Whole { .. } = self.terms { held } else { held.min(ROUND_LEN) };
        self.coder.cost(Cue::End, len.min(STEP_LEN)).saturating_mul(len.div_ceil(STEP_LEN))
    }

    pub(super) fn run(self) -> Result<Finding> {
        match self.terms {
            Terms::Whole { max_len } => self.compress_whole(max_len),
            Terms::Sample { len, header_len } => self.sample(len, header_len),
        }
    }

    fn compress_whole(self, max_len: u64) -> Result<Finding> {
        let (Self { coders, mut coder, mut data, .. }, mut coded) = (self, Vec::new());
        let last = data.pop_back().unwrap_or_default();
        data.iter().try_for_each(|piece| coder.run(Cue::Data, piece, &mut coded))?;
        coder.run(Cue::End, &last, &mut coded)?;
        coders.give_back(coder);
        let pays = (coded.len() as u64) < max_len;
        Ok(if pays { Finding::Whole(coded.into()) } else { Finding::DoesNotPay })
    }

    /// Compresses a round at a time, until more is saved than the rest could lose.
    fn sample(self, len: u64, header_len: u64) -> Result<Finding> {
        let (Self { coders, mut coder, mut data, .. }, mut coded, mut fed) = (self, Vec::new(), 0);
        while fed < MAX_SAMPLE_LEN && !data.is_empty() {
            let mut room = ROUND_LEN;
            while room > 0
                && let Some(front) = data.front_mut()
            {
                let piece = front.split_to(room.min(front.len()));
                if front.is_empty() {
                    data.pop_front();
                }
                coder.run(Cue::Data, &piece, &mut coded)?;
                (room, fed) = (room - piece.len(), fed + piece.len() as u64);
            }
            coder.run(Cue::Pause, &[], &mut coded)?;
            let at_risk = ((len - fed) / BYTES_PER_EXTRA_BYTE).min(fed / 8);
            if coded.len() as u64 + header_len + STREAMING_LEN + at_risk < fed {
                return Ok(Finding::Begun { coder, coded, coded_from_len: fed, rest: data });
            }
        }
        coder.run(Cue::End, &[], &mut coded)?;
        coders.give_back(coder);
        Ok(Finding::DoesNotPay)
    }
}
