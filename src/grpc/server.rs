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
    BoxError, BoxFuture,
    coding::Choices,
    headers,
    holding::Holding,
    secrets::{self, CallSecrets},
    side::{Call, Side},
};
use crate::{
    Config,
    runtime::{
        CallClaim, ConnectionId, ConnectionLimits, Fallback, Flows, OUTPUT_ALLOWANCE, Secrets,
    },
    wire::Stats,
};

/// Unpacks requests, and packs responses for clients that have a
/// [`ClientLayer`](super::ClientLayer). Calls from any other client pass untouched.
///
/// Give it to `Server::builder().layer(..)`, or wrap one generated service in it.
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerLayer {
    side: Arc<Side>,
    flows: Arc<Flows>,
    secrets: Secrets,
}

impl ServerLayer {
    /// A layer with the algorithms, models and [`max_message`](Config::max_message) of `config`.
    ///
    /// The calls on one connection may hold [`max_memory`](Config::max_memory) beyond 16 times the
    /// bytes that they have sent, or four of the longest message if that is more. A message that
    /// would pass that waits until another call ends.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        let bound = config.budget().memory.max(config.max_message.saturating_mul(4));
        let limits = ConnectionLimits { bound, allowance: OUTPUT_ALLOWANCE };
        let flows = Arc::new(Flows::bounded(&config, limits));
        Self { side: Side::new(&config), flows, secrets: Secrets::default() }
    }

    /// Sends uncompressed each message for which `is_secret(method, message)` is true, where
    /// `method` is like `/shop.Orders/Place`. Each call of this adds to the earlier ones.
    ///
    /// Use it for a secret beside text that an attacker chooses (CRIME, BREACH). To mark a whole
    /// response, put [`NoCompression`](crate::grpc::NoCompression) in its extensions.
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
        let (mut head, mut body) = request.map(Body::new).into_parts();
        let offers_are_own = head.headers.contains_key(headers::OWN_OFFERS);
        let offered = self.layer.side.codings.offered_in(&head.headers).filter(|_| offers_are_own);
        let has_layer =
            offered.is_some() || headers::coding(&head.headers).is_some_and(headers::is_ours);
        let is_grpc = headers::is_grpc(&head.headers);
        if !has_layer || !is_grpc {
            if is_grpc {
                self.layer.side.fall_back(&head.uri, Fallback::NoLayer);
            }
            let response = self.inner.call(Request::from_parts(head, body));
            return Box::pin(async { Ok(response.await?.map(Body::new)) });
        }

        let ServerLayer { side, flows, secrets } = &self.layer;
        let flow = flows.of(ConnectionId::of(&head.extensions));
        let call = Call { side: side.clone(), uri: head.uri.clone(), flow };
        let (secrets, choices) =
            (CallSecrets::new(secrets, &head.uri), offered.unwrap_or(Choices::NONE));
        if side.codings.best(choices).is_some() {
            // Or tonic would compress the response first.
            head.headers.remove(headers::ACCEPT_ENCODING);
        }
        head.headers.remove(headers::OWN_OFFERS);
        let mut claim = None;
        if let Some(coding) = call.take_coding(&mut head.headers) {
            let mut unpacked = call.unpack(coding, body);
            unpacked.claim = Some(claim.insert(CallClaim::new(&call.flow)).clone());
            body = Body::new(unpacked);
        }
        let response = self.inner.call(Request::from_parts(head, body));

        Box::pin(async move {
            let (mut head, mut body) = response.await?.map(Body::new).into_parts();
            call.side.offer(&mut head.headers);
            let has_messages =
                headers::is_grpc(&head.headers) && !head.headers.contains_key(headers::STATUS);
            if has_messages && secrets::is_marked(&head.extensions) {
                call.side.fall_back(&call.uri, Fallback::Secret);
            } else if has_messages
                && let Some(coding) = call.choose(choices)
                && headers::coding(&head.headers).is_none()
            {
                body = Body::new(call.pack(coding, secrets, &mut head.headers, body));
            }
            Ok(Response::from_parts(head, Holding::wrap(body, claim)))
        })
    }
}
