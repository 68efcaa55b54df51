//! Ours beside the peers, in one run, as ratios.
//!
//! ```text
//! cargo bench --all-features --bench targets -- CORPUS [SECTION]...
//! ```
//!
//! `CORPUS` holds `bulk/` and `messages/`; without it, `$TIGHTWIRE_SHARED/corpus` is used.
//! `docs/benchmarks.md` gives the method.

#[path = "../../tests/suite/binary.rs"]
mod binary;
#[cfg(feature = "axum")]
mod broadcast;
mod bulk;
#[allow(dead_code, reason = "the program uses the rest")]
#[path = "../../src/bin/tightwire/compare/coders.rs"]
mod coders;
mod connections;
mod corpus;
mod events;
mod fleet;
mod growth;
#[cfg(feature = "grpc")]
mod grpc;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/suite/hostile.rs"]
mod hostile;
mod http;
#[path = "../../tests/suite/peers/jetstream_fleet.rs"]
mod jetstream_fleet;
mod load;
mod predict;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/suite/process.rs"]
mod process;
mod queue;
mod quick;
#[cfg(all(feature = "grpc", feature = "object-store"))]
mod replicas;
mod shape;
mod siege;
mod skrot;
mod sockets;
mod timing;
mod tunnel;

use std::{
    env,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};

type Section = fn(&Path) -> Result<()>;

const SECTIONS: &[(&str, Section)] = &[
    ("predict", predict::run),
    ("quick", quick::run),
    ("shape", shape::run),
    ("connections", connections::run),
    ("originals", bulk::originals),
    ("bwt", bulk::bwt),
    ("skrot", skrot::run),
    ("http", http::run),
    #[cfg(feature = "grpc")]
    ("grpc-unary", grpc::unary),
    #[cfg(feature = "grpc")]
    ("grpc-streams", grpc::streams),
    #[cfg(all(feature = "grpc", feature = "object-store"))]
    ("replicas", replicas::run),
    ("siege", siege::http::run),
    #[cfg(feature = "tungstenite")]
    ("siege-websocket", siege::websocket::run),
    #[cfg(feature = "grpc")]
    ("siege-grpc", siege::grpc::run),
    ("events", events::run),
    ("sockets", sockets::run),
    #[cfg(feature = "axum")]
    ("broadcast", broadcast::run),
    #[cfg(all(feature = "axum", feature = "tungstenite"))]
    ("deflate", broadcast::deflate),
    ("queue", queue::run),
    ("fleet", fleet::run),
    ("tunnel", tunnel::run),
    ("scaling", growth::time),
    ("memory", growth::memory),
    ("load", load::run),
];

fn main() -> Result<()> {
    if env::args().any(|word| word == load::SERVER_FLAG) {
        return load::serve();
    }
    if env::args().any(|word| word == siege::SERVER_FLAG) {
        return siege::serve();
    }
    #[cfg(feature = "axum")]
    if env::args().any(|word| word == broadcast::SERVER_FLAG) {
        return broadcast::serve();
    }
    let is_section = |word: &String| SECTIONS.iter().any(|(name, _)| name == word);
    let words = env::args().skip(1).filter(|word| !word.starts_with("--"));
    let (chosen, folders): (Vec<_>, Vec<_>) = words.partition(is_section);
    let shared = env::var_os("TIGHTWIRE_SHARED").map(|shared| Path::new(&shared).join("corpus"));
    let corpus = folders
        .first()
        .map(PathBuf::from)
        .or(shared)
        .context("name the corpus: cargo bench -- FOLDER")?;
    let corpus = if corpus.join("corpus").is_dir() { corpus.join("corpus") } else { corpus };
    ensure!(corpus.is_dir(), "{} is neither a folder nor a section", corpus.display());

    if env::args().any(|word| word == events::SERVER_FLAG) {
        return events::serve(&corpus);
    }
    for (name, run) in SECTIONS.iter().filter(|(name, _)| {
        chosen.is_empty() || chosen.iter().any(|word| name.starts_with(word.as_str()))
    }) {
        println!("\n## {name}\n");
        run(&corpus)?;
    }
    Ok(())
}
