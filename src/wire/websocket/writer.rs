//! Turning messages into payloads.

use std::fmt;

use super::lead::{Kind, Lane, Lead};
use crate::{
    Config, Error, Result,
    wire::{
        MessageCompressor, Stats,
        stream::{Header, frame::Head},
    },
};

/// Compresses the messages that one end of a connection sends.
///
/// Every payload must reach the peer, in order. If one is not sent, go on with a new compressor.
pub struct Compressor {
    messages: MessageCompressor,
    checks: bool,
    stats: Stats,
}

impl Compressor {
    /// A compressor that holds no tables until its first message.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        Self {
            checks: config.checks,
            messages: MessageCompressor::new(config),
            stats: Stats::default(),
        }
    }

    /// Appends the payload for `message` to `out`.
    ///
    /// Never compress a secret on a connection that also carries text an attacker chooses (CRIME,
    /// BREACH): send it with [`store`](Self::store).
    ///
    /// # Errors
    ///
    /// If the message is over [`Config::max_message`], or is text and not UTF-8. Neither changes
    /// anything, so the connection can go on.
    pub fn compress(&mut self, kind: Kind, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.write(kind, message, out, MessageCompressor::compress)
    }

    /// Appends a payload of `message` uncompressed, and keeps it out of the state that both sides
    /// share.
    ///
    /// # Errors
    ///
    /// As for [`compress`](Self::compress).
    pub fn store(&mut self, kind: Kind, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.write(kind, message, out, MessageCompressor::store)
    }

    /// Messages and bytes so far, without WebSocket's own framing.
    pub fn stats(&self) -> Stats {
        self.stats
    }

    /// The work of compressing a message of `len` bytes next.
    #[inline]
    pub(crate) fn cost(&self, len: usize) -> usize {
        self.messages.cost(len)
    }

    #[inline]
    fn write(
        &mut self,
        kind: Kind,
        message: &[u8],
        out: &mut Vec<u8>,
        put: impl FnOnce(&mut MessageCompressor, &[u8], &mut Vec<u8>) -> Result<()>,
    ) -> Result<()> {
        kind.check(message)?;
        let start = out.len();
        let lead = Lead { lane: Lane::PRIVATE, opens: self.stats.messages == 0, kind, bare: None };
        out.push(lead.to_byte());
        put(&mut self.messages, message, out)
            .and_then(|()| reframe(lead, self.checks, out, start))
            .inspect_err(|_| out.truncate(start))?;
        self.stats.add_message(message.len(), out.len() - start);
        Ok(())
    }
}

/// The payload, on the first shared lane, for a message that a [`MessageCompressor`] wrote as
/// `frames`. It `opens` a stream if it was the first.
pub(crate) fn payload_of(
    frames: &[u8],
    opens: bool,
    kind: Kind,
    config: &Config,
) -> Result<Vec<u8>> {
    let lead = Lead { lane: Lane::FIRST_SHARED, opens, kind, bare: None };
    let mut payload = [&[lead.to_byte()], frames].concat();
    reframe(lead, config.checks, &mut payload, 0).map(|()| payload)
}

/// Makes a payload of the lead at `start` and the frames after it.
#[inline]
fn reframe(lead: Lead, checks: bool, out: &mut Vec<u8>, start: usize) -> Result<()> {
    let mut at = start + 1;
    if lead.opens {
        at += Header::parse(&out[at..])?.whole()?.1;
    }
    let (head, head_len) = Head::parse(&out[at..])?.whole()?;
    let head = head.ok_or(Error::Finished)?;
    if !head.wide && !head.continues {
        out.drain(at..at + head_len);
        out[start] = Lead { bare: Some(head.kind), ..lead }.to_byte();
    }
    if checks {
        lead.kind.mark(out);
    }
    Ok(())
}

impl fmt::Debug for Compressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Compressor").field("stats", &self.stats).finish_non_exhaustive()
    }
}
