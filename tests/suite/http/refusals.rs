//! Requests that a server refuses, and those that it must not.

use tightwire::Algorithm;

use super::*;
use crate::support::*;

#[tokio::test]
async fn a_refusal_keeps_the_headers_of_the_inner_reply_but_not_those_of_its_body() {
    let handler = async |body: Result<Bytes, axum::extract::rejection::BytesRejection>| {
        let fields =
            [("access-control-allow-origin", "*"), ("etag", "\"a\""), ("content-length", "2")];
        (fields, if body.is_ok() { "ok" } else { "no" })
    };
    let server =
        Router::new().route("/", post(handler)).layer(RequestDecompressionLayer::new().max_body(9));
    for (coding, wire, status) in [
        ("gzip", vec![1], 400),
        ("gzip", to_raw(Algorithm::Gzip, &text(10)), 413),
        ("utf-8", vec![1], 415),
    ] {
        let reply = send(&server, &[coding], halting(vec![wire])).await;
        let fields = ["access-control-allow-origin", "etag"].map(|name| field(&reply, name));
        assert_eq!((reply.status().as_u16(), fields), (status, ["*", ""].map(String::from)));
        let declared = field(&reply, "content-length");
        assert_eq!(declared, bytes_of(reply).await.unwrap().len().to_string());
    }
}

#[tokio::test]
async fn only_a_request_with_a_body_is_refused_for_its_label() {
    let server = echo(RequestDecompressionLayer::new());
    for coding in ["UTF-8", "gzip, gzip, gzip"] {
        for body in [Body::empty(), dribble(vec![]), halting(vec![vec![]])] {
            assert_eq!(send(&server, &[coding], body).await.status(), 200);
        }
        for body in ["a".into(), dribble(vec![1]), halting(vec![vec![], vec![1]])] {
            let reply = send(&server, &[coding], body).await;
            assert!(reply.status() == 415 && field(&reply, "accept-encoding").contains("gzip"));
        }
    }
}

#[tokio::test]
async fn a_server_can_pass_unknown_codings_through() {
    let handler = async |fields: HeaderMap, body: Bytes| (fields, body);
    let layer = RequestDecompressionLayer::new().no_zstd().pass_through_unaccepted(true);
    let server = Router::new().route("/", post(handler)).layer(layer);
    let gzipped = to_raw(Algorithm::Gzip, b"plain");
    for (coding, left, body) in [
        ("aws-chunked", "aws-chunked", &gzipped[..]),
        ("aws-chunked, gzip", "aws-chunked, gzip", &gzipped),
        ("zstd", "zstd", &gzipped),
        ("gzip", "", b"plain"),
    ] {
        let reply = send(&server, &[coding], gzipped.clone()).await;
        assert_eq!(field(&reply, "content-encoding"), left);
        assert_eq!(bytes_of(reply).await.unwrap(), body);
    }
}
