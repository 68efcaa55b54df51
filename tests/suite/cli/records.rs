//! `pack` and `unpack` on more than lines.

use super::*;

#[test]
fn binary_records_of_every_kind_come_back_byte_for_byte() {
    let desk = Desk::new();
    let messages = [binary_messages(3000), vec![vec![], b"\r\n".to_vec(), vec![0; 255]]].concat();
    let files = framings(&messages);
    for (kind, file) in &files {
        let packed = desk.run(&format!("pack --codec quick --format {kind}"), file);
        assert!(desk.run(&format!("unpack --format {kind}"), &packed) == *file, "{kind}");
        assert!(desk.run("unpack --format varint", &packed) == files[0].1, "{kind}");
        desk.fails(
            1,
            &format!("pack --codec quick --format {kind}"),
            &file[..file.len() - 1],
            "record 3003",
        );
    }
    for (kind, file) in [("bson", &b"\x05\0\0\0\0\x06\0\0\0a\0"[..]), ("nul", b"a\nb\0\0c\0")] {
        let packed = desk.run(&format!("pack --format {kind}"), file);
        assert_eq!(desk.run(&format!("unpack --format {kind}"), &packed), file);
    }
}

#[test]
fn a_record_that_cannot_be_right_is_refused_at_once() {
    let desk = Desk::new();
    desk.fails(1, "pack --format u64be", b"a line of text\n", "--max-message");
    desk.fails(1, "pack --max-message 200K", &vec![b'a'; MIB], "line 1");
    desk.fails(1, "pack --format netstring", b"3:abc,3:abcd", "record 2: it is not netstring");
    desk.fails(1, "pack --format bson", b"\0\0\0\0", "not bson");
    let packed = desk.run("pack", &[vec![b'a'; 255], vec![b'b'; 256]].join(&b'\n'));
    desk.fails(1, "unpack --format u8", &packed, "envelope 2: it does not fit --format u8");
    desk.fails(1, "unpack --format u8", &packed, "the first 1 messages");
}

#[test]
fn lines_stay_the_default_with_a_word_where_they_do_not_suit() {
    let (desk, messages) = (Desk::new(), binary_messages(100));
    let file = &framings(&messages)[0].1;
    let as_lines = desk.says("pack", file, "does not look like lines");
    assert!(desk.run("unpack", &as_lines).starts_with(file));
    let packed = desk.says("pack --format auto", file, "100 messages as varint records");
    desk.says("unpack", &packed, "100 of the messages hold the byte");
    assert!(desk.output("pack", &lines(&events(1, 100))).stderr.is_empty());

    for (index, message) in messages.iter().enumerate() {
        desk.put(&format!("folder/{index}"), message);
    }
    assert!(
        desk.run("pack folder", b"") == packed
            && desk.run("pack --format whole folder", b"") == packed
    );
}
