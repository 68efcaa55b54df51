//! Samples in every form that people have them in.

use serde_json::{Value, json};

use super::*;

impl Desk {
    /// Checks that `input` and `paths` are read as `expected`, and that the program says `words`.
    fn reads(&self, paths: &str, input: &[u8], expected: &[Vec<u8>], words: &str) {
        let line = format!("pack --codec zstd --format auto {paths}");
        let packed = self.says(line.trim_end(), input, words);
        assert!(self.run("unpack --format varint", &packed) == framings(expected)[0].1, "{words}");
    }
}

fn orders(count: usize) -> Vec<Value> {
    let order =
        |n| json!({"id": n, "note": "a \"b\" \\", "parts": [{"n": 1.5}, []], "to": {"x y": null}});
    (0..count).map(order).collect()
}

fn each(values: &[Value], write: fn(&Value) -> String) -> Vec<Vec<u8>> {
    values.iter().map(|value| write(value).into_bytes()).collect()
}

#[test]
fn samples_as_people_save_them_train_like_clean_ones() {
    let (desk, messages) = (Desk::new(), events(1, 120));
    let clean = String::from_utf8(lines(&messages)).unwrap();
    let expected = desk.run("train", clean.as_bytes());
    let records: Vec<u8> = messages
        .iter()
        .flat_map(|message| [&(message.len() as u32).to_le_bytes()[..], message].concat())
        .collect();
    let texts = [
        format!("\u{feff}{clean}"),
        clean.replace('\n', "\r\n\r\n"),
        clean.replace('\n', "\r"),
        clean.trim_end().into(),
    ];
    for saved in texts
        .map(String::into_bytes)
        .into_iter()
        .chain([to_raw(Algorithm::Gzip, clean.as_bytes()), records.clone()])
    {
        assert!(desk.run("train", &saved) == expected);
    }

    messages.iter().enumerate().for_each(|(n, message)| {
        desk.put(&format!("folder/{n:03}"), &[message, &b"\r\n"[..]].concat())
    });
    assert!(desk.run("train folder", b"") == expected);

    desk.fails(1, "train", &records[..records.len() - 1], "record 120");
}

#[test]
fn a_byte_order_mark_makes_utf16_text_and_no_other_bytes_are_decoded() {
    let (desk, text) = (Desk::new(), "{\"to\":\"Köln 🚂\"}\r\n".repeat(30));
    let messages: Vec<_> = text.lines().map(Vec::from).collect();
    let little: fn(u16) -> [u8; 2] = u16::to_le_bytes;
    for (name, to_bytes) in [("UTF-16LE", little), ("UTF-16BE", u16::to_be_bytes)] {
        let file: Vec<_> = format!("\u{feff}{text}").encode_utf16().flat_map(to_bytes).collect();
        desk.reads("", &file, &messages, &format!("(in {name}) as lines"));
        let pack = |kind: &str| desk.run(&format!("pack --codec zstd --format {kind}"), &file);
        assert_eq!(desk.run("unpack", &pack("json")), lines(&messages));
        assert_eq!(desk.run("unpack", &pack("whole")), lines(std::slice::from_ref(&file)));
        desk.says("train --codec skrot-lz4 --format lines", &file, name);
        desk.fails(1, "train", &file[..file.len() - 1], &format!("not valid {name}"));
        desk.fails(1, "train", &file[2..], &format!("iconv -f {name}"));
    }
    let characters = format!("\u{feff}{text}").chars().map(u32::from).collect::<Vec<_>>();
    let utf32: Vec<_> = characters.into_iter().flat_map(u32::to_le_bytes).collect();
    desk.fails(1, "train", &utf32, "UTF-32");

    let latin1 = vec![b"K\xf6ln".to_vec(); 30];
    desk.reads("", &[&b"\xef\xbb\xbf"[..], &lines(&latin1)].concat(), &latin1, "as lines");
    // The first length has the bytes of a mark.
    let records = [vec![7; 0xfeff], vec![7; 9]];
    let file = framings(&records).into_iter().find(|file| file.0 == "u16le").unwrap().1;
    desk.reads("", &file, &records, "u16le records");
}

