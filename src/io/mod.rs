//! `AsyncRead` and `AsyncWrite` wrappers.
//!
//! | | wraps a writer | wraps a reader |
//! | --- | --- | --- |
//! | compresses | [`Writer::compress`] | [`Reader::compress`] |
//! | decompresses | [`Writer::decompress`] | [`Reader::decompress`] |
//!
//! [`Duplex`] wraps a connection in both directions. Each constructor has a `_raw` twin that speaks
//! the algorithm's own format, such as gzip's, instead of our container.
//!
//! ```
//! use tightwire::{Config, io::Duplex};
//! use tokio::io::{AsyncReadExt, AsyncWriteExt};
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> std::io::Result<()> {
//! let (near, far) = tokio::io::duplex(4096);
//! let (mut client, mut server) = (Duplex::new(near, Config::default()), Duplex::new(far, Config::default()));
//!
//! client.write_all(b"PING\r\n").await?;
//! client.shutdown().await?;
//!
//! let mut request = Vec::new();
//! server.read_to_end(&mut request).await?;
//! assert_eq!(request, b"PING\r\n");
//! # Ok(()) }
//! ```
//!
//! # Flushing and ending
//!
//! Like any buffered writer, these hold data until they are flushed; a flush makes all of it
//! decodable, except in [a few raw formats](Writer::compress_raw). `shutdown` writes the end of the
//! stream. A writer that is only dropped leaves a stream that its reader reports as cut short.
//!
//! # Fairness
//!
//! A poll does about 64 KiB of work and then yields, and setting up tables counts as work. A longer
//! `bwt` block, and a reader's tables or `br` window of over 4 MiB, go to tokio's blocking pool, one
//! for each core at a time. The highest levels of `br` and `zstd` can take a tenth of a second for
//! 64 KiB.
//!
//! # Cancel safety
//!
//! A read or write that is dropped while `Pending` has moved nothing. A flush, finish or shutdown
//! may be dropped and repeated, and one end is written in all.

mod duplex;
mod engine;
mod offload;
mod pump;
mod reader;
mod turns;
mod writer;

pub use self::{duplex::Duplex, reader::Reader, writer::Writer};
pub(crate) use self::{
    engine::{Coder, Cue, Engine, Status},
    offload::offload,
    turns::Turns,
};
