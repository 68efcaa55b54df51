//! JSON records, however they are laid out. Keys, numbers and escapes are never respelled.

use std::{borrow::Cow, fmt, iter};

use anyhow::{Result, anyhow};
use serde_json::{Deserializer, value::RawValue};

/// An object is taken for a wrapper if one array of this many is most of it.
const MIN_WRAPPED: usize = 10;
const MAX_WRAPPER_DEPTH: usize = 4;
/// More long arrays in a row than this are messages themselves, and not pages of them.
const MAX_PAGES: usize = 100;
/// It starts each value of a sequence (RFC 7464).
const RECORD_SEPARATOR: u8 = 0x1e;

/// Valid JSON, and where its records are.
pub struct Document<'a> {
    /// Each holds values, with nothing but separators between them.
    parts: Vec<&'a [u8]>,
    layout: Layout<'a>,
}

#[derive(PartialEq, Eq)]
enum Layout<'a> {
    One,
    Several,
    /// The keys that lead to the array.
    Array {
        keys: Vec<&'a [u8]>,
    },
}

impl<'a> Document<'a> {
    /// Values in a row are records, as are the elements of an array that is all or most of `text`.
    pub fn parse(text: &'a [u8]) -> Result<Self> {
        let mut count = 0usize;
        for part in text.split(|&byte| byte == RECORD_SEPARATOR) {
            for value in Deserializer::from_slice(part).into_iter::<&RawValue>() {
                value.map_err(|error| anyhow!("the JSON is broken: {error}"))?;
                count += 1;
            }
        }
        let opened = match count {
            1 => values(text).next().and_then(|value| Self::inside(value, 0)),
            2..=MAX_PAGES => Self::pages(text),
            _ => None,
        };
        let layout = if count == 1 { Layout::One } else { Layout::Several };
        Ok(opened.unwrap_or(Self { parts: vec![text], layout }))
    }

    /// Replies that were saved in a row. The first is a long array of records, or wraps one.
    fn pages(text: &'a [u8]) -> Option<Self> {
        let mut pages = values(text);
        let mut all = Self::inside(pages.next()?, 0)?;
        let is_long = all.records().filter(|value| value[0] == b'{').count() >= MIN_WRAPPED;
        let Layout::Array { keys } = &all.layout else { return None };
        for page in pages {
            let array = keys.iter().try_fold(page, |object, &key| {
                members(object).find(|member| member.0 == key).map(|member| member.1)
            });
            all.parts.push(array?.strip_prefix(b"[")?);
        }
        is_long.then_some(all)
    }

    fn inside(value: &'a [u8], depth: usize) -> Option<Self> {
        let (&opening, inner) = value.split_first()?;
        let is_much = || depth == 0 || values(inner).nth(MIN_WRAPPED - 1).is_some();
        if opening == b'[' && is_much() {
            return Some(Self { parts: vec![inner], layout: Layout::Array { keys: Vec::new() } });
        }
        if depth == MAX_WRAPPER_DEPTH {
            return None;
        }
        let (key, member) =
            members(value).find(|(_, member)| 3 * member.len() > 2 * value.len())?;
        let mut document = Self::inside(member, depth + 1)?;
        if let Layout::Array { keys } = &mut document.layout {
            keys.insert(0, key);
        }
        Some(document)
    }

    /// Whether it cannot be one message.
    pub fn is_several(&self) -> bool {
        self.layout == Layout::Several || self.parts.len() > 1
    }

    pub fn records(&self) -> impl Iterator<Item = &'a [u8]> {
        self.parts.iter().copied().flat_map(values)
    }
}

/// What the records are.
impl fmt::Display for Document<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Layout::Array { keys } = &self.layout else { return write!(f, "JSON records") };
        let arrays = if self.is_several() { "JSON arrays" } else { "a JSON array" };
        write!(f, "the elements of {arrays}{}", if keys.is_empty() { "" } else { " at " })?;
        keys.iter().try_for_each(|key| write!(f, ".{:.40}", String::from_utf8_lossy(key)))
    }
}

/// The keys, without their quotes, and values of a valid object. Any other value has none.
fn members(value: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut items = values(value.strip_prefix(b"{").unwrap_or_default());
    iter::from_fn(move || items.next().map(|key| &key[1..key.len() - 1]).zip(items.next()))
}

/// The values in a part of a valid document, up to the bracket that closes that part.
fn values(mut rest: &[u8]) -> impl Iterator<Item = &[u8]> {
    iter::from_fn(move || {
        let is_between = |byte: &&u8| {
            byte.is_ascii_whitespace() || matches!(**byte, b',' | b':' | RECORD_SEPARATOR)
        };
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
    let bytes = bytes.strip_prefix(&[RECORD_SEPARATOR]).unwrap_or(bytes);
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
