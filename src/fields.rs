//! What the header fields of HTTP, gRPC and WebSocket's handshake have in common.

use http::{HeaderMap, HeaderName};

/// How the name of each of our codings starts.
pub(crate) const OUR_PREFIX: &str = "tw-";

/// The elements of a comma-separated field, over all of its lines.
pub(crate) fn elements(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    let lines = headers.get_all(name).into_iter();
    lines
        .flat_map(|line| line.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
        .filter(|element| !element.is_empty())
}
