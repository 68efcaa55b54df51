//! The layer for clients.
//!
//! A request's coding is chosen before the server that gets it has spoken. So a client goes by what
//! the servers behind its [`channel`] have lately offered, and keeps what it sends for a [`replay`]
//! in case it is wrong.

mod channel;
mod deadline;
mod probe;
mod refusal;
mod replay;

use std::{
    future::poll_fn,
    sync::Arc,
    task::{Context, Poll},
    time::Instant,
};

use bytes::Bytes;
use http::{Request, Response, request, response};
use tonic::body::Body;
use tower_layer::Layer;
use tower_service::Service;

use self::channel::Channel;
use super::{BoxError, BoxFuture, call::Call, headers, offer::Offer, side::Side, source::Source};
use crate::{
    Config,
    fields::CodingName,
    runtime::{Fallback, Secrets},
    store::{ResponseModels, SharedModels},
    wire::Stats,
};

/// Decompresses responses, and compresses requests once a response has shown that the server has a
/// [`ServerLayer`](super::ServerLayer). Wrap a `Channel` in this layer, and give the result to a
/// generated client.
///
/// If a server turns out to lack the layer or the model after all, as in a rollback, it refuses the
/// call before a handler gets a message. This layer then retries the call, within the same
/// deadline, in a form that the server reads. A request that tonic has already compressed is left
/// as it is.
#[derive(Clone, Debug)]
#[must_use]
pub struct ClientLayer {
    side: Arc<Side>,
    secrets: Secrets,
    compresses_first_call: bool,
    response_models: Option<Arc<ResponseModels>>,
}

impl ClientLayer {
    /// A layer with the codec, models and [`max_message`](Config::max_message) of `config`.
    ///
    /// It reads that codec, `predict` and `quick`, unless [`Config::accept_only`] gives another
    /// list. Messages to a peer that does not read this layer's codec go uncompressed.
    pub fn new(config: impl Into<Config>) -> Self {
        let (side, secrets) = (Arc::new(Side::new(config.into())), Secrets::default());
        Self { side, secrets, compresses_first_call: false, response_models: None }
    }

    /// Compresses requests without first learning which codings the server reads. Use it when the
    /// first call is a long stream. If the server lacks the layer or the model, it refuses that
    /// call, and the layer retries. `docs/grpc.md` lists the servers with which the call fails
    /// instead.
    pub fn compress_first_call(self) -> Self {
        Self { compresses_first_call: true, ..self }
    }

    /// Compresses each message of a streaming call with what was learnt from the call's earlier
    /// messages, if the peer's layer has called this too. Streams then shrink with no model.
    ///
    /// Each streaming direction of an open call holds tables of [`Config::memory`] on each side:
    /// 1 MiB by default, or the peer's size if that is smaller. A unary call holds none.
    ///
    /// If the first call to a service streams its requests, the layer first learns which codings
    /// the server reads. It does so by calling the method `TightwireProbe`, which no service has.
    ///
    /// **A secret can then leak to an attacker who chooses text in any message of the same stream**
    /// (CRIME). [`store_if`](Self::store_if) keeps a message out of the tables.
    pub fn stateful_streams(mut self) -> Self {
        Arc::make_mut(&mut self.side).allow_state();
        self
    }

    /// Trains models on the requests that this layer sends, and reads responses that use the models
    /// which servers have trained. The servers need `models` from the same store.
    pub fn shared_models(mut self, models: &SharedModels) -> Self {
        Arc::make_mut(&mut self.side).share_models(models, "grpc-requests");
        self.response_models = Some(Arc::new(ResponseModels::new(models.clone())));
        self
    }

    /// Sends uncompressed each message for which `is_secret(method, message)` is true, where
    /// `method` is like `/shop.Orders/Place`. Calling this again adds another rule.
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

impl<S> Layer<S> for ClientLayer {
    type Service = ClientService<S>;

