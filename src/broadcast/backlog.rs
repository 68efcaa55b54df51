//! The messages that some subscriber has yet to take, and who the subscribers are.
//!
//! Messages are numbered from 1. Nothing slow happens in here, since every subscriber takes the
//! lock: a message gets its slot first, is compressed outside, and is then filled in.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::sync::Notify;

use super::message::{Sent, Shared, Source, Subscription};
use crate::sync::lock;

/// What the sender and the subscribers share.
#[derive(Debug)]
pub(super) struct Channel {
    backlog: Mutex<Backlog>,
    /// Notified of each message, and when the broadcast ends.
    pub(super) changed: Arc<Notify>,
}

impl Channel {
    pub(super) fn new(max_messages: usize, max_bytes: usize) -> Self {
        let backlog = Backlog { first: 1, max_messages, max_bytes, ..Backlog::default() };
        Self { backlog: Mutex::new(backlog), changed: Arc::default() }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Backlog> {
        lock(&self.backlog)
    }
}

/// How many subscribers read from each [`Source`].
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct SubscriberCounts {
    pub(super) plain: usize,
    pub(super) main: usize,
    pub(super) newcomers: usize,
    /// The main stream starts over with this message, and takes the newcomers in.
    pub(super) main_restarts: bool,
    /// A subscriber has just joined, so the newcomers' stream starts over with this message.
    pub(super) newcomers_restart: bool,
}

impl SubscriberCounts {
    pub(super) fn len(self) -> usize {
        self.plain + self.main + self.newcomers
    }

    fn count(&mut self, source: Source) -> &mut usize {
        match source {
            Source::Plain => &mut self.plain,
            Source::Main => &mut self.main,
            Source::Newcomers => &mut self.newcomers,
        }
    }
}

/// One subscriber's place in the backlog.
#[derive(Debug)]
pub(super) struct Cursor {
    /// The number of its first message. `None` if it takes them plain.
    joined: Option<u64>,
    next: u64,
    subscription: Arc<Subscription>,
}

impl Cursor {
    fn source(&self, main_start: u64) -> Source {
        match self.joined {
            None => Source::Plain,
            Some(joined) if joined <= main_start => Source::Main,
            Some(_) => Source::Newcomers,
        }
    }
}

pub(super) enum Taken {
    Message(Shared),
    /// The cursor has missed this many messages, and has joined anew.
    Missed(u64),
    NothingYet,
    End,
}

#[derive(Debug)]
struct Slot {
    /// `None` while it is being compressed.
    sent: Option<Arc<Sent>>,
    /// The backlog's `main_start` when this message was sent.
    main_start: u64,
    /// The subscribers that have yet to take it.
    readers: usize,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    slots: VecDeque<Slot>,
    /// How many slots at the back are waiting for their messages.
    unfilled: usize,
    /// The number of the first slot.
    first: u64,
    /// The memory of the messages in the slots.
    held_len: usize,
    max_messages: usize,
    max_bytes: usize,
    /// The number of the message that last took newcomers into the main stream.
    main_start: u64,
    pub(super) counts: SubscriberCounts,
    pub(super) is_closed: bool,
}

impl Backlog {
    fn end(&self) -> u64 {
        self.first + self.slots.len() as u64
    }

    pub(super) fn join(&mut self, is_coded: bool, subscription: Arc<Subscription>) -> Cursor {
        let cursor =
            Cursor { joined: is_coded.then_some(self.end()), next: self.end(), subscription };
        *self.counts.count(cursor.source(self.main_start)) += 1;
        self.counts.newcomers_restart |= is_coded;
        cursor
    }

    pub(super) fn leave(&mut self, cursor: &Cursor) {
        *self.counts.count(cursor.source(self.main_start)) -= 1;
        let taken = cursor.next.saturating_sub(self.first) as usize;
        self.slots.iter_mut().skip(taken).for_each(|slot| slot.readers -= 1);
        self.evict();
    }

    /// If the cursor's next message has been evicted, the cursor joins anew, and this says how many
    /// messages it has missed. It skips the rest of the backlog too, which it could not decode.
    pub(super) fn catch_up(&mut self, cursor: &mut Cursor) -> Option<u64> {
        (cursor.next < self.first).then(|| {
            let missed = self.end() - cursor.next;
            self.leave(cursor);
            *cursor = self.join(cursor.joined.is_some(), cursor.subscription.clone());
            missed
        })
    }

    pub(super) fn take(&mut self, cursor: &mut Cursor) -> Taken {
        if let Some(missed) = self.catch_up(cursor) {
            return Taken::Missed(missed);
        }
        match self.slots.get_mut((cursor.next - self.first) as usize) {
            Some(Slot { sent: Some(sent), main_start, readers }) => {
                let shared = Shared {
                    sent: sent.clone(),
                    source: cursor.source(*main_start),
                    number: cursor.next,
                    subscription: cursor.subscription.clone(),
                };
                *readers -= 1;
                cursor.next += 1;
                self.evict();
                Taken::Message(shared)
            }
            None if self.is_closed => Taken::End,
            _ => Taken::NothingYet,
        }
    }

    /// Makes a slot for the next message, and says who will get it. Whoever joins from now on will
    /// not. Slots must be [filled](Self::fill) in the order in which they were made.
    pub(super) fn reserve(&mut self, restarts_main: bool) -> SubscriberCounts {
        let mut counts = self.counts;
        if restarts_main {
            self.main_start = self.end();
            counts.main += std::mem::take(&mut counts.newcomers);
        }
        self.slots.push_back(Slot {
            sent: None,
            main_start: self.main_start,
            readers: counts.len(),
        });
        self.unfilled += 1;
        self.counts = SubscriberCounts { newcomers_restart: false, ..counts };
        SubscriberCounts { main_restarts: restarts_main, ..counts }
    }

    pub(super) fn fill(&mut self, sent: Arc<Sent>) {
        let index = self.slots.len() - self.unfilled;
        if let Some(slot) = self.slots.get_mut(index) {
            self.unfilled -= 1;
            self.held_len += sent.held_len();
            slot.sent = Some(sent);
        }
        self.evict();
    }

    /// Drops what all have taken, and the oldest of what there is no room for, but never the newest.
    fn evict(&mut self) {
        while let Some(Slot { sent: Some(sent), readers, .. }) = self.slots.front() {
            let count = self.slots.len() - self.unfilled;
            let is_full =
                count > 1 && (count > self.max_messages || self.held_len > self.max_bytes);
            if *readers > 0 && !is_full {
                break;
            }
            self.held_len -= sent.held_len();
            self.slots.pop_front();
            self.first += 1;
        }
    }
}
