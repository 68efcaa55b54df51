//! The sending side.

use std::{fmt, future::poll_fn, sync::Arc};

use super::{ByteSubscriber, Message, Subscriber, backlog::Channel, publisher::Publisher};
use crate::{
    Config, Result,
    algorithm::STEP_LEN,
    runtime::{on_this_thread, poll_thread_turn},
    wire::Stats,
    work,
};

const DEFAULT_BACKLOG_MESSAGES: usize = 4096;
const DEFAULT_BACKLOG_BYTES: usize = 64 << 20;

/// Sends each message to all who have subscribed. See the [module](super) for an example.
///
/// Clones send into the same broadcast, which ends when the last is dropped.
#[derive(Clone)]
pub struct Broadcast(Arc<Sender>);

/// Ends the broadcast when it is dropped. A job on the blocking pool may outlive it.
struct Sender(Arc<Publisher>);

impl Broadcast {
    /// A broadcast whose subscribers may fall 4,096 messages or 64 MiB behind.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::with_backlog(config, DEFAULT_BACKLOG_MESSAGES, DEFAULT_BACKLOG_BYTES)
    }

    /// A broadcast that keeps at most so many `messages`, in at most so many `bytes` with their
    /// codes, for all its slow subscribers together. The newest message is kept in any case.
    pub fn with_backlog(config: impl Into<Config>, messages: usize, bytes: usize) -> Self {
        Self(Arc::new(Sender(Publisher::new(config.into(), Channel::new(messages, bytes)))))
    }

    fn publisher(&self) -> &Arc<Publisher> {
        &self.0.0
    }

    /// Compresses `message` on this thread, and hands it to those who have subscribed by now, if
    /// any. It never waits for one of them. In async code, use [`send_async`](Self::send_async) for
    /// a message that may be long.
    ///
    /// While another thread is compressing a long message, this queues `message` behind that one
    /// and returns. It waits only if 64 MiB are queued already.
    ///
    /// # Errors
    ///
    /// If the message is over [`Config::max_message`], or the broadcast is closed.
    pub fn send(&self, message: impl Into<Message>) -> Result<()> {
        self.publisher().publish(message.into(), false)
    }

    /// Like [`send`](Self::send), but takes turns with other tasks, and compresses a long message
    /// on tokio's blocking pool. If it is dropped, the message is sent whole or not at all.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub async fn send_async(&self, message: impl Into<Message>) -> Result<()> {
        let message = message.into();
        poll_fn(poll_thread_turn).await;
        let cost = message.bytes().len().min(STEP_LEN) * work::SLOW_BYTE;
        if let Some(done) = on_this_thread(cost, || self.publisher().start(message))? {
            _ = done.await;
        }
        Ok(())
    }

    /// Sends `message` uncompressed, and keeps it out of the shared state. Use it for a secret in a
    /// broadcast that also carries text an attacker chooses (CRIME, BREACH).
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub fn store(&self, message: impl Into<Message>) -> Result<()> {
        self.publisher().publish(message.into(), true)
    }

    /// Subscribes for a compressed WebSocket, from the next message on.
    pub fn subscribe_websocket(&self) -> Subscriber {
        Subscriber::join(self.publisher().channel.clone(), true)
    }

    /// Subscribes to the messages alone, from the next on. No stream starts over for it.
    pub fn subscribe_plain(&self) -> Subscriber {
        Subscriber::join(self.publisher().channel.clone(), false)
    }

    /// Subscribes for a byte connection that a [`Codec`](crate::codec::Codec) reads, from the next
    /// message on.
    pub fn subscribe_bytes(&self) -> ByteSubscriber {
        ByteSubscriber::new(self.subscribe_websocket(), &self.publisher().config)
    }

    /// How many subscribers there are, of all kinds.
    pub fn subscribers(&self) -> usize {
        self.publisher().channel.lock().counts.len()
    }

    /// What has been sent. Each message counts once, however many subscribers get it.
    pub fn stats(&self) -> Stats {
        self.publisher().meter.totals()
    }

    /// Ends the broadcast for every clone. Subscribers still get what was sent before.
    pub fn close(&self) {
        self.0.close();
    }
}

impl Sender {
    fn close(&self) {
        self.0.channel.lock().is_closed = true;
        self.0.channel.changed.notify_waiters();
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Broadcast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broadcast")
            .field("config", &self.publisher().config)
            .finish_non_exhaustive()
    }
}
