//! Compressing what is in hand before the headers go, to learn its length and whether it pays.

use std::{collections::VecDeque, sync::Arc, task::Context};

use bytes::Bytes;

use super::{
    ahead::Ahead,
    body::{Body, BoxError},
    coding::Coding,
    pool::Pool,
};
use crate::{
    Result,
    algorithm::STEP_LEN,
    io::{Cue, Engine},
};

/// With none of its bytes to go by, a shorter body is not expected to pay for a coding.
pub(super) const MIN_UNSEEN_LEN: u64 = 256;
/// A long body is flushed and judged after this much, which is where zstd ends a block anyway.
const ROUND_LEN: usize = 128 << 10;
/// A body that has not shrunk by here is sent as it is.
const MAX_SAMPLE_LEN: u64 = 2 * ROUND_LEN as u64;
/// What chunks cost over a `Content-Length`, with the end of a coding's own stream.
const STREAMING_LEN: u64 = 48;
/// No coding adds more than a byte to this many that it cannot shrink.
const BYTES_PER_EXTRA_BYTE: u64 = 1024;

/// A response body, and the terms on which it is worth coding.
pub(super) struct Trial<'a> {
    pub(super) pool: &'a Arc<Pool>,
    pub(super) len: u64,
    /// What the coding adds to the headers.
    pub(super) header_len: u64,
    pub(super) is_chunked: bool,
}

impl Trial<'_> {
    /// The coded body, or else the plain one.
    pub(super) fn run<B: http_body::Body<Error: Into<BoxError>>>(
        &self,
        cx: &mut Context<'_>,
        mut ahead: Ahead<B>,
    ) -> Result<Body<B>, Body<B>> {
        ahead.gather(cx, self.len.min(MAX_SAMPLE_LEN), Into::into);
        let held = ahead.len();
        if held == self.len && held <= STEP_LEN as u64 && !self.is_chunked {
            return match compress_whole(self.pool, &ahead.data) {
                Ok(coded) if coded.len() as u64 + self.header_len < held => {
                    Ok(with_coded_data(ahead, coded))
                }
                _ => Err(Body::ahead(ahead).held_to(Some(self.len))),
            };
        }
        let is_telling = held == self.len || (STEP_LEN as u64..self.len).contains(&held);
        if !is_telling && self.len >= MIN_UNSEEN_LEN {
            let coding = Coding::compressing(self.pool, None);
            return Ok(Body::ahead(ahead).held_to(Some(self.len)).coded(coding));
        }
        let mut unfed = ahead.data.clone();
        match is_telling.then(|| self.sample(&mut unfed)) {
            Some(Ok(Some((engine, fed)))) => {
                ahead.data = unfed;
                let coding = Coding::compressing(self.pool, Some(engine));
                Ok(Body::ahead(ahead).held_to(Some(self.len - fed)).coded(coding))
            }
            _ => Err(Body::ahead(ahead).held_to(Some(self.len))),
        }
    }

    /// Compresses a round at a time, until more is saved than the rest could lose. Returns the
    /// engine, and the bytes that it has taken off `data`.
    fn sample(&self, data: &mut VecDeque<Bytes>) -> Result<Option<(Engine, u64)>> {
        let (mut coder, mut coded, mut fed) = (self.pool.take()?, Vec::new(), 0);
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
            let at_risk = ((self.len - fed) / BYTES_PER_EXTRA_BYTE).min(fed / 8);
            if coded.len() as u64 + self.header_len + STREAMING_LEN + at_risk < fed {
                return Ok(Some((Engine::resume(coder, coded), fed)));
            }
        }
        coder.run(Cue::End, &[], &mut coded)?;
        self.pool.give_back(coder);
        Ok(None)
    }
}

pub(super) fn compress_whole(
    pool: &Pool,
    data: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: DoubleEndedIterator>,
) -> Result<Bytes> {
    let (mut coder, mut coded, mut pieces) = (pool.take()?, Vec::new(), data.into_iter());
    let last = pieces.next_back();
    pieces.try_for_each(|piece| coder.run(Cue::Data, piece.as_ref(), &mut coded))?;
    coder.run(Cue::End, last.as_ref().map_or(&[], AsRef::as_ref), &mut coded)?;
    pool.give_back(coder);
    Ok(coded.into())
}

/// `ahead`, which holds all of its data, with `coded` in place of that. Trailers still follow.
pub(super) fn with_coded_data<B>(mut ahead: Ahead<B>, coded: Bytes) -> Body<B> {
    let len = coded.len() as u64;
    ahead.data.clear();
    ahead.data.push_back(coded);
    Body::ahead(ahead).held_to(Some(len))
}
