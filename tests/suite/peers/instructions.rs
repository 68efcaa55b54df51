//! The cost rule, measured from outside. Valgrind counts the instructions that the program runs, so
//! a loop that reports no work is counted like any other.

use std::{fs, process::Stdio};

use tempfile::TempDir;

use super::*;
use crate::hostile::{Attack, attacks};

const SMALL_LEN: usize = 20_000;
/// For each byte in or out, in an optimised build with overflow checks: three for each unit of work
/// that the rule allows.
const MAX_INSTRUCTIONS_PER_BYTE: usize = 3 * 512;

/// The instructions that reading about `len` bytes of `attack` takes, and the bytes in and out.
fn read(attack: &Attack, len: usize) -> [usize; 2] {
    let (folder, wire) = (TempDir::new().unwrap(), attack.body(len));
    fs::write(folder.path().join("wire"), &wire).unwrap();
    let mut command = Command::new("valgrind");
    command.args(["--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=counts", PROGRAM]);
    command.args(["decompress", "wire", "--max-memory", "16MiB"]);
    if attack.raw {
        command.args(["--raw", "--codec", attack.algorithm.name()]);
    }
    let output = command.current_dir(&folder).stdin(Stdio::null()).output().unwrap();
    assert_eq!(output.status.success(), !attack.is_refused(), "{}: {output:?}", attack.name);
    let counts = fs::read_to_string(folder.path().join("counts")).unwrap();
    let summary = counts.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap();
    [summary.trim().parse().unwrap(), wire.len() + output.stdout.len()]
}

#[test]
#[ignore = "needs valgrind"]
fn ten_times_the_input_runs_instructions_in_step_with_its_bytes() {
    for attack in attacks() {
        let small_len = SMALL_LEN.max(attack.parts()[1].len());
        let ([few, small], [many, large]) =
            (read(&attack, small_len), read(&attack, 10 * small_len));
        // The difference leaves out the start of the program and the first set-up.
        let per_byte = many.saturating_sub(few) / (large - small);
        println!("{}: {few} and {many} instructions, {per_byte} for each byte", attack.name);
        assert!(per_byte <= MAX_INSTRUCTIONS_PER_BYTE, "{}: {per_byte}", attack.name);
        assert!(many <= 11 * few, "{}: {few} grew to {many}", attack.name);
    }
}
