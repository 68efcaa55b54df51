//! Refusing a request for its body.

use std::task::{Context, Poll, Waker};

use bytes::Buf;
use http::{
    HeaderMap, HeaderValue, Response, StatusCode,
    header::{ACCEPT_ENCODING, CONTENT_TYPE},
};

use super::{
    ahead::Ahead,
    body::Body,
    coding::{Coding, Served},
    headers, length,
};
use crate::{Error, error::ErrorKind, runtime::Meter};

/// Fields that describe the body which a refusal replaces.
const OF_THE_BODY: [&str; 12] = [
    "accept-ranges",
    "content-disposition",
    "content-encoding",
    "content-language",
    "content-length",
    "content-location",
    "content-range",
    "etag",
    "last-modified",
    "location",
    "trailer",
    "transfer-encoding",
];

/// For a request in an unknown coding: a body for the handler, unless it is known to have data.
/// If that cannot be known yet, its first byte is an error.
pub(super) fn admit_if_empty<B: http_body::Body>(
    headers: &HeaderMap,
    body: B,
    meter: &Meter,
    served: &Served,
) -> Option<Body<B>> {
    if let Some(len) = length::known(headers, &body).or(body.is_end_stream().then_some(0)) {
        return (len == 0).then(|| Body::plain(body));
    }
    let mut body = Box::pin(body);
    match body.as_mut().poll_frame(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(None) => return Some(Body::default()),
        Poll::Ready(Some(Ok(frame)))
            if frame.data_ref().is_some_and(|data| !data.has_remaining()) => {}
        Poll::Ready(Some(_)) => return None,
        Poll::Pending => {}
    }
    Some(Body::ahead(Ahead::of_pinned(body)).coded(Coding::refusing_data(meter, served.clone())))
}

/// The answer for `error`. It keeps the other headers of the handler's own, such as those of CORS.
pub(super) fn refusal<B>(
    error: &Error,
    answer: Option<Response<B>>,
    offer: &HeaderValue,
) -> Response<Body<B>> {
    let body = Body::fixed(format!("{}\n", error.for_peer()));
    let mut response = answer.map(|answer| answer.map(drop)).unwrap_or_default().map(|()| body);
    let status = status_for(error);
    *response.status_mut() = status;
    let fields = response.headers_mut();
    OF_THE_BODY.into_iter().for_each(|name| drop(fields.remove(name)));
    headers::remove_digests(fields);
    fields.insert(CONTENT_TYPE, HeaderValue::from_static("text/plain; charset=utf-8"));
    if status == StatusCode::UNSUPPORTED_MEDIA_TYPE {
        fields.insert(ACCEPT_ENCODING, offer.clone());
    }
    response
}

fn status_for(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::Truncated | ErrorKind::Corrupt => StatusCode::BAD_REQUEST,
        ErrorKind::TooLarge | ErrorKind::TooCostly => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::Unsupported | ErrorKind::MissingModel => StatusCode::UNSUPPORTED_MEDIA_TYPE,
        ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
    }
}
