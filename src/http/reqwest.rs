//! The two client layers as middleware for reqwest.

use async_trait::async_trait;
use bytes::Bytes;
use http::{Extensions, header::CONTENT_ENCODING, request::Parts};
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
/// A body of bytes stays one, so that reqwest can send it again after a redirect. It may be of any
/// length, since a long one is compressed on tokio's blocking pool.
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
            *request.body_mut() = Some(body.map_err(Error::middleware)?);
            *request.headers_mut() = parts.headers;
        }
        next.run(request, extensions).await
    }
}

impl RequestCompressionLayer {
    async fn compress_for_reqwest(&self, request: &mut Parts, body: Body) -> crate::Result<Body> {
        if self.leaves_alone(request, &body) {
            return Ok(body);
        }
        let Some(len) =
            body.as_bytes().map(<[u8]>::len).filter(|_| !length::wants_chunks(&request.headers))
        else {
            return Ok(Body::wrap(self.compress(request, body)));
        };
        let pool = self.encoder.pool(Shape::Known(len as u64)).clone();
        let compress = move || trial::compress_whole(&pool, [body.as_bytes().unwrap_or_default()]);
        let coded: Bytes = match Handle::try_current().ok().filter(|_| len > STEP_LEN) {
            Some(runtime) => {
                offload(&runtime, compress).await.map_err(|_| crate::Error::runtime_stopped())??
            }
            None => compress()?,
        };
        self.mark_whole(request, coded.len());
        Ok(coded.into())
    }
}
