//! What one connection, and all together, can hold.

use std::{convert::Infallible, net::SocketAddr, time::Duration};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, future::join_all, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tightwire::{
    codec::Connection,
    grpc::ServerLayer,
    wire::{
        MessageCompressor, Packer,
        websocket::{Compressor, Decompressor, Kind},
    },
};
use tokio::{io::AsyncWriteExt, sync::mpsc, time::timeout};
use tonic::{Status, body::Body};
use tower::{Layer, ServiceExt, service_fn};

use super::*;
use crate::heap;

#[tokio::test]
async fn a_budget_too_small_for_one_message_loses_nothing_and_is_given_back() {
    let messages = [vec![0; 3 * MIB], text(100), vec![1; 2 * MIB]];
    for transport in Transport::ALL {
        let (budget, large) = (MemoryBudget::new(MIB), Config::new(Algorithm::Sr).memory(8 * MIB));
        let ends = Ends { budget: Some(budget.clone()), ..Ends::writing(large.unwrap()) };
        for carried in join_all((0..3).map(|_| transport.carry(&ends, &messages))).await {
            assert!(carried.unwrap().plain == messages.concat(), "{transport:?}");
        }
        assert_eq!(budget.available(), MIB, "{transport:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn large_tables_wait_for_the_budget_and_ordinary_ones_never_do() {
    let reader = Config::default().memory_budget(MemoryBudget::new(70 * MIB));
    let connect = async |memory| {
        let (config, mut wire) = (Config::new(Algorithm::Sr).memory(memory).unwrap(), Vec::new());
        let mut compressor = MessageCompressor::new(config);
        (0..2).for_each(|_| compressor.compress(b"a", &mut wire).unwrap());
        let (mut near, far) = tokio::io::duplex(100);
        near.write_all(&wire).await.unwrap();
        (Connection::new(far, &reader), near)
    };
    let reads = async |connection: &mut Connection<_>| {
        let both = connection.take(2).map(Result::unwrap).count();
        timeout(Duration::from_secs(1), both).await.is_ok()
    };
    // One fits, and one may overdraw.
    let (mut first, mut second) = (connect(64 * MIB).await, connect(64 * MIB).await);
    assert!(reads(&mut first.0).await && reads(&mut second.0).await);
    let (mut third, mut ordinary) = (connect(64 * MIB).await, connect(MIB).await);
    assert!(!reads(&mut third.0).await && reads(&mut ordinary.0).await);
    drop(first);
    assert_eq!(without_hanging(third.0.next()).await.unwrap().unwrap(), "a");
}

#[test]
fn idle_tables_make_way_for_the_buffers_of_another_codec() {
    let payload = |config: Config, message: &[u8]| {
        let mut payload = Vec::new();
        Compressor::new(config).compress(Kind::Binary, message, &mut payload).unwrap();
        payload
    };
    let tables = payload(Config::new(Algorithm::Sr).memory(64 * MIB).unwrap(), b"a");
    let block = payload(Config::new(Algorithm::Bwt).level(9).unwrap(), &b"abcdefgh".repeat(MIB));
    let mut reader = Decompressor::new(Config::default());
    let ((), usage) = heap::measure(|| {
        for payload in [&tables, &tables, &block] {
            reader.decompress(payload, &mut Vec::new()).unwrap();
        }
    });
    assert!(usage.held as usize <= (64 + 4) * MIB, "{usage:?}");
}

/// The clock stands still while any call is being decoded, so a timeout means that all wait.
#[tokio::test(start_paused = true)]
async fn the_open_calls_of_one_connection_hold_a_bounded_sum_and_all_get_their_turn() {
    const CALLS: usize = 60;
    let mut envelope = Vec::new();
    Packer::new(Algorithm::Quick).pack(&vec![b'a'; 4_000_000], &mut envelope).unwrap();
    let framed =
        Bytes::from([&[1][..], &(envelope.len() as u32).to_be_bytes(), &envelope].concat());

    // A handler reads one message, and then its call stays open until the test lets it go.
    let (opened, mut open_calls) = mpsc::unbounded_channel();
    let handler = service_fn(move |request: http::Request<Body>| {
        let (opened, mut body) = (opened.clone(), request.into_body());
        async move {
            let message = body.frame().await.unwrap().unwrap().into_data().unwrap();
            let (release, released) = tokio::sync::oneshot::channel::<()>();
            opened.send((message.len(), release)).unwrap();
            _ = released.await;
            Ok::<_, Infallible>(Status::ok("").into_http::<Body>())
        }
    });
    let server = ServerLayer::new(Config::default()).layer(handler);
    let call_from = |port| {
        let body = stream::iter([Ok::<_, Status>(Frame::data(framed.clone()))]);
        let request = http::Request::post("/test.Test/Put")
            .header("content-type", "application/grpc")
            .header("grpc-encoding", "tw-quick")
            .extension(SocketAddr::from(([127, 0, 0, 1], port)))
            .body(StreamBody::new(body.chain(stream::pending())));
        tokio::spawn(server.clone().oneshot(request.unwrap()).map(drop));
    };
    let mut take_all = async || {
        let mut calls = Vec::new();
        while let Ok(call) = timeout(Duration::from_secs(1), open_calls.recv()).await {
            calls.extend(call);
        }
        calls
    };

    (0..CALLS).for_each(|_| call_from(1));
    let mut held = take_all().await;
    assert!((4..=18).contains(&held.len()), "{}", held.len());
    call_from(2);
    assert_eq!(take_all().await.len(), 1, "another connection must not wait");

    let mut served = 0;
    while !held.is_empty() {
        served += held.drain(..).filter(|&(len, _)| len == 4_000_005).count();
        held = take_all().await;
    }
    assert_eq!(served, CALLS);
}
