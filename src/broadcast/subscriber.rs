//! The receiving side.

use std::{
    collections::VecDeque,
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use futures_core::Stream;
use tokio::{sync::futures::OwnedNotified, task::coop};

use super::{
    Form, Shared,
    backlog::{Channel, Cursor, Taken},
    groups::{Group, Topics},
    hub::Hub,
};

/// A subscriber fell so far behind that the backlog dropped messages which it had not read. It
/// skips its other unread messages too, and goes on with the next message that is sent.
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
    hub: Arc<Hub>,
    group: Arc<Group>,
    place: Place,
    /// `None` unless it has changed its topics with messages still to take.
    earlier: Option<Box<Earlier>>,
}

/// What was sent to a subscriber in the groups that it has left.
#[derive(Default)]
struct Earlier {
    /// The oldest first, each with the memory of what it had yet to take when the subscriber left.
    places: VecDeque<(Place, usize)>,
    /// Messages that were given up, and have yet to be reported.
    missed: u64,
}

impl Earlier {
    fn remaining(&self) -> u64 {
        self.places.iter().map(|(place, _)| place.cursor.remaining()).sum()
    }
}

impl Subscriber {
    pub(super) fn join(hub: Arc<Hub>, form: Form) -> Self {
        let (group, cursor) = hub.groups().join(Topics::new(), form, &hub.common);
        Self { place: Place::new(&group, cursor), hub, group, earlier: None }
    }

    /// From now on, also receives the messages that are [sent to](super::Broadcast::send_to) one of
    /// `topics`. A new subscriber follows no topic, and gets only the messages that are sent to
    /// all.
    ///
    /// No message is lost or repeated by a change. Each change restarts the subscriber's
    /// compression, so name many topics in one call. If a peer chooses the topics, limit their
    /// number and length.
    pub fn follow(&mut self, topics: impl IntoIterator<Item: AsRef<str>>) {
        let mut followed = Topics::clone(&self.group.topics);
        followed.extend(topics.into_iter().map(|topic| topic.as_ref().into()));
        self.move_to(followed);
    }

    /// Stops following `topics`. Their messages that have been sent already still arrive.
    pub fn unfollow(&mut self, topics: impl IntoIterator<Item: AsRef<str>>) {
        let mut followed = Topics::clone(&self.group.topics);
        topics.into_iter().for_each(|topic| _ = followed.remove(topic.as_ref()));
        self.move_to(followed);
    }

    /// The topics that it follows, in the order of their bytes.
    pub fn topics(&self) -> impl ExactSizeIterator<Item = &str> {
        self.group.topics.iter().map(|topic| &**topic)
    }

    fn move_to(&mut self, topics: Topics) {
        if topics == *self.group.topics {
            return;
        }
        let (common, mut groups) = (&self.hub.common, self.hub.groups());
        groups.detach(&self.group, &mut self.place.cursor);
        let (group, cursor) = groups.join(topics, self.place.cursor.form(), common);
        drop(groups);
        let left = std::mem::replace(&mut self.place, Place::new(&group, cursor));
        self.group = group;
        if left.cursor.remaining() == 0 {
            return;
        }
        let (earlier, held_len) =
            (self.earlier.get_or_insert_default(), left.channel.lock().held_len_for(&left.cursor));
        earlier.places.push_back((left, held_len));
        // Changing topics must not let a peer that reads nothing hold more than one backlog.
        let held_len = earlier.places.iter().map(|&(_, len)| len).fold(0, usize::saturating_add);
        let is_over =
            earlier.remaining() > common.max_messages as u64 || held_len > common.max_bytes;
        if is_over && earlier.places.len() > 1 {
            earlier.missed += earlier.remaining();
            earlier.places.clear();
        }
    }

    /// Waits until this subscriber has lagged, without taking any message. Poll it while the
    /// connection is too full to write to, to learn of a peer that has stopped reading altogether.
    pub fn poll_lagged(&mut self, cx: &mut Context<'_>) -> Poll<Lagged> {
        if let Some(lagged) = self.take_missed() {
            return Poll::Ready(lagged);
        }
        let missed = ready!(self.place.poll_missed(cx));
        let missed = missed + self.earlier.take().map_or(0, |earlier| earlier.remaining());
        Poll::Ready(Lagged { missed })
    }

    fn take_missed(&mut self) -> Option<Lagged> {
        let missed = std::mem::take(&mut self.earlier.as_mut()?.missed);
        (missed > 0).then_some(Lagged { missed })
    }

    fn poll_item(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Shared, Lagged>>> {
        if let Some(lagged) = self.take_missed() {
            return Poll::Ready(Some(Err(lagged)));
        }
        while let Some(earlier) = &mut self.earlier {
            match earlier.places.front_mut().map(|(place, _)| place.poll_take(cx)) {
                Some(Poll::Ready(None)) => drop(earlier.places.pop_front()),
                Some(polled) => return polled,
                None => self.earlier = None,
            }
        }
        self.place.poll_take(cx)
    }
}

impl Stream for Subscriber {
    type Item = Result<Shared, Lagged>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let operation = ready!(coop::poll_proceed(cx));
        let item = ready!(self.get_mut().poll_item(cx));
        operation.made_progress();
        Poll::Ready(item)
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        self.hub.groups().detach(&self.group, &mut self.place.cursor);
    }
}

impl fmt::Debug for Subscriber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscriber").field("cursor", &self.place.cursor).finish_non_exhaustive()
    }
}

/// A subscriber's place in one group's backlog.
struct Place {
    channel: Arc<Channel>,
    cursor: Cursor,
    /// Made before the backlog was last read, so that no notification since is missed.
    changed: Pin<Box<OwnedNotified>>,
}

impl Place {
    fn new(group: &Group, cursor: Cursor) -> Self {
        let channel = group.publisher.channel.clone();
        Self { changed: Box::pin(channel.changed.clone().notified_owned()), channel, cursor }
    }

    fn poll_take(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Shared, Lagged>>> {
        loop {
            let taken = self.channel.lock().take(&mut self.cursor);
            match taken {
                Taken::Message(shared) => return Poll::Ready(Some(Ok(shared))),
                Taken::Missed(missed) => return Poll::Ready(Some(Err(Lagged { missed }))),
                Taken::End => return Poll::Ready(None),
                Taken::NothingYet => ready!(self.poll_changed(cx)),
            }
        }
    }

    fn poll_missed(&mut self, cx: &mut Context<'_>) -> Poll<u64> {
        loop {
            if let Some(missed) = self.channel.lock().catch_up(&mut self.cursor) {
                return Poll::Ready(missed);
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

impl Drop for Place {
    fn drop(&mut self) {
        self.channel.lock().leave(&mut self.cursor);
    }
}
