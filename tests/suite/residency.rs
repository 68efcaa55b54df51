//! A reader's tables take memory as they are used, and not as a header asks for them.
//!
//! Resident memory belongs to a whole process, so each case runs in a child of the test program.

use std::{
    env,
    ffi::OsString,
    fs,
    process::{self, Command},
    thread,
};

use tightwire::{
    Algorithm, Config,
    wire::{MessageCompressor, MessageDecompressor},
};

use crate::{heap, support::*};

/// In a child's environment: the file that it is to read.
const WIRE_PATH: &str = "TIGHTWIRE_TEST_RESIDENCY_WIRE";
const REPORT: &str = "resident bytes: ";

/// Every size over the default that a header can ask for.
fn large_configs() -> impl Iterator<Item = (Config, usize)> {
    let sized = |algorithm| {
        (21..32)
            .filter_map(move |log| Some((Config::new(algorithm).memory(1 << log).ok()?, 1 << log)))
    };
    [Algorithm::Sr, Algorithm::Predict, Algorithm::Quick, Algorithm::Shape]
        .into_iter()
        .flat_map(sized)
}

/// A whole stream of one message.
fn stream(config: &Config, message: &[u8]) -> Vec<u8> {
    stream_of(config, &[message.to_vec()]).0
}

/// A reader that has read `wire`, and then the start of another stream, so that it has been reset
/// and still holds its tables.
fn reader_after(mut wire: &[u8]) -> MessageDecompressor {
    let mut reader = MessageDecompressor::new(Config::default().max_memory(128 * MIB));
    while reader.decompress(&mut wire).unwrap().is_some() {}
    assert!(wire.is_empty() && !reader.is_finished());
    reader
}

/// `streams`, and then one that stays open.
fn left_open(config: &Config, mut streams: Vec<u8>) -> Vec<u8> {
    let mut compressor = MessageCompressor::new(config);
    compressor.compress(b"a", &mut streams).unwrap();
    streams
}

fn anonymous_bytes() -> usize {
    // Unlike the counters in `status`, this is exact.
    let rollup = fs::read_to_string("/proc/self/smaps_rollup").unwrap();
    let line = rollup.lines().find_map(|line| line.strip_prefix("Anonymous:")).unwrap();
    line.split_whitespace().next().unwrap().parse::<usize>().unwrap() << 10
}

/// A child's part: it reads the file at `path`, and says how much memory that took.
fn report_on(path: OsString) {
    // With huge pages, the first write to a table would bring in 2 MiB of it.
    rustix::thread::disable_transparent_huge_pages(true).unwrap();
    let wire = fs::read(path).unwrap();
    let before = anonymous_bytes();
    let _reader = reader_after(&wire);
    println!("{REPORT}{}", anonymous_bytes().saturating_sub(before));
}

/// Asserts that reading the streams that `write` gives for each size leaves at most `max` of that
/// size resident.
fn assert_resident(write: impl Fn(&Config, usize) -> Vec<u8>, max: impl Fn(usize) -> usize) {
    if let Some(path) = env::var_os(WIRE_PATH) {
        report_on(path);
        process::exit(0);
    }
    let this_test = thread::current().name().unwrap().to_owned();
    let file = tempfile::NamedTempFile::new().unwrap();
    for (config, size) in large_configs() {
        fs::write(&file, left_open(&config, write(&config, size))).unwrap();
        let output = Command::new(env::current_exe().unwrap())
            .args(["--exact", &this_test, "--nocapture"])
            .env(WIRE_PATH, file.path())
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        let report = printed.lines().find_map(|line| line.split_once(REPORT));
        let resident: usize = report.unwrap_or_else(|| panic!("{output:?}")).1.parse().unwrap();
        let case = format!("{} of {} MiB: {} KiB", config.algorithm(), size / MIB, resident >> 10);
        println!("{case}");
        assert!(resident <= max(size), "{case}");
    }
}

#[test]
fn a_new_reader_takes_few_pages() {
    assert_resident(|_, _| Vec::new(), |_| MIB / 2);
}

#[test]
fn starting_over_takes_few_pages_however_often() {
    for count in [1, 3000] {
        assert_resident(|config, _| stream(config, b"a").repeat(count), |_| MIB / 2);
    }
}

/// The shorter streams fill the journals' lists, and the longer ones close the journals of `sr`.
/// What comes out also passes through the history, which is a quarter of the size.
#[test]
fn starting_over_after_zeros_takes_only_the_history() {
    for share in [1024, 24] {
        let zeros = |config: &Config, size: usize| {
            stream_of(config, &vec![vec![0; 2048]; size / share / 2048]).0.repeat(4)
        };
        assert_resident(zeros, |size| 3 * MIB / 4 + size / share * 9 / 8);
    }
}

#[test]
fn journals_add_little_to_the_tables() {
    for (config, size) in large_configs() {
        let wire = left_open(&config, stream(&config, &text(30_000)).repeat(2));
        let (_reader, usage) = heap::measure(|| reader_after(&wire));
        assert!(usage.held as usize <= size + (128 << 10), "{config:?}: {usage:?}");
    }
}

/// The lengths fill the lists of the journals, close them, and make `quick` set up all its rows.
#[test]
fn large_tables_read_the_same_whatever_the_streams_before_left_behind() {
    let lens = [1, 40, 3000, 5, 900, 9000, 60, 200_000, 20, 3500, 7000, 3000];
    for (config, _) in large_configs().filter(|&(_, size)| size <= 16 * MIB) {
        let messages = lens.into_iter().enumerate().flat_map(|(index, len)| {
            let half_random = noise(len).iter().map(|byte| byte & 0x3f).collect();
            [text(len + index), if index % 3 == 2 { noise(len).repeat(2) } else { half_random }]
        });
        let messages: Vec<_> = messages.collect();
        let wire: Vec<_> = messages.chunks(2).flat_map(|two| stream_of(&config, two).0).collect();
        assert!(read_messages(&config, &wire, usize::MAX) == (messages, Ok(())), "{config:?}");
    }
}
