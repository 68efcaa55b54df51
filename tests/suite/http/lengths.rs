//! Declared lengths: kept, enforced, and never made worse.

use http::Version;
use http_body::Body as _;
use hyper_util::{client::legacy::Client, rt::TokioExecutor};
use tightwire::{
    Algorithm, Error,
    http::{DecompressionLayer, RequestCompressionLayer},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::TcpStream,
};

use super::*;
use crate::support::*;

/// A server that says how a request was framed and coded, and what it held.
async fn inspector() -> String {
    let note = async |request: Request<Body>, next: axum::middleware::Next| {
        let [has_len, is_coded] =
            ["content-length", "content-encoding"].map(|name| request.headers().contains_key(name));
        ([("seen", format!("length {has_len}, coded {is_coded}"))], next.run(request).await)
    };
    serve(echo(RequestDecompressionLayer::new()).layer(axum::middleware::from_fn(note))).await
}

#[tokio::test]
async fn a_request_never_loses_its_body_and_a_whole_one_keeps_a_length() {
    let (url, client) = (inspector().await, Client::builder(TokioExecutor::new()).build_http());
    let client =
        RequestCompressionLayer::new(Algorithm::Zstd).whole_up_to(MIB as u64).layer(client);
    let streamed = |len| halting(text(len).chunks(1000).map(<[u8]>::to_vec).collect());
    let (declared, chunked) = (("content-length", "5000"), ("transfer-encoding", "chunked"));
    for (version, len, stream_field, seen) in [
        (Version::HTTP_11, 500, None, "length true, coded true"),
        (Version::HTTP_11, MIB, None, "length true, coded true"),
        (Version::HTTP_11, MIB + 1, None, "length true, coded false"),
        (Version::HTTP_11, 5000, Some(declared), "length true, coded false"),
        (Version::HTTP_11, 5000, Some(chunked), "length false, coded true"),
        (Version::HTTP_11, 5000, Some(("accept", "*/*")), "length false, coded true"),
        (Version::HTTP_10, 500, None, "length true, coded true"),
        (Version::HTTP_10, 5000, Some(declared), "length true, coded false"),
    ] {
        let request = Request::post(&url).version(version);
        let request = match stream_field {
            None => request.body(text(len).into()),
            Some((name, value)) => request.header(name, value).body(streamed(len)),
        };
        let reply = client.clone().oneshot(request.unwrap()).await.unwrap();
        assert_eq!(field(&reply, "seen"), seen, "{version:?} {len}");
        assert!(bytes_of(reply).await.unwrap() == text(len), "{version:?} {len}");
    }
}

#[tokio::test]
async fn a_body_that_breaks_the_length_that_was_removed_fails() {
    let bodies = |len: usize| {
        [text(len).into(), halting(vec![text(len)]), frames([Frame::data(text(len).into())])]
    };
    for (declared, len) in [(1000, 999), (1000, 0), (200_000, 100_000), (1000, 1001)] {
        let fields = [("content-length", &declared.to_string()[..])];
        for body in bodies(len) {
            let mut reply =
                through(&CompressionLayer::new(), request(GZIP, ()), response(&fields, body)).await;
            assert_eq!(field(&reply, "content-encoding"), "gzip");
            assert!(reply.body_mut().collect().await.is_err(), "{len} of {declared}");
            assert!(reply.frame().await.unwrap().is_err());
        }
        for body in bodies(len).into_iter().filter(|body| !body.is_end_stream()) {
            let sink = service_fn(async |request: Request<tightwire::http::Body<Body>>| {
                request.into_body().collect().await
            });
            let mut upload = request(&fields, body);
            *upload.method_mut() = Method::PUT;
            assert!(
                RequestCompressionLayer::new(Algorithm::Gzip)
                    .layer(sink)
                    .oneshot(upload)
                    .await
                    .is_err()
            );
        }
    }

    // A whole member is there, but the length promised another.
    let member = to_raw(Algorithm::Gzip, b"first");
    let fields =
        [("content-encoding", "gzip"), ("content-length", &(2 * member.len()).to_string())];
    let client = DecompressionLayer::new().layer(answering(response(&fields, member)));
    let error = bytes_of(client.oneshot(request(&[], ())).await.unwrap()).await.unwrap_err();
    assert_eq!(error.downcast_ref(), Some(&Error::Truncated));
}

