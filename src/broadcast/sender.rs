//! The sending side.

use std::{fmt, future::poll_fn, sync::Arc};

use super::{ByteSubscriber, Form, Message, Subscriber, hub::Hub};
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

/// Ends the broadcast when it is dropped. Subscribers, and jobs on the blocking pool, may outlive it.
struct Sender(Arc<Hub>);

impl Broadcast {
    /// A broadcast whose subscribers may fall 4,096 messages or 64 MiB behind.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::with_backlog(config, DEFAULT_BACKLOG_MESSAGES, DEFAULT_BACKLOG_BYTES)
    }

    /// A broadcast whose backlog of unread messages holds at most this many `messages`, and at most
    /// this many `bytes`, counting their compressed copies. Subscribers that follow the same topics
    /// share one backlog, and a subscriber that falls further behind gets
    /// [`Lagged`](super::Lagged). The newest message is always kept.
    pub fn with_backlog(config: impl Into<Config>, messages: usize, bytes: usize) -> Self {
        Self(Arc::new(Sender(Hub::new(config.into(), messages, bytes))))
    }

    fn hub(&self) -> &Arc<Hub> {
        &self.0.0
    }

    /// Compresses `message` on this thread, and hands it to the current subscribers, if there are
    /// any. It never waits for a subscriber. In async code, use [`send_async`](Self::send_async)
    /// for a message that may be long.
    ///
    /// While another thread is compressing a long message, this queues `message` behind the long
    /// one, and returns. It blocks only if 64 MiB are queued already.
    ///
    /// # Errors
    ///
    /// If the message is over [`Config::max_message`], or the broadcast is closed.
    pub fn send(&self, message: impl Into<Message>) -> Result<()> {
        self.hub().publish(None, message.into(), false)
    }

    /// Like [`send`](Self::send), but takes turns with other tasks, and compresses a long message
    /// on tokio's blocking pool. If the future is dropped, the message is sent either whole or not
    /// at all.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub async fn send_async(&self, message: impl Into<Message>) -> Result<()> {
        self.publish_async(None, message.into()).await
    }

    async fn publish_async(&self, topic: Option<&str>, message: Message) -> Result<()> {
        poll_fn(poll_thread_turn).await;
        let cost = message.bytes().len().min(STEP_LEN) * work::SLOW_BYTE;
        if let Some(done) = on_this_thread(cost, || self.hub().start(topic, message))? {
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
        self.hub().publish(None, message.into(), true)
    }

    /// Like [`send`](Self::send), but only to the subscribers that [follow](Subscriber::follow)
    /// `topic`. Each subscriber gets its messages in the order in which they were sent, whatever
    /// their topics. The message is compressed once for each distinct set of topics that those
    /// subscribers follow.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub fn send_to(&self, topic: &str, message: impl Into<Message>) -> Result<()> {
        self.hub().publish(Some(topic), message.into(), false)
    }

    /// Like [`send_async`](Self::send_async), but only to those who follow `topic`.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub async fn send_to_async(&self, topic: &str, message: impl Into<Message>) -> Result<()> {
        self.publish_async(Some(topic), message.into()).await
    }

    /// Like [`store`](Self::store), but only to those who follow `topic`.
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub fn store_to(&self, topic: &str, message: impl Into<Message>) -> Result<()> {
        self.hub().publish(Some(topic), message.into(), true)
    }

    /// Subscribes for a WebSocket that speaks tightwire's subprotocol, from the next message on.
    pub fn subscribe_websocket(&self) -> Subscriber {
        self.subscribe(Form::Tightwire)
    }

    /// Subscribes to the uncompressed messages, from the next message on. Such a subscriber has no
    /// effect on the compression of the others.
    pub fn subscribe_plain(&self) -> Subscriber {
        self.subscribe(Form::Plain)
    }

    /// Subscribes for a byte connection that a [`Codec`](crate::codec::Codec) reads, from the next
    /// message on.
    pub fn subscribe_bytes(&self) -> ByteSubscriber {
        ByteSubscriber::new(self.subscribe_websocket(), self.hub().config())
    }

    #[cfg(feature = "http")]
    pub(crate) fn subscribe_events(&self, is_gzip: bool) -> super::EventSubscriber {
        let subscriber = self.subscribe(Form::Events { is_gzip });
        super::EventSubscriber::new(subscriber, is_gzip, self.hub().config())
    }

    pub(crate) fn subscribe(&self, form: Form) -> Subscriber {
        Subscriber::join(self.hub().clone(), form)
    }

    /// How many subscribers there are, of all kinds.
    pub fn subscribers(&self) -> usize {
        self.hub().groups().subscribers()
    }

    /// Totals for what has been sent. Each message counts once, however many subscribers get it.
    pub fn stats(&self) -> Stats {
        self.hub().totals()
    }

    /// Ends the broadcast for every clone. Subscribers still get what was sent before.
    pub fn close(&self) {
        self.hub().close();
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.0.close();
    }
}

impl fmt::Debug for Broadcast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broadcast").field("config", self.hub().config()).finish_non_exhaustive()
    }
}
