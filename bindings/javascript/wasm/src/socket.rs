//! Decoding a WebSocket's message over several calls, between which the event loop runs.

use tightwire::{
    Config, Result,
    wire::websocket::{Decompressor, Kind},
};

/// A call ends once it has read and written this much together.
const STEP_LEN: usize = 64 << 10;

/// It keeps the payload and the message itself, since others use the engine's buffers meanwhile.
pub struct SocketReader {
    decompressor: Decompressor,
    payload: Vec<u8>,
    read_len: usize,
    message: Vec<u8>,
}

impl SocketReader {
    pub fn new(config: Config) -> Self {
        let decompressor = Decompressor::new(config);
        Self { decompressor, payload: Vec::new(), read_len: 0, message: Vec::new() }
    }

    pub fn begin(&mut self, payload: &[u8]) {
        (self.payload, self.read_len) = (payload.to_vec(), 0);
    }

    /// Decodes on. Once the message is whole, this puts it in `out` and gives its kind.
    pub fn advance(&mut self, out: &mut Vec<u8>) -> Result<Option<Kind>> {
        let end = self.read_len + self.message.len() + STEP_LEN;
        while self.read_len + self.message.len() < end {
            let mut rest = self.payload.get(self.read_len..).unwrap_or_default();
            let kind = self.decompressor.decompress_step(&mut rest, &mut self.message)?;
            self.read_len = self.payload.len() - rest.len();
            if kind.is_some() {
                (*out, self.payload) = (std::mem::take(&mut self.message), Vec::new());
                return Ok(kind);
            }
        }
        Ok(None)
    }
}
