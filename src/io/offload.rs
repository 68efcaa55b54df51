//! Long jobs on tokio's blocking pool, in order, and no more at once than there are cores.
//!
//! The pool alone would start a thread for each of 500 strangers. A semaphore would not do
//! either: a permit granted to a reader that nobody polls again would stall all the others.

use std::{
    collections::VecDeque,
    sync::{LazyLock, Mutex, MutexGuard},
    thread,
};

use tokio::{
    runtime::{Handle, Id},
    sync::oneshot,
};

use crate::sync::lock;

type Job = Box<dyn FnOnce() + Send>;

/// One runtime's jobs. It exists only while it has workers.
struct Queue {
    runtime: Id,
    waiting: VecDeque<Job>,
    workers: usize,
}

static QUEUES: Mutex<Vec<Queue>> = Mutex::new(Vec::new());
static MAX_WORKERS: LazyLock<usize> =
    LazyLock::new(|| thread::available_parallelism().map_or(1, usize::from));

fn queues() -> MutexGuard<'static, Vec<Queue>> {
    lock(&QUEUES)
}

/// Runs `job` when its turn comes, unless the receiver has been dropped by then.
pub(crate) fn offload<T: Send + 'static>(
    runtime: &Handle,
    job: impl FnOnce() -> T + Send + 'static,
) -> oneshot::Receiver<T> {
    let (sender, receiver) = oneshot::channel();
    let (id, mut queues) = (runtime.id(), queues());
    let index = queues.iter().position(|queue| queue.runtime == id).unwrap_or_else(|| {
        queues.push(Queue { runtime: id, waiting: VecDeque::new(), workers: 0 });
        queues.len() - 1
    });
    let queue = &mut queues[index];
    queue.waiting.push_back(Box::new(move || {
        if !sender.is_closed() {
            drop(sender.send(job()));
        }
    }));
    if queue.workers < *MAX_WORKERS {
        queue.workers += 1;
        drop(queues);
        let mut worker = Worker(Some(id));
        runtime.spawn_blocking(move || {
            while let Some(job) = worker.next_job() {
                job();
            }
        });
    }
    receiver
}

/// A place among a queue's workers, until it is `None`.
struct Worker(Option<Id>);

impl Worker {
    /// With no job left it retires under the same lock, so that none is queued unseen.
    fn next_job(&mut self) -> Option<Job> {
        let mut queues = queues();
        let queue = queues.iter_mut().find(|queue| Some(queue.runtime) == self.0)?;
        let job = queue.waiting.pop_front();
        if job.is_none() {
            self.retire(&mut queues);
        }
        job
    }

    /// Returns the queue if this was its last worker.
    fn retire(&mut self, queues: &mut Vec<Queue>) -> Option<Queue> {
        let id = self.0.take()?;
        let index = queues.iter().position(|queue| queue.runtime == id)?;
        queues[index].workers -= 1;
        (queues[index].workers == 0).then(|| queues.swap_remove(index))
    }
}

/// A runtime that shuts down drops its workers unrun. Their jobs then fail instead of waiting.
impl Drop for Worker {
    fn drop(&mut self) {
        let abandoned = self.retire(&mut queues());
        drop(abandoned);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use tokio::runtime::Builder;

    use super::*;

    #[test]
    fn many_jobs_share_few_threads_and_an_unread_result_holds_up_none() {
        let runtime = Builder::new_current_thread().build().unwrap();
        let gate = std::sync::Arc::new(Mutex::new(()));
        let closed = gate.lock().unwrap();
        let start = |_| {
            let gate = gate.clone();
            offload(runtime.handle(), move || gate.lock().map(|_| thread::current().id()).unwrap())
        };
        let mut results: Vec<_> = (0..4 * *MAX_WORKERS + 100).map(start).collect();
        drop(closed);
        let last = results.split_off(results.len() - 100);
        let threads: HashSet<_> = last.into_iter().map(|id| id.blocking_recv().unwrap()).collect();
        assert!(threads.len() <= *MAX_WORKERS);
    }

    #[test]
    fn a_job_on_a_stopped_runtime_fails() {
        let handle = Builder::new_current_thread().build().unwrap().handle().clone();
        assert!(offload(&handle, || ()).blocking_recv().is_err());
    }
}
