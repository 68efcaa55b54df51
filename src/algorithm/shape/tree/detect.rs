//! Telling protobuf from bytes that only happen to parse, and finding it in a block that was cut
//! out of a longer message.

use std::ops::Range;

use super::wire::{Type, take_field};

/// A field of bytes that is this long, and ends in the right place, is seldom an accident.
const LONG_FIELD_LEN: usize = 16;
/// How far into a block a run of fields is looked for.
const MAX_SKIPPED_LEN: usize = 4096;
/// This many fields of bytes with one number, in a row, start a run.
const RUN_FIELDS: usize = 4;

/// What the bytes in the same place have been lately.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::algorithm::shape) enum Precedent {
    None,
    Message,
    Bytes,
}

/// Whether to code `bytes` as a tree.
#[inline]
pub(in crate::algorithm::shape) fn is_message(bytes: &[u8], precedent: Precedent) -> bool {
    if precedent == Precedent::Bytes && bytes.len() < 24 {
        return false;
    }
    let (mut rest, mut evidence, mut highest) = (bytes, 0, 0);
    while !rest.is_empty() {
        let Some(field) = take_field(&mut rest) else { return false };
        evidence += if field.bytes.len() >= LONG_FIELD_LEN { 3 } else { 1usize };
        highest = highest.max(field.tag.number());
    }
    let is_plausible = || match precedent {
        Precedent::Bytes => evidence >= 3 && highest < 64 || evidence >= 8 && highest < 1 << 14,
        _ => highest < 256 || evidence >= 3 && highest < 1 << 14,
    };
    precedent == Precedent::Message || is_plausible() && bytes.iter().any(|&byte| byte < b' ')
}

/// The first run of whole fields in `block`, which may start and end inside others.
pub(in crate::algorithm::shape) fn find_run(block: &[u8]) -> Option<Range<usize>> {
    let start = (0..block.len().min(MAX_SKIPPED_LEN)).find(|&start| starts_run(&block[start..]))?;
    let (mut rest, mut end) = (&block[start..], start);
    while take_field(&mut rest).is_some() {
        end = block.len() - rest.len();
    }
    Some(start..end)
}

fn starts_run(mut bytes: &[u8]) -> bool {
    let Some(first) = take_field(&mut bytes).filter(|first| first.tag.ty() == Type::Bytes) else {
        return false;
    };
    // A block of one repeated byte also parses as equal fields.
    (1..RUN_FIELDS).all(|_| take_field(&mut bytes).is_some_and(|next| next.tag == first.tag))
        && first.bytes.first_chunk().is_some_and(|&[tag, next]| tag != next || tag < b' ')
}
