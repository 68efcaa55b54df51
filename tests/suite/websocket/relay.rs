//! Broadcasts on sockets.

use axum::extract::State;
use tightwire::{broadcast::Broadcast, websocket::Event};
use tokio_tungstenite::connect_async;

use super::*;
use crate::heap;

/// Relays `feed`, and answers whatever the peer says with a message of its own.
async fn serve_feed(feed: &Broadcast) -> String {
    let route = get(async |upgrade: WebSocketUpgrade, State(feed): State<Broadcast>| {
        upgrade.on_compressed_upgrade(Config::default(), async move |mut socket| {
            let mut subscriber = socket.subscribe(&feed);
            socket.send("subscribed".into()).await.unwrap();
            while let Some(event) = socket.relay(&mut subscriber).await.unwrap() {
                if matches!(event, Event::Received(message) if is_axum_data(&message)) {
                    socket.send("heard".into()).await.unwrap();
                }
            }
        })
    });
    serve_app(Router::new().route("/", route).with_state(feed.clone())).await
}

#[tokio::test]
async fn plain_and_late_subscribers_get_all_that_follows_and_then_a_close() {
    let feed = Broadcast::new(Config::default());
    let (url, mut clients) = (serve_feed(&feed).await, Vec::new());
    for (index, message) in [awkward_messages(), events(1, 300)].concat().iter().enumerate() {
        if index % 50 == 0 {
            let mut client = match index {
                100 => WebSocket::new(
                    connect_async(&url).await.unwrap().0,
                    Agreement::of(None),
                    Config::default(),
                ),
                _ => connect(&url, Config::default()).await.unwrap().0,
            };
            assert_eq!(next(&mut client).await, Message::text("subscribed"));
            clients.push(client);
            clients[0].send(Message::text("hello")).await.unwrap();
            assert_eq!(next(&mut clients[0]).await, Message::text("heard"));
        }
        str::from_utf8(message)
            .map_or_else(|_| feed.send(&message[..]), |text| feed.send(text))
            .unwrap();
        for client in &mut clients {
            assert!(next(client).await == message_of(message), "{index}");
        }
    }
    feed.close();
    for mut client in clients {
        assert_eq!(close_code(&next(&mut client).await), Some(1000));
        assert!(client.next().await.is_none());
        assert_eq!(client.received().ratio() < 0.5, client.is_compressed());
    }
}

#[tokio::test]
async fn a_slow_peer_holds_up_nobody_and_goes_on_after_it_is_told() {
    let feed = Broadcast::with_backlog(Config::default(), 8, usize::MAX);
    let mut clients = Vec::new();
    for _ in 0..2 {
        let unbuffered = WebSocketConfig::default().write_buffer_size(0);
        let [mut server, client] = bare_pair(256, unbuffered).await.map(compressed);
        let mut subscriber = server.subscribe(&feed);
        clients.push(client);
        tokio::spawn(async move {
            while let Ok(Some(Event::Lagged(lagged))) = server.relay(&mut subscriber).await {
                server.send(Message::text(lagged.missed.to_string())).await.unwrap();
            }
        });
    }
    let messages = events(1, 200);
    for message in &messages {
        feed.send(&message[..]).unwrap();
        assert_eq!(next(&mut clients[0]).await.into_data(), message);
    }
    let (slow, mut taken) = (&mut clients[1], 0);
    while taken < messages.len() {
        match next(slow).await {
            Message::Text(missed) => taken += missed.parse::<usize>().unwrap(),
            message => {
                assert_eq!(message.into_data(), messages[taken]);
                taken += 1;
            }
        }
    }
    assert!(taken == messages.len() && slow.received().messages < 100);
    feed.send("again").unwrap();
    assert_eq!(next(slow).await, Message::text("again"));
}