#[test]
fn a_short_signature_refuses_a_file_only_if_its_name_agrees() {
    let desk = Desk::new();
    for start in ["BZh", "PAR1", "LZIP", "MSCF", "0707", "ARROW1", "!<arch>", "PK00", "MZ", "%PDF"]
    {
        let messages = vec![format!("{start} is how it starts").into_bytes(); 30];
        desk.reads("", &lines(&messages), &messages, "as lines");
    }
    let starts = [&b"\x1f\x9d"[..], b"\xc7\x71", b"BZh"];
    let messages = starts.map(|start| [start, &noise(90)].concat());
    messages.iter().enumerate().for_each(|(n, message)| desk.put(&format!("in/{n}"), message));
    desk.reads("in", b"", &messages, "whole files");

    for (header, advice) in [(&b"BZh91AY&SY"[..], "bzip2 -dc"), (b"!<arch>\n", "extract")] {
        desk.put("other/unnamed", &[header, b"a line\n"].concat());
        desk.fails(1, "train other", b"", advice);
    }

    desk.put("in/3.bz2", &messages[2]);
    desk.fails(1, "train in", b"", "`bzip2 -dc FILE`");
    desk.put("in/3", &liblzma::encode_all(&b"hello"[..], 1).unwrap());
    desk.fails(1, "train in", b"", "`xz -dc FILE`");
}

