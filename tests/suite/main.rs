//! The integration tests, as one program. Whatever can be is run for every algorithm.

mod binary;
mod broadcast;
mod cli;
mod cost;
mod damage;
mod envelope;
mod framed;
mod fuzzed;
mod golden;
#[cfg(feature = "grpc")]
mod grpc;
#[cfg(feature = "grpc")]
mod grpc_bodies;
#[path = "../../src/bin/tightwire/compare/heap.rs"]
mod heap;
mod hostile;
mod http;
mod io;
mod limits;
mod log;
mod mixed_fleet;
mod model;
mod noise;
mod originals;
mod payloads;
mod peers;
mod process;
mod queue;
#[cfg(all(feature = "axum", feature = "grpc"))]
mod readme;
#[cfg(target_os = "linux")]
mod residency;
mod rule;
mod shape;
mod skrot;
mod standard;
mod stream;
mod support;
mod topics;
#[cfg(all(feature = "grpc", feature = "tungstenite"))]
mod transports;
mod tunnel;
mod typed;
#[cfg(all(feature = "axum", feature = "tungstenite"))]
mod websocket;
