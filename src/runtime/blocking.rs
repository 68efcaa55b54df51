//! Long jobs on tokio's blocking pool, a few at a time, with peers taking turns.
//!
//! The pool alone would start a thread for each of 500 strangers. A semaphore would not do either:
//! a permit granted to a reader that nobody polls again would stall all the others.
//!
//! Jobs are ordered by weighted fair queuing. Each gets a virtual finish time, which is its cost
//! after that of its [`Flow`]'s earlier jobs, and the earliest runs next. So a peer that has queued
//! a thousand jobs delays a newcomer by none of them.

use std::{
    collections::BTreeMap,
    panic::{AssertUnwindSafe, catch_unwind},
    pin::Pin,
    sync::{
        LazyLock, Mutex,
        atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    task::{Context, Poll, ready},
    thread,
};

use tokio::{
    runtime::{Handle, Id},
    sync::oneshot,
};

use super::Flow;
use crate::{Error, Result, sync::lock};

/// The most work in a short job, which is about five milliseconds.
const MAX_SHORT_COST: usize = 2 << 20;

/// A job that has started cannot be interrupted, so each class has workers of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Short,
    Long,
    /// Work that no message waits for, such as training a model.
    Background,
}

const CLASSES: usize = 3;

/// The virtual finish time of a flow's latest job in each class.
#[derive(Debug, Default)]
pub(super) struct FinishTimes([AtomicU64; CLASSES]);

struct Waiting {
    virtual_start: u64,
    cost: u64,
    run: Box<dyn FnOnce() + Send>,
}

/// One runtime's jobs of one class. It exists only while it has workers.
struct Queue {
    key: (Id, Class),
    /// By virtual finish time, and then by arrival.
    waiting: BTreeMap<(u64, u64), Waiting>,
    workers: usize,
}

struct Scheduler {
    queues: Vec<Queue>,
    virtual_time: [u64; CLASSES],
    arrivals: u64,
}

static SCHEDULER: Mutex<Scheduler> =
    Mutex::new(Scheduler { queues: Vec::new(), virtual_time: [0; CLASSES], arrivals: 0 });
static MAX_WORKERS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));
/// Short jobs of all runtimes that no worker has started yet. While they are few, no lock is needed
/// to know that no runtime has a backlog.
static SHORT_BACKLOG: AtomicUsize = AtomicUsize::new(0);

/// Whether the current runtime has more short jobs waiting than its workers are about to take.
#[inline]
pub(super) fn has_backlog() -> bool {
    let backlog = SHORT_BACKLOG.load(Relaxed);
    backlog > 0 && backlog > *MAX_WORKERS && short_jobs_waiting() > *MAX_WORKERS
}

#[cold]
fn short_jobs_waiting() -> usize {
    let Ok(runtime) = Handle::try_current() else { return 0 };
    let (key, scheduler) = ((runtime.id(), Class::Short), lock(&SCHEDULER));
    scheduler.index_of(key).map_or(0, |index| scheduler.queues[index].waiting.len())
}

/// The result of a job. Dropping it cancels a job that has not started.
#[derive(Debug)]
pub(crate) struct Job<T> {
    result: oneshot::Receiver<T>,
    has_yielded: bool,
}

impl<T> Job<T> {
    /// A job that ends when its result is sent, or fails when the sender is dropped.
    pub(crate) fn channel() -> (oneshot::Sender<T>, Self) {
        let (sender, result) = oneshot::channel();
        (sender, Self { result, has_yielded: false })
    }
}

impl<T> Future for Job<T> {
    type Output = Result<T>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        // On a busy core the worker may run in this thread's place, and be done before the first
        // poll. Other tasks have then waited for the whole job, and must still get their turn.
        if !std::mem::replace(&mut self.has_yielded, true) {
            cx.waker().wake_by_ref();
            return Poll::Pending;
        }
        let result = ready!(Pin::new(&mut self.result).poll(cx));
        Poll::Ready(result.map_err(|_| Error::job_lost()))
    }
}

/// Runs `job`, which is about `cost` units of work, when the turn of `flow` comes.
pub(crate) fn offload<T: Send + 'static>(
    runtime: &Handle,
    flow: Option<&Flow>,
    cost: usize,
    job: impl FnOnce() -> T + Send + 'static,
) -> Job<T> {
    let (job, result) = cancellable(job);
    offload_detached(runtime, flow, cost, job);
    result
}

