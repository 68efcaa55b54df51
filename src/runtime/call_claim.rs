//! The memory of an HTTP request or a gRPC call, from its body's first byte to its response's last.

use std::{
    sync::{Arc, Mutex},
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::Frame;

use super::{Claim, Flow, Meter, Need};
use crate::sync::lock;

/// One claim for all of a call. The codings of a stacked body share it, or each would wait for the
/// other. The response keeps it too: that is often made of what the handler has read.
#[derive(Clone, Debug)]
pub(crate) struct CallClaim {
    state: Arc<Mutex<(Claim, Need)>>,
    /// Whether the call is known to share a connection with others.
    is_multiplexed: bool,
}

impl CallClaim {
    pub(crate) fn new(flow: &Arc<Flow>) -> Self {
        let state = Arc::new(Mutex::new((Claim::new(Some(flow)), Need::default())));
        Self { state, is_multiplexed: flow.gate.is_some() }
    }

    /// Ready once the call may hold what it needs after `update`.
    #[inline]
    pub(crate) fn poll_resize(
        &self,
        cx: &mut Context<'_>,
        meter: &Meter,
        update: impl FnOnce(&mut Need),
    ) -> Poll<()> {
        let (claim, need) = &mut *lock(&self.state);
        update(need);
        claim.poll_resize(cx, meter, *need)
    }

    /// Gives back what the call no longer needs after `update`.
    #[inline]
    pub(crate) fn shrink(&self, update: impl FnOnce(&mut Need)) {
        let (claim, need) = &mut *lock(&self.state);
        update(need);
        claim.shrink(*need);
    }

    pub(crate) fn is_waiting(&self) -> bool {
        lock(&self.state).0.is_waiting()
    }

    /// Whether any memory is held, or may yet be by a body that is still being read.
    pub(crate) fn is_in_use(&self) -> bool {
        Arc::strong_count(&self.state) > 1 || self.is_held()
    }

    fn is_held(&self) -> bool {
        lock(&self.state).0.is_held()
    }

    /// Makes a frame of the response keep the claim. hyper drops a body as soon as its last frame is
    /// queued, and a peer that does not read leaves that frame in the queue, for each of its calls.
    pub(crate) fn attach_to(&self, frame: Frame<Bytes>) -> Frame<Bytes> {
        if !self.is_multiplexed || !self.is_held() {
            return frame;
        }
        frame.map_data(|data| Bytes::from_owner(Claimed { data, _claim: self.clone() }))
    }
}

struct Claimed {
    data: Bytes,
    _claim: CallClaim,
}

impl AsRef<[u8]> for Claimed {
    fn as_ref(&self) -> &[u8] {
        &self.data
    }
}
