//! A subscription as the body of a `text/event-stream` response, which may be one gzip member.

use std::{
    pin::Pin,
    sync::{Arc, Weak},
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_core::Stream;

use super::{Lagged, Shared, Subscriber, event::Event, message::Subscription};
use crate::{
    Config,
    algorithm::deflate::{self, FLUSH_TAIL, GZIP_HEADER, LAST_BLOCK, Reach},
    runtime::{CodecLabel, Direction, Elapsed, Fallback, Meter, Transport},
    wire::Stats,
};

/// A comment, which an `EventSource` ignores.
const KEEP_ALIVE: &[u8] = b":\n\n";
/// It holds no text, so it leaves the reader's window in step with the shared stream.
const EMPTY_BLOCK: &[u8] = &[0x00, 0x00, 0x00, 0xff, 0xff];
/// Up to this length, checksumming a text again is quicker than combining two checksums.
const MAX_RECHECKED_LEN: usize = 4 << 10;

/// A stream of the chunks of one response's body.
#[derive(Debug)]
pub(crate) struct EventSubscriber {
    pub(crate) subscriber: Subscriber,
    /// `None` for a plain body.
    gzip: Option<Member>,
    meter: Meter,
    has_begun: bool,
    has_ended: bool,
}

/// What one reader's gzip member holds so far.
#[derive(Debug, Default)]
struct Member {
    crc: crc32fast::Hasher,
    /// Modulo 2^32, as in gzip's trailer.
    len: u32,
    /// How much of the shared stream the reader's window ends with.
    history: usize,
    /// The subscription that this history came from. A change of topics makes a new one.
    subscription: Weak<Subscription>,
}

impl Member {
    fn shared(&mut self, event: &Event) -> Bytes {
        let limit = Reach { history: self.history, ..Reach::WHOLE_WINDOW };
        let Some(code) = event.codes.as_ref().and_then(|codes| codes.within(limit)) else {
            return self.stored(&event.text);
        };
        if event.text.len() <= MAX_RECHECKED_LEN {
            self.crc.update(&event.text);
        } else {
            self.crc.combine(&event.crc);
        }
        self.len = self.len.wrapping_add(event.text.len() as u32);
        self.history = self.history.saturating_add(event.text.len());
        [code, &FLUSH_TAIL[..]].concat().into()
    }

    fn stored(&mut self, text: &[u8]) -> Bytes {
        self.crc.update(text);
        (self.len, self.history) = (self.len.wrapping_add(text.len() as u32), 0);
        let mut blocks = Vec::new();
        deflate::store(text, &mut blocks);
        blocks.into()
    }

    fn trailer(&self) -> Bytes {
        let fields = [self.crc.clone().finalize(), self.len].map(u32::to_le_bytes);
        [&LAST_BLOCK, fields.as_flattened()].concat().into()
    }
}

impl EventSubscriber {
    pub(super) fn new(subscriber: Subscriber, is_gzip: bool, config: &Config) -> Self {
        let meter = Meter::new(Transport::Http, Direction::Sent, config.naming);
        if !is_gzip {
            meter.fallback(None, Fallback::NoLayer);
        }
        let gzip = is_gzip.then(Member::default);
        Self { subscriber, gzip, meter, has_begun: false, has_ended: false }
    }

    pub(crate) fn is_gzip(&self) -> bool {
        self.gzip.is_some()
    }

    /// A chunk that holds no event.
    pub(crate) fn keep_alive(&self) -> Bytes {
        Bytes::from_static(if self.is_gzip() { EMPTY_BLOCK } else { KEEP_ALIVE })
    }

    /// The next chunk, with the length of its text.
    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Option<(Bytes, usize)>> {
        // Some clients and proxies show no response before its first byte.
        if !std::mem::replace(&mut self.has_begun, true) {
            let first = if self.is_gzip() { &GZIP_HEADER } else { KEEP_ALIVE };
            return Poll::Ready(Some((Bytes::from_static(first), 0)));
        }
        if self.has_ended {
            return Poll::Ready(None);
        }
        let Some(shared) = ready!(Pin::new(&mut self.subscriber).poll_next(cx)) else {
            self.has_ended = true;
            return Poll::Ready(self.gzip.as_ref().map(|member| (member.trailer(), 0)));
        };
        let chunk = shared.and_then(|shared| self.chunk_of(&shared).ok_or(Lagged { missed: 1 }));
        Poll::Ready(Some(chunk.unwrap_or_else(|lagged| self.notice(lagged))))
    }

    fn chunk_of(&mut self, shared: &Shared) -> Option<(Bytes, usize)> {
        let event = shared.sent.event.as_deref()?;
        let Some(member) = &mut self.gzip else {
            return Some((event.text.clone(), event.text.len()));
        };
        if !shared.is_of(&member.subscription) {
            (member.subscription, member.history) = (Arc::downgrade(&shared.subscription), 0);
        }
        Some((member.shared(event), event.text.len()))
    }

    fn notice(&mut self, Lagged { missed }: Lagged) -> (Bytes, usize) {
        let text = Bytes::from(format!("event:lagged\ndata:{missed}\n\n"));
        (self.gzip.as_mut().map_or_else(|| text.clone(), |member| member.stored(&text)), text.len())
    }
}

impl Stream for EventSubscriber {
    type Item = Bytes;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Bytes>> {
        let this = self.get_mut();
        let is_first = !this.has_begun;
        let Some((chunk, text_len)) = ready!(this.poll_chunk(cx)) else { return Poll::Ready(None) };
        let codec = if this.is_gzip() { CodecLabel::GZIP } else { CodecLabel::default() };
        // As for any other response, the whole body is one message.
        let mut stats = Stats { messages: is_first.into(), ..Stats::default() };
        stats.add_bytes(text_len, chunk.len());
        // The broadcast has counted the time.
        this.meter.add(codec, stats, Elapsed::default());
        Poll::Ready(Some(chunk))
    }
}
