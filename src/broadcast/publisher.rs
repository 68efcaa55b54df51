//! Compressing a broadcast's messages in order, without making its senders wait for each other.
//!
//! A short message is compressed under a lock. For a long one the streams are taken out of the
//! lock, and what others send meanwhile is queued, to be compressed on the blocking pool after it.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
};

use tokio::{runtime::Handle, sync::oneshot};

use super::{
    Message,
    backlog::{Channel, SubscriberCounts},
    message::Sent,
    streams::Streams,
};
use crate::{
    Config, Error, Result,
    algorithm::check_len,
    error::ErrorKind,
    runtime::{Direction, Flow, Job, Meter, Transport, is_long, offload_detached, timed},
    sync::lock,
    work,
};

/// With more than this in the queue, a synchronous sender waits, so that memory stays bounded.
const MAX_QUEUED_LEN: usize = 64 << 20;

pub(super) struct Publisher {
    pub(super) config: Config,
    pub(super) channel: Arc<Channel>,
    pub(super) meter: Meter,
    state: Mutex<State>,
    /// Notified when the queue gets shorter.
    has_room: Condvar,
    flow: Flow,
}

struct State {
    /// `None` while some thread is compressing a long message with them, or the queue after it.
    streams: Option<Streams>,
    queue: VecDeque<Reserved>,
    /// The memory that the queue holds.
    queued_len: usize,
}

/// A message that has its slot in the backlog, and is yet to be compressed.
struct Reserved {
    message: Message,
    is_secret: bool,
    counts: SubscriberCounts,
    /// Dropped once subscribers can take the message.
    _on_done: Option<oneshot::Sender<()>>,
}

impl Reserved {
    fn held_len(&self) -> usize {
        size_of::<Self>() + self.message.bytes().len()
    }

    fn cost(&self, streams: &Streams) -> usize {
        let len = self.message.bytes().len();
        if self.is_secret { len } else { streams.cost(len, self.counts) }
    }
}

impl Publisher {
    pub(super) fn new(config: Config, channel: Channel) -> Arc<Self> {
        let streams = Some(Streams::new(config.clone()));
        Arc::new(Self {
            meter: Meter::shared(Transport::Broadcast, Direction::Sent, config.naming),
            config,
            channel: Arc::new(channel),
            state: Mutex::new(State { streams, queue: VecDeque::new(), queued_len: 0 }),
            has_room: Condvar::new(),
            flow: Flow::default(),
        })
    }

    /// Compresses `message` on this thread, or queues it behind a long one that another thread has.
    pub(super) fn publish(self: &Arc<Self>, message: Message, is_secret: bool) -> Result<()> {
        let is_full = |state: &mut State| state.queued_len > MAX_QUEUED_LEN;
        let state = self.has_room.wait_while(lock(&self.state), is_full);
        let mut state = state.unwrap_or_else(PoisonError::into_inner);
        let Some(reserved) = self.reserve(&mut state, message, is_secret)? else { return Ok(()) };
        if let Some(mut drain) = self.enqueue(state, reserved) {
            drain.compress_next();
            drain.finish_elsewhere();
        }
        Ok(())
    }

    /// Compresses a short `message` on this thread. Any other is left to the blocking pool, and the
    /// returned job ends once subscribers can take it.
    pub(super) fn start(self: &Arc<Self>, message: Message) -> Result<Option<Job<()>>> {
        let mut state = lock(&self.state);
        let Some(reserved) = self.reserve(&mut state, message, false)? else { return Ok(None) };
        let (on_done, done) = Job::channel();
        if let Some(drain) = self.enqueue(state, Reserved { _on_done: Some(on_done), ..reserved }) {
            drain.finish_elsewhere();
        }
        Ok(Some(done))
    }

