//! Lines of text, and text that only looks like lines.

use anyhow::{Result, bail};

use super::json;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";
/// The start of a file is enough to judge it by.
const MAX_EXAMINED_LEN: usize = 256 << 10;
const MAX_EXAMINED_LINES: usize = 1000;

pub fn without_mark(bytes: &[u8]) -> &[u8] {
    bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes)
}

/// The lines that are not blank, without what an editor adds.
pub fn lines(bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    let line_end = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
    let lines = bytes.split(move |&byte| byte == line_end).map(|line| {
        let line = without_mark(line);
        &line[..line.iter().rposition(|&byte| byte != b'\r').map_or(0, |last| last + 1)]
    });
    lines.filter(|line| !line.trim_ascii().is_empty())
}

/// One message from a file, without what an editor adds if it is text.
pub fn tidy(bytes: &[u8]) -> Vec<u8> {
    match str::from_utf8(without_mark(bytes)) {
        Ok(text) if is_clean(text) => {
            text.trim_end_matches(['\r', '\n']).replace("\r\n", "\n").into()
        }
        _ => bytes.to_vec(),
    }
}

fn is_clean(text: &str) -> bool {
    text.chars().all(|c| !c.is_control() || matches!(c, '\t' | '\r' | '\n'))
}

/// Whether `bytes` could be text in any one-byte encoding. Logs hold escapes and the odd damaged
/// byte, and FIX and Hive separate their fields with control bytes.
pub fn is_textual(bytes: &[u8]) -> bool {
    let examined = &bytes[..bytes.len().min(MAX_EXAMINED_LEN)];
    let is_odd = |byte: &&u8| matches!(byte, 0 | 2..=8 | 0x0e..=0x1a | 0x7f);
    examined.iter().filter(is_odd).count() <= examined.len() / 100
}

/// Whether it is so much like lines of text that a chain of lengths through it is likely chance.
pub fn is_like_lines(bytes: &[u8]) -> bool {
    let is_ended = matches!(bytes.last(), Some(b'\n' | b'\r'));
    let has_lines = || lines(bytes).nth(1).is_some() && str::from_utf8(bytes).is_ok_and(is_clean);
    is_textual(bytes) && (is_ended || has_lines())
}

/// Whether zeros end its messages, as line feeds would.
pub fn is_ended_by_zeros(bytes: &[u8]) -> bool {
    let Some(body) = bytes.strip_suffix(b"\0") else { return false };
    let is_text = |piece: &[u8]| !piece.is_empty() && str::from_utf8(piece).is_ok_and(is_clean);
    body.contains(&0) && body.split(|&byte| byte == 0).all(is_text)
}

/// Fails on UTF-16 or UTF-32: by its byte-order mark or, if `guess`, by every other byte being zero.
pub fn refuse_wide(bytes: &[u8], guess: bool) -> Result<()> {
    let pairs = bytes[..bytes.len().min(512)].as_chunks::<2>().0;
    let mostly_zero = |side: usize| {
        pairs.iter().filter(|pair| pair[side] == 0 && pair[1 - side] != 0).count() * 4
            > pairs.len() * 3
    };
    let encoding = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32",
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => "UTF-16",
        _ if guess && (mostly_zero(0) || mostly_zero(1)) => "UTF-16",
        _ => return Ok(()),
    };
    bail!(
        "this is {encoding} text; save it as UTF-8, for example with `iconv -f {encoding} -t UTF-8`"
    )
}

/// The first lines of a file.
pub struct Page<'a>(Vec<&'a [u8]>);

impl<'a> Page<'a> {
    pub fn of(bytes: &'a [u8]) -> Self {
        Self(lines(bytes).take(MAX_EXAMINED_LINES).collect())
    }

    /// The share of the lines that pass `test`, in percent.
    fn share(&self, test: impl Fn(&[u8]) -> bool) -> usize {
        100 * self.0.iter().filter(|line| test(line)).count() / self.0.len().max(1)
    }

    /// A few damaged lines do not stop a file from being JSON Lines.
    pub fn is_json_lines(&self) -> bool {
        self.0.len() >= 2 && self.share(json::is_record) >= 90 && self.share(json::is_fragment) == 0
    }

    pub fn has_json_fragments(&self) -> bool {
        self.share(json::is_fragment) >= 30
    }

    /// The language, if these lines are pieces of records in one.
    pub fn spread_records(&self) -> Option<&'static str> {
        let is_indented = |line: &[u8]| matches!(line, [b' ' | b'\t', ..]);
        let is_lone_tag = |line: &[u8]| {
            line.iter().filter(|&&byte| byte == b'<').count() == 1 && !line.ends_with(b"/>")
        };
        let is_markup = |line: &[u8]| matches!(line.trim_ascii(), [b'<', .., b'>']);
        if self.0.len() < 3 {
            return None;
        }
        if self.share(is_markup) >= 80
            && self.share(|line| is_indented(line) || is_lone_tag(line)) >= 10
        {
            return Some("XML");
        }
        let is_setting = |line: &[u8]| {
            let line = line.trim_ascii();
            let is_key = |byte: &&u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-');
            let after_key = &line[line.iter().take_while(is_key).count()..];
            matches!(after_key, [b':'] | [b':', b' ', ..] | b" {" | b"}")
                || line.starts_with(b"- ")
                || line == b"---"
        };
        let is_nested = self.share(is_indented) >= 25 || self.share(|line| line == b"---") >= 2;
        (self.share(is_setting) >= 90 && is_nested).then_some("YAML or protobuf text")
    }

    /// Whether every line could be a binary message that was written out as text.
    pub fn is_encoded(&self) -> bool {
        let is_digit =
            |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'=');
        self.share(|line| line.len() >= 16 && line.len() % 2 == 0 && line.iter().all(is_digit))
            == 100
    }

    /// Whether rows of a table go on over line ends, inside quotes.
    pub fn has_broken_rows(&self) -> bool {
        let opens_a_field = |line: &[u8]| {
            let quote = memchr::memrchr(b'"', line);
            line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
                && quote.is_some_and(|at| matches!(line[..at].last(), Some(b',' | b';' | b'\t')))
        };
        self.share(opens_a_field) >= 5
    }
}
