//! The subprotocol's coders, as the shared drivers take them.

use bytes::Bytes;

use crate::{
    Config, Result,
    runtime::{
        Direction, Flow, Incoming, MessageReader, MessageWriter, Meter, Outgoing, Transport,
    },
    wire::{
        Progress, ReaderState, hand_out,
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

pub(super) fn outgoing(config: &Config) -> Box<Outgoing<Compressor>> {
    // The socket has checked its own messages, and a broadcast has its own limit.
    let compressor = Compressor::new(config.clone().max_message(usize::MAX));
    Box::new(Outgoing::new(compressor, config.algorithm(), meter(Direction::Sent, config)))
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

impl MessageWriter for Compressor {
    type Kind = Kind;

    fn cost(&self, len: usize) -> usize {
        self.cost(len)
    }

    fn write(
        &mut self,
        kind: Kind,
        message: &[u8],
        is_secret: bool,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        if is_secret { self.store(kind, message, out) } else { self.compress(kind, message, out) }
    }
}
