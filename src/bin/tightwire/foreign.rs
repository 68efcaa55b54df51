//! Formats that are not read here, so that they can be refused by name.

use std::fmt;

pub struct Foreign {
    magic: &'static [u8],
    name: &'static str,
    /// A command that writes its contents to standard output.
    opener: Option<&'static str>,
}

const fn packed(magic: &'static [u8], name: &'static str, opener: &'static str) -> Foreign {
    Foreign { magic, name, opener: Some(opener) }
}

const fn other(magic: &'static [u8], name: &'static str) -> Foreign {
    Foreign { magic, name, opener: None }
}

const FORMATS: &[Foreign] = &[
    packed(b"\xfd7zXZ\0", "xz", "xz -dc"),
    packed(b"\x5d\0\0\x80\0\xff", "lzma", "xz -dc"),
    packed(b"LZIP\x01", "lzip", "lzip -dc"),
    packed(b"\x89LZO\0", "lzop", "lzop -dc"),
    packed(b"\x04\x22\x4d\x18", "lz4", "lz4 -dc"),
    packed(b"\x02\x21\x4c\x18", "lz4", "lz4 -dc"),
    packed(b"\xff\x06\0\0sNaPpY", "framed Snappy", "snzip -dc"),
    packed(b"\x82SNAPPY\0", "Java's Snappy", "snzip -dc"),
    packed(b"\x1f\x9d\x90", "Unix compress", "gzip -dc"),
    packed(b"\x25\xb5\x2f\xfd", "zstd from before 0.8", "zstd -dc"),
    packed(b"\x26\xb5\x2f\xfd", "zstd from before 0.8", "zstd -dc"),
    packed(b"\x27\xb5\x2f\xfd", "zstd from before 0.8", "zstd -dc"),
    packed(b"PK\x03\x04", "a zip archive", "unzip -p"),
    other(b"7z\xbc\xaf\x27\x1c", "a 7z archive"),
    other(b"Rar!\x1a\x07", "a RAR archive"),
    other(b"MSCF\0\0\0\0", "a cabinet archive"),
    other(b"!<arch>\n", "an ar archive"),
    other(b"07070100", "a cpio archive"),
    other(b"07070200", "a cpio archive"),
    other(b"PAR1\x15", "a Parquet table"),
    other(b"ORC\n", "an ORC table"),
    other(b"ARROW1\0\0", "an Arrow table"),
    other(b"Obj\x01", "an Avro container"),
    other(b"SQLite format 3\0", "an SQLite database"),
    other(b"\xd0\xcf\x11\xe0\xa1\xb1", "an Office document"),
    other(b"\xd4\xc3\xb2\xa1", "a packet capture"),
    other(b"\xa1\xb2\xc3\xd4", "a packet capture"),
    other(b"\x4d\x3c\xb2\xa1", "a packet capture"),
    other(b"\x0a\x0d\x0d\x0a", "a packet capture"),
];
const BZIP2: Foreign = packed(b"BZh", "bzip2", "bzip2 -dc");

impl Foreign {
    pub fn recognise(bytes: &[u8]) -> Option<&'static Self> {
        // Its magic alone could start a line of text.
        if let Some([b'1'..=b'9', block @ ..]) = bytes.strip_prefix(BZIP2.magic)
            && (block.starts_with(b"1AY&SY") || block.starts_with(b"\x17rE8P"))
        {
            return Some(&BZIP2);
        }
        // These magics are text too, so what follows must not be.
        let is_text =
            |magic: &[u8]| magic.iter().all(|byte| matches!(byte, b'\n' | b'\r' | b'A'..=b'Z'));
        let is_binary = || bytes.iter().take(64).any(|&byte| byte < b'\t');
        FORMATS.iter().find(|format| {
            bytes.starts_with(format.magic) && (!is_text(format.magic) || is_binary())
        })
    }
}

/// What it is, and what to do about it.
impl fmt::Display for Foreign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "this is {}, which this command does not read; ", self.name)?;
        match self.opener {
            Some(opener) => write!(f, "open it with `{opener} FILE`"),
            None => write!(f, "extract its contents first"),
        }
    }
}
