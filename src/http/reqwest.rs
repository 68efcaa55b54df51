//! The two client layers as middleware for reqwest.

use std::{future::poll_fn, io, pin::Pin};

use async_trait::async_trait;
use bytes::Bytes;
use http::{Extensions, header::CONTENT_ENCODING, request::Parts};
use http_body::Body as _;
use reqwest::{Body, Request, Response, ResponseBuilderExt};
use reqwest_middleware::{Error, Middleware, Next, Result};
use tokio::runtime::Handle;

use super::{
    DecompressionLayer, NoCompression, RequestCompressionLayer, encoders::Shape, length, trial,
};
use crate::{algorithm::STEP_LEN, io::offload};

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
        self.advertise(request.headers_mut());
        let method = request.method().clone();
        let response = next.run(request, extensions).await?;
        if !response.headers().contains_key(CONTENT_ENCODING) {
            return Ok(response);
        }
        // reqwest takes a response's URL back from an extension that only this builder can make.
        let located = http::Response::builder().url(response.url().clone()).body(());
        let mut response = self.decode(&method, http::Response::from(response));
        response
            .extensions_mut()
            .extend(located.map_err(Error::middleware)?.into_parts().0.extensions);
        Ok(response.map(Body::wrap).into())
    }
}

/// Add it with `reqwest_middleware::ClientBuilder::with`. A request that is given
/// `with_extension(NoCompression)` goes as it is.
///
/// A body of known length, up to `whole_up_to`, is collected and compressed whole, a long one on
/// tokio's blocking pool. It keeps a length, and reqwest can send it again after a redirect.
#[async_trait]
impl Middleware for RequestCompressionLayer {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        if extensions.get::<NoCompression>().is_none()
            && let Some(body) = request.body_mut().take()
        {
            let (mut parts, ()) = http::Request::new(()).into_parts();
            (parts.method, parts.version) = (request.method().clone(), request.version());
            parts.headers = std::mem::take(request.headers_mut());
            let body = self.compress_for_reqwest(&mut parts, body).await;
            *request.body_mut() = Some(body?);
            *request.headers_mut() = parts.headers;
        }
        next.run(request, extensions).await
    }
}

impl RequestCompressionLayer {
    async fn compress_for_reqwest(&self, request: &mut Parts, body: Body) -> Result<Body> {
        if self.leaves_alone(request, &body) {
            return Ok(body);
        }
        let len = length::known(&request.headers, &body);
        let Some(len) = len.filter(|&len| self.compresses_whole(request, len)) else {
            return Ok(match body.as_bytes() {
                // Wrapped, it could not be sent again.
                Some(_) if !length::wants_chunks(&request.headers) => body,
                _ => Body::wrap(self.compress(request, body)),
            });
        };
        let plain = collect(super::Body::plain(body).held_to(Some(len))).await?;
        let pool = self.encoder.pool(Shape::Known(len)).clone();
        let compress = move || trial::compress_whole(&pool, &plain);
        let coded = match Handle::try_current().ok().filter(|_| len > STEP_LEN as u64) {
            Some(runtime) => {
                offload(&runtime, compress).await.unwrap_or(Err(crate::Error::runtime_stopped()))
            }
            None => compress(),
        };
        let coded = coded.map_err(Error::middleware)?;
        self.mark_whole(request, coded.len());
        Ok(coded.into())
    }
}

async fn collect(mut body: super::Body<Body>) -> Result<Vec<Bytes>> {
    let mut pieces = Vec::new();
    while let Some(frame) = poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await {
        pieces
            .extend(frame.map_err(|error| Error::middleware(io::Error::other(error)))?.into_data());
    }
    Ok(pieces)
}
