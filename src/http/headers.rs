//! Reading and editing header fields.

use http::{
    HeaderMap, HeaderName, HeaderValue,
    header::{ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_LENGTH, HOST, VARY},
};

use super::validators;
pub(super) use crate::fields::value;
use crate::{
    Algorithm,
    fields::{OUR_PREFIX, elements},
};

/// The identities of the models that a client has been given, in hex.
pub(super) const MODEL: HeaderName = HeaderName::from_static("tightwire-model");
/// Fields that are true of a body in one coding only.
pub(super) const DIGESTS: [&str; 4] = ["content-digest", "repr-digest", "digest", "content-md5"];

pub(super) fn has_element(headers: &HeaderMap, name: HeaderName, wanted: &str) -> bool {
    elements(headers, name).any(|element| element.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// The name of a request's server: the one `in_uri`, or else that in its headers.
pub(super) fn host<'a>(in_uri: Option<&'a str>, request: &'a HeaderMap) -> &'a str {
    in_uri.or_else(|| request.get(HOST)?.to_str().ok()).unwrap_or_default()
}

/// The codings that have been applied to a body, the first applied first.
pub(super) fn content_codings(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    elements(headers, CONTENT_ENCODING).filter(|coding| !coding.eq_ignore_ascii_case(b"identity"))
}

/// Whether `found` is `token`, in any case or by an old name (RFC 9110, section 8.4.1.3).
pub(super) fn is_token(found: &[u8], token: &HeaderValue) -> bool {
    found.eq_ignore_ascii_case(token.as_bytes())
        || token == "gzip" && found.eq_ignore_ascii_case(b"x-gzip")
}

pub(super) fn is_standard(algorithm: Algorithm) -> bool {
    algorithm.spec().traits().is_standard
}

/// The token for an algorithm's raw format, or for our container around it.
pub(super) fn token(algorithm: Algorithm, raw: bool) -> HeaderValue {
    if raw {
        HeaderValue::from_static(algorithm.name())
    } else {
        value(format!("{OUR_PREFIX}{algorithm}"))
    }
}

pub(super) fn add_vary(headers: &mut HeaderMap, name: &'static str) {
    if has_element(headers, VARY, name) || has_element(headers, VARY, "*") {
        return;
    }
    if !headers.contains_key(VARY) {
        headers.insert(VARY, HeaderValue::from_static(name));
        return;
    }
    // One line, because some caches read only the first.
    let names =
        elements(headers, VARY).chain([name.as_bytes()]).collect::<Vec<_>>().join(&b", "[..]);
    if let Ok(names) = HeaderValue::from_bytes(&names) {
        headers.insert(VARY, names);
    }
}

/// Labels a body as coded with `token`, and drops what was true only of the plain one.
pub(super) fn mark_encoded(headers: &mut HeaderMap, token: HeaderValue) {
    headers.insert(CONTENT_ENCODING, token);
    headers.remove(CONTENT_LENGTH);
    headers.remove(ACCEPT_RANGES);
    validators::mark(headers);
}

/// The most that [`mark_encoded`] adds to a head in HTTP/1.
pub(super) fn marking_len(headers: &HeaderMap, token: &HeaderValue) -> u64 {
    let mark_len = validators::strong_tag(headers).map_or(0, |_| validators::MARK_LEN);
    ("content-encoding: \r\n".len() + token.len() + mark_len) as u64
}

pub(super) fn mark_decoded(headers: &mut HeaderMap) {
    headers.remove(CONTENT_ENCODING);
    headers.remove(CONTENT_LENGTH);
    remove_digests(headers);
}

pub(super) fn remove_digests(headers: &mut HeaderMap) {
    DIGESTS.into_iter().for_each(|name| drop(headers.remove(name)));
}
