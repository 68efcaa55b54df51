//! Keeping conditional requests true across a coding.
//!
//! A strong tag promises the same bytes, which a coding breaks (RFC 9110, section 8.8.3.3). The
//! coded form of `"v1"` is therefore `W/"v1~tw"`. The mark tells it from an application's own weak
//! tags, so that it can be turned back before the application compares it.

use http::{
    HeaderMap, HeaderValue,
    header::{ETAG, IF_MATCH, IF_NONE_MATCH, IF_RANGE, RANGE},
};

const WEAK: &[u8] = b"W/";
const MARK: &[u8] = b"~tw";
/// What marking adds to a tag.
pub(super) const MARK_LEN: usize = WEAK.len() + MARK.len();

pub(super) fn strong_tag(response: &HeaderMap) -> Option<&[u8]> {
    response.get(ETAG).map(HeaderValue::as_bytes).filter(|tag| !tag.starts_with(WEAK))
}

/// A tag before its closing quote, and that quote. Some applications leave their quotes out.
fn split_quote(tag: &[u8]) -> (&[u8], &[u8]) {
    tag.split_at(tag.len() - usize::from(tag.ends_with(b"\"")))
}

fn marked(strong: &[u8]) -> Vec<u8> {
    let (open, quote) = split_quote(strong);
    [WEAK, open, MARK, quote].concat()
}

fn unmarked(tag: &[u8]) -> Option<Vec<u8>> {
    let (open, quote) = split_quote(tag.strip_prefix(WEAK)?);
    Some([open.strip_suffix(MARK)?, quote].concat())
}

fn set_tag(response: &mut HeaderMap, tag: Option<Vec<u8>>) {
    if let Some(Ok(tag)) = tag.map(HeaderValue::try_from) {
        response.insert(ETAG, tag);
    }
}

/// Gives `response` the tag of its coded form.
pub(super) fn mark(response: &mut HeaderMap) {
    set_tag(response, strong_tag(response).map(marked));
}

/// The tags in a list. A comma between quotes is part of its tag.
fn tags(line: &HeaderValue) -> impl Iterator<Item = &[u8]> {
    let mut is_quoted = false;
    let ends_tag = move |&byte: &u8| {
        is_quoted ^= byte == b'"';
        byte == b',' && !is_quoted
    };
    line.as_bytes().split(ends_tag).map(<[u8]>::trim_ascii)
}

/// Turns marked tags in the preconditions of `request` back into the application's own.
pub(super) fn unmark(request: &mut HeaderMap) {
    let original = |tag: &[u8]| unmarked(tag).unwrap_or_else(|| tag.to_vec());
    for (name, line) in request.iter_mut() {
        if (name == IF_MATCH || name == IF_NONE_MATCH)
            && tags(line).any(|tag| unmarked(tag).is_some())
        {
            let list = tags(line).map(original).collect::<Vec<_>>().join(&b", "[..]);
            HeaderValue::try_from(list).into_iter().for_each(|list| *line = list);
        }
    }
}

/// Asks for the whole in place of a range, if the part that the client holds may be coded. A range
/// is always of the plain bytes, and only a strong tag shows that the client's are too.
pub(super) fn drop_unsafe_range(request: &mut HeaderMap, may_be_coded: impl FnOnce() -> bool) {
    let Some(condition) = request.get(IF_RANGE).map(HeaderValue::as_bytes) else { return };
    if condition.starts_with(WEAK) || !condition.starts_with(b"\"") && may_be_coded() {
        request.remove(IF_RANGE);
        request.remove(RANGE);
    }
}

/// Gives `response` its tag in the form that `request` names, and says whether it names one. A
/// cache refreshes or extends only the copy whose tag it sees. A coded copy's may be weak with no
/// mark, and is named only to a request that accepts a coding.
pub(super) fn echo_held(request: &HeaderMap, response: &mut HeaderMap, may_be_coded: bool) -> bool {
    let Some(strong) = strong_tag(response) else { return false };
    let lines = || request.get_all(IF_NONE_MATCH).into_iter().chain(request.get(IF_RANGE));
    let coded = [marked(strong), [WEAK, strong].concat()].into_iter().filter(|_| may_be_coded);
    let held =
        coded.chain([strong.to_vec()]).find(|form| lines().flat_map(tags).any(|tag| tag == form));
    let is_held = held.is_some();
    set_tag(response, held);
    is_held
}
