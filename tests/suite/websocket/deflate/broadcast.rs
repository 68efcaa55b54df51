//! Broadcasts on sockets that zlib reads.

use std::collections::VecDeque;

use futures_util::FutureExt;
use proptest::{prelude::*, sample::Index};
use tightwire::broadcast::{Broadcast, Subscriber};

use super::*;
use crate::heap;

struct Client {
    socket: Socket<DuplexStream>,
    peer: Peer,
    /// For each broadcast, the subscriber and the messages that it has yet to take.
    feeds: Vec<(Subscriber, VecDeque<Vec<u8>>)>,
}

impl Client {
    fn join(feeds: &[Broadcast], parameters: &str) -> Self {
        let (socket, peer) =
            finish(Peer::connect(&Acceptor::default(), &format!("{OFFER}{parameters}")));
        let feeds = feeds.iter().map(|feed| (socket.subscribe(feed), VecDeque::new())).collect();
        Self { socket, peer, feeds }
    }

    /// Takes the next message of a broadcast, and says whether there was one.
    fn take(&mut self, feed: usize, skips: bool) -> bool {
        let (subscriber, expected) = &mut self.feeds[feed];
        match subscriber.next().now_or_never().flatten() {
            None => return false,
            Some(Err(lagged)) => drop(expected.drain(..lagged.missed as usize)),
            Some(Ok(_)) if skips => drop(expected.pop_front()),
            Some(Ok(shared)) => {
                finish(self.socket.send_shared(&shared)).unwrap();
                assert!(Some(finish(self.peer.message())) == expected.pop_front());
            }
        }
        true
    }

    fn say(&mut self, message: &[u8]) {
        finish(self.socket.send(message_of(message))).unwrap();
        assert!(finish(self.peer.message()) == message);
    }
}

fn send(feeds: &[Broadcast], feed: usize, clients: &mut [Client], message: &[u8], is_secret: bool) {
    if is_secret { feeds[feed].store(message) } else { feeds[feed].send(message) }.unwrap();
    clients.iter_mut().for_each(|client| client.feeds[feed].1.push_back(message.to_vec()));
}

const PARAMETERS: [&str; 5] = [
    "",
    "",
    "; server_max_window_bits=9",
    "; server_no_context_takeover",
    "; server_max_window_bits=12; server_no_context_takeover",
];

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn every_subscriber_gets_right_bytes_whatever_else_it_does(
        steps in prop::collection::vec((0..40u8, any::<Index>(), 0..17u32, 0..2usize), 1..300),
    ) {
        let feeds = [(); 2].map(|()| Broadcast::with_backlog(Config::default(), 12, usize::MAX));
        let (mut clients, source) = (vec![Client::join(&feeds, "")], events(1, 1500).concat());
        for (step, pick, log, feed) in steps {
            let message = &source[pick.index(9000)..][..pick.index(1 << log)];
            let chosen = pick.index(clients.len());
            match step {
                0..3 => clients.push(Client::join(&feeds, pick.get::<&str>(&PARAMETERS))),
                3 => clients[chosen] = Client::join(&feeds, ""),
                4..8 => clients[chosen].say(message),
                8 => _ = clients[chosen].take(feed, true),
                9 => send(&feeds, feed, &mut clients, message, true),
                10..13 => send(&feeds, 1, &mut clients, message, false),
                13..27 => send(&feeds, 0, &mut clients, message, false),
                27..34 => while clients[chosen].take(feed, false) {},
                _ => clients.iter_mut().for_each(|client| while client.take(0, false) {}),
            }
        }
        for (client, feed) in (0..clients.len()).flat_map(|client| [(client, 0), (client, 1)]) {
            while clients[client].take(feed, false) {}
            prop_assert!(clients[client].feeds[feed].1.is_empty());
        }
    }
}

/// A subscriber's bytes over those of a zlib stream of its own. Others join all the time. It gets
/// every `own_interval`th message as one of its own, and the rest from `feed_count` broadcasts.
fn over_zlib(start: usize, feed_count: usize, own_interval: usize) -> f64 {
    let feeds: Vec<_> = (0..feed_count).map(|_| Broadcast::new(Config::default())).collect();
    let (mut clients, mut zlib, mut zlib_len) = (vec![Client::join(&feeds, "")], Zlib::new(), 0);
    for (index, message) in events(1, start + 3000).iter().enumerate() {
        if index % 10 == 0 {
            clients.truncate(if index <= start { 1 } else { 2 });
            clients.push(Client::join(&feeds, ""));
        }
        zlib_len += if index >= start { zlib.payload(message).len() } else { 0 };
        if index % own_interval == own_interval - 1 {
            clients[1].say(message);
            continue;
        }
        send(&feeds, index % feed_count, &mut clients, message, false);
        clients.iter_mut().for_each(|client| assert!(client.take(index % feed_count, false)));
    }
    clients[1].peer.wire_len as f64 / zlib_len as f64
}

#[test]
fn a_subscriber_takes_about_the_bytes_of_a_stream_of_its_own() {
    for (start, feed_count, own_interval, most) in [
        (0, 1, usize::MAX, 1.05),
        (700, 1, usize::MAX, 1.05),
        (700, 1, 200, 1.1),
        (700, 1, 3, 1.12),
        (700, 3, usize::MAX, 1.12),
    ] {
        let ratio = over_zlib(start, feed_count, own_interval);
        assert!(ratio <= most, "{ratio} for {start}, {feed_count}, {own_interval}");
    }
}

#[test]
fn a_subscriber_holds_no_tables_though_it_is_new_or_says_a_little() {
    for parameters in PARAMETERS {
        let feeds = [Broadcast::new(Config::default())];
        let mut clients = vec![Client::join(&feeds, "")];
        for (index, message) in events(1, 2000).iter().enumerate() {
            if index == 500 {
                clients.push(Client::join(&feeds, parameters));
                clients[1].say(&text(3000));
            } else if index > 500 && index % 100 == 0 {
                clients[1].say(b"heartbeat");
            }
            send(&feeds, 0, &mut clients, message, false);
            clients.iter_mut().for_each(|client| assert!(client.take(0, false)));
        }
        let (plain, _peer) = finish(Peer::connect(&Acceptor::default(), "none"));
        let Client { socket, peer: _peer, .. } = clients.swap_remove(1);
        let [ours, plain] = [socket, plain].map(|socket| -heap::measure(|| drop(socket)).1.held);
        assert!(ours - plain < 4096, "{ours} against {plain} for {parameters}");
    }
}
