//! What the calls on one HTTP/2 connection can hold, and that none waits for ever.

use std::{convert::Infallible, fmt::Debug, net::SocketAddr, time::Duration};

use bytes::Bytes;
use futures_util::{StreamExt, future::join_all, stream};
use http_body::Frame;
use http_body_util::{BodyExt, Full, StreamBody};
use tightwire::{
    grpc::ServerLayer,
    http::RequestDecompressionLayer,
    wire::{ByteCompressor, Packer},
};
use tokio::{
    sync::{mpsc, oneshot},
    time::timeout,
};
use tonic::{Status, body::Body};
use tower::{Layer, ServiceExt, service_fn};

use super::*;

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
    request(port, head, Body::new(StreamBody::new(body)))
}

fn request(port: u16, head: [(&str, &str); 2], body: Body) -> http::Request<Body> {
    let request = http::Request::post("/test.Test/Put").version(http::Version::HTTP_2);
    let request = head.iter().fold(request, |request, &(name, value)| request.header(name, value));
    let request = request.extension(SocketAddr::from(([127, 0, 0, 1], port)));
    request.body(body).unwrap()
}

/// A whole request on one HTTP/2 connection.
fn upload(coding: &str, data: &[u8]) -> http::Request<Body> {
    let body = Body::new(Full::new(Bytes::copy_from_slice(data)));
    request(1, [("content-type", "text/plain"), ("content-encoding", coding)], body)
}

async fn echo(
    request: http::Request<impl http_body::Body<Data = Bytes, Error: Debug>>,
) -> Result<http::Response<Full<Bytes>>, Infallible> {
    Ok(http::Response::new(Full::new(request.into_body().collect().await.unwrap().to_bytes())))
}

/// A gRPC message that opens to [`OPENED_LEN`].
fn packed_message() -> Bytes {
    let mut envelope = Vec::new();
    Packer::new(Algorithm::Quick).pack(&vec![b'a'; OPENED_LEN], &mut envelope).unwrap();
    [&[1][..], &(envelope.len() as u32).to_be_bytes(), &envelope].concat().into()
}

const GRPC_HEAD: [(&str, &str); 2] =
    [("content-type", "application/grpc"), ("grpc-encoding", "tw-quick")];

/// `plain` in brotli, with its largest window.
fn in_large_window(plain: &[u8]) -> Vec<u8> {
    let config = Config::new(Algorithm::Brotli).memory(16 * MIB).unwrap();
    let (mut compressor, mut coded) = (ByteCompressor::raw(config).unwrap(), Vec::new());
    compressor.compress(plain, &mut coded).unwrap();
    compressor.flush(&mut coded).unwrap();
    compressor.finish(&mut coded).unwrap();
    coded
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
    let (data, head) = (packed_message(), GRPC_HEAD);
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

#[tokio::test(start_paused = true)]
async fn the_tables_of_one_connections_requests_hold_a_bounded_sum() {
    let (mut compressor, mut data) = (ByteCompressor::new(Algorithm::Predict), Vec::new());
    compressor.compress(b"a", &mut data).unwrap();
    compressor.flush(&mut data).unwrap();
    let (opened, mut open_calls) = mpsc::unbounded_channel();
    let handler = service_fn(async |request: http::Request<tightwire::http::Body<Body>>| {
        let mut body = request.into_body();
        body.frame().await.unwrap().unwrap();
        opened.send(body).unwrap();
        Ok::<_, Infallible>(http::Response::new(Body::empty()))
    });
    let server = RequestDecompressionLayer::new().layer(handler);
    let head = [("content-type", "text/plain"), ("content-encoding", "tw-predict")];
    let call = |_| server.clone().oneshot(open_request(1, head, data.clone().into()));
    assert!(timeout(Duration::from_secs(1), join_all((0..200).map(call))).await.is_err());
    let held = open_calls.recv_many(&mut Vec::new(), 200).await;
    assert!((60..=70).contains(&held), "{held} requests hold 1 MiB each");
}

#[tokio::test(start_paused = true)]
async fn requests_do_not_wait_for_each_other_between_their_connections_bound_and_the_budget() {
    let plain = vec![0; MIB];
    let once = in_large_window(&plain);
    for (coding, data) in [("br", &once), ("br, br", &in_large_window(&once))] {
        for budget in [8 * MIB, 512 * MIB].map(MemoryBudget::new) {
            let layer = RequestDecompressionLayer::new().memory_budget(budget.clone());
            let server = layer.layer(service_fn(echo));
            let call = async |_| {
                let response = server.clone().oneshot(upload(coding, data)).await.unwrap();
                response.into_body().collect().await.unwrap().to_bytes() == plain
            };
            let before = budget.available();
            assert!(!without_hanging(join_all((0..12).map(call))).await.contains(&false));
            assert_eq!(budget.available(), before);
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_finished_requests_tables_are_free_while_its_response_is_open() {
    let (server, data) =
        (RequestDecompressionLayer::new().layer(service_fn(echo)), in_large_window(b"a"));
    let responses = join_all((0..30).map(|_| server.clone().oneshot(upload("br", &data))));
    assert_eq!(without_hanging(responses).await.len(), 30);
}

/// As hyper does, this takes a response's data and drops its body before anything is sent.
async fn assert_held_until_sent(
    response: http::Response<impl http_body::Body<Data = Bytes, Error: Debug>>,
    budget: &MemoryBudget,
) {
    let queued = response.into_body().collect().await.unwrap();
    assert!(budget.available() <= 64 * MIB - OPENED_LEN / 2);
    drop(queued);
    assert_eq!(budget.available(), 64 * MIB);
}

#[tokio::test]
async fn a_response_that_is_queued_and_unsent_keeps_its_requests_memory() {
    let budget = MemoryBudget::new(64 * MIB);
    let grpc = ServerLayer::new(Config::default().memory_budget(budget.clone()));
    let call = request(1, GRPC_HEAD, Body::new(Full::new(packed_message())));
    assert_held_until_sent(grpc.layer(service_fn(echo)).oneshot(call).await.unwrap(), &budget)
        .await;

    let http = RequestDecompressionLayer::new().memory_budget(budget.clone());
    let call = upload("gzip", &to_raw(Algorithm::Gzip, &vec![b'a'; 2 * OPENED_LEN]));
    assert_held_until_sent(http.layer(service_fn(echo)).oneshot(call).await.unwrap(), &budget)
        .await;
}

#[tokio::test]
async fn totals_hold_what_has_arrived_and_what_the_handler_got() {
    let (layer, plain) = (RequestDecompressionLayer::new(), text(5000));
    let data = to_raw(Algorithm::Brotli, &to_raw(Algorithm::Gzip, &plain));
    layer.layer(service_fn(echo)).oneshot(upload("gzip, br", &data)).await.unwrap();
    let totals = layer.received();
    assert_eq!((totals.messages, totals.plain_bytes), (1, plain.len() as u64));
    assert_eq!(totals.wire_bytes, data.len() as u64);

    let layer = ServerLayer::new(Config::default());
    let declares_4_gib = open_request(1, GRPC_HEAD, Bytes::from_static(b"\0\xff\xff\xff\xffabc"));
    let read_once = service_fn(|request: http::Request<Body>| async {
        request.into_body().frame().await.unwrap().unwrap();
        Ok::<_, Infallible>(Status::ok("").into_http::<Body>())
    });
    layer.layer(read_once).oneshot(declares_4_gib).await.unwrap();
    assert_eq!(layer.received().wire_bytes, 3);
}
