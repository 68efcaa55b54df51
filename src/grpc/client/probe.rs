//! Asking a server what it reads, before a client's first stream of requests.
//!
//! A server says that only in its answer, and a stream's may come at its end. Guessing would fail the
//! call on some servers. So the client first calls a method that no service has, and a server's
//! layer lists its codings in the error.

use std::{future::poll_fn, pin::pin, task::Poll, time::Duration};

use futures_timer::Delay;
use http::{
    HeaderName, Request, Uri,
    header::{CONTENT_TYPE, TE},
    request::Parts,
};
use tonic::body::Body;

use super::deadline::TIMEOUT;
use crate::grpc::secrets;

const METHOD: &str = "TightwireProbe";
/// The application's metadata is left out, since it may hold a token that is good for one use.
const COPIED_FIELDS: [HeaderName; 3] = [CONTENT_TYPE, TE, TIMEOUT];
/// After this the stream goes uncompressed.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// A call with no messages, to the service that `call` is for.
pub(super) fn request(call: &Parts) -> Option<Request<Body>> {
    let (mut head, mut uri) = (call.clone(), call.uri.clone().into_parts());
    uri.path_and_query = format!("{}/{METHOD}", secrets::service(call.uri.path())).parse().ok();
    head.uri = Uri::from_parts(uri).ok()?;
    let copy = |name: HeaderName| call.headers.get(&name).cloned().map(|value| (name, value));
    head.headers = COPIED_FIELDS.into_iter().filter_map(copy).collect();
    Some(Request::from_parts(head, Body::empty()))
}

/// What `response` gives, unless it fails or takes too long.
pub(super) async fn answer<T, E>(response: impl Future<Output = Result<T, E>>) -> Option<T> {
    let (mut response, mut timeout) = (pin!(response), pin!(Delay::new(MAX_WAIT)));
    poll_fn(|cx| match response.as_mut().poll(cx) {
        Poll::Ready(answer) => Poll::Ready(answer.ok()),
        Poll::Pending => timeout.as_mut().poll(cx).map(|()| None),
    })
    .await
}