    /// Gives `message` its slot. A short one is compressed at once if the streams are free.
    fn reserve(
        &self,
        state: &mut State,
        message: Message,
        is_secret: bool,
    ) -> Result<Option<Reserved>> {
        check_len(message.bytes().len(), self.config.max_message)
            .inspect_err(|error| self.meter.error(Some(self.config.algorithm()), error))?;
        let counts = {
            let mut backlog = self.channel.lock();
            if backlog.is_closed {
                return Err(Error::Finished);
            }
            let streams = state.streams.as_ref();
            let restarts = streams.is_some_and(|streams| streams.is_restart_due(backlog.counts));
            backlog.reserve(restarts)
        };
        let reserved = Reserved { message, is_secret, counts, _on_done: None };
        match state.streams.as_mut().map(|streams| (reserved.cost(streams), streams)) {
            Some((cost, streams)) if !is_long(cost) => self.compress(streams, reserved, cost),
            _ => return Ok(Some(reserved)),
        }
        Ok(None)
    }

    /// Queues a message. Unless another thread has the streams, the caller must drain the queue.
    fn enqueue(
        self: &Arc<Self>,
        mut state: MutexGuard<'_, State>,
        reserved: Reserved,
    ) -> Option<Drain> {
        state.queued_len += reserved.held_len();
        state.queue.push_back(reserved);
        state
            .streams
            .take()
            .map(|streams| Drain { publisher: self.clone(), streams: Some(streams) })
    }

    /// Compresses a message, and fills its slot.
    fn compress(&self, streams: &mut Streams, reserved: Reserved, cost: usize) {
        let Reserved { message, is_secret, counts, _on_done } = reserved;
        let (sent, spent) = timed(cost, || streams.code(message, is_secret, counts));
        let Sent { message, algorithm, main, newcomers, .. } = &sent;
        let len = message.bytes().len();
        match main.as_ref().or(newcomers.as_ref()) {
            Some(coded) => {
                self.meter.written(*algorithm, is_secret, len, coded.frames.len(), spent)
            }
            None => self.meter.message(None, len, len, spent),
        }
        if counts.main > 0 && main.is_none() || counts.newcomers > 0 && newcomers.is_none() {
            self.meter.failure(Some(*algorithm), ErrorKind::Internal, &"the codec failed");
        }
        self.channel.lock().fill(Arc::new(sent));
        self.channel.changed.notify_waiters();
    }
}

/// The duty to compress all that is queued, and then to put the streams back.
struct Drain {
    publisher: Arc<Publisher>,
    /// `None` once they are back.
    streams: Option<Streams>,
}

impl Drain {
    /// The cost of the next message. With none queued, this puts the streams back.
    fn next_cost(&mut self) -> Option<usize> {
        let (streams, mut state) = (self.streams.as_ref()?, lock(&self.publisher.state));
        let cost = state.queue.front().map(|next| next.cost(streams));
        if cost.is_none() {
            (state.streams, state.queue) = (self.streams.take(), VecDeque::new());
        }
        cost
    }

    fn compress_next(&mut self) {
        let Some(streams) = &mut self.streams else { return };
        let mut state = lock(&self.publisher.state);
        let Some(next) = state.queue.pop_front() else { return };
        state.queued_len -= next.held_len();
        drop(state);
        self.publisher.has_room.notify_all();
        let cost = next.cost(streams);
        self.publisher.compress(streams, next, cost);
    }

    /// Leaves the rest of the queue to the blocking pool, where it takes turns with other peers.
    fn finish_elsewhere(mut self) {
        let (Some(cost), Ok(runtime)) = (self.next_cost(), Handle::try_current()) else { return };
        let publisher = self.publisher.clone();
        offload_detached(&runtime, Some(&publisher.flow), cost, move || {
            let mut done = 0usize;
            while !is_long(done)
                && let Some(cost) = self.next_cost()
            {
                self.compress_next();
                done = done.saturating_add(cost).saturating_add(work::STEP);
            }
            self.finish_elsewhere();
        });
    }
}

/// With no runtime, or one that has stopped, every slot is still filled.
impl Drop for Drain {
    fn drop(&mut self) {
        while self.next_cost().is_some() {
            self.compress_next();
        }
    }
}
