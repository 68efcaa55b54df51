//! Messages on a wrapped socket.

use std::sync::atomic::Ordering;

use futures_util::FutureExt;
use tightwire::{Algorithm, Error, Limit};
use tokio::io::AsyncWriteExt;
use tokio_tungstenite::connect_async;

use super::*;
use crate::payloads::payloads;

fn cause(failure: Failure) -> Error {
    let Failure::Io(error) = failure else { panic!("not one of ours: {failure}") };
    inner(&error)
}

#[tokio::test]
async fn every_message_comes_back_as_it_was_in_every_codec() {
    let messages: Vec<_> = awkward_messages().iter().map(|bytes| message_of(bytes)).collect();
    for config in configs() {
        for url in echo_servers(&config).await {
            let (mut sink, mut stream) = connect(url, &config).await.unwrap().0.split();
            let mut all = futures_util::stream::iter(messages.clone()).map(Ok);
            let receive = async {
                for message in &messages {
                    assert!(next(&mut stream).await == *message, "{config:?}");
                }
            };
            tokio::join!(sink.send_all(&mut all), receive).0.unwrap();
        }
    }
}

#[tokio::test]
async fn the_longest_message_passes_although_it_does_not_shrink() {
    let [_, url] = echo_servers(&Config::default()).await;
    let (mut socket, _) = connect(url, Config::default()).await.unwrap();
    let error = socket.send(Message::binary(vec![0; 16 * MIB + 1])).await.unwrap_err();
    assert!(matches!(cause(error), Error::LimitExceeded { limit: Limit::Message, .. }));
    let longest = Message::binary(noise(16 * MIB));
    socket.send(longest.clone()).await.unwrap();
    assert!(next(&mut socket).await == longest);
}

#[tokio::test]
async fn control_frames_pass_untouched_and_a_close_is_a_proper_end() {
    for url in echo_servers(&Config::default()).await {
        let (mut socket, _) = connect(url, Config::default()).await.unwrap();
        socket.send(Message::Ping("there?".into())).await.unwrap();
        assert_eq!(next(&mut socket).await, Message::Pong("there?".into()));
        assert_echoes(&mut socket).await;
        let close = Message::Close(Some(CloseFrame { code: 4321.into(), reason: "bye".into() }));
        socket.send(close.clone()).await.unwrap();
        assert_eq!(next(&mut socket).await, close);
        assert!(socket.next().await.is_none());
        assert_eq!((socket.sent().messages, socket.received().plain_bytes), (2, 13));
    }
}

#[tokio::test]
async fn a_long_message_goes_out_before_the_close_that_follows_it() {
    let ([mut near, mut far], long) = (pair(MIB).await, message_of(&text(300_000)));
    near.feed(long.clone()).await.unwrap();
    near.close().await.unwrap();
    assert!(next(&mut far).await == long);
    assert!(next(&mut far).await.is_close());
}

#[tokio::test]
async fn bad_input_closes_the_connection_with_its_code() {
    let first = |config: Config, bytes| Message::binary(payloads(&config, &[bytes]).remove(0));
    for url in echo_servers(&Config::default().max_message(1000)).await {
        for (protocols, message, code) in [
            (&["tightwire.v1"][..], Message::binary(noise(20)), 1007),
            (&["tightwire.v1"], Message::binary(vec![]), 1007),
            (&["tightwire.v1"], Message::text("plain"), 1003),
            (&["tightwire.v1"], first(Config::default().model(model()).unwrap(), text(9)), 1003),
            (&["tightwire.v1"], first(Config::default(), vec![0; MIB]), 1009),
            (&[], Message::binary(vec![0; 1001]), 1009),
        ] {
            let (mut stranger, _) = connect_async(offering(&url, protocols)).await.unwrap();
            stranger.send(message).await.unwrap();
            assert_eq!(close_code(&next(&mut stranger).await), Some(code));
        }
    }
}

#[tokio::test]
async fn the_code_reaches_a_peer_that_goes_on_sending() {
    for url in echo_servers(&Config::default().max_message(1000)).await {
        let (mut stranger, _) = connect_async(url).await.unwrap();
        for _ in 0..50 {
            stranger.send(Message::binary(vec![0; 100_000])).await.unwrap();
        }
        assert_eq!(close_code(&next(&mut stranger).await), Some(1009));
    }
}

#[tokio::test]
async fn what_the_library_refuses_gets_a_code_too() {
    // Masked frames: the head of a gibibyte, and text that is not UTF-8.
    let huge = [0x82, 0xff, 0, 0, 0, 0, 0x40, 0, 0, 0, 0, 0, 0, 0];
    for url in echo_servers(&Config::default()).await {
        for (frame, code) in [(&huge[..], 1009), (&[0x81, 0x81, 0, 0, 0, 0, 0xff], 1007)] {
            let (mut stranger, _) = connect_async(&url).await.unwrap();
            stranger.get_mut().write_all(frame).await.unwrap();
            assert_eq!(close_code(&next(&mut stranger).await), Some(code));
        }
    }
}

#[tokio::test]
async fn a_peer_that_never_answers_the_close_cannot_hold_back_the_error() {
    let [near, mut far] = bare_pair(16, WebSocketConfig::default()).await;
    far.send(Message::binary(vec![0; 3])).await.unwrap();
    let failure = without_hanging(compressed(near).recv()).await.unwrap().unwrap_err();
    assert!(matches!(cause(failure), Error::Corrupt { .. }));
}

