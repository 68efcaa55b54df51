//! Learners that have read a model's sample, so that streams can start as copies of them.

use std::sync::{Arc, Mutex, PoisonError, Weak};

use super::Sample;
use crate::{
    algorithm::{
        Decompress,
        predict::{DEFAULT_SIZE_LOG, MAX_SIZE_LOG, learner::Learner},
    },
    work,
};

/// Reading a byte of the sample takes about as long as building this many bytes of tables.
const TABLE_BYTES_PER_SAMPLE_BYTE: usize = 64;

/// Who wants a learner of some size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::algorithm::predict) enum Asker {
    /// Our own configuration, which will ask again.
    Own,
    /// A stream's header, which anyone can write.
    Peer,
}

/// One learner for each size. Those up to the default, 2 MiB in all, and those that we asked for
/// ourselves last as long as the model. Any other goes with its last stream.
#[derive(Default)]
pub(super) struct Primed([Mutex<Slot>; MAX_SIZE_LOG as usize + 1]);

#[derive(Default)]
struct Slot {
    in_use: Weak<Learner>,
    kept: Option<Arc<Learner>>,
}

impl Primed {
    pub(super) fn learner(&self, sample: &Sample, size_log: u8, asker: Asker) -> Learner {
        let mut slot = self.0[usize::from(size_log)].lock().unwrap_or_else(PoisonError::into_inner);
        let origin = slot.in_use.upgrade().unwrap_or_else(|| {
            let mut learner = Learner::new(size_log);
            sample.messages().for_each(|message| learner.learn(message));
            work::count_tables(reading_len(sample));
            Arc::new(learner)
        });
        slot.in_use = Arc::downgrade(&origin);
        if asker == Asker::Own || size_log <= DEFAULT_SIZE_LOG {
            slot.kept = Some(origin.clone());
        }
        drop(slot);
        Learner::starting_as(origin, size_log)
    }
}

/// What a peer's learner can cost each time, as bytes of tables.
pub(super) fn setup_len(sample: &Sample, size_log: u8) -> usize {
    if size_log <= DEFAULT_SIZE_LOG { 1 << size_log } else { (2 << size_log) + reading_len(sample) }
}

fn reading_len(sample: &Sample) -> usize {
    sample.history.contents().len() * TABLE_BYTES_PER_SAMPLE_BYTE
}
