//! The program, run as a user runs it.

mod compare;
#[cfg(target_os = "linux")]
mod cost;
mod files;
mod records;
mod samples;
#[cfg(target_os = "linux")]
mod signals;

use std::{
    fs,
    io::{Read, Write},
    process::{Command, Stdio},
};

use tempfile::TempDir;
use tightwire::Algorithm;

use crate::{process::PROGRAM, support::*};

/// A folder to run commands in.
struct Desk(TempDir);

impl Desk {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn put(&self, name: &str, bytes: &[u8]) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, bytes)).unwrap();
    }

    fn get(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.0.path().join(name)).ok()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(PROGRAM);
        command
            .args(line.split(' '))
            .current_dir(&self.0)
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    fn output(&self, line: &str, input: &[u8]) -> std::process::Output {
        let mut stdin = tempfile::tempfile().unwrap();
        stdin.write_all(input).and_then(|()| std::io::Seek::rewind(&mut stdin)).unwrap();
        self.command(line).stdin(stdin).output().unwrap()
    }

    fn run(&self, line: &str, input: &[u8]) -> Vec<u8> {
        let output = self.output(line, input);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }

    fn text(&self, line: &str, input: &[u8]) -> String {
        String::from_utf8(self.run(line, input)).unwrap()
    }

    /// Its output, once it has succeeded and said `words` on standard error.
    fn says(&self, line: &str, input: &[u8], words: &str) -> Vec<u8> {
        let output = self.output(line, input);
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success() && said.contains(words), "{line}: {words:?} in {said}");
        output.stdout
    }

    /// Runs a shell's script, in which `tightwire` is the program.
    #[cfg(target_os = "linux")]
    fn shell(&self, script: &str) {
        let folder = std::path::Path::new(PROGRAM).parent().unwrap().display();
        let path = format!("{folder}:{}", std::env::var("PATH").unwrap());
        let mut shell = Command::new("sh");
        let output = shell.args(["-ec", script]).env("PATH", path).current_dir(&self.0).output();
        let output = output.unwrap();
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn fails(&self, status: i32, line: &str, input: &[u8], words: &str) {
        let output = self.output(line, input);
        let complaint = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            (output.status.code(), complaint.lines().count()),
            (Some(status), 1),
            "{line}: {complaint}"
        );
        assert!(complaint.contains(words), "{line}: {complaint}");
    }
}

fn lines(messages: &[Vec<u8>]) -> Vec<u8> {
    [messages.join(&b'\n'), vec![b'\n']].concat()
}

/// Each `--format` of records, written without the program's help.
fn framings(messages: &[Vec<u8>]) -> Vec<(&'static str, Vec<u8>)> {
    fn varint(len: usize) -> Vec<u8> {
        if len < 0x80 {
            vec![len as u8]
        } else {
            [vec![len as u8 | 0x80], varint(len >> 7)].concat()
        }
    }
    type Header = fn(usize) -> Vec<u8>;
    let headers: [(_, Header, &str); 11] = [
        ("varint", varint, ""),
        ("u8", |len| vec![len as u8], ""),
        ("u16le", |len| (len as u16).to_le_bytes().into(), ""),
        ("u16be", |len| (len as u16).to_be_bytes().into(), ""),
        ("u32le", |len| (len as u32).to_le_bytes().into(), ""),
        ("u32be", |len| (len as u32).to_be_bytes().into(), ""),
        ("u64le", |len| (len as u64).to_le_bytes().into(), ""),
        ("u64be", |len| (len as u64).to_be_bytes().into(), ""),
        ("grpc", |len| [&[0][..], &(len as u32).to_be_bytes()].concat(), ""),
        ("decimal", |len| format!("{len} ").into(), ""),
        ("netstring", |len| format!("{len}:").into(), ","),
    ];
    let file = |(name, header, end): (_, Header, &str)| {
        let record = |message: &Vec<u8>| [&header(message.len()), message, end.as_bytes()].concat();
        (name, messages.iter().flat_map(record).collect())
    };
    headers.map(file).into()
}

fn tar_of(files: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    archive.into_inner().unwrap()
}

/// Like protobuf: a line feed first, and any bytes after.
fn binary_messages(count: usize) -> Vec<Vec<u8>> {
    let mut next = numbers(5);
    let message = |_| {
        let len = 4 + next() % 200;
        let body: Vec<u8> =
            (0..len).map(|at| if at % 3 == 0 { next() as u8 } else { at as u8 }).collect();
        [&[0x0a, len as u8][..], &body].concat()
    };
    (0..count).map(message).collect()
}

