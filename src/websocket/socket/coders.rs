//! The coders of the subprotocol and of permessage-deflate, as the shared drivers take them.

use bytes::Bytes;

use crate::{
    Config, Result,
    algorithm::{
        STEP_LEN,
        deflate::{Encoder, Reach, WINDOW_LEN},
    },
    runtime::{
        CodecLabel, Direction, Flow, Incoming, MessageReader, MessageWriter, Meter, Outgoing,
        Transport,
    },
    websocket::deflate::{Deflater, Inflater},
    wire::{
        Progress, ReaderState, Stats, hand_out,
        websocket::{Compressor, Decompressor, Kind},
    },
};

pub(super) fn meter(direction: Direction, config: &Config) -> Meter {
    Meter::new(Transport::WebSocket, direction, config.naming)
}

pub(super) fn incoming<M: Send + 'static>(
    config: &Config,
    convert: fn(Kind, Bytes) -> Result<M>,
) -> Box<Incoming<Reader<M>>> {
    let reader = Reader { decompressor: Decompressor::new(config), message: Vec::new(), convert };
    Box::new(Incoming::new(reader, meter(Direction::Received, config), Flow::of_reader(config)))
}

pub(super) fn inflating<M: Send + 'static>(
    config: &Config,
    limit: Reach,
    convert: fn(Kind, Bytes) -> Result<M>,
) -> Box<Incoming<DeflateReader<M>>> {
    let reader = DeflateReader {
        inflater: Inflater::new(limit, config.max_message),
        kind: Kind::Binary,
        message: Vec::new(),
        is_inflated: false,
        stats: Stats::default(),
        convert,
    };
    Box::new(Incoming::new(reader, meter(Direction::Received, config), Flow::of_reader(config)))
}

/// A writer of permessage-deflate within `deflate`, or without that of the subprotocol.
pub(super) fn outgoing(config: &Config, deflate: Option<Reach>) -> Box<Outgoing<Writer>> {
    let (algorithm, meter) = (config.algorithm(), meter(Direction::Sent, config));
    let (writer, codec) = match deflate {
        Some(limit) => (Writer::Deflate(Deflater::new(limit)), CodecLabel::DEFLATE),
        None => {
            // The socket has checked its own messages, and a broadcast has its own limit.
            let compressor = Compressor::new(config.clone().max_message(usize::MAX));
            (Writer::Tightwire(Box::new(compressor)), algorithm.into())
        }
    };
    Box::new(Outgoing::new(writer, algorithm, meter).counting_as(codec))
}

/// A decompressor, and the message that it has in hand.
pub(super) struct Reader<M> {
    decompressor: Decompressor,
    message: Vec<u8>,
    /// Makes the library's message. That checks a text again, so it is part of the last step.
    convert: fn(Kind, Bytes) -> Result<M>,
}

impl<M: Send + 'static> MessageReader for Reader<M> {
    /// With its length.
    type Message = (M, usize);

    #[inline]
    fn step(&mut self, payload: &mut &[u8]) -> Result<Progress<(M, usize)>> {
        Ok(match self.decompressor.step(payload, &mut self.message)? {
            Progress::Whole(kind) => {
                let len = self.message.len();
                Progress::Whole(((self.convert)(kind, hand_out(&mut self.message))?, len))
            }
            Progress::Partial => Progress::Partial,
            Progress::NeedsInput => Progress::NeedsInput,
        })
    }

    #[inline]
    fn state(&self) -> ReaderState {
        self.decompressor.state()
    }

    fn tables_len(&self) -> usize {
        self.decompressor.tables_len()
    }
}

/// An inflater, and the message that it has in hand.
pub(super) struct DeflateReader<M> {
    inflater: Inflater,
    /// The frame says this, and the payload does not. Set it before each payload.
    pub(super) kind: Kind,
    message: Vec<u8>,
    /// The message is whole, and the next step only converts it.
    is_inflated: bool,
    stats: Stats,
    /// Makes the library's message, which checks a text for UTF-8.
    convert: fn(Kind, Bytes) -> Result<M>,
}

impl<M: Send + 'static> MessageReader for DeflateReader<M> {
    /// With its kind and its bytes, so that nobody takes it apart and has to check it again.
    type Message = (M, Kind, Bytes);

    fn step(&mut self, payload: &mut &[u8]) -> Result<Progress<Self::Message>> {
        if !self.is_inflated {
            let available = payload.len();
            let progress = self.inflater.step(payload, &mut self.message);
            self.stats.add_bytes(0, available - payload.len());
            self.is_inflated = progress? == Progress::Whole(());
            // Checking a long text is a step of its own, so that it can leave the thread.
            if !self.is_inflated || self.message.len() > STEP_LEN {
                return Ok(Progress::Partial);
            }
        }
        self.is_inflated = false;
        let bytes = hand_out(&mut self.message);
        let message = (self.convert)(self.kind, bytes.clone())?;
        self.stats.add_message(bytes.len(), 0);
        // A socket between messages holds only its history.
        self.message = Vec::new();
        Ok(Progress::Whole((message, self.kind, bytes)))
    }

    fn state(&self) -> ReaderState {
        let message_len = self.message.len();
        let next_cost = if self.is_inflated && self.kind == Kind::Text { message_len } else { 0 };
        ReaderState { next_cost, message_len, algorithm: None, stats: self.stats }
    }

    fn codec(&self) -> CodecLabel {
        CodecLabel::DEFLATE
    }

    /// The history, and an inflater with its own copy of that.
    fn tables_len(&self) -> usize {
        3 * WINDOW_LEN
    }
}

pub(super) enum Writer {
    Tightwire(Box<Compressor>),
    /// It is never given a secret, which goes as an uncompressed message.
    Deflate(Deflater),
}

/// How a payload travels.
#[derive(Clone, Copy)]
pub(super) enum Carrier {
    /// As a binary message, in the subprotocol.
    Binary,
    /// As a message of its own kind, with the bit RSV1.
    Deflated,
}

impl MessageWriter for Writer {
    type Kind = (Kind, Carrier);

    fn cost(&self, len: usize) -> usize {
        match self {
            Self::Tightwire(compressor) => compressor.cost(len),
            Self::Deflate(_) => Encoder::cost(len),
        }
    }

    fn write(
        &mut self,
        (kind, _): Self::Kind,
        message: &[u8],
        is_secret: bool,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        match self {
            Self::Tightwire(compressor) if is_secret => compressor.store(kind, message, out)?,
            Self::Tightwire(compressor) => compressor.compress(kind, message, out)?,
            Self::Deflate(deflater) => deflater.compress(message, out),
        }
        Ok(())
    }
}
