//! One socket's own messages, both ways.

use std::sync::atomic::Ordering;

use tightwire::{Error, Limit, MemoryBudget};

use super::*;
use crate::heap;

const COMPRESSED_TEXT: u8 = FIN | RSV1 | TEXT;
const COMPRESSED_BINARY: u8 = FIN | RSV1 | BINARY;

#[tokio::test]
async fn the_examples_of_rfc_7692_are_read_in_a_row() {
    let (mut socket, mut peer) = connected(Config::default()).await;
    let (alone, again) = (b"\xf2\x48\xcd\xc9\xc9\x07\x00", b"\xf2\x00\x11\x00\x00");
    let stored = b"\x00\x05\x00\xfa\xff\x48\x65\x6c\x6c\x6f\x00";
    let with_final_block = b"\xf3\x48\xcd\xc9\xc9\x07\x00\x00";
    let two_blocks = b"\xf2\x48\x05\x00\x00\x00\xff\xff\xca\xc9\xc9\x07\x00";
    // Some senders end with their final block, and some end with an empty one.
    let (unpadded, empty_final) =
        (&with_final_block[..7], [alone, &b"\0\0\xff\xff\x01"[..]].concat());
    for payload in [
        &alone[..],
        again,
        stored,
        with_final_block,
        again,
        two_blocks,
        unpadded,
        again,
        &empty_final,
        again,
    ] {
        peer.send(COMPRESSED_TEXT, payload).await;
        assert_eq!(next(&mut socket).await, Message::text("Hello"), "{payload:x?}");
    }
    for empty in [&b"\x00"[..], b""] {
        peer.send(COMPRESSED_TEXT, empty).await;
        assert_eq!(next(&mut socket).await, Message::text(""));
    }
}

#[tokio::test]
async fn fragments_with_pings_between_them_and_plain_messages_mix() {
    let (mut socket, mut peer) = connected(Config::default()).await;
    let mut zlib = Zlib::new();
    for (index, message) in [awkward_messages(), events(1, 40)].concat().iter().enumerate() {
        let opcode = if message_of(message).is_text() { TEXT } else { BINARY };
        let (mut first, payload) = match index % 3 {
            2 => (opcode, message.clone()),
            _ => (opcode | RSV1, zlib.payload(message)),
        };
        for piece in [&[][..]].into_iter().chain(payload.chunks(1 + payload.len() / 9)) {
            peer.send(std::mem::take(&mut first), piece).await;
            peer.send(FIN | PING, b"still there?").await;
            assert!(next(&mut socket).await.is_ping());
        }
        peer.send(FIN, &[]).await;
        assert!(next(&mut socket).await == message_of(message), "{index}");
    }
}

#[tokio::test]
async fn zlib_reads_what_is_sent_under_any_parameters() {
    let messages = [events(1, 500), awkward_messages(), events(1, 50)].concat();
    for bits in 8..=15 {
        for context in ["", "; server_no_context_takeover"] {
            let offer = format!("{OFFER}; server_max_window_bits={bits}{context}");
            let (mut socket, mut peer) = Peer::connect(&Acceptor::default(), &offer).await;
            for message in &messages {
                socket.send(message_of(message)).await.unwrap();
                assert!(peer.message().await == *message, "{offer}");
            }
            assert_eq!(socket.sent().wire_bytes, peer.wire_len as u64);
        }
    }
}

/// The error for `frames`, and the status that the peer is told.
async fn refusal(acceptor: &Acceptor, frames: &[(u8, &[u8])]) -> (Option<Error>, u16) {
    let (mut socket, mut peer) = Peer::connect(acceptor, OFFER).await;
    for (first, payload) in frames {
        peer.send(*first, payload).await;
    }
    peer.send(FIN | CLOSE, &[]).await;
    let failure = loop {
        if let Err(failure) = socket.next().await.unwrap() {
            break failure;
        }
    };
    assert!(socket.next().await.is_none());
    let (first, close) = peer.frame().await;
    assert_eq!(first, FIN | CLOSE);
    let error = if let Failure::Io(error) = &failure { Some(inner(error)) } else { None };
    (error, u16::from_be_bytes([close[0], close[1]]))
}

