//! The models of one tag, with all that decoding has built for them.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use crate::{Algorithm, Model, runtime::Unpackers};

/// What any decompressor may hold, beside what it builds from a model.
const DECOMPRESSOR_LEN: usize = 32 << 10;

/// Dropping it frees everything that came of its models.
pub(crate) struct Entry {
    /// Nearly always one.
    pub(crate) models: Vec<Model>,
    pub(crate) unpackers: Arc<Unpackers>,
    /// By each algorithm's id: one more than the longest message that it has decoded, or 0 if it
    /// has not used the models.
    longest: [AtomicUsize; 32],
    counted_unpackers: AtomicUsize,
}

impl Entry {
    pub(super) fn new(models: Vec<Model>) -> Self {
        let (unpackers, longest, counted_unpackers) = Default::default();
        Self { models, unpackers, longest, counted_unpackers }
    }

    /// Notes that `algorithm` has decoded `len` bytes, and says whether the entry may have grown.
    pub(super) fn note_use(&self, algorithm: Algorithm, len: usize) -> bool {
        let raise =
            |most: &AtomicUsize, to| most.load(Relaxed) < to && most.fetch_max(to, Relaxed) < to;
        // Rounding up keeps ever longer messages from each counting as growth.
        let len = len.checked_next_power_of_two().map_or(usize::MAX, |len| len + 1);
        raise(self.longest_in(algorithm), len)
            | raise(&self.counted_unpackers, self.unpackers.peak_len())
    }

    /// The bytes that it holds, reckoned on the high side.
    pub(super) fn held_len(&self) -> usize {
        let decompressors = self.unpackers.peak_len().max(1);
        let held_len = |model: &Model| {
            let built = Algorithm::ALL.iter().filter_map(|&algorithm| {
                let longest = self.longest_in(algorithm).load(Relaxed).checked_sub(1)?;
                let footprint = algorithm.spec().footprint(model.primer(), longest);
                Some(footprint.shared + decompressors * (DECOMPRESSOR_LEN + footprint.each))
            });
            model.as_bytes().len() + model.primer().content_len() + built.sum::<usize>()
        };
        self.models.iter().map(held_len).sum::<usize>() + decompressors * Unpackers::MAX_BUFFER_LEN
    }

    fn longest_in(&self, algorithm: Algorithm) -> &AtomicUsize {
        &self.longest[usize::from(algorithm.id()) % self.longest.len()]
    }
}
