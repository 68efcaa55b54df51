//! A bound on the memory of many readers together.

use std::{
    fmt,
    future::poll_fn,
    panic::AssertUnwindSafe,
    pin::{Pin, pin},
    sync::{Arc, LazyLock},
    task::{Context, Poll, ready},
};

use tokio::sync::{OwnedSemaphorePermit as Permit, Semaphore};

/// The bytes that one permit stands for.
const UNIT: usize = 4 << 10;
/// What a semaphore can count on a 32-bit processor.
const MAX_UNITS: usize = 1 << 28;

/// A bound on what all the connections of a server hold together for their peers' input: large
/// tables, and long messages that are being decoded. Clones are the same budget.
///
/// A reader that would pass the budget waits until another is done, and no input is refused. One
/// reader at a time may go over it, so that a budget smaller than one message still works. Each
/// connection has an allowance that is not counted, so that ordinary traffic never waits;
/// `docs/operating.md` has the sizes.
///
/// ```
/// use tightwire::{Config, MemoryBudget};
///
/// // Give this, or a clone of it, to every connection.
/// let config = Config::default().memory_budget(MemoryBudget::new(512 << 20));
/// ```
#[derive(Clone)]
pub struct MemoryBudget(Arc<AssertUnwindSafe<Semaphores>>);

struct Semaphores {
    total: usize,
    units: Arc<Semaphore>,
    /// The right to go over. Readers that each hold some memory and wait for more would deadlock
    /// without it.
    overdraft: Arc<Semaphore>,
}

impl MemoryBudget {
    /// A budget of so many `bytes`.
    pub fn new(bytes: usize) -> Self {
        let total = (bytes / UNIT).min(MAX_UNITS);
        let [units, overdraft] = [total, 1].map(|count| Arc::new(Semaphore::new(count)));
        Self(Arc::new(AssertUnwindSafe(Semaphores { total, units, overdraft })))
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

    /// The bytes that no reader holds or waits for.
    pub fn available(&self) -> usize {
        self.0.units.available_permits() * UNIT
    }

    /// Waits for `count` more units or for the overdraft, whichever comes first.
    async fn acquire(self, count: usize) -> Option<Grant> {
        let Semaphores { total, units, overdraft } = &**self.0;
        // A wait that can never end would take every unit that others free.
        let can_fit = count <= *total;
        let mut units = pin!(units.clone().acquire_many_owned(count.min(*total) as u32));
        let mut overdraft = pin!(overdraft.clone().acquire_owned());
        poll_fn(|cx| {
            if can_fit && let Poll::Ready(units) = units.as_mut().poll(cx) {
                return Poll::Ready(units.ok().map(Grant::Units));
            }
            overdraft.as_mut().poll(cx).map(|permit| permit.ok().map(Grant::Overdraft))
        })
        .await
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

enum Grant {
    Units(Permit),
    Overdraft(Permit),
}

/// What one reader holds of a budget. Dropping it gives all of that back.
pub(crate) struct Reservation {
    budget: MemoryBudget,
    units: Option<Permit>,
    overdraft: Option<Permit>,
    waiting: Option<Pin<Box<dyn Future<Output = Option<Grant>> + Send + Sync>>>,
}

impl Reservation {
    pub(crate) fn new(budget: MemoryBudget) -> Self {
        Self { budget, units: None, overdraft: None, waiting: None }
    }

    pub(crate) fn is_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    pub(crate) fn stop_waiting(&mut self) {
        self.waiting = None;
    }

    fn held(&self) -> usize {
        self.units.as_ref().map_or(0, Permit::num_permits)
    }

    fn add(&mut self, more: Permit) {
        match &mut self.units {
            Some(units) => units.merge(more),
            slot => *slot = Some(more),
        }
    }

    /// Grows or shrinks to `bytes`, and says whether there was room in the budget itself.
    pub(crate) fn try_resize(&mut self, bytes: usize) -> bool {
        let (wanted, held) = (bytes.div_ceil(UNIT), self.held());
        if wanted > held {
            let missing =
                u32::try_from(wanted - held).unwrap_or(u32::MAX).min(MAX_UNITS as u32 + 1);
            let Ok(more) = self.budget.0.units.clone().try_acquire_many_owned(missing) else {
                return false;
            };
            self.add(more);
        } else if let Some(units) = self.units.as_mut().filter(|_| wanted < held) {
            drop(units.split(held - wanted));
        }
        (self.overdraft, self.waiting) = (None, None);
        true
    }

    /// Grows or shrinks to `bytes`, and waits its turn if the budget has no room.
    pub(crate) fn poll_resize(&mut self, cx: &mut Context<'_>, bytes: usize) -> Poll<()> {
        while !self.try_resize(bytes) && self.overdraft.is_none() {
            let missing = bytes.div_ceil(UNIT) - self.held();
            let acquire = || Box::pin(self.budget.clone().acquire(missing)) as _;
            let grant = ready!(self.waiting.get_or_insert_with(acquire).as_mut().poll(cx));
            self.waiting = None;
            match grant {
                Some(Grant::Units(more)) => self.add(more),
                Some(Grant::Overdraft(permit)) => self.overdraft = Some(permit),
                // Nothing closes the semaphores.
                None => break,
            }
        }
        Poll::Ready(())
    }
}

#[cfg(test)]
mod tests {
    use std::task::Waker;

    use super::*;

    #[test]
    fn readers_that_all_want_more_finish_one_after_another() {
        let (budget, cx) = (MemoryBudget::new(30 * UNIT), &mut Context::from_waker(Waker::noop()));
        let mut readers = Vec::from_iter((0..3).map(|_| Reservation::new(budget.clone())));
        assert!(readers.iter_mut().all(|reader| reader.try_resize(10 * UNIT)));
        while !readers.is_empty() {
            let grown = readers.iter_mut().map(|reader| reader.poll_resize(cx, 99 * UNIT));
            let grown = Vec::from_iter(grown.map(|polled| polled.is_ready()));
            assert!(grown[0] && !grown[1..].contains(&true));
            readers.remove(0);
        }
        assert_eq!(budget.available(), 30 * UNIT);
    }
}