#[tokio::test]
async fn no_bytes_under_a_label_are_an_empty_body() {
    let server = echo(RequestDecompressionLayer::new());
    for coding in ["gzip", "deflate", "br", "zstd", "tw-predict", "gzip, br"] {
        let bodies = || [dribble(vec![]), halting(vec![vec![], vec![]])];
        for body in bodies() {
            let reply = send(&server, &[coding], body).await;
            assert_eq!(
                (reply.status().as_u16(), bytes_of(reply).await.unwrap()),
                (200, Bytes::new())
            );
        }
        for body in bodies() {
            let server = answering(response(&[("content-encoding", coding)], body));
            let reply = DecompressionLayer::new().layer(server).oneshot(request(&[], ())).await;
            assert_eq!(bytes_of(reply.unwrap()).await.unwrap(), "");
        }
    }
}

#[tokio::test]
async fn a_whole_reply_is_never_larger_on_the_wire_for_being_compressed() {
    let tagged = async |body: Bytes| ([("etag", "\"tag\"")], body);
    let app =
        Router::new().route("/", post(async |body: Bytes| body)).route("/tagged", post(tagged));
    let url = serve(app.layer(CompressionLayer::new().min_size(0))).await;
    let on_the_wire = async |path: &str, coding: &str, body: &[u8]| {
        let mut socket = TcpStream::connect(url[7..].trim_end_matches('/')).await.unwrap();
        let head = format!(
            "POST {path} HTTP/1.1\r\nhost: a\r\nconnection: close\r\naccept-encoding: {coding}\r\n\
             content-length: {}\r\n\r\n",
            body.len()
        );
        socket.write_all(&[head.as_bytes(), body].concat()).await.unwrap();
        socket.read_to_end(&mut Vec::new()).await.unwrap()
    };
    let lens = (0..400).step_by(13).chain([5000, 65_536, 65_537, 200_000, MIB]);
    for (len, path) in lens.flat_map(|len| [(len, "/"), (len, "/tagged")]) {
        let barely = [vec![0; len.min(90)], noise(len)].concat();
        for (body, shrinks) in [(text(len), len > 300), (noise(len), false), (barely, false)] {
            let plain = on_the_wire(path, "identity", &body).await;
            for coding in ["gzip", "deflate", "br", "zstd", "tw-predict"] {
                let coded = on_the_wire(path, coding, &body).await;
                assert!(coded + usize::from(shrinks) <= plain, "{coding} {len}: {coded} > {plain}");
            }
        }
    }
}

#[tokio::test]
async fn a_long_reply_is_whole_whichever_way_its_trial_goes() {
    let late_text = [noise(150_000), text(500_000)].concat();
    for (plain, coding) in [(text(700_000), "gzip"), (late_text, "gzip"), (noise(700_000), "")] {
        for piece_len in [1000, 100_000, usize::MAX] {
            let pieces: Vec<_> =
                plain.chunks(piece_len).map(|piece| Frame::data(piece.to_vec().into())).collect();
            let body = frames(pieces.into_iter().chain([Frame::trailers(header_map(GZIP))]));
            let fields = [("content-length", &plain.len().to_string()[..])];
            let reply =
                through(&CompressionLayer::new(), request(GZIP, ()), response(&fields, body)).await;
            assert_eq!(field(&reply, "content-encoding"), coding);
            let collected = reply.into_body().collect().await.unwrap();
            assert_eq!(collected.trailers(), Some(&header_map(GZIP)));
            let wire = collected.to_bytes();
            assert!(wire == plain || from_raw(Algorithm::Gzip, &wire).unwrap() == plain);
        }
    }
}
