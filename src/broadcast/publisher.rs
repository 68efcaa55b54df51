//! Compressing one group's messages in order, without making senders wait for each other.
//!
//! A short message is compressed under a lock. For a long one the streams are taken out of the
//! lock, and what others send meanwhile is queued, to be compressed on the blocking pool after it.

use std::{
    collections::VecDeque,
    sync::{Arc, Condvar, Mutex, PoisonError},
};

use tokio::{runtime::Handle, sync::oneshot};

use super::{
    Message,
    backlog::{Channel, SubscriberCounts},
    streams::Streams,
};
use crate::{
    Config,
    error::ErrorKind,
    runtime::{Direction, Flow, Job, Meter, Transport, is_long, offload_detached, timed},
    sync::lock,
    work,
};

/// With more than this in the queues, a synchronous sender waits, so that memory stays bounded.
const MAX_QUEUED_LEN: usize = 64 << 20;

/// What all the publishers of one broadcast share.
pub(super) struct Common {
    pub(super) config: Config,
    pub(super) meter: Meter,
    /// The limits on each backlog.
    pub(super) max_messages: usize,
    pub(super) max_bytes: usize,
    /// The memory that the queues hold.
    queued_len: Mutex<usize>,
    /// Notified when a queue gets shorter.
    has_room: Condvar,
    flow: Flow,
}

impl Common {
    pub(super) fn new(config: Config, max_messages: usize, max_bytes: usize) -> Self {
        let meter = Meter::shared(Transport::Broadcast, Direction::Sent, config.naming);
        let (queued_len, has_room, flow) = Default::default();
        Self { config, meter, max_messages, max_bytes, queued_len, has_room, flow }
    }

    fn release(&self, len: usize) {
        *lock(&self.queued_len) -= len;
        self.has_room.notify_all();
    }

    pub(super) fn wait_for_room(&self) {
        let waited = self.has_room.wait_while(lock(&self.queued_len), |len| *len > MAX_QUEUED_LEN);
        drop(waited.unwrap_or_else(PoisonError::into_inner));
    }
}

/// Held by every queue that one message is in, so that its bytes count once. It is dropped once all
/// subscribers can take the message.
pub(super) struct QueueTicket {
    common: Arc<Common>,
    len: usize,
    _on_done: oneshot::Sender<()>,
}

impl QueueTicket {
    /// A ticket for a message of `len` bytes, and a job that ends when the ticket is dropped.
    pub(super) fn new(common: &Arc<Common>, len: usize) -> (Arc<Self>, Job<()>) {
        let (_on_done, done) = Job::channel();
        *lock(&common.queued_len) += len;
        (Arc::new(Self { common: common.clone(), len, _on_done }), done)
    }
}

impl Drop for QueueTicket {
    fn drop(&mut self) {
        self.common.release(self.len);
    }
}

pub(super) struct Publisher {
    common: Arc<Common>,
    pub(super) channel: Arc<Channel>,
    state: Mutex<State>,
}

struct State {
    /// `None` while some thread is compressing a long message with them, or the queue after it.
    streams: Option<Box<Streams>>,
    queue: VecDeque<Reserved>,
}

pub(super) struct Submission {
    pub(super) message: Message,
    pub(super) is_secret: bool,
    /// A message counts once in the broadcast's totals, however many groups get it.
    pub(super) is_counted: bool,
}

pub(super) enum Submitted {
    /// Subscribers can take the message, and the sender must wake them.
    Compressed { cost: usize },
    /// Unless another thread has the streams, the sender must drain the queue.
    Queued(Option<Drain>),
}

/// A message that has its slot in the backlog, and is yet to be compressed.
struct Reserved {
    submission: Submission,
    counts: SubscriberCounts,
    _ticket: Option<Arc<QueueTicket>>,
}

impl Reserved {
    fn cost(&self, streams: &Streams) -> usize {
        let message = self.submission.message.bytes();
        if self.submission.is_secret { message.len() } else { streams.cost(message, self.counts) }
    }
}

impl Publisher {
    pub(super) fn new(common: Arc<Common>) -> Arc<Self> {
        let streams = Some(Box::new(Streams::new(common.config.clone())));
        Arc::new(Self {
            channel: Arc::new(Channel::new(common.max_messages, common.max_bytes)),
            state: Mutex::new(State { streams, queue: VecDeque::new() }),
            common,
        })
    }

    /// Gives a message its slot. It is compressed at once if the streams are free, and that is short
    /// work beside what the sender has `spent` on other groups. Otherwise it is queued with its
    /// `ticket`.
    pub(super) fn submit(
        self: &Arc<Self>,
        submission: Submission,
        spent: usize,
        ticket: impl FnOnce() -> Arc<QueueTicket>,
    ) -> Submitted {
        let mut state = lock(&self.state);
        let counts = {
            let (streams, mut backlog) = (state.streams.as_ref(), self.channel.lock());
            let restarts = streams.is_some_and(|streams| streams.is_restart_due(backlog.counts));
            backlog.reserve(restarts)
        };
        let reserved = Reserved { submission, counts, _ticket: None };
        if let Some(streams) = &mut state.streams
            && let cost = reserved.cost(streams)
            && !is_long(cost.saturating_add(spent))
        {
            self.compress(streams, reserved, cost);
            return Submitted::Compressed { cost };
        }
        *lock(&self.common.queued_len) += size_of::<Reserved>();
        state.queue.push_back(Reserved { _ticket: Some(ticket()), ..reserved });
        let streams = state.streams.take();
        Submitted::Queued(streams.is_some().then(|| Drain { publisher: self.clone(), streams }))
    }

    /// Compresses a message, and fills its slot.
    fn compress(&self, streams: &mut Streams, reserved: Reserved, cost: usize) {
        let Reserved { submission, counts, _ticket } = reserved;
        let Submission { message, is_secret, is_counted } = submission;
        let (meter, len) = (&self.common.meter, message.bytes().len());
        let (sent, spent) = timed(cost, || streams.code(message, is_secret, counts));
        match (sent.counted_code(), is_counted) {
            (Some((codec, code_len)), true) => {
                meter.written(codec, is_secret, len, code_len, spent)
            }
            (Some((codec, _)), false) => meter.time(codec, spent),
            (None, true) => meter.message(None, len, len, spent),
            (None, false) => {}
        }
        if counts.main > 0 && sent.main.is_none()
            || counts.newcomers > 0 && sent.newcomers.is_none()
        {
            meter.failure(sent.algorithm, ErrorKind::Internal, &"the codec failed");
        }
        self.channel.lock().fill(Arc::new(sent));
    }
}

/// The duty to compress all that is queued, and then to put the streams back.
pub(super) struct Drain {
    publisher: Arc<Publisher>,
    /// `None` once they are back.
    streams: Option<Box<Streams>>,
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

    pub(super) fn compress_next(&mut self) {
        let Some(streams) = &mut self.streams else { return };
        let Publisher { common, channel, state } = &*self.publisher;
        let Some(next) = lock(state).queue.pop_front() else { return };
        common.release(size_of::<Reserved>());
        let cost = next.cost(streams);
        self.publisher.compress(streams, next, cost);
        channel.changed.notify_waiters();
    }

    /// Leaves the rest of the queue to the blocking pool, where it takes turns with other peers.
    pub(super) fn finish_elsewhere(mut self) {
        let (Some(cost), Ok(runtime)) = (self.next_cost(), Handle::try_current()) else { return };
        let publisher = self.publisher.clone();
        offload_detached(&runtime, Some(&publisher.common.flow), cost, move || {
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
