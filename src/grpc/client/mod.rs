//! The layer for clients.
//!
//! A request's coding is chosen before the server that gets it has spoken. So a client goes by what
//! its [`servers`] have lately offered, and keeps what it sends for a [`replay`] in case it is wrong.

mod deadline;
mod replay;
mod servers;

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{HeaderValue, Request, Response, request::Parts};
use tonic::body::Body;
use tower_layer::Layer;
use tower_service::Service;

use self::{replay::Replay, servers::Servers};
use super::{
    BoxError, BoxFuture,
    coding::Choices,
    headers,
    secrets::{self, Secrets},
    side::Side,
};
use crate::{Config, sync::lock, wire::Stats};

/// Unpacks responses, and packs requests once a response has shown that their server has a
/// [`ServerLayer`](super::ServerLayer). Wrap a `Channel` in it, and give that to a generated client.
///
/// If a server turns out to lack the layer or the model after all, as in a rollback, it refuses the
/// call before it reads a message. The layer then makes the call again uncompressed, within the
/// same deadline. A request that tonic has compressed itself is left as it is.
#[derive(Clone, Debug)]
#[must_use]
pub struct ClientLayer {
    side: Arc<Side>,
    secrets: Secrets,
    /// What a server is taken to read before any has answered.
    assumed: Choices,
}

impl ClientLayer {
    /// A layer with the algorithm, models and [`max_message`](Config::max_message) of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self {
            side: Side::new(&config.into()),
            secrets: Secrets::default(),
            assumed: Choices::NONE,
        }
    }

    /// Packs requests without waiting to hear from a server. Use it when the first call is a long
    /// stream. A server that lacks the layer or the model then costs that call a round trip.
    pub fn compress_first_call(self) -> Self {
        Self { assumed: Choices::ALL, ..self }
    }

    /// Sends uncompressed each message for which `is_secret(method, message)` is true, where
    /// `method` is like `/shop.Orders/Place`. Each call of this adds to the earlier ones.
    ///
    /// Use it for a secret beside text that an attacker chooses (CRIME, BREACH). To mark a whole
    /// request, put [`NoCompression`](crate::grpc::NoCompression) in its extensions.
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

impl<S> Layer<S> for ClientLayer {
    type Service = ClientService<S>;

    fn layer(&self, inner: S) -> ClientService<S> {
        ClientService { inner, layer: self.clone(), servers: Arc::default() }
    }
}

/// The service that [`ClientLayer`] makes. Its clones share what it has learnt of its servers, so
/// clone it instead of wrapping the channel again.
#[derive(Clone, Debug)]
pub struct ClientService<S> {
    inner: S,
    layer: ClientLayer,
    servers: Arc<Servers>,
}

impl<S> ClientService<S> {
    fn pack(&self, head: &mut Parts, body: Body) -> (Body, Option<Replay>) {
        let ClientLayer { side, secrets, assumed } = &self.layer;
        side.offer(&mut head.headers);
        head.headers.entry(headers::OWN_OFFERS).or_insert(HeaderValue::from_static("tw"));
        if headers::coding(&head.headers).is_some() || secrets::is_marked(&head.extensions) {
            return (body, None);
        }
        let choices = self.servers.choices(&head.uri).unwrap_or(*assumed);
        let Some(coding) = side.codings.best(choices) else { return (body, None) };
        let plain_head = head.clone();
        let packed = side.pack(coding, secrets.of_call(&head.uri), &mut head.headers, body);
        let (body, replay) = Replay::record(plain_head, packed, coding.clone());
        (body, Some(replay))
    }
}

impl<S, In, Out> Service<Request<In>> for ClientService<S>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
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
        if !headers::is_grpc(&head.headers) {
            let response = self.inner.call(Request::from_parts(head, body));
            return Box::pin(async { Ok(response.await?.map(Body::new)) });
        }
        let (side, servers, uri) =
            (self.layer.side.clone(), self.servers.clone(), head.uri.clone());
        let (body, replay) = self.pack(&mut head, body);
        let retry = replay.map(|replay| (replay, self.inner.clone()));
        let response = self.inner.call(Request::from_parts(head, body));

        Box::pin(async move {
            let mut response = response.await?.map(Body::new);
            if let Some((replay, mut inner)) = retry
                && replay.is_refusal(response.headers())
            {
                let offered = side.codings.offered_in(response.headers());
                servers.note(&uri, offered.unwrap_or(Choices::NONE));
                poll_fn(|cx| inner.poll_ready(cx)).await?;
                if let Some(request) = replay.into_plain_request() {
                    response = inner.call(request).await?.map(Body::new);
                }
            }

            let (mut head, body) = response.into_parts();
            // An error with no offer may come from a proxy or an outer layer, and tells nothing.
            let is_answer = head.status.is_success() && !head.headers.contains_key(headers::STATUS);
            let offered = side.codings.offered_in(&head.headers);
            if let Some(offered) = offered.or(is_answer.then_some(Choices::NONE)) {
                servers.note(&uri, offered);
            }
            let body = side.unpack(&mut head.headers, body);
            Ok(Response::from_parts(head, body))
        })
    }
}