#[test]
fn every_codec_gives_the_input_back() {
    let (desk, plain) =
        (Desk::new(), [b"\xef\xbb\xbfa\r\n\n".to_vec(), text(150_000), noise(3000)].concat());
    let named = Algorithm::ALL.iter().flat_map(|codec| {
        [format!("compress --codec {codec}"), format!("compress --lines --codec {codec}")]
    });
    for line in named
        .chain(["compress", "compress --lines", "compress --level 1 --threads 3"].map(String::from))
    {
        for plain in [&plain[..], b""] {
            assert!(desk.run("decompress", &desk.run(&line, plain)) == plain, "{line}");
        }
    }
    for codec in ["sr", "gzip", "zstd"] {
        assert!(
            desk.run("decompress", &desk.run(&format!("compress --raw --codec {codec}"), &plain))
                == plain
        );
    }
}

#[test]
fn a_named_output_appears_whole_or_not_at_all() {
    let desk = Desk::new();
    desk.put("in", &text(5000));
    desk.run("compress in -o out", b"");
    desk.fails(1, "compress in -o out", b"", "--force");
    desk.fails(2, "compress in -o in --force", b"", "also an input");
    desk.run("compress in -o out --force --lines", b"");

    let whole = desk.get("out").unwrap();
    desk.fails(1, "decompress -o back", &whole[..whole.len() - 5], "cut short");
    assert_eq!(fs::read_dir(&desk.0).unwrap().count(), 2);
    desk.run("decompress out -o back", b"");
    assert_eq!((desk.get("back"), desk.get("in")), (Some(text(5000)), Some(text(5000))));
}

#[test]
fn no_input_is_replaced_by_any_route() {
    let (desk, plain) = (Desk::new(), lines(&events(1, 20)));
    desk.put("samples/one", &plain);
    desk.fails(2, "train samples -o samples/one --force", b"", "also an input");
    let stdin = fs::File::open(desk.0.path().join("samples/one")).unwrap();
    let output = desk.command("train -o samples/one --force").stdin(stdin).output().unwrap();
    assert_eq!((output.status.code(), desk.get("samples/one")), (Some(2), Some(plain)));
}

#[cfg(unix)]
#[test]
fn the_output_of_a_private_file_is_private() {
    use std::os::unix::fs::PermissionsExt;

    let desk = Desk::new();
    desk.put("in", &text(500));
    fs::set_permissions(desk.0.path().join("in"), fs::Permissions::from_mode(0o400)).unwrap();
    desk.run("compress in -o out", b"");
    let mode = fs::metadata(desk.0.path().join("out")).unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
}

#[test]
fn raw_zstd_is_recognised_with_the_one_model_given() {
    let (desk, plain) = (Desk::new(), text(500));
    desk.put("m", model().as_bytes());
    for line in ["--codec zstd --model m", "--codec zstd", "--codec gzip", "--codec sr"] {
        let raw = desk.run(&format!("compress --raw {line}"), &plain);
        assert_eq!(desk.run("decompress --model m", &raw), plain, "{line}");
    }
}

#[test]
fn mistakes_get_one_line_and_the_right_status() {
    let desk = Desk::new();
    desk.fails(2, "compress --codec lzw", b"", "choose from predict");
    desk.fails(2, "compress --codec gzip --level 10", b"", "0 to 9");
    desk.fails(2, "compress --threads 0", b"", "--threads");
    desk.fails(2, "compress --raw --codec predict", b"", "leave out --raw");
    desk.fails(2, "compress --raw --codec sr --lines", b"", "flushing");
    desk.fails(2, "decompress --raw", b"", "--codec");
    desk.fails(2, "train --codec sr", b"", "takes no model");
    desk.fails(1, "compress missing", b"", "cannot open missing");
    desk.fails(1, "compress --raw --codec splay16le", b"odd", "odd length");
    desk.fails(1, "decompress", b"plain text", "--raw --codec");
    desk.fails(1, "decompress --max-output 1K", &desk.run("compress", &text(2000)), "--max-output");
    desk.fails(1, "unpack", b"plain text", "tightwire pack");
    desk.fails(1, "train", b"\n\n", "supply typical messages");
    desk.fails(1, "compare", b"one line\n", "too few");
}

