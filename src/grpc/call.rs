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
    store::{Fetched, Modelled, Sampler},
};

pub(super) struct Call {
    pub(super) side: Arc<Side>,
    pub(super) uri: Uri,
    pub(super) flow: Arc<Flow>,
    /// The models from a store that this side reads in this call.
    pub(super) fetched: Vec<Fetched>,
    /// The model from a store that this side would like to write with.
    preferred: Option<Arc<Modelled<Arc<Envelopes>>>>,
    sampler: Option<Sampler>,
}

impl Call {
    pub(super) fn new(side: Arc<Side>, uri: Uri, flow: Arc<Flow>, fetched: Vec<Fetched>) -> Self {
        Self { side, uri, flow, fetched, preferred: None, sampler: None }
    }

    pub(super) fn meter<'a>(&self, meter: &'a Meter) -> Cow<'a, Meter> {
        meter.named_with(|| secrets::method(&self.uri))
    }

    /// Tells the peer what this side reads.
    pub(super) fn offer(&self, headers: &mut HeaderMap) {
        headers::replace_our_offers(headers, self.side.codings.list(&self.fetched, true));
    }

    /// Finds the group that shares a model with this call's messages, on a side that has a store.
    pub(super) fn join_group(&mut self) {
        let Some(sender) = &self.side.sender else { return };
        let method = secrets::method(&self.uri);
        let group = sender.current(method, secrets::service(method).trim_start_matches('/'));
        (self.preferred, self.sampler) = (group.modelled, Some(group.sampler));
    }

    /// The name of the coding with the group's model.
    pub(super) fn preferred(&self) -> Option<CodingName> {
        self.preferred.as_ref().map(|preferred| preferred.name)
    }

    /// Asks the peer to fetch the group's model, unless the body is in a `coding` that has it.
    pub(super) fn ask_for_model(&self, coding: Option<&Coding>, headers: &mut HeaderMap) {
        if let Some(preferred) = &self.preferred
            && coding.is_none_or(|coding| coding.envelopes.name != preferred.name)
        {
            headers.insert(PREFER, preferred.token.clone());
        }
    }

    /// The coding with the group's model if the peer `reads` that, and else the best in its `offer`.
    /// It has state only if the body `is_stream`. Anything less than this side would like is counted.
    pub(super) fn choose(
        &self,
        offer: &Offer,
        reads: impl FnOnce(CodingName) -> bool,
        is_stream: impl FnOnce() -> bool,
    ) -> Option<Coding> {
        let (Side { codings, config, sent, sender, .. }, preferred) =
            (&*self.side, &self.preferred);
        let shared = preferred.as_ref().filter(|model| reads(model.name)).map(|model| &model.coder);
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
            (None, None) if sender.is_some() && envelopes.name.model.is_none() => {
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
        &mut self,
        coding: Coding,
        secrets: &Secrets,
        headers: &mut HeaderMap,
        source: Source,
    ) -> Recoded<Packing> {
        headers::relabel(headers, Some(coding.token()));
        let (secrets, sampler) = (CallSecrets::new(secrets, &self.uri), self.sampler.take());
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
        headers::coding(headers).filter(|token| headers::is_ours(token))?;
        let name = self.side.codings.name_in(headers);
        let without_model = name.and_then(|name| self.side.codings.find_without_model(name));
        let coding = name.zip(without_model).and_then(|(name, without_model)| {
            let envelopes = self.side.codings.find(name).cloned().or_else(|| {
                let fetched =
                    self.fetched.iter().find(|fetched| fetched.name == name.without_state())?;
                Envelopes::of_fetched(without_model.config(), fetched)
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