    fn layer(&self, inner: S) -> ClientService<S> {
        ClientService { inner, channel: Arc::new(Channel::new(self.clone())) }
    }
}

/// The service that [`ClientLayer`] makes. Its clones share what it has learnt of its servers, so
/// clone it instead of wrapping the channel again.
#[derive(Clone, Debug)]
pub struct ClientService<S> {
    inner: S,
    channel: Arc<Channel>,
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
        let (channel, mut source) = (self.channel.clone(), Source::new(body));
        let Some((call, probe)) = channel.probe_before(&head, &mut source) else {
            return send(&mut self.inner, channel, head, source);
        };
        let (answer, mut inner, started) =
            (self.inner.call(probe), self.inner.clone(), Instant::now());
        Box::pin(async move {
            if let Some(answer) = probe::answer(answer).await {
                channel.learn(&call, &mut answer.into_parts().0, true);
            }
            poll_fn(|cx| inner.poll_ready(cx)).await?;
            deadline::shorten(&mut head.headers, started.elapsed());
            send(&mut inner, channel, head, source).await
        })
    }
}

/// Makes a call through `inner`, which is ready, and makes it again if its coding is refused.
fn send<S, Out>(
    inner: &mut S,
    channel: Arc<Channel>,
    mut head: request::Parts,
    source: Source,
) -> BoxFuture<Result<Response<Body>, S::Error>>
where
    S: Service<Request<Body>, Response = Response<Out>, Future: Send> + Clone + Send + 'static,
    Out: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    let mut call = channel.start_call(&head.uri, &mut head.headers);
    let (body, replay) = channel.pack(&mut call, &mut head, source);
    let retry = replay.map(|replay| (replay, inner.clone()));
    let response = inner.call(Request::from_parts(head, body));

    Box::pin(async move {
        let (mut head, mut body) = response.await?.map(Body::new).into_parts();
        let offer = channel.learn(&call, &mut head, retry.is_some());
        if let Some((replay, inner)) = retry
            && let refused = replay.coding()
            && let Some(plain) = replay.if_refused(&head.headers, &offer)
        {
            drop(body);
            let refusal = Refused { plain, coding: refused, offer };
            // Boxed, or every call would pay for moving the state of the few that are repeated.
            (head, body) = Box::pin(repeat(inner, &channel, &mut call, refusal)).await?;
        }
        if let Some(coding) = call.take_coding(&mut head.headers) {
            body = Body::new(call.unpack(coding, None, Source::new(body)));
        }
        Ok(Response::from_parts(head, body))
    })
}

/// A request without the coding that a server has refused, and what that server reads instead.
struct Refused {
    plain: Request<Body>,
    coding: CodingName,
    offer: Offer,
}

/// Makes a refused call again. It goes uncompressed, but a stateful stream may stay open for days,
/// so that first gets one try in what its server does read.
async fn repeat<S, Out>(
    mut inner: S,
    channel: &Channel,
    call: &mut Call,
    mut refused: Refused,
) -> Result<(response::Parts, Body), S::Error>
where
    S: Service<Request<Body>, Response = Response<Out>>,
    Out: http_body::Body<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    let mut may_pack = refused.coding.stream_size_log.is_some();
    loop {
        let ((mut request, mut body), mut replay) = (refused.plain.into_parts(), None);
        if std::mem::take(&mut may_pack) {
            (body, replay) = channel.pack(call, &mut request, Source::new(body));
        } else {
            call.side.fall_back(&call.uri, reason_for_refusal(refused.coding, &refused.offer));
            call.ask_for_model(None, &mut request.headers);
        }
        poll_fn(|cx| inner.poll_ready(cx)).await?;
        let response = inner.call(Request::from_parts(request, body));
        let (mut head, body) = response.await?.map(Body::new).into_parts();
        let offer = channel.learn(call, &mut head, replay.is_some());
        let Some(replay) = replay else { return Ok((head, body)) };
        let coding = replay.coding();
        let Some(plain) = replay.if_refused(&head.headers, &offer) else { return Ok((head, body)) };
        refused = Refused { plain, coding, offer };
    }
}

fn reason_for_refusal(refused: CodingName, offer: &Offer) -> Fallback {
    if offer.covers(refused.without_state()) {
        Fallback::StatelessPeer
    } else if *offer == Offer::default() {
        Fallback::NoLayer
    } else {
        Fallback::ModelsDiffer
    }
}
