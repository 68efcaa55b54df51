//! Topics: who gets what, and in which order.

use std::{collections::BTreeSet, thread};

use futures_util::{FutureExt, StreamExt};
use proptest::prelude::*;
use tightwire::{
    Config,
    broadcast::{Broadcast, Peer, Subscriber},
    wire::websocket::Decompressor,
};

use crate::{payloads::open, support::*};

const TOPICS: [&str; 4] = ["a", "b", "c", "d"];

struct Reader {
    subscriber: Subscriber,
    peer: Peer,
    decompressor: Decompressor,
}

impl Reader {
    fn new(feed: &Broadcast, topics: &[&str]) -> Self {
        let mut subscriber = feed.subscribe_websocket();
        subscriber.follow(topics);
        // One lane's tables, so that a change of topics must not take a second.
        let decompressor = Decompressor::new(Config::default().max_memory(MIB));
        Self { subscriber, peer: Peer::default(), decompressor }
    }

    fn drain(&mut self) -> Vec<Vec<u8>> {
        let next = || {
            let shared = self.subscriber.next().now_or_never()??.unwrap();
            Some(open(&mut self.decompressor, &self.peer.payload(&shared).unwrap()).unwrap().1)
        };
        std::iter::from_fn(next).collect()
    }
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn each_subscriber_gets_what_it_followed_when_that_was_sent(
        steps in prop::collection::vec((0..10u8, 0..4usize, 0..3usize), 1..120),
    ) {
        let feed = Broadcast::new(Config::default().memory(16 << 10).unwrap());
        let mut readers = [(); 3].map(|()| (Reader::new(&feed, &[]), BTreeSet::new(), Vec::new()));
        let mut sent = 0;
        for ((step, topic, chosen), message) in steps.into_iter().zip(events(1, 120)) {
            let ((reader, followed, expected), topic) = (&mut readers[chosen], TOPICS[topic]);
            match step {
                0 | 1 => (reader.subscriber.follow([topic]), followed.insert(topic)).0,
                2 => (reader.subscriber.unfollow([topic]), followed.remove(topic)).0,
                3 => prop_assert_eq!(reader.drain(), std::mem::take(expected)),
                _ => {
                    match step {
                        4 => feed.send(&message[..]),
                        5 => feed.store_to(topic, &message[..]),
                        6 => finish(feed.send_to_async(topic, &message[..])),
                        _ => feed.send_to(topic, &message[..]),
                    }?;
                    let getting = readers.iter_mut().filter(|(_, set, _)| step == 4 || set.contains(topic));
                    getting.for_each(|(.., expected)| expected.push(message.clone()));
                    sent += 1;
                }
            }
        }
        prop_assert_eq!((feed.subscribers(), feed.stats().messages), (3, sent));
        feed.close();
        for (mut reader, followed, expected) in readers {
            prop_assert!(reader.subscriber.topics().eq(followed));
            reader.subscriber.follow(["too late"]);
            prop_assert_eq!(reader.drain(), expected);
            prop_assert!(finish(reader.subscriber.next()).is_none());
        }
    }
}

#[test]
fn all_see_one_order_when_many_threads_send_long_and_short_messages() {
    let feed = Broadcast::new(tightwire::Algorithm::Quick);
    let sets = [&["a", "b"][..], &["a", "b", "c"], &["a", "b", "d"]];
    let mut readers = sets.map(|topics| Reader::new(&feed, topics));
    thread::scope(|scope| {
        for topic in ["a", "b"] {
            let feed = &feed;
            scope.spawn(move || {
                for number in 0..200 {
                    let padding = " ".repeat(if number % 50 == 7 { MIB } else { 0 });
                    feed.send_to(topic, format!("{topic}{number}{padding}")).unwrap();
                }
            });
        }
    });
    let [first, second, third] = readers.each_mut().map(Reader::drain);
    assert!(first.len() == 400 && first == second && first == third);
}

#[test]
fn those_who_follow_the_same_topics_share_one_code() {
    let feed = Broadcast::new(Config::default());
    let mut readers = [["a", "b"], ["b", "a"]].map(|topics| Reader::new(&feed, &topics));
    feed.send_to("a", "news").unwrap();
    let [first, second] = readers.each_mut().map(|reader| {
        reader.peer.payload(&finish(reader.subscriber.next()).unwrap().unwrap()).unwrap()
    });
    assert_eq!(first.as_ptr(), second.as_ptr());
}

#[test]
fn changing_topics_does_not_stretch_the_backlog() {
    let feed = Broadcast::with_backlog(Config::default(), 10, usize::MAX);
    let mut subscriber = feed.subscribe_plain();
    for number in 0..1000 {
        subscriber.follow([number.to_string()]);
        feed.send("to all").unwrap();
    }
    feed.close();
    let items = finish(subscriber.collect::<Vec<_>>());
    let missed: u64 = items.iter().filter_map(|item| Some(item.as_ref().err()?.missed)).sum();
    let taken = items.iter().flatten().count() as u64;
    assert!(taken <= 11 && taken + missed == 1000, "{taken} and {missed}");
}

#[tokio::test]
async fn a_message_for_many_groups_leaves_the_thread() {
    let feed = Broadcast::new(Config::default().memory(16 << 10).unwrap());
    let mut readers: Vec<_> =
        (0..300).map(|own| Reader::new(&feed, &["a", &own.to_string()])).collect();
    let ((), work) = {
        let mut sending = Box::pin(feed.send_to_async("a", text(4000)));
        let (polled, work) = tightwire::__measure_work(|| (&mut sending).now_or_never());
        assert!(polled.is_none());
        (sending.await.unwrap(), work)
    };
    assert!(work < MIB, "{work}");
    readers.iter_mut().for_each(|reader| {
        let shared = tokio::task::unconstrained(reader.subscriber.next()).now_or_never();
        assert_eq!(shared.unwrap().unwrap().unwrap().message().bytes(), &text(4000));
    });
}

#[test]
fn anothers_backlog_does_not_count_against_a_change_of_topics() {
    let feed = Broadcast::with_backlog(Config::default(), usize::MAX, 100_000);
    let mut stalled = [feed.subscribe_plain(), feed.subscribe_plain()];
    stalled[1].follow(["a"]);
    feed.send(vec![0; 90_000]).unwrap();
    let mut healthy = feed.subscribe_plain();
    for topic in ["a", "b"] {
        feed.send(topic).unwrap();
        healthy.follow([topic]);
    }
    for topic in ["a", "b"] {
        assert_eq!(finish(healthy.next()).unwrap().unwrap().message().bytes(), topic);
    }
}

#[test]
fn a_byte_connection_reads_on_across_changes_of_topics() {
    let feed = Broadcast::new(Config::default());
    let mut subscriber = feed.subscribe_bytes();
    subscriber.follow(["a"]);
    feed.send_to("a", "first").unwrap();
    subscriber.unfollow(["a"]);
    feed.send_to("a", "unwanted").and(feed.send("second")).unwrap();
    feed.close();
    let wire: Vec<_> = finish(subscriber.map(Result::unwrap).collect());
    let (messages, end) = read_messages(&Config::default(), &wire.concat(), usize::MAX);
    assert_eq!((messages, end), (vec![b"first".to_vec(), b"second".to_vec()], Ok(())));
}
