//! What the servers behind one name have lately said that they read.
//!
//! A name may lead to many replicas, of which only some have the layer or the newest model. So
//! requests use only what every answer in the last two periods has offered.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use crate::sync::lock;

/// A period ends after this many answers, or with the first one after [`PERIOD_TIME`].
const PERIOD_ANSWERS: u32 = 64;
const PERIOD_TIME: Duration = Duration::from_secs(10);
/// A proxy's paths are chosen by strangers.
const MAX_NAMES: usize = 256;

/// What a server says that it reads.
pub(crate) trait Intersect: Clone {
    /// What both of two servers read.
    fn intersect(&self, other: &Self) -> Self;
}

impl Intersect for bool {
    fn intersect(&self, other: &Self) -> Self {
        *self && *other
    }
}

/// A table with an entry for each name that a client calls, such as a gRPC service or a host.
#[derive(Debug)]
pub(crate) struct ByServer<T>(Mutex<HashMap<Box<str>, T>>);

impl<T> ByServer<T> {
    /// `None` if `name` has no entry.
    pub(crate) fn with<R>(&self, name: &str, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock(&self.0).get_mut(name).map(work)
    }

    /// Changes the entry of `name`, or makes its `first` one.
    pub(crate) fn update(
        &self,
        name: &str,
        change: impl FnOnce(&mut T),
        first: impl FnOnce() -> T,
    ) {
        let mut entries = lock(&self.0);
        if let Some(entry) = entries.get_mut(name) {
            return change(entry);
        }
        if entries.len() >= MAX_NAMES {
            entries.clear();
        }
        entries.insert(name.into(), first());
    }
}

impl<T> Default for ByServer<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

#[derive(Debug, Default)]
pub(crate) struct Servers<T>(ByServer<Periods<T>>);

impl<T: Intersect> Servers<T> {
    /// What all the recent answers have offered, or `None` until `name` has answered.
    pub(crate) fn common_offer(&self, name: &str) -> Option<T> {
        self.0.with(name, |periods| periods.earlier.intersect(&periods.current))
    }

    pub(crate) fn note(&self, name: &str, offer: &T) {
        self.note_at(name, offer, Instant::now());
    }

    fn note_at(&self, name: &str, offer: &T, now: Instant) {
        let after = |earlier: &T| {
            let (earlier, current) = (earlier.clone(), offer.clone());
            Periods { earlier, current, answers: 1, since: now }
        };
        let add = |periods: &mut Periods<T>| {
            if periods.is_over(now) {
                *periods = after(&periods.current);
            } else {
                periods.current = periods.current.intersect(offer);
                periods.answers += 1;
            }
        };
        self.0.update(name, add, || after(offer));
    }
}

/// What all the answers in the current period had in common, and those in the one before.
#[derive(Debug)]
struct Periods<T> {
    earlier: T,
    current: T,
    answers: u32,
    since: Instant,
}

impl<T> Periods<T> {
    fn is_over(&self, now: Instant) -> bool {
        self.answers >= PERIOD_ANSWERS || now.duration_since(self.since) >= PERIOD_TIME
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_replica_is_forgotten_after_two_periods_of_either_kind() {
        for (pause, answers) in [(Duration::ZERO, 2 * PERIOD_ANSWERS), (PERIOD_TIME, 2)] {
            let (servers, mut now) = (Servers::default(), Instant::now());
            servers.note_at("a", &false, now);
            for _ in 0..answers {
                assert_eq!(servers.common_offer("a"), Some(false));
                now += pause;
                servers.note_at("a", &true, now);
            }
            assert_eq!(servers.common_offer("a"), Some(true));
        }
    }

    #[test]
    fn names_are_kept_apart_and_only_so_many() {
        let servers = Servers::default();
        servers.note("a", &true);
        assert_eq!(["a", "b"].map(|name| servers.common_offer(name)), [Some(true), None]);

        for n in 0..3 * MAX_NAMES {
            servers.note(&n.to_string(), &true);
            assert!(lock(&servers.0.0).len() <= MAX_NAMES);
        }
    }
}
