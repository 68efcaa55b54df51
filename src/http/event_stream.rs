//! A broadcast as server-sent events.

use std::{
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::Bytes;
use futures_core::Stream;
use futures_timer::Delay;
use http::{
    HeaderMap, HeaderValue, Response,
    header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE},
};
use http_body::Frame;

use super::{accept::Accepted, headers::add_vary};
use crate::broadcast::{Broadcast, EventSubscriber};

const GZIP: HeaderValue = HeaderValue::from_static("gzip");
/// Well within the minute for which proxies tend to keep a silent connection.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_secs(15);

/// A subscription to a [`Broadcast`] as the body of a response, for a browser's `EventSource`.
///
/// If the request accepts gzip, each message is compressed once for all such subscribers.
///
/// ```
/// use axum::{extract::State, http::HeaderMap, response::IntoResponse};
/// use tightwire::{broadcast::Broadcast, http::EventStream};
///
/// async fn events(State(feed): State<Broadcast>, headers: HeaderMap) -> impl IntoResponse {
///     EventStream::new(&feed, &headers).into_response()
/// }
/// ```
///
/// | Event type | When the page gets it | Its data |
/// | --- | --- | --- |
/// | `message` | the message is valid UTF-8 | the message, with each line break as a line feed |
/// | `base64` | the message is not valid UTF-8 | the message in Base64 |
/// | `lagged` | the page read too slowly | the number of messages that it missed |
#[derive(Debug)]
pub struct EventStream {
    events: EventSubscriber,
    /// Not tokio's, which panics on a runtime without timers.
    keep_alive: Delay,
    /// Whether nothing has been sent since `keep_alive` was set.
    is_silent: bool,
}

impl EventStream {
    /// Subscribes to the messages that are sent from now on. The headers in `request` decide
    /// whether the body is in gzip.
    pub fn new(broadcast: &Broadcast, request: &HeaderMap) -> Self {
        let is_gzip = Accepted::parse(request).named_or_any(&GZIP).is_some_and(|weight| weight > 0);
        let events = broadcast.subscribe_events(is_gzip);
        Self { events, keep_alive: Delay::new(KEEP_ALIVE_INTERVAL), is_silent: true }
    }

    /// Also takes the messages that are [sent to](Broadcast::send_to) one of `topics`.
    #[must_use]
    pub fn follow(mut self, topics: impl IntoIterator<Item: AsRef<str>>) -> Self {
        self.events.subscriber.follow(topics);
        self
    }

    /// A response with this body, and the headers that describe it.
    pub fn into_response(self) -> Response<Self> {
        let mut headers = HeaderMap::new();
        headers.insert(CONTENT_TYPE, HeaderValue::from_static("text/event-stream"));
        headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-cache, no-transform"));
        // nginx would otherwise hold events back until it has a buffer full.
        headers.insert("x-accel-buffering", HeaderValue::from_static("no"));
        add_vary(&mut headers, "accept-encoding");
        headers.extend(self.events.is_gzip().then_some((CONTENT_ENCODING, GZIP)));
        let mut response = Response::new(self);
        *response.headers_mut() = headers;
        response
    }

    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Option<Bytes>> {
        if let Poll::Ready(chunk) = Pin::new(&mut self.events).poll_next(cx) {
            self.is_silent = false;
            return Poll::Ready(chunk);
        }
        loop {
            ready!(Pin::new(&mut self.keep_alive).poll(cx));
            self.keep_alive.reset(KEEP_ALIVE_INTERVAL);
            if std::mem::replace(&mut self.is_silent, true) {
                return Poll::Ready(Some(self.events.keep_alive()));
            }
        }
    }
}

impl http_body::Body for EventStream {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        self.get_mut().poll_chunk(cx).map(|chunk| chunk.map(|chunk| Ok(Frame::data(chunk))))
    }
}
