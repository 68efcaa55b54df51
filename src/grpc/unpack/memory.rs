//! What the decoded messages of one request hold of their connection's bound.

use std::task::{Context, Poll, ready};

use crate::{
    grpc::source::Source,
    runtime::{CallClaim, Meter, Need, PAID_PER_WIRE_BYTE},
};

/// What a call may hold uncounted. tonic gives each a buffer of this size anyway.
const CALL_ALLOWANCE: usize = 8 << 10;

pub(super) struct OutputMemory {
    /// `None` on a client, where nothing is bounded.
    claim: Option<CallClaim>,
    /// The longest output so far. tonic's buffer stays that large until the call ends.
    held_len: usize,
}

impl OutputMemory {
    pub(super) fn new(claim: Option<CallClaim>) -> Self {
        Self { claim, held_len: 0 }
    }

    /// How much can be decoded behind `output_len` bytes without asking for memory.
    pub(super) fn room(&self, source: &Source, output_len: usize) -> usize {
        if self.claim.is_none() {
            return usize::MAX;
        }
        let paid_len = source.received_len().saturating_mul(PAID_PER_WIRE_BYTE);
        let covered = self.held_len.max(paid_len.saturating_add(CALL_ALLOWANCE));
        covered.saturating_sub(output_len).max(CALL_ALLOWANCE / 2)
    }

    /// Ready once the call may hold `output_len` bytes. Meanwhile it reads its body ahead.
    pub(super) fn poll_claim(
        &self,
        cx: &mut Context<'_>,
        source: &mut Source,
        meter: &Meter,
        output_len: usize,
    ) -> Poll<()> {
        let Some(claim) = &self.claim else { return Poll::Ready(()) };
        while claim
            .poll_resize(cx, meter, |need| *need = self.need(source, output_len))
            .is_pending()
        {
            ready!(source.poll_ahead(cx));
        }
        Poll::Ready(())
    }

    /// Notes that the output has grown to `output_len`, and gives back what was claimed beyond that.
    pub(super) fn settle(&mut self, source: &Source, output_len: usize) {
        self.held_len = self.held_len.max(output_len);
        self.claim.iter().for_each(|claim| claim.shrink(|need| *need = self.need(source, 0)));
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.claim.as_ref().is_some_and(CallClaim::is_waiting)
    }

    fn need(&self, source: &Source, output_len: usize) -> Need {
        let output = self.held_len.max(output_len).saturating_sub(CALL_ALLOWANCE);
        Need { tables: 0, output, wire_len: source.received_len() }
    }
}
