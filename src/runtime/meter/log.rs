//! `tracing` events about peers, at a rate that no peer can raise. None holds any of a payload.

use std::{
    fmt::Display,
    hash::{DefaultHasher, Hash, Hasher},
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Instant,
};

use tracing::Level;

use super::labels::{CodecLabel, Direction, Fallback, Labels};
use crate::error::ErrorKind;

/// The least time between two events with the same labels and cause.
const INTERVAL_SECONDS: u64 = 10;
/// Causes are hashed into this many limiters, so they take no more memory however many there are.
const LIMITERS: usize = 1024;

struct RateLimiter {
    /// In seconds since the first event of any kind.
    next_allowed: AtomicU64,
    suppressed: AtomicU64,
}

/// If an event about `cause` may be logged now, how many were suppressed since the last one.
fn admit(labels: Labels, cause: &str) -> Option<u64> {
    static EPOCH: LazyLock<Instant> = LazyLock::new(Instant::now);
    static TABLE: [RateLimiter; LIMITERS] =
        [const { RateLimiter { next_allowed: AtomicU64::new(0), suppressed: AtomicU64::new(0) } };
            LIMITERS];

    let mut hasher = DefaultHasher::new();
    (labels, cause).hash(&mut hasher);
    let RateLimiter { next_allowed, suppressed } = &TABLE[hasher.finish() as usize % LIMITERS];
    // WebAssembly has no clock, so each cause is logged once there.
    let now = if cfg!(target_family = "wasm") { 0 } else { EPOCH.elapsed().as_secs() };
    let advance = |next| (now >= next).then_some(now + INTERVAL_SECONDS);
    if next_allowed.fetch_update(Relaxed, Relaxed, advance).is_ok() {
        return Some(suppressed.swap(0, Relaxed));
    }
    suppressed.fetch_add(1, Relaxed);
    None
}

/// An event with the labels that every one has, if it is enabled and its rate allows.
macro_rules! limited {
    ($level:expr, $labels:expr, $cause:expr, $($fields_and_text:tt)+) => {
        if tracing::event_enabled!(target: "tightwire", $level)
            && let Some(suppressed) = admit($labels, $cause)
        {
            let Labels { transport, direction, name } = $labels;
            let (transport, direction) = (transport.name(), direction.name());
            tracing::event!(
                target: "tightwire", $level, transport, direction, name, suppressed, $($fields_and_text)+
            );
        }
    };
}

pub(super) fn fallback(labels: Labels, codec: CodecLabel, fallback: Fallback) {
    let (reason, how) = fallback.describe();
    let codec = codec.name();
    match fallback {
        Fallback::ModelsDiffer | Fallback::NoMemory => {
            limited!(Level::WARN, labels, reason, codec, reason, "sent {how}")
        }
        Fallback::NoLayer | Fallback::NotAccepted | Fallback::StatelessPeer => {
            limited!(Level::INFO, labels, reason, codec, reason, "sent {how}")
        }
        _ => limited!(Level::DEBUG, labels, reason, codec, reason, "sent {how}"),
    }
}

pub(super) fn error(labels: Labels, codec: CodecLabel, kind: ErrorKind, why: &dyn Display) {
    let (codec, kind) = (codec.name(), kind.name());
    let what = match labels.direction {
        Direction::Sent => "cannot compress",
        Direction::Received => "refused input",
    };
    limited!(Level::WARN, labels, kind, codec, kind, "{what}: {why}");
}

pub(super) fn waits_for_memory(labels: Labels, bytes: usize) {
    limited!(
        Level::WARN,
        labels,
        "memory",
        bytes,
        "input waits for memory; raise max_memory or the MemoryBudget if the peer is honest"
    );
}