#[tokio::test]
async fn damage_and_cuts_close_with_1007() {
    let (acceptor, whole) = (Acceptor::default(), Zlib::new().payload(&text(3000)));
    let (bad_text, refers_back) = (Zlib::new().payload(b"\xff\xfe"), b"\xf2\x00\x11\x00\x00");
    let cuts = (1..whole.len() - 1).step_by(7).map(|len| &whole[..len]);
    for payload in [&b"\x07"[..], &bad_text, refers_back].into_iter().chain(cuts) {
        assert_eq!(refusal(&acceptor, &[(COMPRESSED_TEXT, payload)]).await.1, 1007, "{payload:x?}");
    }
}

#[tokio::test]
async fn a_message_cannot_refer_to_another_sockets_text() {
    let (mut socket, mut peer) = connected(Config::default()).await;
    let mut zlib = Zlib::new();
    peer.send(COMPRESSED_TEXT, &zlib.payload(b"a private message")).await;
    next(&mut socket).await;
    let frames = [(COMPRESSED_TEXT, &zlib.payload(b"a private message")[..])];
    assert_eq!(refusal(&Acceptor::default(), &frames).await.1, 1007);
}

#[tokio::test]
async fn the_bit_is_refused_where_it_does_not_belong() {
    for (offer, frames) in [
        ("none", &[COMPRESSED_BINARY][..]),
        (OFFER, &[FIN | RSV1 | PING]),
        (OFFER, &[RSV1 | BINARY, FIN | RSV1]),
    ] {
        let (mut socket, mut peer) = Peer::connect(&Acceptor::default(), offer).await;
        for &first in frames {
            peer.send(first, &[0]).await;
        }
        assert!(matches!(socket.next().await, Some(Err(Failure::Protocol(_)))));
    }
}

#[tokio::test]
async fn limits_hold_for_what_is_decoded() {
    let by_library = WebSocketConfig::default().max_message_size(Some(100_000));
    let [at_limit, over] = [100_000, 100_001].map(|len| Zlib::new().payload(&vec![0; len]));
    for acceptor in [
        Acceptor::new(Config::default().max_message(100_000)),
        Acceptor::default().settings(by_library),
    ] {
        let frames = [(COMPRESSED_BINARY, &at_limit[..]), (COMPRESSED_BINARY, &over)];
        let error = Error::LimitExceeded { limit: Limit::Message, size: 100_001, max: 100_000 };
        assert_eq!(refusal(&acceptor, &frames).await, (Some(error), 1009));
    }
    let acceptor = Acceptor::new(Config::default().max_total(250_000));
    let error = Error::LimitExceeded { limit: Limit::Total, size: 300_000, max: 250_000 };
    assert_eq!(
        refusal(&acceptor, &[(COMPRESSED_BINARY, &at_limit[..]); 3]).await,
        (Some(error), 1009)
    );
}

#[test]
fn a_bomb_takes_no_more_memory_than_the_limit() {
    let (acceptor, bomb) = (
        Acceptor::new(Config::default().max_message(MIB)),
        Zlib::new().payload(&vec![0; 64 * MIB]),
    );
    let ((_, code), usage) =
        heap::measure(|| finish(refusal(&acceptor, &[(COMPRESSED_BINARY, &bomb)])));
    assert!(code == 1009 && usage.peak < 3 * MIB as isize, "{code} {usage:?}");
}

#[tokio::test]
async fn endless_final_blocks_break_the_cost_rule() {
    let (error, code) =
        refusal(&Acceptor::default(), &[(COMPRESSED_BINARY, &[3, 0].repeat(999))]).await;
    assert!(
        matches!(error, Some(Error::LimitExceeded { limit: Limit::Setup, .. })) && code == 1008
    );
}

