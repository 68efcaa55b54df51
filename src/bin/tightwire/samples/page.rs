//! Judging by its first lines whether each line of a text is a message.

use super::{json, text::lines};

const MAX_EXAMINED_LINES: usize = 1000;
/// Lines enough to tell whether they are alike.
const ENOUGH: usize = 8;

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
        let is_lone_tag = |line: &[u8]| {
            line.iter().filter(|&&byte| byte == b'<').count() == 1 && !line.ends_with(b"/>")
        };
        let is_markup = |line: &[u8]| matches!(line.trim_ascii(), [b'<', .., b'>']);
        let starts = |start: &[u8]| self.share(|line| line.starts_with(start));
        let first = self.0.first()?.trim_ascii();
        // A declaration, or the start tag of a root.
        if (is_markup(first) && is_lone_tag(first) && self.0.len() >= 2 && starts(b"<?xml") <= 50)
            || (self.share(is_markup) >= 80
                && self.share(|line| is_indented(line) || is_lone_tag(line)) >= 10)
        {
            return Some("XML");
        }
        let is_header = |line: &[u8]| {
            let name = line.split(|&byte| byte == b':').next().unwrap_or_default();
            [&b"content-length"[..], b"content-type"].iter().any(|n| n.eq_ignore_ascii_case(name))
        };
        if is_header(first) || (first.starts_with(b"HTTP/") && self.0.iter().any(|l| is_header(l)))
        {
            return Some("text behind HTTP's headers");
        }
        if starts(b"data:") >= 20 && starts(b"event:") + starts(b"id:") >= 20 {
            return Some("a stream of server-sent events");
        }
        let is_setting = |line: &[u8]| {
            let line = line.trim_ascii();
            let is_key = |byte: &&u8| byte.is_ascii_alphanumeric() || b"_-./@$".contains(byte);
            let after_key = &line[line.iter().take_while(is_key).count()..];
            matches!(after_key, [b':'] | [b':', b' ', ..] | b" {" | b"}")
                || line.starts_with(b"- ")
                || line == b"---"
        };
        let is_nested = self.share(is_indented) >= 25 || self.share(|line| line == b"---") >= 2;
        (self.0.len() >= 3 && self.share(is_setting) >= 90 && is_nested)
            .then_some("YAML or protobuf text")
    }

    /// Whether its lines are plainly of one kind, as a log's are: they start with the same marks.
    pub fn is_regular(&self) -> bool {
        let marks = |line: &[u8]| -> Vec<u8> {
            line.iter().copied().filter(|byte| !byte.is_ascii_alphanumeric()).take(3).collect()
        };
        let usual = marks(self.0.get(self.0.len() / 2).copied().unwrap_or_default());
        self.0.len() >= ENOUGH
            && usual.len() == 3
            && self.share(|line| !is_indented(line) && marks(line) == usual) >= 80
    }

    /// What they are, with any reason to doubt that each is a message.
    pub fn describe(&self) -> &'static str {
        if self.is_encoded() {
            "lines of hex or base64 (if they are sent as binary, decode them first)"
        } else if self.has_broken_rows() {
            "lines (some end inside quotes, so a row that spans lines counts as several)"
        } else if (10..100).contains(&self.share(is_indented)) {
            "lines (some are indented, and a record that spans lines counts as several)"
        } else {
            "lines"
        }
    }

    /// Whether every line could be a binary message that was written out as text.
    fn is_encoded(&self) -> bool {
        let is_digit =
            |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/' | b'=');
        self.share(|line| line.len() >= 16 && line.len() % 2 == 0 && line.iter().all(is_digit))
            == 100
    }

    /// Whether rows of a table go on over line ends, inside quotes.
    fn has_broken_rows(&self) -> bool {
        let opens_a_field = |line: &[u8]| {
            let quote = memchr::memrchr(b'"', line);
            line.iter().filter(|&&byte| byte == b'"').count() % 2 == 1
                && quote.is_some_and(|at| matches!(line[..at].last(), Some(b',' | b';' | b'\t')))
        };
        self.share(opens_a_field) >= 5
    }
}

fn is_indented(line: &[u8]) -> bool {
    matches!(line, [b' ' | b'\t', ..])
}
