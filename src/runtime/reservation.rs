//! One reader's share of a [`MemoryBudget`], and waiting for more.
//!
//! A semaphore would grant its permits to a waiter that is paused, and all the others would stall
//! behind it. Here memory is only ever taken inside a poll. Giving some back wakes the waiters that
//! it would serve, and a task goes on to the next ones if those do not come for it.

use std::{
    mem,
    task::{Context, Poll, Waker},
};

use tokio::{runtime::Handle, task::yield_now};

use crate::{
    MemoryBudget,
    budget::{Ledger, Purpose, Waiter},
};

/// What one reader holds of a budget. Dropping it gives all of that back.
pub(super) struct Reservation {
    budget: MemoryBudget,
    purpose: Purpose,
    held: usize,
    has_overdraft: bool,
    /// Its place among the waiters, which it keeps until it is served.
    ticket: Option<u64>,
}

impl Reservation {
    pub(super) fn new(budget: MemoryBudget, purpose: Purpose) -> Self {
        Self { budget, purpose, held: 0, has_overdraft: false, ticket: None }
    }

    /// Takes `bytes` now, if that leaves `kept_free` of the budget to others.
    pub(super) fn try_new(
        budget: MemoryBudget,
        purpose: Purpose,
        bytes: usize,
        kept_free: usize,
    ) -> Option<Self> {
        let mut ledger = budget.ledger();
        ledger.free = ledger.free.checked_sub(bytes).filter(|&free| free >= kept_free)?;
        drop(ledger);
        Some(Self { budget, purpose, held: bytes, has_overdraft: false, ticket: None })
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.ticket.is_some()
    }

    pub(super) fn has_overdraft(&self) -> bool {
        self.has_overdraft
    }

    /// Grows or shrinks to `bytes` if the budget has room, and says whether it had.
    pub(super) fn try_resize(&mut self, bytes: usize) -> bool {
        self.resize(bytes, None) && !self.has_overdraft
    }

