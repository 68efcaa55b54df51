//! The state of a stream: weights and history that grow wiser, but never larger.

use std::sync::Arc;

use super::{either::walk_with, message::Message};
use crate::{
    Result,
    algorithm::{
        Compress, Decompress, IS_SLIM, Outcome,
        mixing::{
            history::History,
            kernel::{Row, dispatch},
            side::{Decoding, Discard, Known, Side},
            weights::Adaptive,
        },
        noise_filter::NoiseFilter,
        prefetch::LastTurn,
    },
    entropy::range::RangeEncoder,
    work,
};

pub(super) struct Learner {
    pub(super) weights: Adaptive,
    pub(super) history: History,
    /// What it began as a copy of, and goes back to for another stream.
    origin: Option<Arc<Self>>,
    last_turn: LastTurn,
    noise: NoiseFilter,
}

impl Learner {
    /// Of `2^size_log` bytes, half go to rows, a quarter to history, an eighth to its index, and
    /// a thirty-second each to flag weights and hard bits.
    pub(super) fn new(size_log: u8) -> Self {
        let size = 1usize << size_log;
        work::count_tables(size);
        let rows = size / 2 / size_of::<Row>();
        Self::of(Adaptive::new(rows, rows), History::new(size / 4, size / 8 / size_of::<u32>()))
    }

    pub(super) fn of(weights: Adaptive, history: History) -> Self {
        let (last_turn, noise) = Default::default();
        Self { weights, history, origin: None, last_turn, noise }
    }

    /// A copy of `origin`, whose size is `2^size_log`.
    pub(super) fn starting_as(origin: Arc<Self>, size_log: u8) -> Self {
        work::count_tables(1 << size_log);
        let (weights, history) = (origin.weights.clone(), origin.history.clone());
        Self { origin: Some(origin), ..Self::of(weights, history) }
    }

    /// Makes a reset leave unused pages alone. Call it before the first message.
    pub(super) fn spare_pages(&mut self) {
        self.weights.spare_pages();
        self.history.spare_pages();
    }

    pub(super) fn code<S: Side>(&mut self, side: S) -> S {
        dispatch(Message { weights: self.weights.learning(), own: &mut self.history, side })
    }

    pub(super) fn encode(&mut self, message: &[u8], out: &mut Vec<u8>) {
        let (rest, sink) = (message, RangeEncoder::new(out));
        match self.last_turn.was_long_ago() {
            true => self.code(Known::<_, true> { rest, sink }).sink.finish(),
            false => {
                let side = Known::<_, false> { rest, sink };
                walk_with!(side => self.code(side)).sink.finish();
            }
        }
    }
}

impl Compress for Learner {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        if self.noise.declines(block, self.history.capacity()) {
            return Ok(Outcome::Declined);
        }
        self.encode(block, out);
        Ok(Outcome::Coded)
    }
}

impl Decompress for Learner {
    fn decompress(&mut self, code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        let side = Decoding::new(code, max_len, out);
        walk_with!(side => self.code(side)).finish(max_len)
    }

    fn learn(&mut self, block: &[u8]) {
        // Slower than discarding the code, but it needs no other copy of the walk.
        if IS_SLIM {
            return self.encode(block, &mut Vec::new());
        }
        self.code(Known::<_, false> { rest: block, sink: Discard });
    }

    fn reset(&mut self) {
        let origin = self.origin.as_deref();
        self.weights.restore(origin.map(|origin| &origin.weights));
        self.history.restore(origin.map(|origin| &origin.history));
    }
}