/// Like [`offload`], for a job that runs whether or not anyone waits for it. If the runtime stops
/// first, the job is dropped.
pub(crate) fn offload_detached(
    runtime: &Handle,
    flow: Option<&Flow>,
    cost: usize,
    job: impl FnOnce() + Send + 'static,
) {
    let class = if cost <= MAX_SHORT_COST { Class::Short } else { Class::Long };
    submit(runtime, class, flow.and_then(Flow::finish_times), cost, job);
}

/// Runs `job` without taking a worker from any message. With no runtime, it runs on this thread.
pub(crate) async fn in_background<T: Send + 'static>(
    job: impl FnOnce() -> T + Send + 'static,
) -> Result<T> {
    let Ok(runtime) = Handle::try_current() else { return Ok(job()) };
    let (job, result) = cancellable(job);
    submit(&runtime, Class::Background, None, 0, job);
    result.await
}

/// Makes `job` send its result, and not start unless that is still wanted.
fn cancellable<T>(job: impl FnOnce() -> T) -> (impl FnOnce(), Job<T>) {
    let (sender, result) = Job::channel();
    let run = move || {
        if !sender.is_closed() {
            drop(sender.send(job()));
        }
    };
    (run, result)
}

fn submit(
    runtime: &Handle,
    class: Class,
    flow: Option<&FinishTimes>,
    cost: usize,
    job: impl FnOnce() + Send + 'static,
) {
    let in_backlog = (class == Class::Short).then(InBacklog::new);
    let run = Box::new(move || {
        drop(in_backlog);
        job();
    });
    let key = (runtime.id(), class);
    if lock(&SCHEDULER).push(key, flow, cost as u64, run) {
        let mut worker = Worker(Some(key));
        runtime.spawn_blocking(move || {
            while let Some(job) = worker.next_job() {
                // A job owns all that it changes, so nothing half-done is seen after its panic.
                _ = catch_unwind(AssertUnwindSafe(job.run));
            }
        });
    }
}

impl Scheduler {
    fn index_of(&self, key: (Id, Class)) -> Option<usize> {
        self.queues.iter().position(|queue| queue.key == key)
    }

    /// Says whether the caller must start another worker.
    fn push(
        &mut self,
        key: (Id, Class),
        flow: Option<&FinishTimes>,
        cost: u64,
        run: Box<dyn FnOnce() + Send>,
    ) -> bool {
        let (now, latest) =
            (self.virtual_time[key.1 as usize], flow.map(|flow| &flow.0[key.1 as usize]));
        let virtual_start = latest.map_or(now, |latest| latest.load(Relaxed).max(now));
        let virtual_finish = virtual_start.saturating_add(cost);
        latest.inspect(|latest| latest.store(virtual_finish, Relaxed));
        self.arrivals += 1;

        let index = self.index_of(key).unwrap_or_else(|| {
            self.queues.push(Queue { key, waiting: BTreeMap::new(), workers: 0 });
            self.queues.len() - 1
        });
        let queue = &mut self.queues[index];
        queue.waiting.insert((virtual_finish, self.arrivals), Waiting { virtual_start, cost, run });
        let needs_worker = queue.workers < *MAX_WORKERS;
        queue.workers += usize::from(needs_worker);
        needs_worker
    }

    fn pop(&mut self, key: (Id, Class)) -> Option<Waiting> {
        let index = self.index_of(key)?;
        let queue = &mut self.queues[index];
        let (_, job) = queue.waiting.pop_first()?;
        // Time passes as if all the waiting jobs had shared the worker, so a costly one gets its turn.
        let share = job.cost / (queue.waiting.len() as u64 + 1);
        let now = &mut self.virtual_time[key.1 as usize];
        *now = job.virtual_start.max(now.saturating_add(share));
        Some(job)
    }

    /// Returns the queue if this was its last worker.
    fn retire_worker(&mut self, key: (Id, Class)) -> Option<Queue> {
        let index = self.index_of(key)?;
        self.queues[index].workers -= 1;
        (self.queues[index].workers == 0).then(|| self.queues.swap_remove(index))
    }
}

/// Counts a job in [`SHORT_BACKLOG`] until it starts or is dropped.
struct InBacklog;

impl InBacklog {
    fn new() -> Self {
        SHORT_BACKLOG.fetch_add(1, Relaxed);
        Self
    }
}

impl Drop for InBacklog {
    fn drop(&mut self) {
        SHORT_BACKLOG.fetch_sub(1, Relaxed);
    }
}

