//! States that have read a model's sample, so that streams can start as copies of them.

use std::{
    ops::RangeInclusive,
    sync::{
        Arc, Mutex, Weak,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use super::{Footprint, STATELESS};
use crate::{sync::lock, work};

/// The sizes of state that `predict`, `quick` and `shape` take, as logarithms.
pub(super) const SIZE_LOGS: RangeInclusive<u8> = 14..=24;
pub(super) const DEFAULT_SIZE_LOG: u8 = 20;

/// Reading a byte of the sample takes about as long as building this many bytes of tables.
const TABLE_BYTES_PER_SAMPLE_BYTE: usize = 64;

/// Who wants a state of some size.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Asker {
    /// Our own configuration, which will ask again.
    Own,
    /// A stream's header, which anyone can write.
    Peer,
}

/// One state for each size. Those up to the default, 2 MiB in all, and those that we asked for
/// ourselves last as long as the model. Any other goes with its last stream.
pub(super) struct Primed<T>([Slot<T>; *SIZE_LOGS.end() as usize + 1]);

struct Slot<T> {
    /// Locked for as long as it takes to make the state.
    state: Mutex<State<T>>,
    is_kept: AtomicBool,
}

struct State<T> {
    in_use: Weak<T>,
    kept: Option<Arc<T>>,
}

impl<T> Default for Primed<T> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| Slot {
            state: Mutex::new(State { in_use: Weak::new(), kept: None }),
            is_kept: AtomicBool::new(false),
        }))
    }
}

impl<T> Primed<T> {
    /// The state of one size, which `read` makes from a sample of `sample_len` if there is none.
    pub(super) fn origin(
        &self,
        sample_len: usize,
        size_log: u8,
        asker: Asker,
        read: impl FnOnce() -> T,
    ) -> Arc<T> {
        let Slot { state, is_kept } = &self.0[usize::from(size_log)];
        let mut state = lock(state);
        let origin = state.in_use.upgrade().unwrap_or_else(|| {
            work::count_tables(sample_len * TABLE_BYTES_PER_SAMPLE_BYTE);
            Arc::new(read())
        });
        state.in_use = Arc::downgrade(&origin);
        if asker == Asker::Own || size_log <= DEFAULT_SIZE_LOG {
            state.kept = Some(origin.clone());
            is_kept.store(true, Relaxed);
        }
        origin
    }

    /// Whether [`origin`](Self::origin) would neither make a state nor wait for one.
    pub(super) fn is_ready(&self, size_log: u8) -> bool {
        let slot = &self.0[usize::from(size_log)];
        slot.is_kept.load(Relaxed)
            || slot.state.try_lock().is_ok_and(|state| state.in_use.strong_count() > 0)
    }
}

/// The bytes of state that a stream of this size needs, or `None` if there is no such size.
pub(super) fn reader_memory(size_log: u8) -> Option<usize> {
    match size_log {
        STATELESS => Some(1 << DEFAULT_SIZE_LOG),
        _ => SIZE_LOGS.contains(&size_log).then(|| 1 << size_log),
    }
}

/// What decoding envelopes adds to a model's memory if some `are_long`: one primed state, and a
/// copy of it in each decompressor.
pub(super) fn footprint(are_long: bool) -> Footprint {
    let len = usize::from(are_long) << DEFAULT_SIZE_LOG;
    Footprint { shared: len, each: len }
}

/// What a peer's state can cost each time, as bytes of tables. `sample_len` is that of its model,
/// if it has one.
pub(super) fn setup_len(sample_len: Option<usize>, size_log: u8) -> usize {
    match sample_len {
        Some(len) if size_log > DEFAULT_SIZE_LOG => {
            (2 << size_log) + len * TABLE_BYTES_PER_SAMPLE_BYTE
        }
        _ => reader_memory(size_log).unwrap_or(0),
    }
}
