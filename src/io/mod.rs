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
//! A poll does a millisecond or two of work at most, and then yields. Longer steps, such as a `bwt`
//! block, a high level of `br` or `zstd`, large tables or a model's first use, go to tokio's blocking
//! pool. A write of bytes for such a step copies them and returns, so a later call reports its error.
//!
//! # Cancel safety
//!
//! A read or write that is dropped while `Pending` has moved nothing. A flush, finish or shutdown
//! may be dropped and repeated, and one end is written in all.

mod duplex;
mod pump;
mod reader;
mod writer;

pub use self::{duplex::Duplex, reader::Reader, writer::Writer};
