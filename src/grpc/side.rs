//! What a server's layer and a client's have in common.

use std::{borrow::Cow, sync::Arc};

use http::{HeaderMap, Uri};
use tonic::body::Body;

use super::{
    body::{Operation, Recoded},
    coding::{Choices, Coding, Codings},
    headers,
    secrets::{self, CallSecrets},
};
use crate::{
    Config,
    error::ErrorKind,
    runtime::{Direction, Fallback, Flow, Meter, Transport},
};

#[derive(Debug)]
pub(super) struct Side {
    pub(super) codings: Codings,
    /// Whether the user has given a model to write with.
    has_model: bool,
    pub(super) sent: Meter,
    pub(super) received: Meter,
}

/// One call, on either side.
pub(super) struct Call {
    pub(super) side: Arc<Side>,
    pub(super) uri: Uri,
    pub(super) flow: Arc<Flow>,
}

impl Side {
    pub(super) fn new(config: &Config) -> Arc<Self> {
        let meter = |direction| Meter::shared(Transport::Grpc, direction, config.naming);
        let (sent, received) = (meter(Direction::Sent), meter(Direction::Received));
        Arc::new(Self {
            codings: Codings::new(config),
            has_model: config.model.is_some(),
            sent,
            received,
        })
    }

    /// Tells the peer what this side reads.
    pub(super) fn offer(&self, headers: &mut HeaderMap) {
        headers::replace_our_offers(headers, self.codings.offer.as_ref());
    }

    /// Counts a call to `uri` in which this side compresses nothing.
    pub(super) fn fall_back(&self, uri: &Uri, reason: Fallback) {
        self.sent.named_with(|| secrets::method(uri)).fallback(None, reason);
    }
}

impl Call {
    fn meter<'a>(&self, meter: &'a Meter) -> Cow<'a, Meter> {
        meter.named_with(|| secrets::method(&self.uri))
    }

    /// The best coding among `choices`. Anything less than this side's first is counted.
    pub(super) fn choose(&self, choices: Choices) -> Option<&Arc<Coding>> {
        let best = self.side.codings.best(choices);
        match best {
            None => self.side.fall_back(&self.uri, Fallback::NoLayer),
            Some(coding) if !choices.has_first() && self.side.has_model => {
                let codec = Some(coding.config().algorithm());
                self.meter(&self.side.sent).fallback(codec, Fallback::ModelsDiffer);
            }
            Some(_) => {}
        }
        best
    }

    pub(super) fn pack(
        &self,
        coding: &Arc<Coding>,
        secrets: CallSecrets,
        headers: &mut HeaderMap,
        body: Body,
    ) -> Recoded {
        headers::relabel(headers, Some(&coding.token));
        self.recode(body, Operation::Pack(secrets), coding, &self.side.sent)
    }

    /// Makes what the peer sent look as if it had no layer, and gives the coding to undo. Its offers
    /// must go too, or a service that forwards metadata would make them in its own name.
    ///
    /// A coding that this side lacks is left for tonic, which refuses it as the protocol says.
    pub(super) fn take_coding(&self, headers: &mut HeaderMap) -> Option<&Arc<Coding>> {
        if headers::offers(headers).any(headers::is_ours) {
            headers::replace_our_offers(headers, None);
        }
        let coding = self.side.codings.of_body(headers);
        if coding.is_some() {
            headers::relabel(headers, None);
        } else if let Some(token) = headers::coding(headers).filter(|token| headers::is_ours(token))
        {
            let (kind, why) = match self.side.codings.lacks_only_the_model(token) {
                true => (ErrorKind::MissingModel, "its grpc-encoding names another model"),
                false => (ErrorKind::Unsupported, "its grpc-encoding is not accepted"),
            };
            self.meter(&self.side.received).failure(None, kind, &why);
        }
        coding
    }

    pub(super) fn unpack(&self, coding: &Arc<Coding>, body: Body) -> Recoded {
        self.recode(body, Operation::Unpack, coding, &self.side.received)
    }

    fn recode(
        &self,
        body: Body,
        operation: Operation,
        coding: &Arc<Coding>,
        meter: &Meter,
    ) -> Recoded {
        let (meter, flow) = (self.meter(meter).into_owned(), Some(self.flow.clone()));
        Recoded::new(body, operation, coding.clone(), meter, flow)
    }
}