#[test]
fn lines_pass_a_live_pipe_at_once_and_a_closed_one_ends_it_quietly() {
    let desk = Desk::new();
    let mut compress = desk.command("compress --lines").stdin(Stdio::piped()).spawn().unwrap();
    let mut decompress =
        desk.command("decompress").stdin(compress.stdout.take().unwrap()).spawn().unwrap();
    let (mut input, mut output) =
        (compress.stdin.take().unwrap(), decompress.stdout.take().unwrap());
    let mut echoed = [0; 6];
    input.write_all(b"hello\n").and_then(|()| output.read_exact(&mut echoed)).unwrap();
    assert_eq!(&echoed, b"hello\n");

    drop(output);
    input.write_all(b"nobody reads this\n").unwrap();
    drop(input);
    for ended in [compress, decompress].map(|child| child.wait_with_output().unwrap()) {
        assert!(ended.status.success() && ended.stderr.is_empty(), "{ended:?}");
    }
}

#[test]
fn a_trained_model_packs_streams_and_is_asked_for() {
    let (desk, plain) = (Desk::new(), [&lines(&events(2, 50))[..], b"\r\n\n\xff\n"].concat());
    for codec in ["predict", "quick", "zstd", "skrot-lzma", "skrot-lz4"] {
        desk.run(&format!("train --codec {codec} -o m --force"), &lines(&events(1, 300)));
        let packed = desk.run(&format!("pack --codec {codec} --model m"), &plain);
        assert!(packed.len() < plain.len() * 3 / 5, "{codec}");
        assert_eq!(desk.run("unpack --model m", &packed), plain);
        desk.fails(1, "unpack", &packed, "--model");
        desk.fails(1, "unpack --model m", &packed[..packed.len() - 1], "envelope 53");

        let stream = desk.run("compress --lines --model m", &plain);
        assert_eq!(desk.run("decompress --model m", &stream), plain);
        desk.fails(1, "inspect", &stream, "--model");
        assert!(desk.text("inspect --model m", &packed).contains("53"));
        assert!(desk.text("inspect m", b"").contains("tightwire model"));
    }
}

#[test]
fn shape_is_chosen_by_name_with_a_trained_model_or_with_none() {
    let (desk, plain) = (Desk::new(), lines(&events(2, 50)));
    desk.run("train --codec shape -o m", &lines(&events(1, 300)));
    for (writer, reader) in [("compress --lines", "decompress"), ("pack", "unpack")] {
        let untrained = desk.run(&format!("{writer} --codec shape"), &plain);
        assert_eq!(desk.run(reader, &untrained), plain);

        let trained = desk.run(&format!("{writer} --codec shape --model m"), &plain);
        assert_eq!(desk.run(&format!("{reader} --model m"), &trained), plain);
        desk.fails(1, reader, &trained, "--model");
        assert!(trained.len() < untrained.len(), "{writer}");
        // The model's own codec is predict, so the name must have overridden it.
        assert_ne!(trained, desk.run(&format!("{writer} --model m"), &plain), "{writer}");
    }
    let stream = desk.run("compress --codec shape --model m", &plain);
    assert!(desk.text("inspect --model m", &stream).contains("codec         shape\n"));
}

#[test]
fn skrot_files_are_exchanged_raw() {
    let desk = Desk::new();
    for kind in ["lzma", "lz4"] {
        desk.put("theirs", &data(&format!("vectors/skrot/model.{kind}")));
        let decoded = desk.run(
            &format!("decompress --raw --codec skrot-{kind} --model theirs"),
            &data(&format!("vectors/skrot/event.{kind}")),
        );
        assert_eq!(decoded, data("vectors/input/event"));

        desk.run(&format!("train --raw --codec skrot-{kind} -o ours --force"), &text(2000));
        let options = format!("--raw --codec skrot-{kind} --model ours");
        assert_eq!(
            desk.run(
                &format!("decompress {options}"),
                &desk.run(&format!("compress {options}"), &decoded)
            ),
            decoded
        );
    }
}

#[test]
fn completions_and_the_manual_know_every_command() {
    let desk = Desk::new();
    let shells = ["bash", "zsh", "fish", "powershell", "elvish"];
    let texts = shells.map(|shell| desk.text(&format!("completions {shell}"), b""));
    let manual = desk.text("manual", b"");
    assert!(manual.contains(".TH TIGHTWIRE 1") && texts[0].contains("skrot-lzma"));
    for text in texts.into_iter().chain([manual.replace("\\-", "-")]) {
        assert!(["unpack", "batch", "handshake-timeout"].iter().all(|word| text.contains(word)));
    }
}
