//! The program among other tools: their files and their pipes.

use super::*;

/// A zstd frame of one raw block.
fn zstd_frame(header: &[u8], text: &[u8]) -> Vec<u8> {
    let block = (text.len() << 3 | 1).to_le_bytes();
    [b"\x28\xb5\x2f\xfd", header, &block[..3], text].concat()
}

#[test]
fn what_gzip_and_zstd_read_is_read_or_refused_for_the_true_reason() {
    let (desk, plain) = (Desk::new(), b"hello\n");
    let with_window = |log: u8| zstd_frame(&[0, (log - 10) << 3], plain);
    let padded = [to_raw(Algorithm::Gzip, plain), vec![0; 10_000]].concat();
    let skipping =
        |first: u8| [&[first, 0x2a, 0x4d, 0x18, 1, 0, 0, 0, 7][..], &with_window(20)].concat();
    for file in [padded, with_window(31), skipping(0x50), skipping(0x53), skipping(0x5f)] {
        assert_eq!(desk.run("decompress --max-memory 2G", &file), plain);
        desk.says("train", &file, "1 message");
    }
    desk.put("m", model().as_bytes());
    for (line, file, words) in [
        ("decompress", with_window(31), "raise --max-memory"),
        ("compress -d", with_window(31), "`tightwire decompress --max-memory SIZE`"),
        ("decompress --max-memory 9G", with_window(33), "a window as large"),
        ("decompress --max-memory 9G --model m", with_window(28), "with a model"),
        ("decompress", zstd_frame(&[1, 0, 77], plain), "zstd --train"),
        ("decompress", desk.run("compress --raw --codec zstd --model m", &text(300)), "--model"),
        ("decompress", liblzma::encode_all(&plain[..], 1).unwrap(), "this is XZ"),
        ("inspect", liblzma::encode_all(&plain[..], 1).unwrap(), "this is XZ"),
        ("inspect", b"plain text".to_vec(), "check the file\n"),
    ] {
        desk.fails(1, line, &file, words);
    }
}

#[test]
fn a_cut_or_damaged_file_tells_how_much_was_recovered() {
    let (desk, plain) = (Desk::new(), text(900_000));
    for options in ["--lines", "--level 1", "--raw --codec gzip"] {
        let whole = desk.run(&format!("compress {options}"), &plain);
        let (mut damaged, place) = (whole.clone(), whole.len() - 3);
        damaged[place] ^= 0x55;
        for file in [&whole[..whole.len() * 9 / 10], &damaged] {
            let [one, many] =
                [1, 4].map(|n| desk.output(&format!("decompress --threads {n}"), file).stdout);
            assert!(
                one.len() > plain.len() / 2 && plain.starts_with(&one) && one == many,
                "{options}"
            );
            desk.fails(1, "decompress", file, &format!("the first {} bytes", one.len()));
            desk.fails(1, "decompress -o out", file, "use > FILE in place of -o");
        }
        desk.fails(1, "decompress", &whole[..7], "nothing was recovered");
        let followed = [&whole[..], b"and a signature"].concat();
        desk.fails(1, "decompress", &followed, "the first 900000 bytes were recovered");
    }
}

#[test]
fn damage_in_one_block_costs_none_before_it_on_any_number_of_threads() {
    let (desk, plain) = (Desk::new(), text(2 * MIB));
    let whole = desk.run("compress --level 1", &plain);
    for seed in 1..6 {
        // Zeros and ones spoil a frame's head as well as its code.
        let mut damaged = whole.clone();
        damaged[whole.len() * seed / 7..][..whole.len() / 7].fill(if seed % 2 == 0 {
            0
        } else {
            0xff
        });
        let [one, many] = [1, 8]
            .map(|n| desk.output(&format!("decompress --threads {n}"), &damaged).stdout.len());
        assert_eq!(one, many);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_open_file_under_another_name_is_never_truncated() {
    let desk = Desk::new();
    desk.put("in", &desk.run("compress", b"new\n"));
    desk.shell(
        "echo old > log; ln -s /dev/stdout link
         for name in /dev/stdout /dev/fd/1 /proc/self/fd/1 link log; do
             tightwire decompress in -o $name >> log
             tightwire decompress in -o $name --force >> log
         done
         tightwire decompress in -o /dev/stderr --force 2>> log
         tightwire decompress in -o /dev/fd/3 --force 3>> log
         { tightwire decompress in -o /dev/stdout; echo last; } > fresh",
    );
    assert_eq!(desk.get("log").unwrap(), format!("old\n{}", "new\n".repeat(12)).as_bytes());
    assert_eq!(desk.get("fresh").unwrap(), b"new\nlast\n");
}

#[cfg(target_os = "linux")]
#[test]
#[ignore = "needs tar"]
fn tar_writes_and_reads_through_it() {
    let desk = Desk::new();
    desk.put("folder/a", &text(5000));
    desk.put("m", model().as_bytes());
    for program in
        ["", "compress", "compress --codec zstd --level 9 --model m", "compress --raw --codec br"]
    {
        desk.shell(&format!(
            "tar -I 'tightwire {program}' -cf archive folder; rm -r folder
             tar -I 'tightwire {program}' -xf archive"
        ));
        assert!(
            desk.get("folder/a") == Some(text(5000)) && desk.get("archive").unwrap().len() < 2000
        );
    }
    desk.shell("tightwire < /dev/null 2>&1 | grep -q Usage");
}
