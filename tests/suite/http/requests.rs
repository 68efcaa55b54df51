//! Requests: compressed by a client, and decompressed by a server.

use std::{
    io::Write,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
};

use axum::serve::ListenerExt;
use http::StatusCode;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tightwire::{
    Algorithm, Config,
    http::{DecompressionLayer, NoCompression, RequestCompressionLayer, RequestDecompressionLayer},
    wire::ByteCompressor,
};
use tokio::net::TcpListener;

use super::*;
use crate::{heap, support::*};

#[tokio::test]
async fn codings_are_read_in_any_case_and_stacked_on_one_line_or_two() {
    let (server, gzipped) =
        (echo(RequestDecompressionLayer::new()), to_raw(Algorithm::Gzip, &text(300)));
    let stacked = to_raw(Algorithm::Brotli, &gzipped);
    let mut bare = flate2::write::DeflateEncoder::new(Vec::new(), flate2::Compression::default());
    bare.write_all(&text(300)).unwrap();
    let cases = [
        (&["identity"][..], text(300)),
        (&["GZip"], gzipped),
        (&["gzip, BR"], stacked.clone()),
        (&["gzip", "identity, br"], stacked),
        (&["deflate"], bare.finish().unwrap()),
        (&["deflate"], to_raw(Algorithm::Deflate, &text(300))),
    ];
    for (codings, wire) in cases {
        assert_eq!(
            bytes_of(send(&server, codings, dribble(wire)).await).await.unwrap(),
            text(300),
            "{codings:?}"
        );
    }
}

#[tokio::test]
async fn bad_requests_get_415_413_or_400() {
    let server = echo(
        RequestDecompressionLayer::new()
            .codings([Algorithm::Gzip, Algorithm::Predict])
            .max_body(300),
    );
    let ours = |config: Config| write_bytes(ByteCompressor::new(config), &text(100));
    let gzipped = to_raw(Algorithm::Gzip, &text(300));
    let cases = [
        ("gzip", gzipped.clone(), 200),
        ("compress", vec![1], 415),
        ("zstd", to_raw(Algorithm::Zstd, b"turned off"), 415),
        ("gzip, gzip, gzip", vec![1], 415),
        ("tw-predict", ours(Config::default().model(model()).unwrap()), 415),
        ("gzip", to_raw(Algorithm::Gzip, &text(301)), 413),
        ("gzip", gzipped[..gzipped.len() - 1].to_vec(), 400),
        ("gzip", b"plain text".to_vec(), 400),
        ("tw-predict", ours(Algorithm::Bwt.into()), 400),
        ("gzip", gzipped, 200),
    ];
    for (coding, wire, status) in cases {
        let reply = send(&server, &[coding], wire).await;
        assert_eq!(reply.status(), status, "{coding}");
        assert_eq!(
            field(&reply, "accept-encoding"),
            if status == 415 { "gzip, tw-predict" } else { "" }
        );
    }
}

#[test]
fn a_request_that_expands_to_10_gb_gets_413_in_bounded_memory_and_the_server_goes_on() {
    let member = Bytes::from(to_raw(Algorithm::Gzip, &vec![0; 10_000_000]));
    let read = Arc::new(AtomicUsize::new(0));
    let counter = read.clone();
    let bomb = frames(
        std::iter::repeat_n(member, 1000)
            .inspect(move |_| _ = counter.fetch_add(1, Ordering::Relaxed))
            .map(Frame::data),
    );
    let (server, runtime) = (
        echo(RequestDecompressionLayer::new()),
        tokio::runtime::Builder::new_current_thread().build().unwrap(),
    );

    let (reply, usage) = heap::measure(|| runtime.block_on(send(&server, &["gzip"], bomb)));
    assert_eq!((reply.status(), read.load(Ordering::Relaxed)), (StatusCode::PAYLOAD_TOO_LARGE, 2));
    assert!(usage.peak < 20 * MIB as isize, "{usage:?}");
    assert_eq!(
        runtime.block_on(send(&server, &["gzip"], to_raw(Algorithm::Gzip, b"still here"))).status(),
        200
    );
}

#[tokio::test]
async fn a_real_client_round_trips_every_coding_on_one_connection() {
    let models = skrot_models().into_iter().chain([model()]);
    let requests =
        models.fold(RequestDecompressionLayer::new(), RequestDecompressionLayer::accept_model);
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    let connections = Arc::new(AtomicUsize::new(0));
    let counter = connections.clone();
    let listener = listener.tap_io(move |socket| {
        counter.fetch_add(1, Ordering::Relaxed);
        socket.set_nodelay(true).unwrap();
    });
    let server = tokio::spawn(
        axum::serve(
            listener,
            echo(requests).layer(CompressionLayer::new().codings(Algorithm::ALL.iter().copied())),
        )
        .into_future(),
    );

    let client = Client::builder(TokioExecutor::new()).build_http();
    for config in configs() {
        let client = RequestCompressionLayer::new(&config).layer(client.clone());
        let client = DecompressionLayer::new().codings([config.algorithm()]).layer(client);
        for len in [0, 10, 500, 200_000] {
            let reply = client
                .clone()
                .oneshot(Request::post(&url).body(Body::from(text(len))).unwrap())
                .await
                .unwrap();
            assert!(without_hanging(bytes_of(reply)).await.unwrap() == text(len), "{config:?}");
            // The connection returns to the pool from a task of its own.
            tokio::task::yield_now().await;
        }
    }
    assert_eq!(connections.load(Ordering::Relaxed), 1);
    server.abort();
}

#[tokio::test]
async fn a_client_can_keep_one_request_out_of_compression() {
    let coding = service_fn(async |request: Request<_>| {
        Ok::<_, Infallible>(request.headers().get("content-encoding").cloned())
    });
    let client = RequestCompressionLayer::new(Algorithm::Zstd).layer(coding);
    let post = || Request::post("/");
    assert_eq!(
        client.clone().oneshot(post().body(Body::from(text(500))).unwrap()).await.unwrap().unwrap(),
        "zstd"
    );
    assert_eq!(
        client.oneshot(post().extension(NoCompression).body(Body::from(text(500))).unwrap()).await,
        Ok(None)
    );
}
