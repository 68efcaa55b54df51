//! What must hold for any input. Each target reads its input in its own way, and supplies valid
//! inputs for a fuzzer to start from.

mod containers;
mod decoders;
#[cfg(feature = "grpc")]
mod grpc;
#[cfg(feature = "grpc")]
mod grpc_stream;
mod http;
mod models;
mod nested;
mod or_plain;
mod round_trip;
mod websocket;
#[cfg(feature = "tungstenite")]
mod websocket_deflate;

use std::sync::LazyLock;

use tightwire::Config;

use crate::{binary, rule::Limits, support::*};

/// The most that a target lets anything decode to.
const LIMIT: usize = 200_000;
const LIMITS: Limits = Limits { memory: 16 * MIB, output: LIMIT };
/// A short piece is also repeated to this length, which brings out what each one costs.
const REPEATED_LEN: usize = 16 << 10;
/// Separates the pieces of an input. Unlike a length, it survives insertions and deletions.
const SEPARATOR: &[u8] = b"\xfe\xca";

pub struct Target {
    pub name: &'static str,
    pub check: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

/// A target for the decoders of the algorithms whose names start with one of `$prefix`.
macro_rules! decoders {
    ($name:literal, $($prefix:literal),+) => {
        Target {
            name: $name,
            check: |input| decoders::check(&[$($prefix),+], input),
            seeds: || decoders::seeds(&[$($prefix),+]),
        }
    };
}

pub const TARGETS: &[Target] = &[
    Target { name: "stream", check: containers::check_stream, seeds: containers::stream_seeds },
    Target { name: "envelope", check: containers::check_envelope, seeds: containers::envelopes },
    Target { name: "or_plain", check: or_plain::check, seeds: or_plain::seeds },
    Target { name: "websocket", check: websocket::check, seeds: websocket::seeds },
    #[cfg(feature = "tungstenite")]
    Target {
        name: "websocket_deflate",
        check: websocket_deflate::check,
        seeds: websocket_deflate::seeds,
    },
    Target { name: "model", check: models::check_file, seeds: models::file_seeds },
    Target { name: "train", check: models::check_training, seeds: models::training_seeds },
    Target { name: "http", check: http::check, seeds: http::seeds },
    #[cfg(feature = "grpc")]
    Target { name: "grpc_body", check: grpc::check_body, seeds: grpc::body_seeds },
    #[cfg(feature = "grpc")]
    Target { name: "grpc_headers", check: grpc::check_headers, seeds: grpc::header_seeds },
    #[cfg(feature = "grpc")]
    Target { name: "grpc_stream", check: grpc_stream::check, seeds: grpc_stream::seeds },
    Target { name: "nested", check: nested::check, seeds: nested::seeds },
    Target { name: "round_trip", check: round_trip::check, seeds: round_trip::seeds },
    Target {
        name: "shape_round_trip",
        check: round_trip::check_shape,
        seeds: round_trip::shape_seeds,
    },
    decoders!("predict", "predict"),
    decoders!("quick", "quick"),
    decoders!("shape", "shape"),
    decoders!("splay", "splay"),
    decoders!("sr", "sr"),
    decoders!("rzip", "rzip"),
    decoders!("bwt", "bwt"),
    decoders!("skrot_lzma", "skrot-lzma"),
    decoders!("skrot_lz4", "skrot-lz4"),
    decoders!("standard", "gzip", "deflate", "br", "zstd"),
];

/// Every algorithm and kind of model, with small tables so that a fresh coder is cheap.
static CONFIGS: LazyLock<Vec<Config>> = LazyLock::new(|| {
    let small = |config: Config| config.clone().memory(16 << 10).unwrap_or(config);
    configs().into_iter().map(|config| small(config).max_message(LIMIT)).collect()
});

fn pieces(mut input: &[u8]) -> Vec<Vec<u8>> {
    let mut pieces = Vec::new();
    while let Some(end) = memchr::memmem::find(input, SEPARATOR) {
        pieces.push(input[..end].to_vec());
        input = &input[end + SEPARATOR.len()..];
    }
    pieces.push(input.to_vec());
    pieces
}

fn repeated(piece: &[u8]) -> Vec<u8> {
    piece.repeat(REPEATED_LEN.div_ceil(piece.len().max(1)))
}

fn sample() -> Vec<Vec<u8>> {
    [events(5, 2), vec![text(1500), b"ab".repeat(300), noise(20)]].concat()
}

/// A few messages of each kind of binary traffic.
fn binary_samples() -> impl Iterator<Item = Vec<Vec<u8>>> {
    binary::PACKED.into_iter().chain(binary::PROTOBUF).map(|(_, traffic)| traffic(14))
}
