//! Compressing a socket's own messages (RFC 7692, section 7.2.1).

use crate::algorithm::deflate::{Effort, Encoder, Reach, encode_alone};

pub(in crate::websocket) struct Deflater {
    limit: Reach,
    /// It stays empty if the peer keeps no context.
    encoder: Encoder,
}

impl Deflater {
    pub(in crate::websocket) fn new(limit: Reach) -> Self {
        Self { limit, encoder: Encoder::new(Effort::Lean) }
    }

    pub(in crate::websocket) fn compress(&mut self, message: &[u8], out: &mut Vec<u8>) {
        match self.limit {
            Reach { history: 0, distance } => encode_alone(message, distance, out),
            limit => self.encoder.encode(message, limit, out),
        }
    }
}
