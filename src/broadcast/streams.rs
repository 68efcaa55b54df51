//! The two streams of a broadcast, and when they start over.

use super::{
    backlog::Audience,
    message::{Coded, Message, Sent},
};
use crate::{
    Config,
    wire::{MessageCompressor, websocket::payload_of},
};

/// About how many more bytes a stream takes while it learns its messages anew.
const PRICE_OF_RESTART: u64 = 8 << 10;
/// After this many plain bytes a restart costs little, and saves compressing everything twice.
const MAX_LOBBY_LEN: u64 = 4 << 20;
/// The lobby starts over too often to fill more, or to be worth clearing it.
const LOBBY_MEMORY: usize = 128 << 10;

pub(super) struct Streams {
    main: Stream,
    lobby: Stream,
    /// What those in the lobby have been sent beyond the main stream's bytes, all together.
    waste: u64,
    /// The plain bytes since the lobby was last empty.
    lobby_len: u64,
}

impl Streams {
    pub(super) fn new(config: Config) -> Self {
        // A model needs room, and is primed once for each size.
        let shrinks = config.model.is_none() && 1 << config.size_log() > LOBBY_MEMORY;
        let small = shrinks.then(|| config.clone().memory(LOBBY_MEMORY).ok()).flatten();
        Self {
            lobby: Stream { config: small.unwrap_or_else(|| config.clone()), open: None },
            main: Stream { config, open: None },
            waste: 0,
            lobby_len: 0,
        }
    }

    /// Whether the next message should start the main stream over, for everyone.
    ///
    /// It waits until waiting has cost what the restart will, which keeps the sum of both close to
    /// its least however fast subscribers come.
    pub(super) fn is_restart_due(&self, audience: Audience) -> bool {
        // A young stream has not learnt that much to lose.
        let spent = self.main.open.as_ref().map_or(0, |open| open.stats().wire_bytes);
        let price = spent.min(PRICE_OF_RESTART) * audience.main as u64;
        audience.lobby > 0 && (self.waste >= price || self.lobby_len >= MAX_LOBBY_LEN)
    }

    /// Codes `message` for those who will get it.
    pub(super) fn code(&mut self, message: Message, is_secret: bool, audience: Audience) -> Sent {
        if audience.main == 0 || audience.main_is_new {
            self.main.open = None;
        }
        if audience.lobby == 0 || audience.lobby_is_new {
            self.lobby.open = None;
        }
        let main = (audience.main > 0).then(|| self.main.code(&message, is_secret)).flatten();
        let lobby = (audience.lobby > 0).then(|| self.lobby.code(&message, is_secret)).flatten();
        if let (Some(main), Some(lobby)) = (&main, &lobby) {
            let extra = lobby.frames.len().saturating_sub(main.frames.len());
            self.waste += extra as u64 * audience.lobby as u64;
            self.lobby_len += message.bytes().len() as u64;
        } else {
            (self.waste, self.lobby_len) = (0, 0);
        }
        Sent { message, is_secret, main, lobby }
    }
}

struct Stream {
    config: Config,
    open: Option<MessageCompressor>,
}

impl Stream {
    /// `None` if a library behind the codec fails. The next message then starts over.
    fn code(&mut self, message: &Message, is_secret: bool) -> Option<Coded> {
        let opens_stream = self.open.is_none();
        let mut compressor =
            self.open.take().unwrap_or_else(|| MessageCompressor::new(&self.config));
        let write = if is_secret { MessageCompressor::store } else { MessageCompressor::compress };
        let mut frames = Vec::new();
        write(&mut compressor, message.bytes(), &mut frames).ok()?;
        frames.shrink_to_fit();
        let payload = payload_of(&frames, opens_stream, message.kind(), &self.config).ok()?;
        let end = compressor.end_marker()?;
        self.open = Some(compressor);
        Some(Coded { opens_stream, frames: frames.into(), end, payload: payload.into() })
    }
}