#[tokio::test]
async fn long_work_lets_other_tasks_run_under_a_small_budget() {
    let (mut socket, mut peer) =
        connected(Config::default().memory_budget(MemoryBudget::new(MIB))).await;
    let empty_blocks = [[0, 0, 0, 0xff, 0xff].repeat(200_000), vec![0]].concat();
    for (payload, len) in [(Zlib::new().payload(&vec![0; 8 * MIB]), 8 * MIB), (empty_blocks, 0)] {
        peer.send(COMPRESSED_TEXT, &payload).await;
        let turns = count_turns();
        assert_eq!(next(&mut socket).await.len(), len);
        assert!(turns.load(Ordering::Relaxed) > 30);
    }
    let turns = count_turns();
    socket.send(message_of(&text(MIB))).await.unwrap();
    assert!(turns.load(Ordering::Relaxed) > 0);
}

#[tokio::test]
async fn a_secret_goes_uncompressed_and_leaves_no_trace() {
    let mut payloads = Vec::new();
    for secret in ["token=right-guess", "token=other-value"] {
        let (mut socket, mut peer) = connected(Config::default()).await;
        socket.store_if(|message| message.starts_with(b"key"));
        socket.store_next();
        for message in [secret.to_owned(), format!("key {secret}")] {
            socket.send(Message::text(&message)).await.unwrap();
            assert_eq!(peer.frame().await, (FIN | TEXT, message.into_bytes()));
        }
        socket.send(Message::text("token=right-guess")).await.unwrap();
        payloads.push(peer.frame().await);
    }
    assert!(payloads[0] == payloads[1] && payloads[0].0 == COMPRESSED_TEXT);
}

#[tokio::test]
async fn a_message_that_the_library_refuses_comes_back_and_the_stream_goes_on() {
    // The library would panic on these settings, since its buffer is larger than its limit.
    let settings = WebSocketConfig::default().max_write_buffer_size(1000);
    let (mut socket, mut peer) =
        Peer::connect(&Acceptor::default().settings(settings), OFFER).await;
    let (too_long, part) = (message_of(&noise(2000)), &noise(2000)[..500]);
    let refused = socket.send(too_long.clone()).await;
    assert!(matches!(refused, Err(Failure::WriteBufferFull(back)) if *back == too_long));
    socket.send(message_of(part)).await.unwrap();
    assert_eq!(peer.message().await, part);
}

/// What a socket holds once it has echoed `messages`, beyond one that is plain.
fn held_after(offer: &str, messages: &[Vec<u8>]) -> isize {
    let held = |offer: &str| {
        let (mut socket, mut peer) = finish(Peer::connect(&Acceptor::default(), offer));
        let mut zlib = Zlib::new();
        for message in messages {
            if offer.contains("client_no_context_takeover") {
                zlib = Zlib::new();
            }
            match peer.answer {
                Some(_) => finish(peer.send(COMPRESSED_BINARY, &zlib.payload(message))),
                None => finish(peer.send(FIN | BINARY, message)),
            }
            let received = finish(socket.next()).unwrap().unwrap();
            finish(socket.send(received)).unwrap();
            finish(peer.frame());
        }
        -heap::measure(|| drop(socket)).1.held
    };
    held(offer) - held("none")
}

#[test]
fn memory_follows_use_and_both_directions_fit_in_100_kib() {
    let without_context =
        format!("{OFFER}; server_no_context_takeover; client_no_context_takeover");
    let busy = [events(1, 2000), vec![text(40_000)], events(2, 200)].concat();
    for (offer, messages, most_kib) in [
        (OFFER, &busy[..0], 1),
        (OFFER, &busy[..1], 4),
        (OFFER, &busy[..2000], 100),
        (OFFER, &busy[..2001], 100),
        (OFFER, &busy, 100),
        (&without_context, &busy[..2000], 2),
    ] {
        let held = held_after(offer, messages);
        assert!(held <= most_kib << 10, "{held} after {} messages of {offer}", messages.len());
    }
}
