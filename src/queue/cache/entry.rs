//! The models of one tag, with all that decoding has built for them.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use crate::{Algorithm, Model, queue::pool::Pool};

/// `predict` and `quick` code a longer message from a primed state, and not from shared tables.
const MAX_SHORT_LEN: usize = 8192;
const PRIMED_LEN: usize = 1 << 20;
/// What any decompressor may hold, beside a primed state or a dictionary.
const DECOMPRESSOR_LEN: usize = 32 << 10;
/// zstd's own state, and the largest window that it keeps.
const ZSTD_LEN: usize = 256 << 10;

/// Dropping it frees everything that came of its models.
#[derive(Default)]
pub(in crate::queue) struct Entry {
    /// Nearly always one.
    pub(in crate::queue) models: Vec<Model>,
    pub(in crate::queue) pool: Pool,
    /// A bit for the id of each algorithm that has used the models, and that has for a long message.
    used_by: AtomicU32,
    used_at_length_by: AtomicU32,
    known_pool_len: AtomicUsize,
}

impl Entry {
    pub(super) fn new(models: Vec<Model>) -> Self {
        Self { models, ..Self::default() }
    }

    /// Notes that `algorithm` has decoded `len` bytes, and says whether that built something new.
    pub(super) fn grows_by(&self, algorithm: Algorithm, len: usize) -> bool {
        let bit = 1 << algorithm.id();
        let is_new_in =
            |set: &AtomicU32| set.load(Relaxed) & bit == 0 && set.fetch_or(bit, Relaxed) & bit == 0;
        let (known, pool_len) = (&self.known_pool_len, self.pool.len());
        is_new_in(&self.used_by)
            | (len > MAX_SHORT_LEN && is_new_in(&self.used_at_length_by))
            | (known.load(Relaxed) < pool_len && known.fetch_max(pool_len, Relaxed) < pool_len)
    }

    /// The bytes that it holds, reckoned on the high side.
    pub(super) fn weight(&self) -> usize {
        let has = |set: &AtomicU32, algorithm: Algorithm| set.load(Relaxed) >> algorithm.id() & 1;
        let decompressors = self.pool.len().max(1);
        let weigh = |model: &Model| {
            let used =
                Algorithm::ALL.iter().filter(|&&algorithm| has(&self.used_by, algorithm) > 0);
            let built = used.map(|&algorithm| {
                let primed = has(&self.used_at_length_by, algorithm) as usize * PRIMED_LEN;
                let (shared, each) = built_for(algorithm, model.sample().len());
                shared + primed + decompressors * (DECOMPRESSOR_LEN + each + primed)
            });
            model.as_bytes().len() + model.primer().content_len() + built.sum::<usize>()
        };
        self.models.iter().map(weigh).sum()
    }
}

/// The bytes that `algorithm` derives from a sample once, and for each decompressor.
fn built_for(algorithm: Algorithm, sample_len: usize) -> (usize, usize) {
    match algorithm {
        Algorithm::Predict => (0, 0),
        Algorithm::Quick => (4 * sample_len.next_power_of_two().clamp(64 << 10, 1 << 20), 0),
        Algorithm::SkrotLzma | Algorithm::SkrotLz4 => (sample_len, 0),
        _ => (0, sample_len + ZSTD_LEN),
    }
}