#[test]
fn json_in_any_layout_gives_its_records_and_the_program_says_in_which_form() {
    let (desk, orders) = (Desk::new(), orders(40));
    let (compact, indented) =
        (each(&orders, Value::to_string), each(&orders, |order| format!("{order:#}")));
    let (array, export) = (json!(orders), json!({"page": 1, "result": {"items": orders}}));
    let pages = |page: fn(&[Value]) -> Value| -> Vec<u8> {
        orders.chunks(18).flat_map(|part| format!("{:#}\n", page(part)).into_bytes()).collect()
    };
    for (text, words) in [
        (format!("{array:#}").into_bytes(), "a JSON array, made compact"),
        (format!("\u{feff}{array:#}\n").replace('\n', "\r\n").into(), "a JSON array, made compact"),
        (format!("{export:#}").into(), "array at .result.items, made compact"),
        (lines(&indented), "JSON records, made compact"),
        (
            orders.iter().flat_map(|order| format!("\x1e{order:#}\n").into_bytes()).collect(),
            "JSON rec",
        ),
        (pages(|page| json!(page)), "JSON arrays, made compact"),
        (pages(|page| json!({"items": page, "more": true})), "JSON arrays at .items"),
    ] {
        desk.reads("", &text, &compact, words);
        desk.reads("--keep-indent", &text, &indented, "indented as written");
    }
    for text in [
        array.to_string().into_bytes(),
        [&b"[\n"[..], &compact.join(&b",\n"[..]), b"\n]"].concat(),
        compact.concat(),
    ] {
        desk.reads("", &text, &compact, "as written");
    }
    let expected = desk.says("train", &lines(&compact), "read 40 messages as lines");
    assert!(desk.says("train", &lines(&indented), "--keep-indent") == expected);

    // Spelling is kept, and lines stay lines even if some are damaged or are arrays.
    let spelled = [br#"{"z":1.50,"a":"\u00e9"}"#.to_vec(), b"1E3".to_vec()];
    desk.reads("", b"[{\n\"z\": 1.50,\n\"a\": \"\\u00e9\"\n}, 1E3]", &spelled, "2 messages");
    let mixed = [vec![br#"id":3}"#.to_vec(), b"[1, 2]".to_vec()], compact].concat();
    desk.reads("", &lines(&mixed), &mixed, "as lines");
}

#[test]
fn a_long_array_on_one_unended_line_is_not_taken_for_cut_records() {
    let items = (10_000..23_000).map(|id| format!(r#"{{"id":{id},"v":"abc","ok":true}}"#));
    let array = format!("[{}]", Vec::from_iter(items).join(","));
    Desk::new().says("train --codec skrot-lz4", array.as_bytes(), "13000 messages as the elements");
}

#[test]
fn text_whose_lines_are_not_messages_is_refused_unless_a_flag_says_otherwise() {
    let (desk, array) = (Desk::new(), json!(orders(40)));
    let (indented, one_line) = (format!("{array:#}"), array.to_string());
    for (text, words) in [
        (&indented[..indented.len() - 30], "the JSON is broken"),
        (&one_line[..one_line.len() - 30], "the JSON is broken"),
        (&format!("Orders\n{indented}"), "line 1"),
        (&"<order>\n  <id>7</id>\n</order>\n".repeat(30), "XML"),
        (&"- id: 7\n  town: Ayr\n".repeat(30), "YAML"),
        (&"order {\n  id: 7\n}\n".repeat(30), "protobuf text"),
        (&"---\nid.host: 7\napp.io/name: a\n".repeat(30), "YAML"),
        (&format!("<all>\n{}</all>", "<order\n  id='7'\n  town='Ayr'/>\n".repeat(30)), "XML"),
        (&format!("<?xml version='1.0'?>\n<all>{}</all>", "<id>7</id>".repeat(30)), "XML"),
        (&"event: order\ndata: 7\n\n".repeat(30), "server-sent events"),
        (&"Content-Length: 2\r\n\r\n{}".repeat(30), "HTTP's headers"),
    ] {
        for command in ["train", "compare"] {
            desk.fails(1, command, text.as_bytes(), words);
        }
        desk.says("train --format lines", text.as_bytes(), "as lines");
    }
}

#[test]
fn lines_of_any_text_are_never_taken_for_something_else() {
    let desk = Desk::new();
    for pattern in [
        &b"[INFO] started worker #"[..],
        b"<34>Oct 11 22:14:15 host su: failed #",
        b"<order><id>#</id></order>",
        b"8=FIX.4.4\x019=12\x0135=0\x0134=#\x01",
        b"\x1b[32mgr\xf6\xdfer\x1b[0m #",
        b"12 rows of #",
        b"#",
        b"ORC",
        b"x^2 #",
    ] {
        // Enough lengths of file that one-byte lengths lead through some of them.
        let line = |n: usize| {
            pattern
                .split(|&byte| byte == b'#')
                .collect::<Vec<_>>()
                .join((n * n).to_string().as_bytes())
        };
        let messages: Vec<_> = (0..200).map(line).collect();
        let paths: Vec<_> = (190..=200).map(|count| format!("{count}.txt")).collect();
        (190..=200).for_each(|count| desk.put(&paths[count - 190], &lines(&messages[..count])));
        desk.says(
            &format!("train --codec skrot-lz4 {}", paths.join(" ")),
            b"",
            "2145 messages from 11 files as lines",
        );
    }
    desk.says("train", &b"CgR0ZXN0EgQIARAC\n".repeat(30), "base64");
    desk.says("train", &b"Error: lost\n\tat Main.run\n".repeat(30), "some are indented");
}

#[test]
fn records_are_found_behind_any_kind_of_length_and_a_cut_file_is_named() {
    let desk = Desk::new();
    for messages in [binary_messages(300), events(1, 300)] {
        for (kind, file) in framings(&messages) {
            // Below 128, the two are the same.
            let said = if kind == "u8" && messages[0][0] == b'{' { "varint" } else { kind };
            desk.reads("", &file, &messages, &format!("300 messages as {said} records"));
            desk.reads("", &to_raw(Algorithm::Gzip, &file), &messages, "(in gzip)");
            desk.fails(1, "train", &file[..file.len() - 3], "record 300 runs past the end");
            desk.says(&format!("train --codec skrot-lz4 --format {kind}"), &file, kind);
        }
    }
    desk.reads("", &[events(1, 9).join(&0), vec![0]].concat(), &events(1, 9), "nul records");
    desk.fails(1, "compare", &noise(50_000), "no known kind of length");
    let message_pack =
        |line: Vec<u8>| [&b"\x81\xa3log\xd9"[..], &[line.len() as u8], &line].concat();
    let in_a_row: Vec<_> = log_lines(1, 300).into_iter().flat_map(message_pack).collect();
    desk.fails(1, "train", &in_a_row, "no known kind of length");
    desk.fails(1, "train --format u32be", &text(500), "record 1 runs past the end");
}

fn zip_of(files: &[(String, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(name, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

#[test]
fn trees_and_archives_are_read_in_the_order_of_their_numbers() {
    let documents = |n| format!("<order>\n  <id>{n}</id>\n</order>").into_bytes();
    for (messages, per_file) in [
        (events(1, 120), 1),
        (events(1, 120), 3),
        (log_lines(1, 120), 40),
        ((0..240).map(|n| format!("10.0.0.{n} GET /").into_bytes()).collect(), 10),
        (binary_messages(120), 1),
        ((0..120).map(documents).collect(), 1),
    ] {
        let file =
            |(n, part): (usize, &[Vec<u8>])| (format!("top/{}/{n}", n / 11), part.join(&b'\n'));
        let mut files: Vec<_> = messages.chunks(per_file).enumerate().map(file).rev().collect();
        files.push(("top/.git/config".into(), text(90)));
        let desk = Desk::new();
        files.iter().for_each(|(name, bytes)| desk.put(name, bytes));
        #[cfg(unix)]
        std::os::unix::fs::symlink("..", desk.0.path().join("top/0/up")).unwrap();

        desk.reads("top", b"", &messages, "skipped 1 hidden");
        desk.reads("", &zip_of(&files), &messages, "(in zip)");
        desk.reads("", &to_raw(Algorithm::Zstd, &tar_of(&files)), &messages, "(in tar, zstd)");
    }
}

#[test]
fn short_lengths_are_believed_only_if_most_files_have_them() {
    let (desk, messages) = (Desk::new(), binary_messages(1200));
    let chains: Vec<_> = messages.chunks(40).map(|part| framings(part)[0].1.clone()).collect();
    chains.iter().enumerate().for_each(|(n, chain)| desk.put(&format!("all/{n}"), chain));
    desk.reads("all", b"", &messages, "varint records");

    for count in [5, 50] {
        let files = [&chains[..1], &messages[..count]].concat();
        files.iter().enumerate().for_each(|(n, file)| desk.put(&format!("{count}/{n}"), file));
        desk.reads(&count.to_string(), b"", &files, "whole files");
    }
}

#[test]
fn many_short_files_are_lines_if_their_names_say_so_and_else_the_flag_is_named() {
    let desk = Desk::new();
    for n in 0..20 {
        desk.put(&format!("logs/app.LOG.{n}.gz"), &to_raw(Algorithm::Gzip, b"up\ndown\n"));
        desk.put(&format!("notes/{n}"), b"up\ndown\n");
        desk.put(&format!("arrays/{n}"), b"[1,2]");
    }
    desk.says("train logs", b"", "40 messages from 20 files (in gzip) as lines");
    desk.says("train notes", b"", "pass --format lines");
    desk.says("train arrays", b"", "pass --format json");
}

#[test]
fn what_is_compressed_is_opened_or_refused_by_name() {
    let (desk, messages) = (Desk::new(), events(1, 100));
    let plain = lines(&messages);
    for line in [
        "compress",
        "compress --lines",
        "compress --raw --codec sr",
        "compress --raw --codec deflate",
        "pack",
    ] {
        desk.reads("", &desk.run(line, &plain), &messages, "(in ");
    }
    desk.put("lines.br", &to_raw(Algorithm::Brotli, &plain));
    desk.reads("lines.br", b"", &messages, "(in brotli)");

    desk.put("m", model().as_bytes());
    let (gzip, tar) = (to_raw(Algorithm::Gzip, &plain), tar_of(&[("a".into(), plain.clone())]));
    let nested = (0..9).fold(plain.clone(), |bytes, _| to_raw(Algorithm::Gzip, &bytes));
    for (file, words) in [
        (desk.run("compress --model m", &plain), "`tightwire decompress --model MODEL`"),
        (desk.run("pack --model m", &plain), "`tightwire unpack --model MODEL`"),
        (model().as_bytes().to_vec(), "a tightwire model"),
        (gzip[..gzip.len() / 2].to_vec(), "cut short"),
        (tar[..2000].to_vec(), "tar archive"),
        (zip_of(&[("[Content_Types].xml".into(), plain.clone())]), "Office"),
        (nested, "deep"),
        (liblzma::encode_all(&plain[..], 1).unwrap(), "`xz -dc FILE`"),
        ([b"BZh91AY&SY", &noise(90)[..]].concat(), "bzip2"),
        ([b"PAR1\x15", &noise(90)[..]].concat(), "Parquet"),
    ] {
        desk.fails(1, "train", &file, words);
    }
}

#[test]
fn a_small_file_cannot_make_endless_messages() {
    let bomb = to_raw(Algorithm::Zstd, &b"a\n".repeat(5_000_000));
    Desk::new().fails(1, "train", &bomb, "over 4000000 messages");
}
