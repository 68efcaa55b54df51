//! Compression with no runtime and no I/O: bytes in, bytes out.
//!
//! | You have | Write with | Read with |
//! | --- | --- | --- |
//! | messages, in order | [`MessageCompressor`] | [`MessageDecompressor`] |
//! | messages on a WebSocket | [`websocket::Compressor`] | [`websocket::Decompressor`] |
//! | messages that must each decode alone, as on a queue | [`Packer`] | [`Unpacker`] |
//! | a file or other run of bytes | [`ByteCompressor`] | [`ByteDecompressor`] |
//!
//! ```
//! use tightwire::{Config, wire::{MessageCompressor, MessageDecompressor}};
//!
//! let mut sender = MessageCompressor::new(Config::default());
//! let mut receiver = MessageDecompressor::new(Config::default());
//!
//! for price in [101, 102, 103] {
//!     let message = format!(r#"{{"symbol":"ACME","price":{price}}}"#);
//!     let mut payload = Vec::new();
//!     sender.compress(message.as_bytes(), &mut payload)?;
//!     // ... the transport carries `payload` ...
//!     assert_eq!(receiver.decompress(&mut &payload[..])?.unwrap(), message);
//! }
//! # Ok::<(), tightwire::Error>(())
//! ```

mod blocks;
mod bytes;
mod crc;
mod detect;
mod envelope;
#[cfg(feature = "grpc")]
pub(crate) mod grpc;
mod messages;
mod output;
mod progress;
mod raw;
mod stats;
mod stream;
pub mod websocket;
#[cfg_attr(not(feature = "bwt"), path = "no_workers.rs")]
mod workers;

pub use self::{
    bytes::{ByteCompressor, ByteDecompressor},
    detect::Description,
    envelope::{Packer, Unpacker, is_envelope, model_of},
    messages::{MessageCompressor, MessageDecompressor},
    stats::Stats,
};
pub(crate) use self::{
    envelope::{Decompressors, MAX_ENVELOPE_OVERHEAD, algorithm_of, opening_cost},
    output::hand_out,
    progress::{Progress, ReaderState},
    raw::{raw_reader, raw_writer},
    stream::{EndMarker, opens_stream},
};
