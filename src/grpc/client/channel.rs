//! What a client has learnt of the servers behind one channel, and the codings that follow from it.

use std::{
    sync::Arc,
    task::{Context, Waker},
};

use http::{HeaderMap, HeaderValue, Request, Uri, request, response};
use tonic::body::Body;

use super::{ClientLayer, probe, refusal, replay::Replay};
use crate::{
    fields,
    grpc::{call::Call, headers, offer::Offer, secrets, source::Source},
    runtime::{Fallback, Flow, Servers},
    store::{RequestModels, ResponseModels},
};

#[derive(Debug)]
pub(super) struct Channel {
    layer: ClientLayer,
    /// Kept for each service, since a layer may wrap only one, and proxies route by them.
    servers: Servers<Offer>,
    request_models: RequestModels,
    flow: Arc<Flow>,
}

impl Channel {
    pub(super) fn new(layer: ClientLayer) -> Self {
        let (servers, request_models, flow) = Default::default();
        Self { layer, servers, request_models, flow }
    }

    /// Starts a call to `uri`, and lists in its `headers` what this side reads.
    pub(super) fn start_call(&self, uri: &Uri, headers: &mut HeaderMap) -> Call {
        let models = self.layer.response_models.as_ref();
        let fetched = models.map(|models| models.for_request(&source_of(uri, models)));
        let (side, flow) = (self.layer.side.clone(), self.flow.clone());
        let call = Call::new(side, uri.clone(), flow, fetched.unwrap_or_default());
        call.offer(headers);
        headers.entry(headers::OWN_OFFERS).or_insert(HeaderValue::from_static("tw"));
        call
    }

    /// What the servers read that a request may be packed for, or why it goes as it is.
    fn offer_for(&self, head: &request::Parts) -> Result<Offer, Fallback> {
        if secrets::is_marked(&head.extensions) {
            return Err(Fallback::Secret);
        }
        if headers::coding(&head.headers).is_some() {
            return Err(Fallback::Exempt);
        }
        let ClientLayer { side, compresses_first_call, .. } = &self.layer;
        let assumed = || compresses_first_call.then(|| side.codings.full_offer());
        self.servers.common_offer(service(&head.uri)).or_else(assumed).ok_or(Fallback::FirstCall)
    }

    /// The [`probe`] to send first, if a stream could have state but its server has not answered.
    pub(super) fn probe_before(
        &self,
        head: &request::Parts,
        source: &mut Source,
    ) -> Option<(Call, Request<Body>)> {
        let is_needed = self.layer.side.has_state()
            && self.offer_for(head) == Err(Fallback::FirstCall)
            && is_stream(source);
        let mut probe = is_needed.then(|| probe::request(head))??;
        Some((self.start_call(&head.uri, probe.headers_mut()), probe))
    }

    pub(super) fn pack(
        &self,
        call: &mut Call,
        head: &mut request::Parts,
        mut source: Source,
    ) -> (Body, Option<Replay>) {
        call.join_group();
        let reads = |name| self.request_models.is_confirmed(service(&call.uri), name);
        let offer =
            self.offer_for(head).inspect_err(|&reason| call.side.fall_back(&call.uri, reason));
        let coding =
            offer.ok().and_then(|offer| call.choose(&offer, reads, || is_stream(&mut source)));
        call.ask_for_model(coding.as_ref(), &mut head.headers);
        let Some(coding) = coding else { return (source.into_body(), None) };

        let (plain_head, is_stream) = (head.clone(), is_stream(&mut source));
        let secrets = &self.layer.secrets;
        let mut packed = call.pack(coding.clone(), secrets, &mut head.headers, source);
        if is_stream {
            // A server that refuses only at a flagged message then does so before it handles any.
            packed.recoder.flag_first_message();
        }
        let (body, replay) = Replay::record(plain_head, packed, coding);
        (body, Some(replay))
    }

    /// Notes what a response says of its server, and gives that server's offer. The request
    /// `may_be_refused` if a server without the layer could not have served it.
    pub(super) fn learn(
        &self,
        call: &Call,
        head: &mut response::Parts,
        may_be_refused: bool,
    ) -> Offer {
        let offered = call.side.codings.offered_in(&head.headers);
        let is_answer = head.status.is_success() && !head.headers.contains_key(headers::STATUS);
        // Any other error with no offer may come from a proxy or an outer layer, and tells nothing.
        let is_from_server =
            offered.is_some() || is_answer || may_be_refused && refusal::may_be_refusal(head);
        let (offer, service) = (offered.unwrap_or_default(), service(&call.uri));
        if is_from_server {
            self.servers.note(service, &offer);
            if let Some(name) = call.preferred() {
                self.request_models.note(service, name, offer.covers(name));
            }
        }
        if let Some(models) = &self.layer.response_models
            && let preferred = fields::take_preference(&mut head.headers)
            && let Some(name) = preferred.or_else(|| call.side.codings.name_in(&head.headers))
            && call.side.needs_store_for(name)
        {
            models.note(&source_of(&call.uri, models), name);
        }
        offer
    }
}

fn source_of(uri: &Uri, models: &ResponseModels) -> String {
    models.source(service(uri), secrets::method(uri))
}

/// tower's `call` has no task to wake, so this polls with a waker that does nothing. That loses no
/// wake-up, since the body is polled again when it is sent.
fn is_stream(source: &mut Source) -> bool {
    !source.is_single(&mut Context::from_waker(Waker::noop()))
}

fn service(uri: &Uri) -> &str {
    secrets::service(uri.path())
}