    /// Grows or shrinks to `bytes`, and waits its turn if the budget has no room.
    pub(super) fn poll_resize(&mut self, cx: &mut Context<'_>, bytes: usize) -> Poll<()> {
        if self.resize(bytes, Some(cx.waker())) { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Says whether the reader may hold `bytes`. With a `waker` it may overdraw, or else it queues.
    fn resize(&mut self, bytes: usize, waker: Option<&Waker>) -> bool {
        let Self { budget, purpose, held, has_overdraft, ticket } = self;
        if bytes == *held && !*has_overdraft && ticket.is_none() {
            return true;
        }
        let mut ledger = budget.ledger();
        let last_ticket = ticket.take();
        // A waker may own a task, so it is dropped only once the lock is released.
        let _last_wait = last_ticket.and_then(|ticket| ledger.remove(ticket));

        let room = ledger.free + *held;
        if let Some(free) = room.checked_sub(bytes) {
            let gives_back = bytes < *held || *has_overdraft;
            (ledger.free, *held) = (free, bytes);
            ledger.is_overdrawn[*purpose as usize] &= !mem::take(has_overdraft);
            let has_waiters = !ledger.waiters.is_empty();
            drop(ledger);
            if gives_back && has_waiters {
                offer(budget);
            }
            return true;
        }
        if let Some(waker) = waker.filter(|_| !*has_overdraft) {
            let number = last_ticket.unwrap_or_else(|| ledger.new_ticket());
            *has_overdraft = ledger.try_overdraw(*purpose, number);
            if !*has_overdraft {
                let (purpose, missing, waker) = (*purpose, bytes - *held, waker.clone());
                ledger.insert(Waiter { ticket: *ticket.insert(number), purpose, missing, waker });
            }
        }
        drop(ledger);
        *has_overdraft
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.try_resize(0);
    }
}

impl Ledger {
    fn new_ticket(&mut self) -> u64 {
        self.last_ticket += 1;
        self.last_ticket
    }

    fn insert(&mut self, waiter: Waiter) {
        let index = self.waiters.partition_point(|other| other.ticket < waiter.ticket);
        self.waiters.insert(index, waiter);
    }

    fn remove(&mut self, ticket: u64) -> Option<Waiter> {
        let index = self.waiters.binary_search_by_key(&ticket, |waiter| waiter.ticket).ok()?;
        self.waiters.remove(index)
    }

    /// Overdrafts go in the order of tickets, so that newcomers starve no one.
    fn try_overdraw(&mut self, purpose: Purpose, ticket: u64) -> bool {
        let mut earlier = self.waiters.iter().take_while(|waiter| waiter.ticket < ticket);
        let is_overdrawn = &mut self.is_overdrawn[purpose as usize];
        let is_granted = !*is_overdrawn && earlier.all(|waiter| waiter.purpose != purpose);
        *is_overdrawn |= is_granted;
        is_granted
    }

    /// Takes out of the queue the waiters that could all be served now.
    fn take_servable(&mut self) -> Vec<Waker> {
        let (mut free, mut is_overdrawn) = (self.free, self.is_overdrawn);
        let mut wakers = Vec::new();
        self.waiters.retain(|waiter| {
            if waiter.missing <= free {
                free -= waiter.missing;
            } else if mem::replace(&mut is_overdrawn[waiter.purpose as usize], true) {
                return true;
            }
            wakers.push(waiter.waker.clone());
            false
        });
        wakers
    }
}

/// Wakes the waiters that `budget` can serve, and sees to it that the others get what those leave.
#[cold]
fn offer(budget: &MemoryBudget) {
    let mut ledger = budget.ledger();
    let wakers = ledger.take_servable();
    let needs_task = !wakers.is_empty() && !ledger.waiters.is_empty() && !ledger.has_offering_task;
    ledger.has_offering_task |= needs_task;
    drop(ledger);
    wakers.into_iter().for_each(Waker::wake);
    if needs_task {
        let offering = Offering(Some(budget.clone()));
        _ = Handle::try_current().map(|runtime| runtime.spawn(offering.run()));
    }
}

/// Holds a budget for as long as it has something to offer to a waiter.
struct Offering(Option<MemoryBudget>);

impl Offering {
    async fn run(mut self) {
        while let Some(budget) = self.0.clone() {
            yield_now().await;
            let mut ledger = budget.ledger();
            let wakers = ledger.take_servable();
            if wakers.is_empty() {
                (ledger.has_offering_task, self.0) = (false, None);
            }
            drop(ledger);
            wakers.into_iter().for_each(Waker::wake);
        }
    }
}

/// With no runtime to go on in, every waiter looks for itself.
impl Drop for Offering {
    fn drop(&mut self) {
        let Some(budget) = &self.0 else { return };
        let mut ledger = budget.ledger();
        ledger.has_offering_task = false;
        let waiters = mem::take(&mut ledger.waiters);
        drop(ledger);
        waiters.into_iter().for_each(|waiter| waiter.waker.wake());
    }
}

#[cfg(test)]
mod tests {
    use std::{future::poll_fn, time::Duration};

    use futures_util::FutureExt;
    use tokio::{task::JoinSet, time::timeout};

    use super::*;

    async fn resize(reader: &mut Reservation, bytes: usize) {
        poll_fn(|cx| reader.poll_resize(cx, bytes)).await;
    }

    fn is_granted(reader: &mut Reservation, bytes: usize) -> bool {
        resize(reader, bytes).now_or_never().is_some()
    }

    #[test]
    fn readers_that_all_want_more_finish_one_after_another() {
        let budget = MemoryBudget::new(30);
        let new = |_| Reservation::new(budget.clone(), Purpose::Message);
        let mut readers = Vec::from_iter((0..3).map(new));
        assert!(readers.iter_mut().all(|reader| reader.try_resize(10)));
        while !readers.is_empty() {
            let grown = Vec::from_iter(readers.iter_mut().map(|reader| is_granted(reader, 99)));
            assert!(grown[0] && !grown[1..].contains(&true));
            readers.remove(0);
        }
        assert_eq!(budget.available(), 30);
    }

    #[tokio::test(start_paused = true)]
    async fn paused_waiters_hold_up_no_other() {
        for bytes in [30, 99] {
            let budget = MemoryBudget::new(30);
            let new = || Reservation::new(budget.clone(), Purpose::Message);
            let (mut first, mut second, mut paused) = (new(), new(), [new(), new(), new()]);
            assert!(is_granted(&mut first, 30) && is_granted(&mut second, 30));
            assert!(paused.iter_mut().all(|reader| !is_granted(reader, bytes)));
            let mut last = new();
            let last = tokio::spawn(async move { resize(&mut last, bytes).await });
            yield_now().await;
            drop((first, second));
            timeout(Duration::from_secs(1), last).await.unwrap().unwrap();
        }
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 4)]
    async fn no_wake_up_is_lost_among_threads() {
        let (budget, mut tasks) = (MemoryBudget::new(100), JoinSet::new());
        for n in 0..200 {
            let purpose = [Purpose::Message, Purpose::Tables][n % 2];
            let mut reader = Reservation::new(budget.clone(), purpose);
            tasks.spawn(async move {
                for bytes in [n % 60, n, 0].repeat(20) {
                    resize(&mut reader, bytes).await;
                    yield_now().await;
                }
            });
        }
        timeout(Duration::from_secs(60), tasks.join_all()).await.unwrap();
        assert_eq!(budget.available(), 100);
    }
}