#[tokio::test]
async fn a_rule_for_secrets_outlives_a_split() {
    let [mut near, mut far] = pair(MIB).await;
    near.store_if(|message| message.starts_with(b"s"));
    let (mut sink, _stream) = near.split();
    for (letter, wire_len) in [("a", 0..100), ("s", 500..600), ("a", 500..700)] {
        sink.send(Message::text(letter.repeat(500))).await.unwrap();
        next(&mut far).await;
        assert!(wire_len.contains(&far.received().wire_bytes), "{:?}", far.received());
    }
}

#[tokio::test]
async fn a_refusal_stalls_neither_a_waiting_writer_nor_a_peer_that_is_still_writing() {
    let [near, mut far] = bare_pair(64, WebSocketConfig::default()).await;
    let (mut sink, mut stream) = compressed(near).split();
    let writer = tokio::spawn(async move { sink.send(Message::binary(noise(5000))).await.is_ok() });
    tokio::task::yield_now().await;
    let reader = tokio::spawn(async move { (stream.next().await, stream.next().await) });
    for _ in 0..20 {
        without_hanging(far.send(Message::binary(noise(100)))).await.unwrap();
    }
    assert!(next(&mut far).await.is_binary());
    assert_eq!(close_code(&next(&mut far).await), Some(1007));
    far.flush().await.unwrap();
    assert!(matches!(without_hanging(reader).await.unwrap(), (Some(Err(_)), None)));
    assert!(without_hanging(writer).await.unwrap());
}

#[tokio::test]
async fn a_message_that_the_library_hands_back_can_be_sent_again() {
    let small = WebSocketConfig::default().write_buffer_size(1000).max_write_buffer_size(1100);
    let [mut near, mut far] = bare_pair(MIB, small).await.map(compressed);
    let messages = [noise(900), [text(200), noise(500)].concat(), text(200)].map(Message::binary);
    near.feed(messages[0].clone()).await.unwrap();
    let Err(Failure::WriteBufferFull(refused)) = near.feed(messages[1].clone()).await else {
        panic!("the buffer was not full");
    };
    near.flush().await.unwrap();
    near.send(*refused).await.unwrap();
    near.send(messages[2].clone()).await.unwrap();
    for message in messages {
        assert_eq!(next(&mut far).await, message);
    }
}

#[tokio::test]
async fn a_long_secret_that_is_handed_back_is_still_stored_on_the_second_try() {
    let small = WebSocketConfig::default().write_buffer_size(90_000).max_write_buffer_size(110_000);
    let [mut near, _far] = bare_pair(MIB, small).await.map(compressed);
    near.feed(Message::binary(noise(60_000))).await.unwrap();
    near.store_next();
    let Err(Failure::WriteBufferFull(refused)) = near.send(message_of(&text(100_000))).await else {
        panic!("the buffer was not full");
    };
    near.flush().await.unwrap();
    near.send(*refused).await.unwrap();
    assert!(near.sent().wire_bytes > 160_000, "{:?}", near.sent());
}

#[tokio::test]
async fn only_the_next_data_message_is_stored() {
    let [near, mut far] = bare_pair(MIB, WebSocketConfig::default()).await;
    let (mut near, secret) = (compressed(near), "token=swordfish ".repeat(9));
    near.store_next();
    for message in [Message::Ping("".into()), Message::text(&secret), Message::text(&secret)] {
        near.send(message).await.unwrap();
    }
    let mut lens = [0; 3];
    for len in &mut lens {
        *len = next(&mut far).await.len();
    }
    assert!(lens[1] == 9 + 3 + secret.len() && (16..60).contains(&lens[2]), "{lens:?}");
}

#[tokio::test]
async fn giving_up_on_a_read_at_any_point_loses_nothing() {
    let messages = [text(MIB), text(10), text(MIB)];
    for algorithm in [Algorithm::Predict, Algorithm::Bwt] {
        let [near, mut far] = bare_pair(8 * MIB, WebSocketConfig::default()).await;
        let mut near = compressed(near);
        for payload in payloads(&algorithm.into(), &messages) {
            far.send(Message::binary(payload)).await.unwrap();
        }
        for message in &messages {
            let received = loop {
                match near.recv().now_or_never() {
                    Some(received) => break received.unwrap().unwrap(),
                    None => tokio::task::yield_now().await,
                }
            };
            assert!(received == message_of(message));
        }
    }
}

#[tokio::test]
async fn other_tasks_get_their_turn_during_a_long_message_or_a_flood() {
    for messages in [vec![vec![0; 8 * MIB]], vec![vec![0; 60_000]; 140]] {
        let [near, mut far] = bare_pair(8 * MIB, WebSocketConfig::default()).await;
        for payload in payloads(&Config::default(), &messages) {
            far.send(Message::binary(payload)).await.unwrap();
        }
        let turns = count_turns();
        let count = messages.len();
        tokio::spawn(compressed(near).take(count).count()).await.unwrap();
        assert!(turns.load(Ordering::Relaxed) >= 10, "{turns:?}");
    }
}
