//! The messages that some subscriber has yet to take, and who the subscribers are.
//!
//! Messages are numbered from 1. Nothing slow happens in here, since every subscriber takes the
//! lock: a message gets its slot first, is compressed outside, and is then filled in.

use std::{
    collections::VecDeque,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::sync::Notify;

use super::message::{Seat, Sent, Shared, Subscription};
use crate::sync::lock;

/// What the sender and the subscribers share.
#[derive(Debug)]
pub(super) struct Channel {
    backlog: Mutex<Backlog>,
    /// Told of each message, and of the end.
    pub(super) news: Arc<Notify>,
}

impl Channel {
    pub(super) fn new(max_messages: usize, max_weight: usize) -> Self {
        let backlog = Backlog { first: 1, max_messages, max_weight, ..Backlog::default() };
        Self { backlog: Mutex::new(backlog), news: Arc::default() }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Backlog> {
        lock(&self.backlog)
    }
}

/// How many subscribers have each seat.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Audience {
    pub(super) plain: usize,
    pub(super) main: usize,
    pub(super) lobby: usize,
    /// Somebody in that seat has not had the message before, so its stream must start over.
    pub(super) main_is_new: bool,
    pub(super) lobby_is_new: bool,
}

impl Audience {
    pub(super) fn len(self) -> usize {
        self.plain + self.main + self.lobby
    }

    fn count(&mut self, seat: Seat) -> &mut usize {
        match seat {
            Seat::Plain => &mut self.plain,
            Seat::Main => &mut self.main,
            Seat::Lobby => &mut self.lobby,
        }
    }
}

/// One subscriber's standing.
#[derive(Debug)]
pub(super) struct Cursor {
    /// The number of its first message. `None` if it takes them plain.
    joined: Option<u64>,
    next: u64,
    subscription: Arc<Subscription>,
}

impl Cursor {
    fn seat(&self, main_start: u64) -> Seat {
        match self.joined {
            None => Seat::Plain,
            Some(joined) if joined <= main_start => Seat::Main,
            Some(_) => Seat::Lobby,
        }
    }
}

pub(super) enum Taken {
    Message(Shared),
    /// So many were passed over, and the cursor has joined anew.
    Missed(u64),
    NothingYet,
    End,
}

#[derive(Debug)]
struct Slot {
    /// `None` while it is being compressed.
    sent: Option<Arc<Sent>>,
    main_start: u64,
    readers: usize,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    slots: VecDeque<Slot>,
    /// The number of the first slot.
    first: u64,
    weight: usize,
    max_messages: usize,
    max_weight: usize,
    /// The number of the message that last took the lobby into the main stream.
    main_start: u64,
    pub(super) audience: Audience,
    pub(super) is_closed: bool,
}

impl Backlog {
    fn end(&self) -> u64 {
        self.first + self.slots.len() as u64
    }

    pub(super) fn join(&mut self, is_coded: bool, subscription: Arc<Subscription>) -> Cursor {
        let cursor =
            Cursor { joined: is_coded.then_some(self.end()), next: self.end(), subscription };
        *self.audience.count(cursor.seat(self.main_start)) += 1;
        self.audience.lobby_is_new |= is_coded;
        cursor
    }

    pub(super) fn leave(&mut self, cursor: &Cursor) {
        *self.audience.count(cursor.seat(self.main_start)) -= 1;
        let taken = cursor.next.saturating_sub(self.first) as usize;
        self.slots.iter_mut().skip(taken).for_each(|slot| slot.readers -= 1);
        self.shed();
    }

    /// If the cursor's next message is gone, it joins anew, and this says how many it has missed.
    /// Those that are still here continue a stream that it has lost.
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
                    seat: cursor.seat(*main_start),
                    number: cursor.next,
                    subscription: cursor.subscription.clone(),
                };
                *readers -= 1;
                cursor.next += 1;
                self.shed();
                Taken::Message(shared)
            }
            None if self.is_closed => Taken::End,
            _ => Taken::NothingYet,
        }
    }

    /// Makes a slot for the next message, and says who will get it. Whoever joins from now on will
    /// not. The slot must be [filled](Self::fill) before another is made.
    pub(super) fn reserve(&mut self, restarts_main: bool) -> Audience {
        let mut audience = self.audience;
        if restarts_main {
            self.main_start = self.end();
            audience.main += std::mem::take(&mut audience.lobby);
        }
        self.slots.push_back(Slot {
            sent: None,
            main_start: self.main_start,
            readers: audience.len(),
        });
        self.audience = Audience { lobby_is_new: false, ..audience };
        Audience { main_is_new: restarts_main, ..audience }
    }

    pub(super) fn fill(&mut self, sent: Arc<Sent>) {
        if let Some(slot) = self.slots.back_mut() {
            self.weight += sent.weight();
            slot.sent = Some(sent);
        }
        self.shed();
    }

    /// Drops what all have taken, and the oldest of what there is no room for, but never the newest.
    fn shed(&mut self) {
        let filling = self.slots.back().is_some_and(|slot| slot.sent.is_none());
        while let Some(Slot { sent: Some(sent), readers, .. }) = self.slots.front() {
            let count = self.slots.len() - usize::from(filling);
            let is_full = count > 1 && (count > self.max_messages || self.weight > self.max_weight);
            if *readers > 0 && !is_full {
                break;
            }
            self.weight -= sent.weight();
            self.slots.pop_front();
            self.first += 1;
        }
    }
}
