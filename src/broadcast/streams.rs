//! The streams of a broadcast, and when the two in its own codec start over.

use std::panic::{AssertUnwindSafe, catch_unwind};

#[cfg(feature = "http")]
use super::event::EventWriter;
use super::{
    backlog::SubscriberCounts,
    deflate_stream::DeflateStream,
    form::Form,
    message::{Coded, Message, Sent},
};
use crate::{
    Config,
    runtime::MessageWriter,
    wire::{MessageCompressor, websocket::payload_of},
};

/// About how many more bytes a stream takes after a restart, while it learns its messages anew.
const RESTART_COST: u64 = 8 << 10;
/// After this many plain bytes in both streams, a restart costs less than compressing twice does.
const MAX_NEWCOMERS_LEN: u64 = 4 << 20;
/// The newcomers' stream starts over too often to fill larger tables, or to be worth clearing them.
const NEWCOMERS_MEMORY: usize = 128 << 10;

pub(super) struct Streams {
    main: Stream,
    newcomers: Stream,
    /// The bytes that all newcomers together have been sent beyond what the main stream took.
    excess_bytes: u64,
    /// The plain bytes that have gone through both streams since there were last no newcomers.
    newcomers_len: u64,
    deflate: DeflateStream,
    #[cfg(feature = "http")]
    events: EventWriter,
}

impl Streams {
    pub(super) fn new(config: Config) -> Self {
        // A model needs room, and is primed once for each size.
        let shrinks = config.model.is_none() && 1 << config.size_log() > NEWCOMERS_MEMORY;
        let small = shrinks.then(|| config.clone().memory(NEWCOMERS_MEMORY).ok()).flatten();
        Self {
            newcomers: Stream { config: small.unwrap_or_else(|| config.clone()), open: None },
            main: Stream { config, open: None },
            excess_bytes: 0,
            newcomers_len: 0,
            deflate: DeflateStream::default(),
            #[cfg(feature = "http")]
            events: EventWriter::default(),
        }
    }

    /// Whether the next message should start the main stream over, for everyone.
    ///
    /// It does so once the newcomers' excess bytes equal what a restart will cost the others. That
    /// keeps the sum of the two close to its least, however fast subscribers come.
    pub(super) fn is_restart_due(&self, counts: SubscriberCounts) -> bool {
        // A stream that has written less than that has less to learn again.
        let spent = self.main.open.as_ref().map_or(0, |open| open.stats().wire_bytes);
        let restart_cost = spent.min(RESTART_COST) * counts.main as u64;
        counts.newcomers > 0
            && (self.excess_bytes >= restart_cost || self.newcomers_len >= MAX_NEWCOMERS_LEN)
    }

    /// The work of [coding](Self::code) `message` for `counts`.
    pub(super) fn cost(&self, message: &[u8], counts: SubscriberCounts) -> usize {
        let len = message.len();
        let cost = |stream: &Stream, readers: usize, restarts: bool| match &stream.open {
            _ if readers == 0 => 0,
            Some(open) if !restarts => open.cost(len),
            _ => MessageCompressor::new(&stream.config).cost(len),
        };
        let mut total = cost(&self.main, counts.main, counts.main_restarts).saturating_add(cost(
            &self.newcomers,
            counts.newcomers,
            counts.newcomers_restart(),
        ));
        if counts.present.has_deflate() {
            total = total.saturating_add(self.deflate.cost(len, counts, Form::all_deflate()));
        }
        #[cfg(feature = "http")]
        let total = total.saturating_add(self.events.cost(message, counts));
        total
    }

    /// Codes `message` for those who will get it.
    pub(super) fn code(
        &mut self,
        message: Message,
        is_secret: bool,
        counts: SubscriberCounts,
    ) -> Sent {
        if counts.main == 0 || counts.main_restarts {
            self.main.open = None;
        }
        if counts.newcomers == 0 || counts.newcomers_restart() {
            self.newcomers.open = None;
        }
        let main = (counts.main > 0).then(|| self.main.code(&message, is_secret)).flatten();
        let newcomers =
            (counts.newcomers > 0).then(|| self.newcomers.code(&message, is_secret)).flatten();
        if let (Some(main), Some(newcomers)) = (&main, &newcomers) {
            let extra = newcomers.frames.len().saturating_sub(main.frames.len());
            self.excess_bytes += extra as u64 * counts.newcomers as u64;
            self.newcomers_len += message.bytes().len() as u64;
        } else {
            (self.excess_bytes, self.newcomers_len) = (0, 0);
        }
        self.deflate.update(counts, Form::all_deflate());
        // On a WebSocket these two go uncompressed, and stay out of the reader's window.
        let is_deflated = !is_secret && !message.bytes().is_empty();
        Sent {
            deflate: is_deflated.then(|| self.deflate.code(message.bytes())).flatten(),
            #[cfg(feature = "http")]
            event: self.events.code(message.bytes(), is_secret, counts),
            message,
            is_secret,
            algorithm: self.main.config.algorithm(),
            main,
            newcomers,
        }
    }
}

struct Stream {
    config: Config,
    open: Option<MessageCompressor>,
}

impl Stream {
    /// `None` if the codec fails or panics. The next message then starts over.
    fn code(&mut self, message: &Message, is_secret: bool) -> Option<Coded> {
        // The compressor is dropped after a panic, so nothing half-done is used again.
        let coded = catch_unwind(AssertUnwindSafe(|| self.try_code(message, is_secret)));
        let coded = coded.ok().flatten();
        self.open.take_if(|_| coded.is_none());
        coded
    }

    fn try_code(&mut self, message: &Message, is_secret: bool) -> Option<Coded> {
        let (opens_stream, mut frames) = (self.open.is_none(), Vec::new());
        let compressor = self.open.get_or_insert_with(|| MessageCompressor::new(&self.config));
        compressor.write((), message.bytes(), is_secret, &mut frames).ok()?;
        frames.shrink_to_fit();
        let payload = payload_of(&frames, opens_stream, message.kind(), &self.config).ok()?;
        let end = compressor.end_marker()?;
        Some(Coded { opens_stream, frames: frames.into(), end, payload: payload.into() })
    }
}
