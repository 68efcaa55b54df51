//! What one connection, and all together, can hold.

use std::{convert::Infallible, fmt::Debug, net::SocketAddr, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, future::join_all, stream};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tightwire::{
    codec::Connection,
    grpc::ServerLayer,
    http::RequestDecompressionLayer,
    wire::{
        MessageCompressor, Packer,
        websocket::{Compressor, Decompressor, Kind},
    },
};
use tokio::{
    io::AsyncWriteExt,
    sync::{mpsc, oneshot},
    time::timeout,
};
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

const OPENED_LEN: usize = 4_000_000;

/// Each call says so here once it has read its message. It stays open until the sender is dropped.
type OpenCalls = mpsc::UnboundedSender<oneshot::Sender<()>>;

async fn read_and_hold(
    mut body: impl http_body::Body<Data = Bytes, Error: Debug> + Unpin,
    open_calls: OpenCalls,
) -> Result<http::Response<Body>, Infallible> {
    let mut len = 0;
    while len < OPENED_LEN {
        len += body.frame().await.unwrap().unwrap().into_data().unwrap().len();
    }
    let (release, released) = oneshot::channel();
    open_calls.send(release).unwrap();
    _ = released.await;
    Ok(Status::ok("").into_http())
}

/// A request on the HTTP/2 connection from `port`, whose body gives `data` and never ends.
fn open_request(port: u16, head: [(&str, &str); 2], data: Bytes) -> http::Request<Body> {
    let body = stream::iter([Ok::<_, Status>(Frame::data(data))]).chain(stream::pending());
    let request = http::Request::post("/test.Test/Put").version(http::Version::HTTP_2);
    let request = head.iter().fold(request, |request, &(name, value)| request.header(name, value));
    let request = request.extension(SocketAddr::from(([127, 0, 0, 1], port)));
    request.body(Body::new(StreamBody::new(body))).unwrap()
}

/// `serve` gives what starts a call from a port, to a server that lets a connection hold 64 MiB.
/// The clock stands still while any call is being decoded, so a timeout means that all wait.
async fn assert_bounded_for_each_connection<F: Fn(u16)>(serve: impl FnOnce(OpenCalls) -> F) {
    const CALLS: usize = 60;
    let (opened, mut open_calls) = mpsc::unbounded_channel();
    let call_from = serve(opened);
    let mut take_all = async || {
        let mut calls = Vec::new();
        while let Ok(call) = timeout(Duration::from_secs(1), open_calls.recv()).await {
            calls.extend(call);
        }
        calls
    };

    (0..CALLS).for_each(|_| call_from(1));
    let mut held = take_all().await;
    assert!((1..=18).contains(&held.len()), "{}", held.len());
    call_from(2);
    assert_eq!(take_all().await.len(), 1, "another connection must not wait");

    let mut served = 0;
    while !held.is_empty() {
        served += held.drain(..).count();
        held = take_all().await;
    }
    assert_eq!(served, CALLS);
}

#[tokio::test(start_paused = true)]
async fn the_grpc_calls_of_one_connection_hold_a_bounded_sum_and_all_get_their_turn() {
    let mut envelope = Vec::new();
    Packer::new(Algorithm::Quick).pack(&vec![b'a'; OPENED_LEN], &mut envelope).unwrap();
    let data = Bytes::from([&[1][..], &(envelope.len() as u32).to_be_bytes(), &envelope].concat());
    let head = [("content-type", "application/grpc"), ("grpc-encoding", "tw-quick")];
    assert_bounded_for_each_connection(|opened| {
        let handler = service_fn(move |request: http::Request<Body>| {
            read_and_hold(request.into_body(), opened.clone())
        });
        let server = ServerLayer::new(Config::default()).layer(handler);
        move |port| _ = tokio::spawn(server.clone().oneshot(open_request(port, head, data.clone())))
    })
    .await;
}

#[tokio::test(start_paused = true)]
async fn the_http_requests_of_one_connection_hold_a_bounded_sum_and_all_get_their_turn() {
    let data = Bytes::from(to_raw(Algorithm::Gzip, &vec![b'a'; OPENED_LEN]));
    let head = [("content-type", "text/plain"), ("content-encoding", "gzip")];
    assert_bounded_for_each_connection(|opened| {
        let handler = service_fn(move |request: http::Request<tightwire::http::Body<Body>>| {
            read_and_hold(request.into_body(), opened.clone())
        });
        let server = RequestDecompressionLayer::new().max_memory(16 * MIB).layer(handler);
        move |port| _ = tokio::spawn(server.clone().oneshot(open_request(port, head, data.clone())))
    })
    .await;
}
