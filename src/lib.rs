//! Streaming compression middleware for tokio, built for small messages.
//!
//! | You have | Use |
//! | --- | --- |
//! | messages on a connection | [`codec::Codec`] with tokio-util's `Framed`, or [`codec::Connection`] |
//! | an `AsyncRead` or `AsyncWrite` | [`io`] |
//! | a WebSocket | `websocket` |
//! | the same messages for many subscribers | [`broadcast`] |
//! | HTTP bodies | the tower layers in `http` |
//! | gRPC calls, with tonic | the tower layers in `grpc` |
//! | payloads on a message queue | `queue` |
//! | a transport that frames for itself, or no runtime | [`wire`] |
//!
//! Each takes an [`Algorithm`], or a [`Config`] that adds levels, limits and a [`Model`]. The
//! default, [`Algorithm::Predict`], sends short text messages in under half of zstd's bytes.
//! [`Algorithm::Shape`] does the same for protobuf and other binary messages. [`Algorithm::Quick`]
//! takes more room, and encodes about as fast as zstd.
//!
//! ```
//! use futures_util::{SinkExt, TryStreamExt};
//! use tightwire::codec::{Codec, FramedExt};
//! use tokio::net::TcpStream;
//! use tokio_util::codec::Framed;
//!
//! async fn echo(socket: TcpStream) -> std::io::Result<()> {
//!     let mut connection = Framed::new(socket, Codec::predict()).finish_on_close();
//!     while let Some(message) = connection.try_next().await? {
//!         connection.send(message).await?;
//!     }
//!     connection.close().await
//! }
//! ```
//!
//! # Secrets
//!
//! Compressing a secret together with text that an attacker chooses leaks it through the size of
//! the result (CRIME, BREACH). Every transport of messages can keep one out of compression, as
//! [`Codec::store_next`](codec::Codec::store_next) does.
//!
//! # Features
//!
//! Our own codecs, `splay`, `sr`, `rzip` and Skrót are always there, and are pure Rust. All the
//! features but `reqwest`, `axum`, `tungstenite`, `wss`, `grpc`, `object-store` and `metrics` are on by
//! default, so turn the defaults off and name what you need.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `http` | the `http` module |
//! | `reqwest` | the client layers of `http` as middleware for reqwest |
//! | `axum` | `websocket::axum`, for servers |
//! | `tungstenite` | `websocket::tungstenite`, for clients and servers on tokio-tungstenite |
//! | `wss` | TLS for that client, through rustls and the system's root certificates |
//! | `grpc` | the `grpc` module, for tonic |
//! | `queue` | the `queue` module |
//! | `store` | the `store` module: model stores and self-training; `grpc`, `http` and `queue` turn it on |
//! | `object-store` | `store::BucketStore`, for S3 and the like |
//! | `metrics` | counters for every transport, through the `metrics` crate |
//! | `nats` | `queue::nats`, on async-nats |
//! | `gzip` | the algorithms `gzip` and `deflate` |
//! | `brotli` | the algorithm `br` |
//! | `zstd` | the algorithm `zstd`, and `dcz` in `http`; it builds C |
//! | `bwt` | the algorithm `bwt`; it builds C |
//! | `cli` | the `tightwire` program, and every algorithm |
//!
//! `nats` turns on rustls's `ring` provider. Beside rustls's default provider, that makes
//! `ClientConfig::builder()` panic unless the program first calls `install_default` on one of them.

// The core does not know which transports and algorithms are built on it. The build that has them
// all is the one that finds dead code.
#![cfg_attr(
    not(all(
        feature = "cli",
        feature = "http",
        feature = "grpc",
        feature = "metrics",
        feature = "queue",
        feature = "tungstenite"
    )),
    allow(dead_code, unused_imports)
)]

mod algorithm;
pub mod broadcast;
mod budget;
pub mod codec;
mod config;
mod entropy;
mod error;
#[cfg(any(feature = "axum", feature = "grpc", feature = "http", feature = "tungstenite"))]
mod fields;
#[cfg(feature = "grpc")]
pub mod grpc;
#[cfg(feature = "http")]
pub mod http;
pub mod io;
#[cfg(feature = "metrics")]
pub mod metrics;
mod model;
#[cfg(feature = "queue")]
pub mod queue;
mod runtime;
#[cfg(any(feature = "grpc", feature = "http"))]
mod secret;
#[cfg(feature = "store")]
pub mod store;
mod sync;
#[cfg(test)]
mod testing;
#[cfg(any(feature = "axum", feature = "tungstenite"))]
pub mod websocket;
pub mod wire;
mod work;

/// For this crate's own tests and fuzz targets. It is no part of the API.
#[doc(hidden)]
pub use crate::work::measure as __measure_work;
pub use crate::{
    algorithm::Algorithm,
    budget::MemoryBudget,
    config::Config,
    error::{Error, Limit, Result},
    model::{Model, ModelId, ModelTag},
};

/// Makes `cargo test` run the snippets in the manual.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/codecs.md")]
#[doc = include_str!("../docs/connections.md")]
#[doc = include_str!("../docs/limits.md")]
#[doc = include_str!("../docs/http.md")]
#[doc = include_str!("../docs/queues.md")]
#[doc = include_str!("../docs/shape.md")]
#[cfg_attr(all(feature = "grpc", feature = "object-store"), doc = include_str!("../docs/models.md"))]
#[cfg_attr(all(feature = "metrics", feature = "grpc"), doc = include_str!("../docs/operating.md"))]
#[cfg_attr(all(feature = "axum", feature = "tungstenite"), doc = include_str!("../docs/websocket.md"))]
#[cfg_attr(all(feature = "axum", feature = "http"), doc = include_str!("../docs/broadcast.md"))]
#[cfg_attr(feature = "reqwest", doc = include_str!("../docs/reqwest.md"))]
#[cfg_attr(feature = "grpc", doc = include_str!("../docs/grpc.md"))]
struct Manual;
