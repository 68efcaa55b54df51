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
    secrets::{self, CallSecrets},
    side::{Call, Side},
};
use crate::{
    Config,
    runtime::{Fallback, Flow, Secrets},
    wire::Stats,
};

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
    assumed: Option<Choices>,
}

impl ClientLayer {
    /// A layer with the algorithms, models and [`max_message`](Config::max_message) of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self { side: Side::new(&config.into()), secrets: Secrets::default(), assumed: None }
    }

    /// Packs requests without waiting to hear from a server. Use it when the first call is a long
    /// stream. A server that lacks the layer or the model then costs that call a round trip.
    pub fn compress_first_call(self) -> Self {
        Self { assumed: Some(Choices::ALL), ..self }
    }

    /// Sends uncompressed each message for which `is_secret(method, message)` is true, where
    /// `method` is like `/shop.Orders/Place`. Each call of this adds to the earlier ones.
    ///
    /// Use it for a secret beside text that an attacker chooses (CRIME, BREACH). To mark a whole
    /// request, put [`NoCompression`](crate::grpc::NoCompression) in its extensions.
    pub fn store_if(
        mut self,
        is_secret: impl Fn(&str, &[u8]) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.secrets.add(is_secret);
        self
    }

    /// What this layer and its clones have sent under our codings, without gRPC's own framing.
    pub fn sent(&self) -> Stats {
        self.side.sent.totals()
    }

    /// What they have received under our codings.
    pub fn received(&self) -> Stats {
        self.side.received.totals()
    }
}

impl<S> Layer<S> for ClientLayer {
    type Service = ClientService<S>;

    fn layer(&self, inner: S) -> ClientService<S> {
        ClientService { inner, layer: self.clone(), servers: Arc::default(), flow: Arc::default() }
    }
}

/// The service that [`ClientLayer`] makes. Its clones share what it has learnt of its servers, so
/// clone it instead of wrapping the channel again.
#[derive(Clone, Debug)]
pub struct ClientService<S> {
    inner: S,
    layer: ClientLayer,
    servers: Arc<Servers>,
    flow: Arc<Flow>,
}

impl<S> ClientService<S> {
    fn pack(&self, call: &Call, head: &mut Parts, body: Body) -> (Body, Option<Replay>) {
        let ClientLayer { side, secrets, assumed } = &self.layer;
        side.offer(&mut head.headers);
        head.headers.entry(headers::OWN_OFFERS).or_insert(HeaderValue::from_static("tw"));
        let choices = match self.servers.choices(&head.uri).or(*assumed) {
            _ if secrets::is_marked(&head.extensions) => Err(Fallback::Secret),
            _ if headers::coding(&head.headers).is_some() => Err(Fallback::Exempt),
            choices => choices.ok_or(Fallback::FirstCall),
        };
        let choices = choices.inspect_err(|&reason| side.fall_back(&head.uri, reason)).ok();
        let Some(coding) = choices.and_then(|choices| call.choose(choices)) else {
            return (body, None);
        };
        let plain_head = head.clone();
        let packed =
            call.pack(coding, CallSecrets::new(secrets, &head.uri), &mut head.headers, body);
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
        let (side, servers) = (self.layer.side.clone(), self.servers.clone());
        let call = Call { side, uri: head.uri.clone(), flow: self.flow.clone() };
        let (body, replay) = self.pack(&call, &mut head, body);
        let retry = replay.map(|replay| (replay, self.inner.clone()));
        let response = self.inner.call(Request::from_parts(head, body));

        Box::pin(async move {
            let Call { side, uri, .. } = &call;
            let mut response = response.await?.map(Body::new);
            if let Some((replay, mut inner)) = retry
                && replay.is_refusal(response.headers())
            {
                let offered = side.codings.offered_in(response.headers()).unwrap_or(Choices::NONE);
                // All that this side writes is in one algorithm, so only a model can set them apart.
                let reason = if offered == Choices::NONE {
                    Fallback::NoLayer
                } else {
                    Fallback::ModelsDiffer
                };
                side.fall_back(uri, reason);
                servers.note(uri, offered);
                poll_fn(|cx| inner.poll_ready(cx)).await?;
                if let Some(request) = replay.into_plain_request() {
                    response = inner.call(request).await?.map(Body::new);
                }
            }

            let (mut head, mut body) = response.into_parts();
            // An error with no offer may come from a proxy or an outer layer, and tells nothing.
            let is_answer = head.status.is_success() && !head.headers.contains_key(headers::STATUS);
            let offered = side.codings.offered_in(&head.headers);
            if let Some(offered) = offered.or(is_answer.then_some(Choices::NONE)) {
                servers.note(uri, offered);
            }
            if let Some(coding) = call.take_coding(&mut head.headers) {
                body = Body::new(call.unpack(coding, body));
            }
            Ok(Response::from_parts(head, body))
        })
    }
}
