//! The test suite's properties, for libFuzzer.

#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/binary.rs"]
mod binary;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/grpc_bodies.rs"]
mod grpc_bodies;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../../src/bin/tightwire/compare/heap.rs"]
mod heap;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/hostile.rs"]
mod hostile;
#[path = "../suite/fuzzed/properties/mod.rs"]
mod properties;
#[path = "../suite/rule.rs"]
mod rule;
#[allow(dead_code, reason = "the suite uses the rest")]
#[path = "../suite/support.rs"]
mod support;

pub use properties::{TARGETS, Target};

pub fn target(name: &str) -> &'static Target {
    TARGETS.iter().find(|target| target.name == name).unwrap()
}
