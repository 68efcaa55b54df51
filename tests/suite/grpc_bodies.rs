//! gRPC bodies made by hand, for the tests, the golden files and the fuzz targets.

use std::convert::Infallible;

use bytes::Bytes;
use futures_util::stream;
use http::{Request, Response, request::Builder};
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use tightwire::grpc::ServerLayer;
use tonic::{Status, body::Body};
use tower::{Layer, ServiceExt, service_fn};

pub fn framed(flag: u8, message: &[u8]) -> Vec<u8> {
    [&[flag][..], &(message.len() as u32).to_be_bytes(), message].concat()
}

pub fn call() -> Builder {
    Request::post("/test.Echo/Chat")
        .header("content-type", "application/grpc")
        .header("grpc-message-type", "tw")
}

pub fn in_pieces(body: &[u8], piece_len: usize) -> Body {
    let mut rest = Bytes::copy_from_slice(body);
    let next = move || (!rest.is_empty()).then(|| rest.split_to(piece_len.min(rest.len())));
    let frames = std::iter::from_fn(next).map(|piece| Ok::<_, Infallible>(Frame::data(piece)));
    Body::new(StreamBody::new(stream::iter(frames)))
}

/// A service whose response is its request's body.
pub async fn reflect(request: Request<Body>) -> Result<Response<Body>, Infallible> {
    Ok(Response::builder()
        .header("content-type", "application/grpc")
        .body(request.into_body())
        .unwrap())
}

/// The body that a service behind `layer` gets of a request in `coding`.
pub async fn open_request(layer: &ServerLayer, coding: &str, body: Body) -> Body {
    let request = call().header("grpc-encoding", coding).body(body).unwrap();
    let Ok(response) = layer.layer(service_fn(reflect)).oneshot(request).await;
    response.into_body()
}

/// Gives each chunk to `take`, and says how the body ended.
pub async fn drain(mut body: Body, mut take: impl FnMut(Bytes)) -> Result<(), Status> {
    while let Some(frame) = body.frame().await {
        if frame.is_err() {
            assert!(body.frame().await.is_some_and(|next| next.is_err()), "an error must stay");
        }
        frame?.into_data().into_iter().for_each(&mut take);
    }
    Ok(())
}

pub async fn read_request(
    layer: &ServerLayer,
    coding: &str,
    body: &[u8],
    piece_len: usize,
) -> (Vec<u8>, Result<(), Status>) {
    let (body, mut read) =
        (open_request(layer, coding, in_pieces(body, piece_len)).await, Vec::new());
    let ending = drain(body, |chunk| read.extend_from_slice(&chunk)).await;
    (read, ending)
}

/// The coding and the body in which `layer` answers with `plain`, to a client with the same layer.
pub async fn write_response(layer: &ServerLayer, plain: Body) -> (String, Vec<u8>) {
    let respond = |offers, body| {
        let request = call().header("grpc-accept-encoding", offers).body(body).unwrap();
        layer.layer(service_fn(reflect)).oneshot(request)
    };
    let Ok(listing) = respond("tw-".parse().unwrap(), Body::empty()).await;
    let Ok(response) = respond(listing.headers()["grpc-accept-encoding"].clone(), plain).await;
    let (coding, mut body) = (response.headers()["grpc-encoding"].clone(), Vec::new());
    drain(response.into_body(), |chunk| body.extend_from_slice(&chunk)).await.unwrap();
    (coding.to_str().unwrap().to_owned(), body)
}

/// A body of plain `messages`.
pub fn plain_body(messages: &[impl AsRef<[u8]>]) -> Vec<u8> {
    messages.iter().flat_map(|message| framed(0, message.as_ref())).collect()
}

/// The messages of `body`, each with its prefix.
pub fn split_body(mut body: &[u8]) -> Vec<&[u8]> {
    let next = || {
        let len = u32::from_be_bytes(*body.get(1..)?.first_chunk()?);
        body.split_off(..5 + len as usize)
    };
    std::iter::from_fn(next).collect()
}
