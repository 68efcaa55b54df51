//! The layer for servers.

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll},
};

use bytes::Bytes;
use http::{HeaderMap, Request, Response};
use tonic::{Status, body::Body, server::NamedService};
use tower_layer::Layer;
use tower_service::Service;

use super::{
    BoxError, BoxFuture, call::Call, headers, holding::Holding, offer::Offer, secrets, side::Side,
    source::Source, unpack::Granted,
};
use crate::{
    Config,
    fields::{self, CodingName},
    runtime::{ConnectionId, ConnectionLimits, Fallback, Flows, OUTPUT_ALLOWANCE, Secrets},
    store::{Fetched, SharedModels},
    wire::Stats,
};

/// Decompresses requests, and compresses responses, for clients that have a
/// [`ClientLayer`](super::ClientLayer). Calls from any other client pass untouched.
///
/// Give it to [`server()`](super::server)`.layer(..)`, or wrap one generated service in it.
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerLayer {
    side: Arc<Side>,
    flows: Arc<Flows>,
    secrets: Secrets,
}

impl ServerLayer {
    /// A layer with the codec, models and [`max_message`](Config::max_message) of `config`.
    ///
    /// It reads that codec, `predict` and `quick`, unless [`Config::accept_only`] gives another
    /// list. Messages to a peer that does not read this layer's codec go uncompressed.
    ///
    /// The memory of the calls on one connection is bounded by [`max_memory`](Config::max_memory),
    /// or by four times `max_message` if that is more. Decoded messages count only where they
    /// exceed 16 times their compressed size. A message that would pass the bound waits until
    /// another call ends.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        let bound = config.budget().memory.max(config.max_message.saturating_mul(4));
        let limits = ConnectionLimits { bound, allowance: OUTPUT_ALLOWANCE };
        let flows = Arc::new(Flows::bounded(&config, limits));
        Self { side: Arc::new(Side::new(config)), flows, secrets: Secrets::default() }
    }

    /// Compresses each message of a streaming call with what was learnt from the call's earlier
    /// messages, if the peer's layer has called this too. Streams then shrink with no model.
    ///
    /// Each streaming direction of an open call holds tables of [`Config::memory`] on each side:
    /// 1 MiB by default, or the peer's size if that is smaller. A unary call holds none. Tables may
    /// take three quarters of [a connection's memory bound](Self::new), and three quarters of the
    /// server's. A stream beyond that does not wait: its messages are compressed one by one.
    ///
    /// **A secret can then leak to an attacker who chooses text in any message of the same stream**
    /// (CRIME). [`store_if`](Self::store_if) keeps a message out of the tables.
    pub fn stateful_streams(mut self) -> Self {
        Arc::make_mut(&mut self.side).allow_state();
        self
    }

    /// Trains models on the responses that this layer sends, and reads requests that use the models
    /// which clients have trained. The clients need `models` from the same store.
    pub fn shared_models(mut self, models: &SharedModels) -> Self {
        Arc::make_mut(&mut self.side).share_models(models, "grpc-responses");
        self
    }

    /// Sends uncompressed each message for which `is_secret(method, message)` is true, where
    /// `method` is like `/shop.Orders/Place`. Calling this again adds another rule.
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

    /// Totals for what this layer and its clones have sent in tightwire's codings, without gRPC's
    /// own framing.
    pub fn sent(&self) -> Stats {
        self.side.sent.totals()
    }

    /// Totals for what this layer and its clones have received in tightwire's codings, without
    /// gRPC's own framing.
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

        let (side, offer) = (self.layer.side.clone(), offered.unwrap_or_default());
        let (name, fetched) = models_from_store(&side, &mut head.headers);
        let flow = self.layer.flows.of(ConnectionId::of(&head.extensions));
        let mut call = Call::new(side, head.uri.clone(), flow, fetched);
        let is_fetched =
            |name: CodingName| call.fetched.iter().any(|model| model.name == name.without_state());
        if let Some(name) =
            name.filter(|&name| call.side.needs_store_for(name) && !is_fetched(name))
        {
            return refuse(&call, name, Lack::Model);
        }
        if call.side.codings.best(&offer).is_some() {
            // Or tonic would compress the response first.
            head.headers.remove(headers::ACCEPT_ENCODING);
        }
        head.headers.remove(headers::OWN_OFFERS);

        let mut claim = None;
        if let Some(coding) = call.take_coding(&mut head.headers) {
            let Some(granted) = Granted::try_new(&coding, &call.flow) else {
                call.meter(&call.side.received)
                    .fallback(coding.name().algorithm, Fallback::NoMemory);
                return refuse(&call, coding.name(), Lack::Memory);
            };
            claim = Some(granted.claim.clone());
            body = Body::new(call.unpack(coding, Some(granted), Source::new(body)));
        }
        let response = self.inner.call(Request::from_parts(head, body));

        let secrets = self.layer.secrets.clone();
        Box::pin(async move {
            let (mut head, mut body) = response.await?.map(Body::new).into_parts();
            call.offer(&mut head.headers);
            let has_messages =
                headers::is_grpc(&head.headers) && !head.headers.contains_key(headers::STATUS);
            if has_messages && secrets::is_marked(&head.extensions) {
                call.side.fall_back(&call.uri, Fallback::Secret);
            } else if has_messages {
                let mut source = Source::new(body);
                // Only a side that allows state needs to know.
                let is_stream =
                    call.side.has_state() && poll_fn(|cx| Poll::Ready(!source.is_single(cx))).await;
                body = pack(&mut call, &offer, &secrets, &mut head.headers, source, is_stream);
            }
            Ok(Response::from_parts(head, Holding::wrap(body, claim)))
        })
    }
}

/// On a server with a store: the name of a request's coding, and the models that are at hand of that
/// one and of the one that its client prefers. Any other is fetched for later calls.
fn models_from_store(side: &Side, request: &mut HeaderMap) -> (Option<CodingName>, Vec<Fetched>) {
    if !side.has_store() {
        return (None, Vec::new());
    }
    let name = side.codings.name_in(request);
    let wanted = name.into_iter().chain(fields::take_preference(request));
    (name, wanted.filter_map(|name| side.get_or_fetch(name)).collect())
}

/// Gives a response the best coding in its client's `offer`, unless tonic has given it one.
fn pack(
    call: &mut Call,
    offer: &Offer,
    secrets: &Secrets,
    headers: &mut HeaderMap,
    source: Source,
    is_stream: bool,
) -> Body {
    call.join_group();
    let coding = call.choose(offer, |name| offer.covers(name), || is_stream);
    let coding = coding.filter(|_| headers::coding(headers).is_none());
    let Some(coding) = coding else { return source.into_body() };
    call.ask_for_model(Some(&coding), headers);
    Body::new(call.pack(coding, secrets, headers, source))
}

/// Why a server cannot read a request in a coding that it may have listed before.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lack {
    /// It is still to be fetched, as after a restart.
    Model,
    /// There is no room for a stream's tables.
    Memory,
}

/// Answers as for an unknown coding, so that the client makes the call again in another.
fn refuse<E>(call: &Call, name: CodingName, lack: Lack) -> BoxFuture<Result<Response<Body>, E>> {
    let mut response = Status::unimplemented(format!("{name} cannot be read now")).into_http();
    let list = call.side.codings.list(&call.fetched, lack != Lack::Memory);
    headers::replace_our_offers(response.headers_mut(), list);
    Box::pin(async { Ok(response) })
}
