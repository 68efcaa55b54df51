//! Time follows the input's length. Valgrind counts the instructions that the program runs on some
//! input, and on ten times as much.

use std::os::{fd::OwnedFd, unix::net::UnixDatagram};

use super::*;
use crate::process::Process;

/// What each `read` of standard input returns, as from a slow pipe.
const READ_LEN: usize = 256;
const PACK: &str = "pack --codec zstd --level 1";

fn instructions(line: &str, input: &[u8]) -> u64 {
    // A pipe would join writes as timing has it. Datagrams stay apart, and an empty one is the end.
    let (desk, (sender, stdin)) = (Desk::new(), UnixDatagram::pair().unwrap());
    let mut process = Process(
        Command::new("valgrind")
            .args(["--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=counts"])
            .args(["--log-file=log", PROGRAM])
            .args(line.split(' '))
            .current_dir(&desk.0)
            .stdin(OwnedFd::from(stdin))
            .stdout(Stdio::null())
            .spawn()
            .unwrap(),
    );
    for piece in input.chunks(READ_LEN).chain([&[][..]]) {
        sender.send(piece).unwrap();
    }
    assert!(process.0.wait().unwrap().success(), "{line}");
    let counts = String::from_utf8(desk.get("counts").unwrap()).unwrap();
    counts.lines().find_map(|line| line.strip_prefix("summary: ")).unwrap().trim().parse().unwrap()
}

/// Linear work grows tenfold, sorting a little more, and quadratic work up to a hundredfold.
fn assert_linear(line: &str, size: usize, input: impl Fn(usize) -> Vec<u8>) {
    let [few, many] = [size, 10 * size].map(|size| instructions(line, &input(size)));
    println!("{line}: {few} and {many} instructions");
    assert!(many <= 14 * few, "{line}: {few} grew to {many}");
}

fn long_line(len: usize) -> Vec<u8> {
    noise(len).into_iter().map(|byte| b'a' + byte % 26).chain([b'\n']).collect()
}

#[test]
#[ignore = "needs valgrind"]
fn one_long_record_in_small_reads_takes_linear_time() {
    const LEN: usize = 200_000;
    for line in [
        PACK,
        &format!("{PACK} --format nul"),
        &format!("{PACK} --format auto"),
        "compress --lines --codec quick",
        "train --codec skrot-lz4",
    ] {
        assert_linear(line, LEN, long_line);
    }
    for kind in ["varint", "u32be", "grpc", "decimal", "netstring"] {
        assert_linear(&format!("{PACK} --format {kind}"), LEN, |len| {
            framings(&[long_line(len)]).into_iter().find(|file| file.0 == kind).unwrap().1
        });
    }
    let desk = Desk::new();
    for (writer, reader) in [(PACK, "unpack"), ("compress --lines --codec zstd", "decompress")] {
        for line in [reader, "inspect"] {
            assert_linear(line, LEN, |len| desk.run(writer, &long_line(len)));
        }
    }
}

/// Files that are named by their numbers.
fn files(count: usize, text: impl Fn(usize) -> String) -> Vec<(String, Vec<u8>)> {
    (0..count).map(|n| (n.to_string(), text(n).into())).collect()
}

fn assert_linear_on_archive(count: usize, members: impl Fn(usize) -> Vec<(String, Vec<u8>)>) {
    let archive = |count| to_raw(Algorithm::Zstd, &tar_of(&members(count)));
    assert_linear(&format!("{PACK} --format auto"), count, archive);
}

#[test]
#[ignore = "needs valgrind"]
fn files_whose_arrays_are_each_under_another_key_take_linear_time() {
    let pages = |n| format!(r#"{{"{n:08}":[{}]}}{{"{n:08}":[]}}"#, [r#"{"a":1}"#; 10].join(","));
    assert_linear_on_archive(2000, |count| files(count, pages));
}

#[test]
#[ignore = "needs valgrind"]
fn many_files_in_an_archive_with_a_long_name_take_linear_time() {
    assert_linear_on_archive(200, |count| {
        vec![("x".repeat(200 * count), tar_of(&files(count, |_| "hello".into())))]
    });
}

#[test]
#[ignore = "needs valgrind"]
fn sorting_one_long_name_among_many_takes_linear_time() {
    assert_linear_on_archive(200, |count| {
        [vec![("9".repeat(200 * count), b"hello".into())], files(count, |_| "hello".into())]
            .concat()
    });
}
