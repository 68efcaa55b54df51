//! Compressing requests with models from a store, on a client.

use std::{
    future::poll_fn,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, Waker},
};

use http::{Request, Response, uri::Authority};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    BodySampler,
    upload::{Upload, Uploads},
};
use crate::{
    http::{Body, RequestCompressionLayer, body::BoxError, compress_request::Plan},
    store::{RequestModels, SharedModels},
    wire::Stats,
};

impl RequestCompressionLayer {
    /// Trains models on the requests that this layer sends, and uses a model for a server once that
    /// server has fetched it. The server's
    /// [`RequestDecompressionLayer`](crate::http::RequestDecompressionLayer::shared_models) needs
    /// `models` from the same store. Call this last, since the layer that it returns has no
    /// settings.
    ///
    /// It has no effect unless the layer's codec takes a model and is not a standard coding.
    /// `predict`, `shape` and `quick` all qualify.
    pub fn shared_models(self, models: &SharedModels) -> SharedRequestCompressionLayer {
        let sender = super::sender(models, "http-requests", &self.config);
        let uploads = Uploads { plain: self, sender, models: RequestModels::default() };
        SharedRequestCompressionLayer { uploads: Arc::new(uploads) }
    }
}

/// A [`RequestCompressionLayer`] with [shared models](RequestCompressionLayer::shared_models), which
/// it uses for bodies in memory of up to 64 KiB.
///
/// A server that turns out to lack the model, as after a restart, answers 415 before its handler is
/// called. This layer then sends the request again without the model, so unlike a
/// `RequestCompressionLayer` it needs a service that can be cloned.
#[derive(Clone, Debug)]
#[must_use]
pub struct SharedRequestCompressionLayer {
    pub(super) uploads: Arc<Uploads>,
}

impl SharedRequestCompressionLayer {
    /// Totals for the bodies that this layer and its clones have compressed.
    pub fn sent(&self) -> Stats {
        self.uploads.plain.sent()
    }
}

impl<S> Layer<S> for SharedRequestCompressionLayer {
    type Service = SharedRequestCompression<S>;

    fn layer(&self, inner: S) -> SharedRequestCompression<S> {
        SharedRequestCompression { inner, uploads: self.uploads.clone() }
    }
}

/// The service that [`SharedRequestCompressionLayer`] makes.
#[derive(Clone, Debug)]
pub struct SharedRequestCompression<S> {
    inner: S,
    uploads: Arc<Uploads>,
}

impl<S, In, Out> Service<Request<In>> for SharedRequestCompression<S>
where
    S: Service<Request<Body<In>>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    In: http_body::Body<Error: Into<BoxError>> + Send + 'static,
    Out: Send + 'static,
{
    type Response = Response<Out>;
    type Error = S::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Response<Out>, S::Error>> + Send>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let ((mut head, body), uploads) = (request.into_parts(), self.uploads.clone());
        let len = match uploads.plain.plan(&head, &body) {
            Plan::Whole(len) if uploads.sender.is_some() && BodySampler::takes(len) => len,
            plan => {
                let body = uploads.plain.follow(plan, &mut head, body);
                return Box::pin(self.inner.call(Request::from_parts(head, body)));
            }
        };
        // The service that has been made ready goes with the request, and a clone stays.
        let clone = self.inner.clone();
        let mut inner = std::mem::replace(&mut self.inner, clone);
        let mut ahead = Body::plain(body).into_ahead();
        // One byte more shows whether the body ends there.
        ahead.gather(&mut Context::from_waker(Waker::noop()), len + 1, Into::into);

        Box::pin(async move {
            let Some(body) = ahead.whole().filter(|body| body.len() as u64 == len) else {
                let body = uploads.plain.compress_gathered(&mut head, ahead, len).await;
                return inner.call(Request::from_parts(head, body)).await;
            };
            let host = head.uri.authority().cloned();
            let mut upload =
                Upload::new(&uploads, host.as_ref().map(Authority::as_str), head, body);
            loop {
                let (head, body) = upload.attempt().await;
                let response = inner.call(Request::from_parts(head, Body::fixed(body))).await?;
                if !upload.is_refused_by(response.status(), response.headers()) {
                    return Ok(response);
                }
                drop(response);
                poll_fn(|cx| inner.poll_ready(cx)).await?;
            }
        })
    }
}
