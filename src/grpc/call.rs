//! One call, on either side: choosing its codings, and giving its bodies and headers those.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderMap, Uri};

use super::{
    body::Recoded,
    coding::{Coding, Envelopes},
    headers,
    offer::Offer,
    pack::Packing,
    secrets::{self, CallSecrets},
    side::Side,
    source::Source,
    unpack::{Granted, Unpacking},
};
use crate::{
    error::ErrorKind,
    fields::{CodingName, PREFER},
    runtime::{Fallback, Flow, Meter, Secrets},
    store::{Current, Held},
};

/// The group of a call's messages, on a side that has shared models.
pub(super) type Group = Option<Current<Arc<Envelopes>>>;

pub(super) struct Call {
    pub(super) side: Arc<Side>,
    pub(super) uri: Uri,
    pub(super) flow: Arc<Flow>,
    /// The models from a store that this side reads in this call.
    pub(super) held: Vec<Held>,
}

impl Call {
    pub(super) fn meter<'a>(&self, meter: &'a Meter) -> Cow<'a, Meter> {
        meter.named_with(|| secrets::method(&self.uri))
    }

    /// Tells the peer what this side reads.
    pub(super) fn offer(&self, headers: &mut HeaderMap) {
        headers::replace_our_offers(headers, self.side.codings.list(&self.held, true));
    }

    pub(super) fn group(&self) -> Group {
        let method = || secrets::method(&self.uri);
        let service = || secrets::service(method()).trim_start_matches('/');
        self.side.sender.as_ref().map(|sender| sender.current(method(), service()))
    }

    /// The best coding that `offer` covers, which has state only if the body `is_stream`. Anything
    /// less than this side would like is counted.
    pub(super) fn choose(
        &self,
        offer: &Offer,
        group: &Group,
        is_stream: impl FnOnce() -> bool,
    ) -> Option<Coding> {
        let Side { codings, config, sent, .. } = &*self.side;
        let preferred = group.as_ref().and_then(|group| group.modelled.as_ref());
        let shared = preferred.map(|model| &model.coder).filter(|coder| offer.covers(coder.name));
        let Some(envelopes) = shared.or_else(|| codings.best(offer)) else {
            self.side.fall_back(&self.uri, Fallback::NoLayer);
            return None;
        };
        let fall_back = |reason| self.meter(sent).fallback(config.algorithm(), reason);
        match (preferred, &config.model) {
            (Some(_), _) if shared.is_none() => fall_back(Fallback::ModelsDiffer),
            (None, Some(_)) if envelopes.config().model != config.model => {
                fall_back(Fallback::ModelsDiffer)
            }
            (None, None) if group.is_some() && envelopes.name.model.is_none() => {
                fall_back(Fallback::NoModel)
            }
            _ => {}
        }

        let wanted_size = codings.stream_size_log.filter(|_| is_stream());
        let stream_size_log = wanted_size.min(offer.stream_size_log);
        if wanted_size.is_some() && stream_size_log.is_none() {
            fall_back(Fallback::StatelessPeer);
        }
        Some(Coding { envelopes: envelopes.clone(), stream_size_log })
    }

    pub(super) fn pack(
        &self,
        coding: Coding,
        group: Group,
        secrets: &Secrets,
        headers: &mut HeaderMap,
        source: Source,
    ) -> Recoded<Packing> {
        headers::relabel(headers, Some(coding.token()));
        let (secrets, sampler) =
            (CallSecrets::new(secrets, &self.uri), group.map(|group| group.sampler));
        let meter = self.meter(&self.side.sent).into_owned();
        let packing = Packing::new(coding, secrets, sampler, meter, &self.flow);
        Recoded::new(source, packing, Some(self.flow.clone()))
    }

    /// Makes what the peer sent look as if it had no layer, and gives the coding to undo. Its offers
    /// must go too, or a service that forwards metadata would make them in its own name.
    ///
    /// A coding that this side lacks is left for tonic, which refuses it as the protocol says.
    pub(super) fn take_coding(&self, headers: &mut HeaderMap) -> Option<Coding> {
        if headers::offers(headers).any(headers::is_ours) {
            headers::replace_our_offers(headers, None);
        }
        let name =
            CodingName::parse(headers::coding(headers).filter(|token| headers::is_ours(token))?);
        let without_model = name.and_then(|name| self.side.codings.find_without_model(name));
        let coding = name.zip(without_model).and_then(|(name, without_model)| {
            let envelopes = self.side.codings.find(name).cloned().or_else(|| {
                let held = self.held.iter().find(|held| held.name == name.without_state())?;
                Envelopes::of_held(without_model.config(), held)
            })?;
            Some(Coding { envelopes, stream_size_log: name.stream_size_log })
        });
        let refuse = |kind, why| self.meter(&self.side.received).failure(None, kind, &why);
        match (&coding, without_model) {
            (Some(_), _) => headers::relabel(headers, None),
            (None, Some(_)) => {
                refuse(ErrorKind::MissingModel, "its grpc-encoding names another model")
            }
            (None, None) => refuse(ErrorKind::Unsupported, "its grpc-encoding is not accepted"),
        }
        coding
    }

    pub(super) fn unpack(
        &self,
        coding: Coding,
        granted: Option<Granted>,
        source: Source,
    ) -> Recoded<Unpacking> {
        let (meter, flow) = (self.meter(&self.side.received).into_owned(), Some(self.flow.clone()));
        Recoded::new(source, Unpacking::new(coding, meter, flow.clone(), granted), flow)
    }
}

/// Asks the peer to fetch the model of `group`, unless the body that `headers` lead has that.
pub(super) fn ask_for_model(group: &Group, coding: Option<&Coding>, headers: &mut HeaderMap) {
    if let Some(modelled) = group.as_ref().and_then(|group| group.modelled.as_ref())
        && coding.is_none_or(|coding| coding.envelopes.name != modelled.name)
    {
        headers.insert(PREFER, modelled.token.clone());
    }
}
