//! Tests against other people's programs, on loopback ports of their own. A plain `cargo test`
//! ignores them; `.ci/run` installs the programs and runs them.

#[cfg(all(feature = "axum", feature = "wss"))]
mod autobahn;
mod brokers;
#[cfg(feature = "object-store")]
mod bucket;
mod instructions;
mod jetstream_fleet;
mod object_store;
mod redis;
#[cfg(feature = "object-store")]
mod s3;
mod web;

use std::{
    io::{Seek, Write},
    path::Path,
    process::Command,
};

use crate::process::{PROGRAM, Process};

/// `cargo test` builds the examples beside the program.
fn example(name: &str) -> Command {
    Command::new(Path::new(PROGRAM).with_file_name("examples").join(name))
}

/// The output of a command that must succeed.
fn run(command: &mut Command, input: &[u8]) -> Vec<u8> {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input).and_then(|()| stdin.rewind()).unwrap();
    let output =
        command.stdin(stdin).output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn run_for_text(command: &mut Command) -> String {
    String::from_utf8(run(command, b"")).unwrap()
}
