//! Handing each message to the groups of subscribers that it is for.

use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::Notify;

use super::{
    Message,
    groups::Groups,
    publisher::{Common, Drain, QueueTicket, Submission, Submitted},
};
use crate::{
    Config, Error, Result,
    algorithm::check_len,
    runtime::{Elapsed, Job},
    sync::lock,
    wire::Stats,
    work,
};

/// What a broadcast's senders and subscribers share.
pub(super) struct Hub {
    pub(super) common: Arc<Common>,
    /// Held while a message gets its place in every group, so that all see the same order.
    groups: Mutex<Groups>,
}

/// What is left to do once a message has its places.
#[derive(Default)]
struct Remainder {
    /// The groups whose queues the sender must see compressed.
    drains: Vec<Drain>,
    /// If the message was queued anywhere, it ends once all subscribers can take the message.
    done: Option<Job<()>>,
}

impl Hub {
    pub(super) fn new(config: Config, max_messages: usize, max_bytes: usize) -> Arc<Self> {
        let common = Arc::new(Common::new(config, max_messages, max_bytes));
        Arc::new(Self { groups: Mutex::new(Groups::new(&common)), common })
    }

    pub(super) fn config(&self) -> &Config {
        &self.common.config
    }

    pub(super) fn totals(&self) -> Stats {
        self.common.meter.totals()
    }

    pub(super) fn groups(&self) -> MutexGuard<'_, Groups> {
        lock(&self.groups)
    }

    /// Compresses `message` on this thread, or queues it behind a long one that another thread has.
    pub(super) fn publish(
        &self,
        topic: Option<&str>,
        message: Message,
        is_secret: bool,
    ) -> Result<()> {
        self.common.wait_for_room();
        for mut drain in self.submit(topic, message, is_secret)?.drains {
            drain.compress_next();
            drain.finish_elsewhere();
        }
        Ok(())
    }

    /// Compresses `message` on this thread as far as that is short work. The rest is left to the
    /// blocking pool, and the returned job ends once subscribers can take the message.
    pub(super) fn start(&self, topic: Option<&str>, message: Message) -> Result<Option<Job<()>>> {
        let Remainder { drains, done } = self.submit(topic, message, false)?;
        drains.into_iter().for_each(Drain::finish_elsewhere);
        Ok(done)
    }

    fn submit(&self, topic: Option<&str>, message: Message, is_secret: bool) -> Result<Remainder> {
        let (Common { config, meter, .. }, len) = (&*self.common, message.bytes().len());
        check_len(len, config.max_message)
            .inspect_err(|error| meter.error(config.algorithm(), error))?;
        let groups = self.groups();
        if groups.is_closed {
            return Err(Error::Finished);
        }
        let (mut remainder, mut ticket) = (Remainder::default(), None);
        let (mut changed, mut spent, mut has_readers) = (Vec::<Arc<Notify>>::new(), 0, false);
        for group in groups.following(topic) {
            let is_counted = !has_readers && group.publisher.channel.lock().counts.len() > 0;
            has_readers |= is_counted;
            let submission = Submission { message: message.clone(), is_secret, is_counted };
            let shared_ticket = || {
                let new_ticket = || {
                    let (ticket, done) = QueueTicket::new(&self.common, len);
                    remainder.done = Some(done);
                    ticket
                };
                ticket.get_or_insert_with(new_ticket).clone()
            };
            match group.publisher.submit(submission, spent, shared_ticket) {
                Submitted::Compressed { cost } => {
                    changed.push(group.publisher.channel.changed.clone());
                    spent += cost + work::STEP;
                    // An async sender has charged its turn for one group.
                    work::count(if is_counted { 0 } else { cost });
                }
                Submitted::Queued(drain) => remainder.drains.extend(drain),
            }
        }
        drop(groups);
        if !has_readers {
            meter.message(None, len, len, Elapsed::default());
        }
        changed.iter().for_each(|changed| changed.notify_waiters());
        Ok(remainder)
    }

    pub(super) fn close(&self) {
        let mut groups = self.groups();
        groups.is_closed = true;
        let channels: Vec<_> =
            groups.following(None).map(|group| group.publisher.channel.clone()).collect();
        drop(groups);
        for channel in channels {
            channel.lock().is_closed = true;
            channel.changed.notify_waiters();
        }
    }
}
