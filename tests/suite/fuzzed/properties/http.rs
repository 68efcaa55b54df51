//! Header fields. Whatever a request and a response say, the body arrives as it was sent.
//!
//! Each line of an input is a byte that picks a field, and that field's value.

use std::{convert::Infallible, sync::LazyLock};

use ::http::{
    HeaderMap, HeaderValue, Request, Response, StatusCode,
    header::{CONTENT_ENCODING, CONTENT_LENGTH},
};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use tightwire::{
    Algorithm,
    http::{CompressionLayer, DecompressionLayer, RequestDecompressionLayer},
};
use tower::{Layer, ServiceExt, service_fn};

use super::*;

const FIELDS: [&str; 20] = [
    "accept-encoding",
    "tightwire-model",
    "available-dictionary",
    "if-none-match",
    "sec-fetch-site",
    "sec-fetch-mode",
    "origin",
    "access-control-allow-origin",
    "content-encoding",
    "content-length",
    "content-type",
    "content-range",
    "cache-control",
    "etag",
    "vary",
    "range",
    "if-match",
    "if-range",
    "trailer",
    "transfer-encoding",
];

static SERVER: LazyLock<CompressionLayer> = LazyLock::new(|| {
    CompressionLayer::new()
        .codings(Algorithm::ALL.iter().copied())
        .model(model())
        .dictionary(model(), "/*")
        .unwrap()
});
static CLIENT: LazyLock<DecompressionLayer> = LazyLock::new(|| {
    DecompressionLayer::new().codings(Algorithm::ALL.iter().copied()).accept_model(model())
});
static INTAKE: LazyLock<RequestDecompressionLayer> = LazyLock::new(RequestDecompressionLayer::new);

pub fn fields(input: &[u8], names: &[&'static str]) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for line in input.split(|&byte| byte == b'\n').take(40) {
        if let [pick, value @ ..] = line
            && let Ok(value) = HeaderValue::from_bytes(value)
        {
            headers.append(names[usize::from(*pick) % 32 % names.len()], value);
        }
    }
    headers
}

pub fn check(input: &[u8]) {
    let Some((&status, input)) = input.split_first() else { return };
    let (headers, body) = (fields(input, &FIELDS), Bytes::from(text(300)));
    let request = || {
        let mut request = Request::new(Full::new(body.clone()));
        *request.headers_mut() = headers.clone();
        request
    };
    let handler = service_fn(async |_| {
        let mut response = Response::new(Full::new(body.clone()));
        *response.status_mut() = StatusCode::from_u16(200 + u16::from(status)).unwrap();
        *response.headers_mut() = headers.clone();
        Ok::<_, Infallible>(response)
    });
    let Ok(response) = finish(CLIENT.layer(SERVER.layer(handler)).oneshot(request()));
    let received = finish(response.into_body().collect()).ok().map(|body| body.to_bytes());
    let is_wrong_len = headers.get(CONTENT_LENGTH).is_some_and(|len| len != "300");
    let is_refused = received.is_none() && is_wrong_len;
    assert!(received == Some(body.clone()) || is_refused || headers.contains_key(CONTENT_ENCODING));

    let reader = service_fn(async |request: Request<tightwire::http::Body<Full<Bytes>>>| {
        let _ = request.into_body().collect().await;
        Ok::<_, Infallible>(Response::new(Full::<Bytes>::default()))
    });
    let Ok(response) = finish(INTAKE.layer(reader).oneshot(request()));
    let status = response.status().as_u16();
    assert!(status == 200 || headers.contains_key(CONTENT_ENCODING) && matches!(status, 400 | 415));
}

pub fn seeds() -> Vec<Vec<u8>> {
    let id = model().id();
    [
        "\0@gzip;q=0.5, BR ; q=1.000, identity;q=0, *;q=0.1\nM\"tag\"\nNorigin".to_owned(),
        format!("\0@tw-predict, tw-skrot-lzma;q=0.9, tw-bwt, zstd\nA{id}\nI300"),
        "\0Dcross-site\nEcors\nFhttps://a.example\nG*\nJtext/html; charset=utf-8".to_owned(),
        "\0Hx-gzip, identity, tw-sr\nLpublic, no-transform\nJimage/svg+xml".to_owned(),
        "\x06@gzip\nKbytes 0-9/300\nM\"a,b\"\nPW/\"a,b~tw\"\nQ\"a,b\"\nObytes=0-9".to_owned(),
        "h@deflate, dcz\nB:AAAA:\nCW/\"tag\", \"other\"\nM\"tag\"\nN*".to_owned(),
    ]
    .map(String::into_bytes)
    .into()
}
