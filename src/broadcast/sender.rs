//! The sending side.

use std::{
    fmt,
    sync::{Arc, Mutex},
};

use super::{ByteSubscriber, Message, Subscriber, backlog::Channel, streams::Streams};
use crate::{Config, Error, Result, algorithm::check_len, sync::lock};

const DEFAULT_BACKLOG_MESSAGES: usize = 4096;
const DEFAULT_BACKLOG_BYTES: usize = 64 << 20;

/// Sends each message to all who have subscribed. See the [module](super) for an example.
///
/// Clones send into the same broadcast, which ends when the last is dropped.
#[derive(Clone)]
pub struct Broadcast(Arc<Sender>);

struct Sender {
    config: Config,
    /// Whoever holds this is the only one sending.
    streams: Mutex<Streams>,
    channel: Arc<Channel>,
}

impl Broadcast {
    /// A broadcast whose subscribers may fall 4,096 messages or 64 MiB behind.
    pub fn new(config: impl Into<Config>) -> Self {
        Self::with_backlog(config, DEFAULT_BACKLOG_MESSAGES, DEFAULT_BACKLOG_BYTES)
    }

    /// A broadcast that keeps at most so many `messages`, in at most so many `bytes` with their
    /// codes, for all its slow subscribers together. The newest message is kept in any case.
    pub fn with_backlog(config: impl Into<Config>, messages: usize, bytes: usize) -> Self {
        let config = config.into();
        let streams = Mutex::new(Streams::new(config.clone()));
        Self(Arc::new(Sender { config, streams, channel: Arc::new(Channel::new(messages, bytes)) }))
    }

    /// Compresses `message` on this thread, and hands it to those who have subscribed by now, if
    /// any. It never waits for one of them.
    ///
    /// # Errors
    ///
    /// If the message is over [`Config::max_message`], or the broadcast is closed.
    pub fn send(&self, message: impl Into<Message>) -> Result<()> {
        self.0.publish(message.into(), false)
    }

    /// Sends `message` uncompressed, and keeps it out of the shared state. Use it for a secret in a
    /// broadcast that also carries text an attacker chooses (CRIME, BREACH).
    ///
    /// # Errors
    ///
    /// As for [`send`](Self::send).
    pub fn store(&self, message: impl Into<Message>) -> Result<()> {
        self.0.publish(message.into(), true)
    }

    /// Subscribes for a compressed WebSocket, from the next message on.
    pub fn subscribe_websocket(&self) -> Subscriber {
        Subscriber::join(self.0.channel.clone(), true)
    }

    /// Subscribes to the messages alone, from the next on. No stream starts over for it.
    pub fn subscribe_plain(&self) -> Subscriber {
        Subscriber::join(self.0.channel.clone(), false)
    }

    /// Subscribes for a byte connection that a [`Codec`](crate::codec::Codec) reads, from the next
    /// message on.
    pub fn subscribe_bytes(&self) -> ByteSubscriber {
        ByteSubscriber::new(self.subscribe_websocket(), &self.0.config)
    }

    /// How many subscribers there are, of all kinds.
    pub fn subscribers(&self) -> usize {
        self.0.channel.lock().audience.len()
    }

    /// Ends the broadcast for every clone. Subscribers still get what was sent before.
    pub fn close(&self) {
        self.0.close();
    }
}

impl Sender {
    fn publish(&self, message: Message, is_secret: bool) -> Result<()> {
        check_len(message.bytes().len(), self.config.max_message)?;
        let mut streams = lock(&self.streams);
        let audience = {
            let mut backlog = self.channel.lock();
            if backlog.is_closed {
                return Err(Error::Finished);
            }
            let restarts = streams.is_restart_due(backlog.audience);
            backlog.reserve(restarts)
        };
        let sent = Arc::new(streams.code(message, is_secret, audience));
        self.channel.lock().fill(sent);
        drop(streams);
        self.channel.news.notify_waiters();
        Ok(())
    }

    fn close(&self) {
        self.channel.lock().is_closed = true;
        self.channel.news.notify_waiters();
    }
}

impl Drop for Sender {
    fn drop(&mut self) {
        self.close();
    }
}

impl fmt::Debug for Broadcast {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Broadcast").field("config", &self.0.config).finish_non_exhaustive()
    }
}
