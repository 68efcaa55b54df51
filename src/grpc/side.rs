//! What a server's layer and a client's have in common.

use std::sync::Arc;

use http::HeaderMap;
use tonic::body::Body;

use super::{
    body::{Direction, Meter, Recoded},
    coding::{Coding, Codings},
    headers,
    secrets::CallSecrets,
};
use crate::Config;

#[derive(Debug)]
pub(super) struct Side {
    pub(super) codings: Codings,
    pub(super) sent: Meter,
    pub(super) received: Meter,
}

impl Side {
    pub(super) fn new(config: &Config) -> Arc<Self> {
        let codings = Codings::new(config);
        Arc::new(Self { codings, sent: Meter::default(), received: Meter::default() })
    }

    /// Tells the peer what this side reads.
    pub(super) fn offer(&self, headers: &mut HeaderMap) {
        headers::replace_our_offers(headers, self.codings.offer.as_ref());
    }

    pub(super) fn pack(
        &self,
        coding: &Arc<Coding>,
        secrets: CallSecrets,
        headers: &mut HeaderMap,
        body: Body,
    ) -> Recoded {
        headers::relabel(headers, Some(&coding.token));
        Recoded::new(body, Direction::Pack(secrets), coding.clone(), self.sent.clone())
    }

    /// Makes what the peer sent look as if it had no layer. Its offers must go too, or a service
    /// that forwards metadata would make them in its own name.
    ///
    /// A coding that this side lacks is left for tonic, which refuses it as the protocol says.
    pub(super) fn unpack(&self, headers: &mut HeaderMap, body: Body) -> Body {
        if headers::offers(headers).any(headers::is_ours) {
            headers::replace_our_offers(headers, None);
        }
        let Some(coding) = self.codings.of_body(headers) else { return body };
        headers::relabel(headers, None);
        Body::new(Recoded::new(body, Direction::Unpack, coding.clone(), self.received.clone()))
    }
}
