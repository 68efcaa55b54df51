//! What the servers behind one channel have lately said that they read.
//!
//! A channel may lead to many replicas, of which only some have the layer or the newest model. So
//! requests use only a coding that every answer in the last two periods has offered.

use std::{
    collections::HashMap,
    sync::Mutex,
    time::{Duration, Instant},
};

use http::Uri;

use crate::{grpc::coding::Choices, sync::lock};

/// A period ends after this many answers, or with the first one after [`PERIOD_TIME`].
const PERIOD_ANSWERS: u32 = 64;
const PERIOD_TIME: Duration = Duration::from_secs(10);
/// A proxy's paths are chosen by strangers.
const MAX_SERVICES: usize = 256;

/// Kept for each service, since a layer may wrap only one, and proxies route by them.
#[derive(Debug, Default)]
pub(super) struct Servers(Mutex<HashMap<Box<str>, Offers>>);

impl Servers {
    /// `None` until the service of `uri` has answered.
    pub(super) fn choices(&self, uri: &Uri) -> Option<Choices> {
        lock(&self.0).get(service(uri)).map(|offers| offers.earlier.and(offers.current))
    }

    pub(super) fn note(&self, uri: &Uri, offered: Choices) {
        self.note_at(uri, offered, Instant::now());
    }

    fn note_at(&self, uri: &Uri, offered: Choices, now: Instant) {
        let mut services = lock(&self.0);
        let after = |earlier| Offers { earlier, current: offered, answers: 1, since: now };
        match services.get_mut(service(uri)) {
            Some(offers) if offers.is_over(now) => *offers = after(offers.current),
            Some(offers) => {
                offers.current = offers.current.and(offered);
                offers.answers += 1;
            }
            None => {
                if services.len() >= MAX_SERVICES {
                    services.clear();
                }
                services.insert(service(uri).into(), after(Choices::ALL));
            }
        }
    }
}

/// What all the answers in the current period had in common, and those in the one before.
#[derive(Debug)]
struct Offers {
    earlier: Choices,
    current: Choices,
    answers: u32,
    since: Instant,
}

impl Offers {
    fn is_over(&self, now: Instant) -> bool {
        self.answers >= PERIOD_ANSWERS || now.duration_since(self.since) >= PERIOD_TIME
    }
}

fn service(uri: &Uri) -> &str {
    uri.path().rsplit_once('/').map_or("", |(service, _method)| service)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_replica_is_forgotten_after_two_periods_of_either_kind() {
        let (uri, new, old) = (Uri::from_static("/a.A/Get"), Choices(0b11), Choices(0b10));
        for (pause, answers) in [(Duration::ZERO, 2 * PERIOD_ANSWERS), (PERIOD_TIME, 2)] {
            let (servers, mut now) = (Servers::default(), Instant::now());
            servers.note_at(&uri, old, now);
            for _ in 0..answers {
                assert_eq!(servers.choices(&uri), Some(old));
                now += pause;
                servers.note_at(&uri, new, now);
            }
            assert_eq!(servers.choices(&uri), Some(new));
        }
    }

    #[test]
    fn services_are_kept_apart_and_only_so_many() {
        let (servers, uri) = (Servers::default(), Uri::from_static);
        servers.note(&uri("/a.A/Get"), Choices::ALL);
        assert_eq!(servers.choices(&uri("/a.A/Put")), Some(Choices::ALL));
        assert_eq!(servers.choices(&uri("/a.B/Get")), None);

        for n in 0..3 * MAX_SERVICES {
            servers.note(&format!("/{n}/Get").parse().unwrap(), Choices::ALL);
            assert!(lock(&servers.0).len() <= MAX_SERVICES);
        }
    }
}
