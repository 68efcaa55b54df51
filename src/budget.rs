//! A bound on the memory of many readers together. `runtime::reservation` draws on it.

use std::{
    collections::VecDeque,
    fmt,
    sync::{Arc, LazyLock, Mutex, MutexGuard},
    task::Waker,
};

use crate::sync::lock;

/// A bound on what all the connections of a server hold together for their peers' input: large
/// tables, and long messages that are being decoded. Clones are the same budget.
///
/// A reader that would pass the budget waits until another is done, and no input is refused. One
/// message at a time may go over it, so that a budget smaller than a message still works, and so
/// may the tables of one connection. Each connection has an allowance that is not counted, so that
/// ordinary traffic never waits; `docs/limits.md` has the sizes.
///
/// ```
/// use tightwire::{Config, MemoryBudget};
///
/// // Give this, or a clone of it, to every connection.
/// let config = Config::default().memory_budget(MemoryBudget::new(512 << 20));
/// ```
#[derive(Clone)]
pub struct MemoryBudget(Arc<Mutex<Ledger>>);

/// What memory is wanted for. Each purpose has an overdraft: the right of one reader to go over the
/// budget. Readers that each hold some memory and wait for more would deadlock without it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// It is given back when a message or a call is done.
    Message,
    /// It may be kept for as long as a connection is open, so messages must not queue behind it.
    Tables,
}

pub(crate) struct Ledger {
    pub(crate) capacity: usize,
    pub(crate) free: usize,
    /// For each [`Purpose`], whether a reader has its overdraft.
    pub(crate) is_overdrawn: [bool; 2],
    /// In the order of their tickets.
    pub(crate) waiters: VecDeque<Waiter>,
    pub(crate) last_ticket: u64,
    /// Whether a task is offering what is free to one waiter after another.
    pub(crate) has_offering_task: bool,
}

pub(crate) struct Waiter {
    pub(crate) ticket: u64,
    pub(crate) purpose: Purpose,
    /// The bytes that it wants beyond those that it has.
    pub(crate) missing: usize,
    pub(crate) waker: Waker,
}

impl MemoryBudget {
    /// A budget of so many `bytes`.
    pub fn new(bytes: usize) -> Self {
        Self(Arc::new(Mutex::new(Ledger {
            capacity: bytes,
            free: bytes,
            is_overdrawn: [false; 2],
            waiters: VecDeque::new(),
            last_ticket: 0,
            has_offering_task: false,
        })))
    }

    /// The budget of readers that have been given none, if the process's address space is limited.
    ///
    /// Tables take pages only as they are used, but all their addresses at once, and a process that
    /// runs out of those aborts. The share leaves room for the messages that have been handed on,
    /// and for the freed blocks that an allocator keeps for each thread.
    pub(crate) fn of_address_space() -> Option<Self> {
        static SHARED: LazyLock<Option<MemoryBudget>> = LazyLock::new(|| {
            Some(MemoryBudget::new(usize::try_from(address_space_limit()? / 6).ok()?))
        });
        SHARED.clone()
    }

    /// The bytes that no reader holds.
    pub fn available(&self) -> usize {
        self.ledger().free
    }

    pub(crate) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.0)
    }
}

impl fmt::Debug for MemoryBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryBudget").field("available", &self.available()).finish()
    }
}

#[cfg(target_os = "linux")]
fn address_space_limit() -> Option<u64> {
    rustix::process::getrlimit(rustix::process::Resource::As).current
}

#[cfg(not(target_os = "linux"))]
fn address_space_limit() -> Option<u64> {
    None
}
