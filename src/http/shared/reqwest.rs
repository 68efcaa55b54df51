//! Requests with models from a store, as middleware for reqwest.

use async_trait::async_trait;
use bytes::Bytes;
use http::Extensions;
use reqwest::{Body, Request, Response};
use reqwest_middleware::{Middleware, Next, Result};

use super::{BodySampler, SharedRequestCompressionLayer, upload::Upload};
use crate::http::{
    compress_request::Plan,
    reqwest::{is_compressed, take_head},
};

/// Add it with `reqwest_middleware::ClientBuilder::with`. It chooses which bodies to compress as
/// [`RequestCompressionLayer`](crate::http::RequestCompressionLayer) does under reqwest.
#[async_trait]
impl Middleware for SharedRequestCompressionLayer {
    async fn handle(
        &self,
        mut request: Request,
        extensions: &mut Extensions,
        next: Next<'_>,
    ) -> Result<Response> {
        let uploads = &*self.uploads;
        let is_fit = |body: &&[u8]| BodySampler::takes(body.len() as u64) && !is_compressed(body);
        let in_memory = request.body().and_then(Body::as_bytes).filter(is_fit);
        let Some(body) = in_memory.filter(|_| uploads.sender.is_some()).map(Bytes::copy_from_slice)
        else {
            return uploads.plain.handle(request, extensions, next).await;
        };
        let head = take_head(&mut request, extensions);
        match uploads.plain.plan(&head, &Body::from(body.clone())) {
            Plan::Whole(len) if len == body.len() as u64 => {}
            plan => {
                *request.headers_mut() = head.headers;
                return match plan {
                    Plan::LeaveAlone => next.run(request, extensions).await,
                    _ => uploads.plain.handle(request, extensions, next).await,
                };
            }
        }

        let mut upload = Upload::new(uploads, Some(request.url().authority()), head, body);
        loop {
            let (head, body) = upload.attempt().await;
            // Only a streamed body cannot be cloned.
            let Some(mut attempt) = request.try_clone() else {
                return next.run(request, extensions).await;
            };
            (*attempt.headers_mut(), *attempt.body_mut()) = (head.headers, Some(body.into()));
            let response = next.clone().run(attempt, extensions).await?;
            if !upload.is_refused_by(response.status(), response.headers()) {
                return Ok(response);
            }
        }
    }
}
