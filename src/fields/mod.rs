//! What the header fields of HTTP, gRPC and WebSocket's handshake have in common.

mod coding_name;

use std::fmt::{Display, Write};

use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

pub(crate) use self::coding_name::CodingName;

/// How the name of each of our codings starts.
pub(crate) const OUR_PREFIX: &str = "tw-";
/// Names the coding, with a model from the store, that its sender would use if its peer held that.
pub(crate) const PREFER: HeaderName = HeaderName::from_static("tightwire-prefer");

/// The elements of a comma-separated field, over all of its lines.
pub(crate) fn elements(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}

/// For text made of our own tokens, digits and punctuation, which is always a valid value.
pub(crate) fn value(text: String) -> HeaderValue {
    HeaderValue::try_from(text).unwrap_or(HeaderValue::from_static(""))
}

/// Removes [`PREFER`], which is meant for one peer alone, and gives the coding that it names.
pub(crate) fn take_preference(headers: &mut HeaderMap) -> Option<CodingName> {
    let name = CodingName::parse(headers.remove(PREFER)?.as_bytes())?;
    name.model.and(Some(name.without_state()))
}

/// A list of our own names or identities.
pub(crate) fn join(elements: impl Iterator<Item: Display>, separator: &str) -> HeaderValue {
    let mut list = String::new();
    for (index, element) in elements.enumerate() {
        // Writing to a string cannot fail.
        _ = write!(list, "{}{element}", if index == 0 { "" } else { separator });
    }
    value(list)
}

/// Whether `status` is one that gateways, and layers for access and rate limits, answer by
/// themselves. Such an answer says nothing of what the server behind them reads.
pub(crate) fn is_from_outer_layer(status: StatusCode) -> bool {
    matches!(status.as_u16(), 401 | 403 | 429 | 502..=504)
}
