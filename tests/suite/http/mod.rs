//! The HTTP layers.

mod conditional;
mod cost;
mod dictionary;
mod event_stream;
mod lengths;
mod refusals;
mod requests;
#[cfg(feature = "reqwest")]
mod reqwest;
mod responses;
mod shared_models;
mod tower_http;

use std::convert::Infallible;

use axum::{Router, body::Body, extract::DefaultBodyLimit, routing::post};
use bytes::Bytes;
use futures_util::StreamExt;
use http::{HeaderMap, HeaderValue, Method, Request, Response};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tightwire::http::{CompressionLayer, RequestDecompressionLayer};
use tower::{BoxError, Layer, ServiceExt, service_fn};

type Fields<'a> = &'a [(&'static str, &'a str)];

const GZIP: Fields<'static> = &[("accept-encoding", "gzip")];

fn header_map(fields: Fields<'_>) -> HeaderMap {
    fields
        .iter()
        .map(|&(name, value)| (name.parse().unwrap(), HeaderValue::from_str(value).unwrap()))
        .collect()
}

fn request(fields: Fields<'_>, body: impl Into<Body>) -> Request<Body> {
    let mut request = Request::new(body.into());
    *request.headers_mut() = header_map(fields);
    request
}

fn response(fields: Fields<'_>, body: impl Into<Body>) -> Response<Body> {
    let mut response = Response::new(body.into());
    *response.headers_mut() = header_map(fields);
    response
}

/// A service that gives `response` once.
fn answering(
    response: Response<Body>,
) -> impl tower::Service<Request<Body>, Response = Response<Body>, Error = Infallible> {
    let mut response = Some(response);
    service_fn(move |_| std::future::ready(Ok(response.take().unwrap())))
}

async fn through(
    layer: &CompressionLayer,
    request: Request<Body>,
    response: Response<Body>,
) -> Response<Body> {
    layer.layer(answering(response)).oneshot(request).await.unwrap().map(Body::new)
}

fn field<B>(response: &Response<B>, name: &str) -> String {
    response
        .headers()
        .get_all(name)
        .iter()
        .map(|value| value.to_str().unwrap())
        .collect::<Vec<_>>()
        .join(" | ")
}

async fn bytes_of<B: http_body::Body<Error: Into<BoxError>>>(
    response: Response<B>,
) -> Result<Bytes, BoxError> {
    Ok(response.into_body().collect().await.map_err(Into::into)?.to_bytes())
}

fn frames(frames: impl IntoIterator<Item = Frame<Bytes>, IntoIter: Send + 'static>) -> Body {
    Body::new(StreamBody::new(futures_util::stream::iter(
        frames.into_iter().map(Ok::<_, Infallible>),
    )))
}

/// A body of unknown length that is `Pending` before each piece.
fn halting(pieces: Vec<Vec<u8>>) -> Body {
    Body::from_stream(futures_util::stream::iter(pieces).then(async |piece| {
        tokio::task::yield_now().await;
        Ok::<_, Infallible>(piece)
    }))
}

/// A server that answers a POST with its body.
fn echo(layer: RequestDecompressionLayer) -> Router {
    Router::new()
        .route("/", post(async |body: Bytes| body))
        .layer(DefaultBodyLimit::disable())
        .layer(layer)
}

async fn send(server: &Router, codings: &[&str], body: impl Into<Body>) -> Response<Body> {
    let mut request =
        request(&Vec::from_iter(codings.iter().map(|&coding| ("content-encoding", coding))), body);
    *request.method_mut() = Method::POST;
    server.clone().oneshot(request).await.unwrap()
}

/// Serves `app` on loopback until the test's runtime ends, and returns its URL.
async fn serve(app: Router) -> String {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap());
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

/// A body of unknown length, a byte at a time.
fn dribble(bytes: Vec<u8>) -> Body {
    frames(bytes.into_iter().map(|byte| Frame::data(vec![byte].into())))
}
