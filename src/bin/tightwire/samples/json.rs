//! JSON records, however they are laid out. Keys, numbers and escapes are never respelled.

use std::{borrow::Cow, iter};

use anyhow::{Result, anyhow};
use serde_json::{Deserializer, value::RawValue};

/// An object is taken for a wrapper if one array of this many is most of it.
const MIN_WRAPPED: usize = 10;
const MAX_WRAPPER_DEPTH: usize = 4;

/// Valid JSON, and where its records are.
pub struct Document<'a> {
    /// Values, with nothing but spaces, commas and brackets between them.
    records: &'a [u8],
    pub layout: Layout,
}

#[derive(PartialEq, Eq)]
pub enum Layout {
    One,
    Several,
    /// The keys that lead to the array, joined by dots.
    Array {
        path: String,
    },
}

impl<'a> Document<'a> {
    /// Values in a row are records, as are the elements of an array that is all or most of `text`.
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        let mut values = Deserializer::from_slice(text).into_iter::<&RawValue>();
        let count = values.try_fold(0usize, |count, value| value.map(|_| count + 1));
        match count.map_err(|error| anyhow!("the JSON is broken: {error}"))? {
            1 => Ok(Self::inside(text.trim_ascii(), 0)
                .unwrap_or(Self { records: text, layout: Layout::One })),
            _ => Ok(Self { records: text, layout: Layout::Several }),
        }
    }

    fn inside(value: &'a [u8], depth: usize) -> Option<Self> {
        let (&opening, inner) = value.split_first()?;
        let is_much = || depth == 0 || values(inner).nth(MIN_WRAPPED - 1).is_some();
        if opening == b'[' && is_much() {
            return Some(Self { records: inner, layout: Layout::Array { path: String::new() } });
        }
        if opening != b'{' || depth == MAX_WRAPPER_DEPTH {
            return None;
        }
        let mut items = values(inner);
        let mut members = iter::from_fn(|| items.next().zip(items.next()));
        let (key, member) = members.find(|(_, member)| 3 * member.len() > 2 * value.len())?;
        let mut document = Self::inside(member, depth + 1)?;
        if let Layout::Array { path } = &mut document.layout {
            let key = String::from_utf8_lossy(&key[1..key.len() - 1]);
            path.insert_str(0, &format!(".{key:.40}"));
        }
        Some(document)
    }

    pub fn records(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        values(self.records)
    }
}

/// The values in a part of a valid document, up to the bracket that closes that part.
fn values(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::from_fn(move || {
        let is_between = |byte: &&u8| byte.is_ascii_whitespace() || matches!(byte, b',' | b':');
        rest = &rest[rest.iter().take_while(is_between).count()..];
        let value: &RawValue = Deserializer::from_slice(rest).into_iter().next()?.ok()?;
        rest.split_off(..value.get().len())
    })
}

/// Whether `bytes` is one object or array.
pub fn is_record(bytes: &[u8]) -> bool {
    opens(bytes) && serde_json::from_slice::<&RawValue>(bytes).is_ok()
}

pub fn opens(bytes: &[u8]) -> bool {
    matches!(bytes.trim_ascii_start(), [b'{' | b'[', ..])
}

/// Whether `line` can only be a piece of some larger JSON.
pub fn is_fragment(line: &[u8]) -> bool {
    match line.trim_ascii() {
        b"{" | b"[" | b"}" | b"]" | b"}," | b"]," => true,
        [b'"', after @ ..] => memchr::memchr(b'"', after)
            .is_some_and(|end| after[end + 1..].trim_ascii_start().starts_with(b":")),
        [record @ .., b','] => is_record(record),
        _ => false,
    }
}

pub fn is_indented(record: &[u8]) -> bool {
    memchr::memchr2(b'\n', b'\r', record).is_some()
}

/// Without the spaces between its tokens.
pub fn compact(record: &[u8]) -> Vec<u8> {
    let (mut in_string, mut escaped) = (false, false);
    let is_kept = |byte: &u8| {
        in_string ^= *byte == b'"' && !escaped;
        escaped = *byte == b'\\' && !escaped;
        in_string || !byte.is_ascii_whitespace()
    };
    record.iter().copied().filter(is_kept).collect()
}

/// As it would be indented by itself, and not inside an array.
pub fn outdent(record: &[u8]) -> Cow<'_, [u8]> {
    let lines =
        || record.split(|&byte| byte == b'\n').map(|line| line.strip_suffix(b"\r").unwrap_or(line));
    let indent = |line: &[u8]| line.len() - line.trim_ascii_start().len();
    let Some(margin) = lines().skip(1).map(indent).min() else { return record.into() };
    lines().map(|line| &line[indent(line).min(margin)..]).collect::<Vec<_>>().join(&b'\n').into()
}
