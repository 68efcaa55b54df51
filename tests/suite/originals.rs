//! Byte compatibility with the original splay and srz programs, and rzip's promises.

use std::fs;

use sha2::{Digest, Sha256};
use tightwire::{
    Algorithm, Config, Error,
    wire::{ByteCompressor, ByteDecompressor},
};

use crate::support::*;

const FOLDERS: [(&str, Algorithm); 4] = [
    ("splay", Algorithm::Splay),
    ("splay16le", Algorithm::Splay16Le),
    ("splay16be", Algorithm::Splay16Be),
    ("srz", Algorithm::Sr),
];

#[test]
fn raw_output_equals_the_originals_and_theirs_decodes() {
    let mut checked = 0;
    for (folder, algorithm) in FOLDERS {
        for entry in
            fs::read_dir(data_path(&format!("vectors/{folder}"))).unwrap().map(Result::unwrap)
        {
            let (theirs, input) = (
                fs::read(entry.path()).unwrap(),
                data(&format!("vectors/input/{}", entry.file_name().display())),
            );
            assert_eq!(to_raw(algorithm, &input), theirs, "{entry:?}");
            assert_eq!(
                read_bytes(ByteDecompressor::raw(algorithm).unwrap(), &theirs, 1),
                (input, Ok(())),
                "{entry:?}"
            );
            checked += 1;
        }
    }
    assert_eq!(checked, 26);
}

#[test]
#[ignore = "needs the corpus under TIGHTWIRE_SHARED"]
fn corpus_output_has_the_originals_hashes() {
    let table = fs::read_to_string(shared("vectors/bulk.tsv")).unwrap();
    assert!(table.lines().count() > 1);
    for row in table.lines().skip(1) {
        let [folder, name, _, hash] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}")
        };
        let algorithm = FOLDERS.iter().find(|known| known.0 == folder).unwrap().1;
        let plain = fs::read(shared("corpus/bulk").join(name)).unwrap();
        let ours = to_raw(algorithm, &plain);
        assert_eq!(
            Sha256::digest(&ours).iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
            hash,
            "{row}"
        );
        assert!(from_raw(algorithm, &ours).unwrap() == plain, "{row}");
    }
}

/// SRZ4 has no check, so damage now and then makes the exact file for some other input.
#[test]
fn a_damaged_srz4_file_is_an_error_unless_it_is_another_valid_file() {
    let file = data("vectors/srz/events");
    let damaged: Vec<_> =
        cuts(&file).chain(flips(&file).step_by(3)).chain([[&file[..], &[0]].concat()]).collect();
    let accepted: Vec<_> = damaged
        .iter()
        .filter_map(|file| Some((file, from_raw(Algorithm::Sr, file).ok()?)))
        .collect();
    assert!(accepted.iter().all(|(file, plain)| to_raw(Algorithm::Sr, plain) == **file));
    assert!(accepted.len() * 50 < damaged.len(), "{} of {}", accepted.len(), damaged.len());
}

#[test]
fn magics_are_recognised() {
    for (magic, folder) in [
        (&b"\xb3\xa9\x14\x00\xb9\x6c\x0d\xd8"[..], "splay"),
        (b"\xf2\x41\xc0\x4f\x0d\x00\x5a\xf6", "splay16le"),
        (b"\xf6\x5a\x00\x0d\x4f\xc0\x41\xf2", "splay16be"),
        (b"", "srz"),
    ] {
        let file = [magic, &data(&format!("vectors/{folder}/events"))].concat();
        let decompressor = ByteDecompressor::detect(Config::default().max_memory(97 * MIB));
        assert_eq!(
            read_bytes(decompressor, &file, 3),
            (data("vectors/input/events"), Ok(())),
            "{folder}"
        );
    }
}

#[test]
fn raw_pairs_refuse_an_odd_length() {
    let mut compressor = ByteCompressor::raw(Algorithm::Splay16Le).unwrap();
    compressor.compress(b"odd", &mut Vec::new()).unwrap();
    assert!(matches!(compressor.finish(&mut Vec::new()), Err(Error::Unsupported { .. })));
}

#[test]
fn rzip_is_printable_with_a_frame_on_each_line() {
    let (mut compressor, mut wire) = (ByteCompressor::raw(Algorithm::Rzip).unwrap(), Vec::new());
    let messages = [(0..=255).collect(), text(5000), vec![b'a'; 60_000], noise(999)];
    for message in &messages {
        compressor.compress(message, &mut wire).and_then(|()| compressor.flush(&mut wire)).unwrap();
    }
    let wire = String::from_utf8(wire).unwrap();
    assert!(wire.lines().flat_map(str::bytes).all(|byte| (0x20..=0x7e).contains(&byte)));
    assert_eq!(
        wire.lines()
            .map(|line| from_raw(Algorithm::Rzip, line.as_bytes()).unwrap())
            .collect::<Vec<_>>(),
        messages
    );
    assert_eq!(
        from_raw(Algorithm::Rzip, wire.replace('\n', "\r\n").as_bytes()),
        Ok(messages.concat())
    );
}
