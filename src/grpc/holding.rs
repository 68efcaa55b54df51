//! A response that keeps its request's memory claimed until it has been sent.

use std::{pin::Pin, task::Context};

use bytes::Bytes;
use http_body::SizeHint;
use tonic::{Status, body::Body};

use super::Polled;
use crate::runtime::CallClaim;

/// A response is often made of its request, and a peer that does not read it keeps that in memory.
pub(super) struct Holding {
    inner: Body,
    claim: CallClaim,
}

impl Holding {
    pub(super) fn wrap(inner: Body, claim: Option<CallClaim>) -> Body {
        match claim.filter(CallClaim::is_in_use) {
            Some(claim) => Body::new(Self { inner, claim }),
            None => inner,
        }
    }
}

impl http_body::Body for Holding {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        Pin::new(&mut self.inner).poll_frame(cx).map_ok(|frame| self.claim.attach_to(frame))
    }

    fn is_end_stream(&self) -> bool {
        self.inner.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.inner.size_hint()
    }
}