/// One of a queue's workers, or `None` once it has retired.
struct Worker(Option<(Id, Class)>);

impl Worker {
    /// With no job left it retires under the same lock, so that none is queued unseen.
    fn next_job(&mut self) -> Option<Waiting> {
        let mut scheduler = lock(&SCHEDULER);
        let job = scheduler.pop(self.0?);
        if job.is_none() {
            scheduler.retire_worker(self.0.take()?);
        }
        job
    }
}

/// A runtime that shuts down drops its workers unrun. Their jobs then fail instead of waiting.
impl Drop for Worker {
    fn drop(&mut self) {
        // The jobs are dropped only once the lock is released.
        let abandoned = self.0.and_then(|key| lock(&SCHEDULER).retire_worker(key));
        drop(abandoned);
    }
}

#[cfg(test)]
mod tests {
    use std::{collections::HashSet, sync::Arc};

    use futures_util::FutureExt;
    use tokio::runtime::Builder;

    use super::*;

    const LONG: usize = MAX_SHORT_COST + 1;

    #[test]
    fn many_jobs_share_few_threads_and_an_unread_result_holds_up_none() {
        let runtime = Builder::new_current_thread().build().unwrap();
        let gate = Arc::new(Mutex::new(()));
        let closed = gate.lock().unwrap();
        let start = |_| {
            let gate = gate.clone();
            let job = move || gate.lock().map(|_| thread::current().id()).unwrap();
            offload(runtime.handle(), None, LONG, job)
        };
        let mut jobs: Vec<_> = (0..4 * *MAX_WORKERS + 100).map(start).collect();
        // Every long job's worker is blocked, and a short job has others.
        assert_eq!(runtime.block_on(offload(runtime.handle(), None, 1, || 7)), Ok(7));
        drop(closed);
        let last = jobs.split_off(jobs.len() - 100);
        let threads: HashSet<_> =
            last.into_iter().map(|job| runtime.block_on(job).unwrap()).collect();
        assert!(threads.len() <= *MAX_WORKERS);
    }

    #[test]
    fn a_backlog_is_felt_only_by_its_own_runtime() {
        let [busy, idle] = [(); 2].map(|()| Builder::new_current_thread().build().unwrap());
        let gate = Arc::new(Mutex::new(()));
        let _closed = gate.lock().unwrap();
        for _ in 0..3 * *MAX_WORKERS {
            let gate = gate.clone();
            offload_detached(busy.handle(), None, 1, move || drop(gate.lock()));
        }
        assert!(busy.block_on(async { has_backlog() }));
        assert!(!idle.block_on(async { has_backlog() }));
    }

    #[test]
    fn a_newcomer_goes_before_the_backlog_of_one_flow_or_of_many() {
        let key = (Builder::new_current_thread().build().unwrap().handle().id(), Class::Long);
        for flows in [1, 100] {
            let mut scheduler =
                Scheduler { queues: Vec::new(), virtual_time: [0; CLASSES], arrivals: 0 };
            let flows = Vec::from_iter((0..flows).map(|_| FinishTimes::default()));
            for flow in flows.iter().cycle().take(1000) {
                scheduler.push(key, Some(flow), 1000, Box::new(|| {}));
            }
            (0..150).for_each(|_| drop(scheduler.pop(key)));
            scheduler.push(key, None, 10, Box::new(|| {}));
            assert_eq!(scheduler.pop(key).map(|job| job.cost), Some(10));
        }
    }

    #[test]
    fn a_panic_fails_its_own_job_and_no_other() {
        let runtime = Builder::new_current_thread().build().unwrap();
        let start = |n: usize| offload(runtime.handle(), None, LONG, move || assert!(n % 2 == 1));
        for (n, job) in Vec::from_iter((0..8 * *MAX_WORKERS).map(start)).into_iter().enumerate() {
            assert_eq!(runtime.block_on(job).is_ok(), n % 2 == 1);
        }
    }

    #[test]
    fn a_job_that_is_done_before_it_is_polled_still_yields() {
        let (sender, mut job) = Job::channel();
        sender.send(7).unwrap();
        assert_eq!((&mut job).now_or_never(), None);
        assert_eq!(job.now_or_never(), Some(Ok(7)));
    }

    #[test]
    fn a_job_on_a_stopped_runtime_fails() {
        let handle = Builder::new_current_thread().build().unwrap().handle().clone();
        assert!(offload(&handle, None, 1, || ()).result.blocking_recv().is_err());
    }
}
