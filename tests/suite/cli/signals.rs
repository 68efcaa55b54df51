//! Signals, treated as gzip and xz treat them.

use std::{
    net::{TcpListener, TcpStream},
    os::unix::process::ExitStatusExt,
    process::{Child, ChildStdin},
};

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::process::{Process, wait_for};

const STOP_REQUESTS: [Signal; 3] = [Signal::HUP, Signal::INT, Signal::TERM];
const OTHER_FATAL: [Signal; 9] = [
    Signal::ABORT,
    Signal::ALARM,
    Signal::PROF,
    Signal::QUIT,
    Signal::USR1,
    Signal::USR2,
    Signal::VTALARM,
    Signal::XCPU,
    Signal::XFSZ,
];

impl Desk {
    /// A command that ignores only the signals in `ignored`, whichever ones this test ignores.
    /// `ulimit` is run with the arguments `limit` first.
    fn command_with(&self, limit: &str, ignored: &[Signal], line: &str) -> Command {
        let mut command = Command::new("sh");
        let script = format!(r#"ulimit {limit}; ulimit -c 0; exec env --default-signal "$@""#);
        command.args(["-ec", &script, "sh"]);
        command.args(ignored.iter().map(|signal| format!("--ignore-signal={}", signal.as_raw())));
        command.arg(PROGRAM).args(line.split(' ')).current_dir(&self.0);
        command
    }

    fn start(&self, ignored: &[Signal], line: &str) -> (Process, ChildStdin) {
        let mut command = self.command_with("-c 0", ignored, line);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let input = child.stdin.take().unwrap();
        (Process(child), input)
    }

    fn file_names(&self) -> Vec<String> {
        let entries = fs::read_dir(&self.0).unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    /// The program has its handlers by the time that it creates a file.
    fn wait_for_file(&self) -> String {
        wait_for("temporary file", || self.file_names().pop())
    }
}

fn send(signal: Signal, child: &Child) {
    kill_process(Pid::from_child(child), signal).unwrap();
}

fn assert_dies_of(signal: Signal, child: &mut Child, line: &str) {
    let status = wait_for("exit", || child.try_wait().unwrap());
    assert_eq!(status.signal(), Some(signal.as_raw()), "{line}: {status}");
}

/// Asks the kernel, since a process that is still alive may only be slow to die.
fn assert_ignores(signal: Signal, child: &Child) {
    let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:\t")).unwrap();
    let mask = u64::from_str_radix(mask, 16).unwrap();
    assert!(mask >> (signal.as_raw() - 1) & 1 == 1, "{signal:?} is not ignored");
}

#[test]
fn no_signal_that_ends_the_program_leaves_a_file() {
    let (desk, all) = (Desk::new(), [&STOP_REQUESTS[..], &OTHER_FATAL].concat());
    for (line, signals) in [
        ("compress -o out", &all[..]),
        ("decompress -o out", &all),
        ("train -o out", &all),
        ("pack --format auto -o out", &all),
        ("unpack -o out", &all),
        ("compare --svg out", &all),
        ("compress --lines -o out", &OTHER_FATAL),
        ("pack -o out", &OTHER_FATAL),
    ] {
        for &signal in signals {
            let (mut process, _input) = desk.start(&[], line);
            desk.wait_for_file();
            send(signal, &process.0);
            assert_dies_of(signal, &mut process.0, line);
            assert_eq!(desk.file_names(), [""; 0], "{line}: {signal:?}");
        }
    }
}

#[test]
fn input_that_ends_just_after_a_signal_does_not_replace_a_file() {
    let (desk, line) = (Desk::new(), "compress --codec zstd --level 1 -o out --force");
    desk.put("out", b"old");
    for signal in STOP_REQUESTS {
        let (mut process, mut input) = desk.start(&[], line);
        // More than a pipe holds and the program reads ahead, so it is past setting itself up.
        input.write_all(&vec![0; 2 * MIB]).unwrap();
        send(signal, &process.0);
        drop(input);
        assert_dies_of(signal, &mut process.0, line);
        assert_eq!((desk.file_names().len(), desk.get("out").unwrap()), (1, b"old".into()));
    }
}

#[test]
fn the_limit_on_file_size_leaves_no_file_whether_its_signal_is_ignored_or_not() {
    let (desk, plain) = (Desk::new(), lines(&events(1, 300)));
    for (line, input) in [
        ("compress", plain.clone()),
        ("compress --lines", plain.clone()),
        ("decompress", desk.run("compress", &plain)),
        ("pack", plain.clone()),
        ("unpack", desk.run("pack", &plain)),
        ("train --codec skrot-lz4", plain.clone()),
    ] {
        desk.put("in", &input);
        let line = format!("{line} in -o out");
        let run = |ignored: &[Signal]| {
            let status = desk.command_with("-f 1", ignored, &line).output().unwrap().status;
            assert_eq!(desk.file_names(), ["in"], "{line}");
            status
        };
        assert_eq!(run(&[]).signal(), Some(Signal::XFSZ.as_raw()), "{line}");
        assert_eq!(run(&[Signal::XFSZ]).code(), Some(1), "{line}");
    }
}

#[test]
fn a_signal_that_the_parent_ignores_stays_ignored() {
    for (line, back) in [
        ("compress -o out", "decompress out"),
        ("compress --lines -o out", "decompress out"),
        ("pack -o out", "unpack out"),
    ] {
        for signal in STOP_REQUESTS.into_iter().chain(OTHER_FATAL) {
            let desk = Desk::new();
            let (mut process, mut input) = desk.start(&[signal], line);
            desk.wait_for_file();
            assert_ignores(signal, &process.0);
            send(signal, &process.0);
            input.write_all(b"still here\n").unwrap();
            drop(input);
            assert!(process.0.wait().unwrap().success(), "{line}: {signal:?}");
            assert_eq!(desk.run(back, b""), b"still here\n");
        }
    }
}

#[test]
fn a_request_to_stop_ends_a_stream_and_keeps_its_whole_records() {
    for (line, sent, back) in [
        ("compress --lines -o out", &b"one\ntwo\n"[..], "decompress out"),
        ("pack -o out", b"one\ntwo\n", "unpack out"),
        ("pack --format u8 -o out", b"\x03one\x03two\x05thr", "unpack out"),
    ] {
        for signal in STOP_REQUESTS {
            let desk = Desk::new();
            let (mut process, mut input) = desk.start(&[], line);
            let temporary = desk.wait_for_file();
            // So short a write is read in one piece, so any output shows that all of it was read.
            input.write_all(sent).unwrap();
            wait_for("output", || desk.get(&temporary).filter(|written| !written.is_empty()));
            send(signal, &process.0);
            assert_dies_of(signal, &mut process.0, line);
            assert_eq!(desk.file_names(), ["out"], "{line}");
            assert_eq!(desk.run(back, b""), b"one\ntwo\n", "{line}");
        }
    }
}

#[test]
fn a_signal_ends_a_stream_of_lines_so_that_more_can_be_appended() {
    // More than a pipe holds, so the program is past setting itself up.
    let (desk, plain) = (Desk::new(), lines(&events(1, 4000)));
    let interrupt = |line: &str, signal: Signal| {
        let (mut process, mut input) = desk.start(&[], line);
        let mut output = process.0.stdout.take().unwrap();
        let reader = std::thread::spawn(move || {
            let mut written = Vec::new();
            output.read_to_end(&mut written).map(|_| written).unwrap()
        });
        input.write_all(&plain).unwrap();
        send(signal, &process.0);
        send(signal, &process.0);
        assert_dies_of(signal, &mut process.0, line);
        reader.join().unwrap()
    };
    for (line, back) in [
        ("compress --lines", "decompress"),
        ("compress --lines --raw --codec gzip", "decompress"),
        ("pack --codec quick", "unpack"),
    ] {
        let stopped = [Signal::INT, Signal::TERM].map(|signal| interrupt(line, signal));
        let log = [stopped.concat(), desk.run(line, &plain)].concat();
        assert!(desk.run(back, &log) == plain.repeat(3), "{line}");
    }
}

#[test]
fn the_tunnel_ignores_what_its_parent_does_and_resets_connections_on_any_other_request_to_stop() {
    for stop in STOP_REQUESTS {
        let ignored: Vec<_> = STOP_REQUESTS.into_iter().filter(|&signal| signal != stop).collect();
        let (desk, server) = (Desk::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        let line = format!(
            "tunnel client --listen 127.0.0.1:0 --connect {} --grace 0 --handshake-timeout 600",
            server.local_addr().unwrap()
        );
        let (mut process, address) =
            Process::listening(desk.command_with("-c 0", &ignored, &line).stderr(Stdio::null()));
        for &signal in &ignored {
            assert_ignores(signal, &process.0);
            send(signal, &process.0);
        }
        let mut near = TcpStream::connect(address).unwrap();
        let _far = server.accept().unwrap();
        send(stop, &process.0);
        assert!(wait_for("exit", || process.0.try_wait().unwrap()).success(), "{stop:?}");
        // A clean end would pass a reply that was cut off for a whole one.
        let ending = near.read(&mut [0]).map_err(|error| error.kind());
        assert_eq!(ending, Err(std::io::ErrorKind::ConnectionReset), "{stop:?}");
    }
}
