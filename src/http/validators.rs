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
const MARK_AND_QUOTE: &[u8] = b"~tw\"";
/// What marking adds to a tag.
pub(super) const MARK_LEN: usize = WEAK.len() + MARK_AND_QUOTE.len() - 1;

pub(super) fn strong_tag(response: &HeaderMap) -> Option<&[u8]> {
    response.get(ETAG).map(HeaderValue::as_bytes).filter(|tag| !tag.starts_with(WEAK))
}

/// A tag that lacks its quotes is only weakened.
fn marked(strong: &[u8]) -> Vec<u8> {
    match strong.strip_suffix(b"\"") {
        Some(open) => [WEAK, open, MARK_AND_QUOTE].concat(),
        None => [WEAK, strong].concat(),
    }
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
    fn stem(tag: &[u8]) -> Option<&[u8]> {
        tag.strip_prefix(WEAK)?.strip_suffix(MARK_AND_QUOTE)
    }
    let original =
        |tag: &[u8]| stem(tag).map_or_else(|| tag.to_vec(), |stem| [stem, b"\""].concat());
    for (name, line) in request.iter_mut() {
        if (name == IF_MATCH || name == IF_NONE_MATCH) && tags(line).any(|tag| stem(tag).is_some())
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
/// cache refreshes or extends only the copy whose tag it sees. That may be weak with no mark.
pub(super) fn echo_held(request: &HeaderMap, response: &mut HeaderMap) -> bool {
    let Some(strong) = strong_tag(response) else { return false };
    let lines = || request.get_all(IF_NONE_MATCH).into_iter().chain(request.get(IF_RANGE));
    let forms = [marked(strong), [WEAK, strong].concat(), strong.to_vec()];
    let held = forms.into_iter().find(|form| lines().flat_map(tags).any(|tag| tag == form));
    let is_held = held.is_some();
    set_tag(response, held);
    is_held
}
