//! The layer for servers.

use std::{
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{Request, Response};
use tonic::{body::Body, server::NamedService};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    BoxError, BoxFuture, headers,
    secrets::{self, Secrets},
    side::Side,
};
use crate::{Config, sync::lock, wire::Stats};

/// Unpacks requests, and packs responses for clients that have a
/// [`ClientLayer`](super::ClientLayer). Calls from any other client pass untouched.
///
/// Give it to `Server::builder().layer(..)`, or wrap one generated service in it.
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerLayer {
    side: Arc<Side>,
    secrets: Secrets,
}

impl ServerLayer {
    /// A layer with the algorithm, models and [`max_message`](Config::max_message) of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self { side: Side::new(&config.into()), secrets: Secrets::default() }
    }

    /// Sends uncompressed each message for which `is_secret(method, message)` is true, where
    /// `method` is like `/shop.Orders/Place`. Each call of this adds to the earlier ones.
    ///
    /// Use it for a secret beside text that an attacker chooses (CRIME, BREACH). To mark a whole
    /// response, put [`NoCompression`](crate::grpc::NoCompression) in its extensions.
    pub fn store_if(self, is_secret: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static) -> Self {
        Self { secrets: self.secrets.or(is_secret), ..self }
    }

    /// What this layer and its clones have sent under our codings, without gRPC's own framing.
    pub fn sent(&self) -> Stats {
        *lock(&self.side.sent)
    }

    /// What they have received under our codings.
    pub fn received(&self) -> Stats {
        *lock(&self.side.received)
    }
}

impl<S> Layer<S> for ServerLayer {
    type Service = ServerService<S>;

    fn layer(&self, inner: S) -> ServerService<S> {
        ServerService { inner, layer: self.clone() }
    }
}

/// The service that [`ServerLayer`] makes.
#[derive(Clone, Debug)]
pub struct ServerService<S> {
    inner: S,
    layer: ServerLayer,
}

impl<S: NamedService> NamedService for ServerService<S> {
    const NAME: &'static str = S::NAME;
}

impl<S, In, Out> Service<Request<In>> for ServerService<S>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send + 'static>,
    In: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
    Out: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response<Body>;
    type Error = S::Error;
    type Future = BoxFuture<Result<Response<Body>, S::Error>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), S::Error>> {
        self.inner.poll_ready(cx)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        let (mut head, body) = request.map(Body::new).into_parts();
        let offers_are_own = head.headers.contains_key(headers::OWN_OFFERS);
        let offered = self.layer.side.codings.offered_in(&head.headers).filter(|_| offers_are_own);
        let has_layer =
            offered.is_some() || headers::coding(&head.headers).is_some_and(headers::is_ours);
        if !has_layer || !headers::is_grpc(&head.headers) {
            let response = self.inner.call(Request::from_parts(head, body));
            return Box::pin(async { Ok(response.await?.map(Body::new)) });
        }

        let (side, secrets) = (self.layer.side.clone(), self.layer.secrets.of_call(&head.uri));
        let coding = offered.and_then(|choices| side.codings.best(choices)).cloned();
        if coding.is_some() {
            // Or tonic would compress the response first.
            head.headers.remove(headers::ACCEPT_ENCODING);
        }
        head.headers.remove(headers::OWN_OFFERS);
        let body = side.unpack(&mut head.headers, body);
        let response = self.inner.call(Request::from_parts(head, body));

        Box::pin(async move {
            let (mut head, mut body) = response.await?.map(Body::new).into_parts();
            side.offer(&mut head.headers);
            if let Some(coding) = coding
                && headers::is_grpc(&head.headers)
                && !head.headers.contains_key(headers::STATUS)
                && headers::coding(&head.headers).is_none()
                && !secrets::is_marked(&head.extensions)
            {
                body = Body::new(side.pack(&coding, secrets, &mut head.headers, body));
            }
            Ok(Response::from_parts(head, body))
        })
    }
}
