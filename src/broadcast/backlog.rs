//! The messages that some subscriber has yet to take, and who the subscribers are.
//!
//! Messages are numbered from 1. Nothing slow happens in here, since every subscriber takes the
//! lock: a message gets its slot first, is compressed outside, and is then filled in.

use std::{
    collections::VecDeque,
    ops::Range,
    sync::{Arc, Mutex, MutexGuard},
};

use tokio::sync::Notify;

use super::{
    form::{Form, FormCounts, FormSet},
    message::{Sent, Shared, Source, Subscription},
};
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
    pub(super) others: usize,
    pub(super) main: usize,
    pub(super) newcomers: usize,
    /// The main stream starts over with this message, and takes the newcomers in.
    pub(super) main_restarts: bool,
    /// The forms that somebody takes.
    pub(super) present: FormSet,
    /// The forms in which somebody has joined since the last message.
    pub(super) joined: FormSet,
}

impl SubscriberCounts {
    pub(super) fn len(self) -> usize {
        self.others + self.main + self.newcomers
    }

    /// Whether the newcomers' stream starts over with this message.
    pub(super) fn newcomers_restart(self) -> bool {
        self.joined.contains(Form::Tightwire)
    }

    fn count(&mut self, source: Source) -> &mut usize {
        match source {
            Source::Other => &mut self.others,
            Source::Main => &mut self.main,
            Source::Newcomers => &mut self.newcomers,
        }
    }
}

/// One subscriber's place in the backlog.
#[derive(Debug)]
pub(super) struct Cursor {
    form: Form,
    /// The number of its first message.
    joined: u64,
    next: u64,
    /// Once it is [detached](Backlog::detach), the number of the first message that is not for it.
    end: Option<u64>,
    subscription: Arc<Subscription>,
}

impl Cursor {
    pub(super) fn form(&self) -> Form {
        self.form
    }

    /// How many messages a detached cursor has yet to take.
    pub(super) fn remaining(&self) -> u64 {
        self.end.map_or(0, |end| end - self.next)
    }

    fn source(&self, main_start: u64) -> Source {
        match self.form {
            Form::Tightwire if self.joined <= main_start => Source::Main,
            Form::Tightwire => Source::Newcomers,
            _ => Source::Other,
        }
    }
}

pub(super) enum Taken {
    Message(Shared),
    /// The cursor has missed this many messages. Unless it is detached, it has joined anew.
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
    forms: FormCounts,
    pub(super) is_closed: bool,
}

impl Backlog {
    fn end(&self) -> u64 {
        self.first + self.slots.len() as u64
    }

    pub(super) fn join(&mut self, form: Form, subscription: Arc<Subscription>) -> Cursor {
        let cursor = Cursor { form, joined: self.end(), next: self.end(), end: None, subscription };
        *self.counts.count(cursor.source(self.main_start)) += 1;
        *self.forms.of(form) += 1;
        self.counts.present.set(form, true);
        self.counts.joined.set(form, true);
        cursor
    }

    /// Stops sending to the cursor. It can still take what was sent before.
    pub(super) fn detach(&mut self, cursor: &mut Cursor) {
        if cursor.end.is_none() {
            cursor.end = Some(self.end());
            *self.counts.count(cursor.source(self.main_start)) -= 1;
            let count = self.forms.of(cursor.form);
            *count -= 1;
            self.counts.present.set(cursor.form, *count > 0);
        }
    }

    /// The slots that a detached cursor has yet to take.
    fn slots_of(&self, cursor: &Cursor) -> Range<usize> {
        let index = |number: u64| number.saturating_sub(self.first) as usize;
        index(cursor.next)..index(cursor.next + cursor.remaining())
    }

    /// The memory of the messages that a detached cursor has yet to take.
    pub(super) fn held_len_for(&self, cursor: &Cursor) -> usize {
        let slots = self.slots.range(self.slots_of(cursor));
        slots.filter_map(|slot| slot.sent.as_ref()).map(|sent| sent.held_len()).sum()
    }

    /// Detaches the cursor, and gives up the messages that it has yet to take. It says how many.
    pub(super) fn leave(&mut self, cursor: &mut Cursor) -> u64 {
        self.detach(cursor);
        let missed = cursor.remaining();
        let slots = self.slots_of(cursor);
        self.slots.range_mut(slots).for_each(|slot| slot.readers -= 1);
        cursor.next += missed;
        self.evict();
        missed
    }

    /// If the cursor's next message has been evicted, this says how many messages it has missed. It
    /// skips the rest of the backlog too, which it could not decode, and joins anew.
    pub(super) fn catch_up(&mut self, cursor: &mut Cursor) -> Option<u64> {
        (cursor.next < self.first).then(|| {
            let is_detached = cursor.end.is_some();
            let missed = self.leave(cursor);
            if !is_detached {
                *cursor = self.join(cursor.form, cursor.subscription.clone());
            }
            missed
        })
    }

    pub(super) fn take(&mut self, cursor: &mut Cursor) -> Taken {
        if cursor.end == Some(cursor.next) {
            return Taken::End;
        }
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
        self.counts = SubscriberCounts { joined: FormSet::default(), ..counts };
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
