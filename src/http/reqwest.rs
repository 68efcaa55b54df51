//! The two client layers as middleware for reqwest.

use std::{future::poll_fn, pin::Pin, task::Poll, time::Duration};

use async_trait::async_trait;
use futures_timer::Delay;
use http::{Extensions, header::CONTENT_ENCODING, request::Parts};
use reqwest::{Body, Request, Response, ResponseBuilderExt};
use reqwest_middleware::{Error, Middleware, Next, Result};

use super::{
    DecompressionLayer, NoCompression, RequestCompressionLayer, ahead::Ahead,
    compress_request::Plan, length,
};
use crate::{runtime::Fallback, wire::Description};

/// The longest that a body is waited for here. reqwest starts its timeouts only after all
/// middleware, so a body that stalls has to be handed on.
const MAX_WAIT: Duration = Duration::from_millis(250);
/// Enough of a body to recognise a compressed format by.
const MAGIC_LEN: u64 = 16;

/// Add it with `reqwest_middleware::ClientBuilder::with`.
///
/// ```
/// use tightwire::http::DecompressionLayer;
///
/// let client = reqwest_middleware::ClientBuilder::new(reqwest::Client::new())
///     .with(DecompressionLayer::new())
///     .build();
/// ```
#[async_trait]
impl Middleware for DecompressionLayer {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let source =
            self.source(Some(request.url().authority()), request.url().path(), request.headers());
        let listed = self.advertise(source, request.headers_mut());
        let (method, meter) = (request.method().clone(), self.meter_for(request.url().path()));
        let mut response = next.run(request, extensions).await?;
        self.note_model(&listed, response.headers_mut());
        if !response.headers().contains_key(CONTENT_ENCODING) {
            return Ok(response);
        }
        // reqwest takes a response's URL back from an extension that only this builder can make.
        let located = http::Response::builder().url(response.url().clone()).body(());
        let mut response =
            self.decode(&method, &meter, &listed.fetched, http::Response::from(response));
        response
            .extensions_mut()
            .extend(located.map_err(Error::middleware)?.into_parts().0.extensions);
        Ok(response.map(Body::wrap).into())
    }
}

/// Add it with `reqwest_middleware::ClientBuilder::with`. A request that is given
/// `with_extension(NoCompression)` is sent uncompressed.
///
/// A body of known length, up to `whole_up_to`, is collected and compressed whole, on tokio's
/// blocking pool if it is long. It gets a new `Content-Length`, and reqwest can send it again after
/// a redirect. A body that cannot be collected within 250 ms is sent uncompressed.
///
/// Middleware cannot see a client's default headers, which may say that the body is compressed
/// already. So the layer leaves alone a body that starts with the magic bytes of gzip, zlib, zstd
/// or tightwire, and a whole body that does not shrink.
#[async_trait]
impl Middleware for RequestCompressionLayer {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        if let Some(body) = request.body_mut().take() {
            let mut parts = take_head(&mut request, extensions);
            *request.body_mut() = Some(self.compress_for_reqwest(&mut parts, body).await);
            *request.headers_mut() = parts.headers;
        }
        next.run(request, extensions).await
    }
}

impl RequestCompressionLayer {
    async fn compress_for_reqwest(&self, request: &mut Parts, body: Body) -> Body {
        let len = match self.plan(request, &body) {
            Plan::LeaveAlone => return body,
            Plan::Whole(len) => Some(len),
            Plan::Stream(len) => len,
        };
        let whole_len = len.filter(|&len| self.compresses_whole(request, len));
        let is_in_memory = body.as_bytes().is_some();
        if is_in_memory && whole_len.is_none() && !length::wants_chunks(&request.headers) {
            // Wrapped, it could not be sent again.
            self.fall_back(request, Fallback::Exempt);
            return body;
        }

        let mut ahead = super::Body::plain(body).into_ahead();
        // One byte more shows a body that is longer than it says.
        gather_for_a_moment(&mut ahead, whole_len.map_or(MAGIC_LEN, |len| len.saturating_add(1)))
            .await;
        let start = Vec::from_iter(ahead.data.iter().flatten().copied().take(MAGIC_LEN as usize));
        if is_compressed(&start) {
            self.fall_back(request, Fallback::Exempt);
        } else if let Some(len) = whole_len.filter(|&len| len == ahead.len()) {
            if let Some(coded) =
                self.compress_whole(&self.encoder, request, &ahead.data, len, len).await
            {
                return coded.into();
            }
        } else {
            return Body::wrap(self.stream(request, super::Body::ahead(ahead), len));
        }
        if is_in_memory || whole_len == Some(ahead.len()) {
            // As bytes, reqwest can send it again after a redirect.
            return ahead.joined().into();
        }
        Body::wrap(super::Body::ahead(ahead).held_to(len))
    }
}

/// The head of `request` as the layers see one. The headers are moved into it.
pub(super) fn take_head(request: &mut Request, extensions: &Extensions) -> Parts {
    let (mut parts, ()) = http::Request::new(()).into_parts();
    (parts.method, parts.version) = (request.method().clone(), request.version());
    parts.uri = request.url().path().parse().unwrap_or_default();
    parts.headers = std::mem::take(request.headers_mut());
    extensions.get::<NoCompression>().map(|&mark| parts.extensions.insert(mark));
    parts
}

/// Reads until `len` bytes are in hand, the body has ended, or [`MAX_WAIT`] has passed.
async fn gather_for_a_moment(ahead: &mut Ahead<Body>, len: u64) {
    let mut deadline = None;
    poll_fn(|cx| {
        ahead.gather(cx, len, Into::into);
        if ahead.len() >= len || ahead.has_stopped() {
            return Poll::Ready(());
        }
        Pin::new(deadline.get_or_insert_with(|| Delay::new(MAX_WAIT))).poll(cx)
    })
    .await;
}

pub(super) fn is_compressed(start: &[u8]) -> bool {
    // The last two are gzip and zstd, which this build may lack.
    Description::of(start).is_ok()
        || matches!(
            start,
            [0x78, 0x01 | 0x9c | 0xda, ..] | [0x1f, 0x8b, 0x08, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..]
        )
}