#[tokio::test]
async fn more_broadcasts_than_lanes_and_skipped_messages_all_arrive_intact() {
    let [mut server, mut client] = pair(MIB).await;
    let feeds: Vec<_> = (0..20).map(|_| Broadcast::new(Config::default())).collect();
    let mut subscribers: Vec<_> = feeds.iter().map(|feed| server.subscribe(feed)).collect();
    for (index, message) in events(1, 400).into_iter().enumerate() {
        feeds[index % 20].send(&message[..]).unwrap();
        let shared = subscribers[index % 20].next().await.unwrap().unwrap();
        if index % 97 != 50 {
            server.send_shared(&shared).await.unwrap();
            assert_eq!(next(&mut client).await.into_data(), message);
        }
    }
}

#[tokio::test]
async fn a_peer_that_has_stopped_reading_is_reported() {
    let feed = Broadcast::with_backlog(Config::default(), 4, usize::MAX);
    let [mut server, _client] = pair(64).await;
    let mut subscriber = server.subscribe(&feed);
    let relay = tokio::spawn(async move { server.relay(&mut subscriber).await.unwrap() });
    for _ in 0..10 {
        feed.send(noise(200_000)).unwrap();
        tokio::task::yield_now().await;
    }
    assert!(matches!(without_hanging(relay).await.unwrap(), Some(Event::Lagged(_))));
}

#[tokio::test]
async fn going_from_one_broadcast_to_the_next_takes_no_more_memory() {
    let [server, client] = bare_pair(MIB, WebSocketConfig::default()).await;
    let agreement = Agreement::of(Some("tightwire.v1"));
    let mut client = WebSocket::new(client, agreement, Config::default().max_memory(MIB));
    let mut server = compressed(server);
    for room in (0..20).map(|_| Broadcast::new(Config::default())) {
        let mut subscriber = server.subscribe(&room);
        room.send("welcome").unwrap();
        server.send_shared(&subscriber.next().await.unwrap().unwrap()).await.unwrap();
        assert_eq!(next(&mut client).await, Message::text("welcome"));
    }
}

#[tokio::test]
async fn a_secret_stays_stored_where_the_shared_code_cannot_be_used() {
    let [server, _client] = bare_pair(MIB, WebSocketConfig::default()).await;
    // Its own limit does not apply to a broadcast either.
    let limited = Config::default().max_message(9);
    let mut server = WebSocket::new(server, Agreement::of(Some("tightwire.v1")), limited);
    let feed = Broadcast::new(Config::default());
    let mut subscriber = feed.subscribe_plain();
    feed.store("a".repeat(500)).unwrap();
    server.send_shared(&subscriber.next().await.unwrap().unwrap()).await.unwrap();
    assert!(server.sent().wire_bytes > 500);
}

#[test]
fn a_subscriber_takes_under_a_kibibyte_beside_its_socket() {
    let taken = warmed_up(|| {
        let [server, _client] = finish(bare_pair(MIB, WebSocketConfig::default()));
        let (feed, bare_len) = (Broadcast::new(Config::default()), size_of_val(&server));
        let ((mut server, mut subscriber), joining) = heap::measure(|| {
            let server = compressed(server);
            let subscriber = server.subscribe(&feed);
            (server, subscriber)
        });
        feed.send("first").unwrap();
        let shared = finish(subscriber.next()).unwrap().unwrap();
        let ((), sending) = heap::measure(|| finish(server.send_shared(&shared)).unwrap());
        let inline = size_of_val(&server) + size_of_val(&subscriber) - bare_len;
        inline as isize + joining.held + sending.held
    });
    assert!(taken < 1024, "{taken}");
}

/// A task's future holds a socket several times over, so each inline byte costs several.
#[tokio::test]
async fn a_socket_adds_few_inline_bytes_to_the_one_that_it_wraps() {
    let [server, _client] = bare_pair(MIB, WebSocketConfig::default()).await;
    let bare_len = size_of_val(&server);
    let added_len = size_of_val(&compressed(server)) - bare_len;
    assert!(added_len <= 192, "{added_len}");
}
