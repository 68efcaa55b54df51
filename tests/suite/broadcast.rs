//! A broadcast's subscribers, with no socket.

use bytes::{Bytes, BytesMut};
use futures_util::{FutureExt, Stream, StreamExt};
use proptest::prelude::*;
use tightwire::{
    Config, Error,
    broadcast::{Broadcast, Lagged, Peer, Subscriber},
    codec::Codec,
    wire::websocket::Decompressor,
};
use tokio_util::codec::Decoder;

use crate::{heap, payloads::open, support::*};

/// All that is ready.
fn drain<S: Stream + Unpin>(stream: &mut S) -> Vec<S::Item> {
    std::iter::from_fn(|| stream.next().now_or_never().flatten()).collect()
}

/// A subscriber of any kind, and the reader at its far end.
type Reader = Box<dyn FnMut() -> Vec<Result<Vec<u8>, Lagged>>>;

fn reader(feed: &Broadcast, config: &Config, sort: usize) -> Reader {
    match sort % 3 {
        0 => {
            let (mut subscriber, mut peer) = (feed.subscribe_websocket(), Peer::default());
            let mut decompressor = Decompressor::new(config);
            Box::new(move || {
                let mut decode = |shared| open(&mut decompressor, &peer.payload(&shared).unwrap());
                let items = drain(&mut subscriber).into_iter();
                items.map(|item| item.map(|shared| decode(shared).unwrap().1)).collect()
            })
        }
        1 => {
            let (mut subscriber, mut codec) = (feed.subscribe_bytes(), Codec::new(config));
            Box::new(move || {
                let mut decode = |chunk: Bytes| codec.decode(&mut BytesMut::from(chunk)).unwrap();
                let items = drain(&mut subscriber).into_iter();
                items
                    .filter_map(|item| item.map(|chunk| decode(chunk).map(Vec::from)).transpose())
                    .collect()
            })
        }
        _ => {
            let mut subscriber = feed.subscribe_plain();
            Box::new(move || {
                let items = drain(&mut subscriber).into_iter();
                items.map(|item| item.map(|shared| shared.message().bytes().to_vec())).collect()
            })
        }
    }
}

