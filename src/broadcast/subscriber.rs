//! The receiving side.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures_core::Stream;
use tokio::{sync::futures::OwnedNotified, task::coop};

use super::{
    Shared,
    backlog::{Channel, Cursor, Taken},
    message::Subscription,
};

/// A subscriber fell further behind than the backlog reaches. It goes on with the next message that
/// is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the subscriber fell behind, and missed {missed} of the broadcast's messages")]
#[non_exhaustive]
pub struct Lagged {
    /// How many messages it will never get.
    pub missed: u64,
}

/// A stream of a broadcast's messages, which goes on after [`Lagged`] and ends with the broadcast.
/// Waiting for the next is cancel safe.
pub struct Subscriber {
    channel: Arc<Channel>,
    cursor: Cursor,
    /// Made before the backlog was last read, so that no notification since is missed.
    changed: Pin<Box<OwnedNotified>>,
}

impl Subscriber {
    pub(super) fn join(channel: Arc<Channel>, is_coded: bool) -> Self {
        let changed = Box::pin(channel.changed.clone().notified_owned());
        let cursor = channel.lock().join(is_coded, Arc::new(Subscription));
        Self { channel, cursor, changed }
    }

    /// Waits for [`Lagged`] alone, and takes no message. Poll it while you cannot pass one on, to
    /// learn of a receiver that has stopped altogether.
    pub fn poll_lagged(&mut self, cx: &mut Context<'_>) -> Poll<Lagged> {
        loop {
            if let Some(missed) = self.channel.lock().catch_up(&mut self.cursor) {
                return Poll::Ready(Lagged { missed });
            }
            ready!(self.poll_changed(cx));
        }
    }

    fn poll_changed(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        ready!(self.changed.as_mut().poll(cx));
        self.changed.set(self.channel.changed.clone().notified_owned());
        Poll::Ready(())
    }
}

impl Stream for Subscriber {
    type Item = Result<Shared, Lagged>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let this = self.get_mut();
        let operation = ready!(coop::poll_proceed(cx));
        let item = loop {
            let taken = this.channel.lock().take(&mut this.cursor);
            match taken {
                Taken::Message(shared) => break Some(Ok(shared)),
                Taken::Missed(missed) => break Some(Err(Lagged { missed })),
                Taken::End => break None,
                Taken::NothingYet => ready!(this.poll_changed(cx)),
            }
        };
        operation.made_progress();
        Poll::Ready(item)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.channel.lock().leave(&self.cursor);
    }
}

impl fmt::Debug for Subscriber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscriber").field("cursor", &self.cursor).finish_non_exhaustive()
    }
}
