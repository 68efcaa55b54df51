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
    grpc::{
        call::{Call, ask_for_model},
        headers,
        offer::Offer,
        secrets,
        source::Source,
    },
    runtime::{Fallback, Flow, Servers},
};

#[derive(Debug)]
pub(super) struct Channel {
    layer: ClientLayer,
    /// Kept for each service, since a layer may wrap only one, and proxies route by them.
    servers: Servers<Offer>,
    flow: Arc<Flow>,
}

impl Channel {
    pub(super) fn new(layer: ClientLayer) -> Self {
        Self { layer, servers: Servers::default(), flow: Arc::default() }
    }

    /// Starts a call to `uri`, and lists in its `headers` what this side reads.
    pub(super) fn start_call(&self, uri: &Uri, headers: &mut HeaderMap) -> Call {
        let held = self.layer.holdings.as_ref().map(|holdings| holdings.for_request(service(uri)));
        let (side, flow) = (self.layer.side.clone(), self.flow.clone());
        let call = Call { side, uri: uri.clone(), flow, held: held.unwrap_or_default() };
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
        call: &Call,
        head: &mut request::Parts,
        mut source: Source,
    ) -> (Body, Option<Replay>) {
        let group = call.group();
        let offer =
            self.offer_for(head).inspect_err(|&reason| call.side.fall_back(&call.uri, reason));
        let coding =
            offer.ok().and_then(|offer| call.choose(&offer, &group, || is_stream(&mut source)));
        ask_for_model(&group, coding.as_ref(), &mut head.headers);
        let Some(coding) = coding else { return (source.into_body(), None) };

        let (plain_head, is_stream) = (head.clone(), is_stream(&mut source));
        let secrets = &self.layer.secrets;
        let mut packed = call.pack(coding.clone(), group, secrets, &mut head.headers, source);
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
        let is_telling =
            offered.is_some() || is_answer || may_be_refused && refusal::is_possible(head);
        let offer = offered.unwrap_or_default();
        if is_telling {
            self.servers.note(service(&call.uri), &offer);
        }
        if let Some(name) = fields::take_preference(&mut head.headers)
            && let Some(holdings) = &self.layer.holdings
            && call.side.needs_store_for(name)
        {
            holdings.note_preference(service(&call.uri), name);
        }
        offer
    }
}

/// A service's `call` has no task to wake, and the body is polled again when it is sent.
fn is_stream(source: &mut Source) -> bool {
    !source.is_single(&mut Context::from_waker(Waker::noop()))
}

fn service(uri: &Uri) -> &str {
    secrets::service(uri.path())
}