#[test]
fn whoever_joins_gets_the_next_message_at_once_in_every_codec() {
    for config in configs() {
        let (feed, mut readers) = (Broadcast::new(&config), Vec::new());
        for (index, message) in awkward_messages().into_iter().enumerate() {
            if index % 7 == 0 {
                readers.push(reader(&feed, &config, index));
            }
            if index == 9 { feed.store(message.clone()) } else { feed.send(message.clone()) }
                .unwrap();
            for read in &mut readers {
                assert!(read() == [Ok(message.clone())], "{config:?} {index}");
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    /// Each subscriber gets every message since it joined, or is told exactly how many it missed.
    #[test]
    fn any_joining_leaving_and_dawdling_loses_nothing_silently(
        backlog in 0..12usize,
        steps in prop::collection::vec((0..10u8, 0..6usize, 0..3usize), 0..400),
    ) {
        let config = Config::default().memory(16 << 10).unwrap();
        let feed = Broadcast::with_backlog(&config, backlog, usize::MAX);
        let (messages, mut sent) = (events(1, steps.len()), 0);
        let mut seats: [Option<(Reader, usize)>; 6] = Default::default();
        for (action, seat, sort) in steps {
            match (action, &mut seats[seat]) {
                (0, seat) => *seat = Some((reader(&feed, &config, sort), sent)),
                (1, seat) => *seat = None,
                (2..6, Some((read, next))) => {
                    let may_lag = sent - *next > backlog.max(1);
                    for item in read() {
                        prop_assert!(item.as_ref().map_or(may_lag, |message| *message == messages[*next]));
                        *next += item.map_or_else(|lagged| lagged.missed as usize, |_| 1);
                    }
                    prop_assert_eq!(*next, sent);
                }
                _ => {
                    feed.send(messages[sent].clone()).unwrap();
                    sent += 1;
                }
            }
            prop_assert_eq!(feed.subscribers(), seats.iter().flatten().count());
        }
    }
}

#[test]
fn what_a_newcomer_is_sent_does_not_depend_on_what_came_before() {
    let sent_after = |earlier: Vec<Vec<u8>>| {
        let feed = Broadcast::new(Config::default());
        let _crowd: Vec<_> = (0..100).map(|_| feed.subscribe_websocket()).collect();
        earlier.into_iter().for_each(|message| feed.send(message).unwrap());
        let mut newcomer = feed.subscribe_bytes();
        events(2, 20).into_iter().for_each(|message| feed.send(message).unwrap());
        drain(&mut newcomer)
    };
    assert_eq!(sent_after(events(2, 500)), sent_after(log_lines(3, 500)));
}

#[test]
fn newcomers_come_to_share_the_very_bytes_of_the_others() {
    let feed = Broadcast::new(Config::default());
    let mut veterans = [(); 2].map(|()| feed.subscribe_bytes());
    events(1, 200).into_iter().for_each(|message| feed.send(message).unwrap());
    let mut newcomers: Vec<_> = (0..50).map(|_| feed.subscribe_bytes()).collect();
    events(2, 200).into_iter().for_each(|message| feed.send(message).unwrap());
    let last: Vec<_> = veterans
        .iter_mut()
        .chain(&mut newcomers)
        .map(|each| drain(each).pop().unwrap().unwrap())
        .collect();
    assert!(last.iter().all(|chunk| chunk.as_ptr() == last[0].as_ptr()));
}

#[test]
fn a_byte_connection_ends_cleanly_wherever_its_subscriber_is() {
    let feed = Broadcast::with_backlog(Config::default(), 2, usize::MAX);
    let (mut slow, mut chunks) = (feed.subscribe_bytes(), Vec::new());
    feed.send("seen").unwrap();
    chunks.extend(drain(&mut slow));
    (0..5).for_each(|_| feed.send("missed").unwrap());
    let mut last = feed.subscribe_bytes();
    feed.clone().close();
    assert_eq!(feed.send("late"), Err(Error::Finished));
    chunks.extend(drain(&mut slow));
    assert_eq!(chunks.remove(1).unwrap_err().missed, 5);

    for (chunks, expected) in [(chunks, vec![b"seen".to_vec()]), (drain(&mut last), vec![])] {
        let wire: Vec<_> = chunks.into_iter().flat_map(Result::unwrap).collect();
        assert_eq!(read_messages(&Config::default(), &wire, 1), (expected, Ok(())));
    }
}

#[test]
fn a_peer_that_missed_a_message_is_not_sent_the_shared_code() {
    let (feed, mut peer) = (Broadcast::new(Config::default()), Peer::default());
    let mut subscriber = feed.subscribe_websocket();
    (0..3).for_each(|_| feed.send("tick").unwrap());
    let shared: Vec<_> = drain(&mut subscriber).into_iter().map(Result::unwrap).collect();
    let is_sent = [0, 0, 2, 1, 1, 2].map(|index| peer.payload(&shared[index]).is_some());
    assert_eq!(is_sent, [true, true, false, true, false, true]);
}

#[test]
fn memory_is_bounded_with_a_stuck_subscriber_and_small_for_each_other() {
    let feed = Broadcast::with_backlog(Config::default(), usize::MAX, MIB);
    let stuck = feed.subscribe_websocket();
    let ((), usage) = heap::measure(|| (0..500).for_each(|_| feed.send(noise(20_000)).unwrap()));
    assert!(usage.peak < 3 * MIB as isize, "{usage:?}");
    assert!(heap::measure(|| drop(stuck)).1.held < -(MIB as isize) / 2);

    let (crowd, usage) = heap::measure(|| {
        (0..1000).map(|_| feed.subscribe_websocket()).collect::<Vec<Subscriber>>()
    });
    assert!(usage.held < 200 * crowd.len() as isize, "{usage:?}");
}

#[tokio::test(flavor = "multi_thread")]
async fn subscribers_on_other_threads_miss_no_wakeup_and_see_one_order() {
    let config = Config::default().memory(16 << 10).unwrap();
    let feed = Broadcast::with_backlog(&config, usize::MAX, usize::MAX);
    let listen = |mut subscriber: tightwire::broadcast::ByteSubscriber| {
        tokio::spawn(async move {
            let mut wire = Vec::new();
            while let Some(chunk) = subscriber.next().await {
                wire.extend(chunk.unwrap());
            }
            wire
        })
    };
    let mut listeners = vec![listen(feed.subscribe_bytes())];
    let senders = [1, 2].map(|seed| {
        let feed = feed.clone();
        std::thread::spawn(move || {
            events(seed, 3000).into_iter().try_for_each(|event| feed.send(event))
        })
    });
    for _ in 0..30 {
        tokio::time::sleep(std::time::Duration::from_micros(200)).await;
        listeners.push(listen(feed.subscribe_bytes()));
    }
    drop(feed);
    let mut all = Vec::new();
    for listener in listeners {
        let (messages, ending) =
            read_messages(&config, &without_hanging(listener).await.unwrap(), 999);
        all = if all.is_empty() { messages.clone() } else { all };
        assert!(ending.is_ok() && all.len() == 6000 && all.ends_with(&messages));
    }
    senders.into_iter().for_each(|sender| sender.join().unwrap().unwrap());
}
