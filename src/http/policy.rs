//! Which messages must not be compressed, or are not worth it.

use http::{
    Extensions, HeaderMap, Method, StatusCode,
    header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_TYPE, TRAILER},
};

use super::headers::{DIGESTS, has_element};
use crate::{fields::elements, runtime::Fallback, secret::NoCompression};

/// Below this, a coding's own header takes what it could save.
pub(super) const DEFAULT_MIN_SIZE: u64 = 48;

/// Whether a response has no body of its own, or only part of one.
pub(super) fn has_no_whole_body(method: &Method, status: StatusCode) -> bool {
    use StatusCode as Status;
    status.is_informational()
        || [
            Status::NO_CONTENT,
            Status::RESET_CONTENT,
            Status::PARTIAL_CONTENT,
            Status::NOT_MODIFIED,
        ]
        .contains(&status)
        || method == Method::CONNECT && status.is_success()
}

/// Whether a response speaks of the body that a 200 would have, without being it.
pub(super) fn stands_for_a_200(status: StatusCode) -> bool {
    use StatusCode as Status;
    [Status::PARTIAL_CONTENT, Status::NOT_MODIFIED, Status::RANGE_NOT_SATISFIABLE].contains(&status)
}

/// Why the whole of a request or response must be left as it is, if it must.
pub(super) fn exemption(headers: &HeaderMap, extensions: &Extensions) -> Option<Fallback> {
    if extensions.get::<NoCompression>().is_some() {
        return Some(Fallback::Secret);
    }
    is_exempt(headers).then_some(Fallback::Exempt)
}

/// Any `Content-Encoding` says so, `identity` included.
fn is_exempt(headers: &HeaderMap) -> bool {
    // A digest of the plain bytes would be wrong for the coded ones.
    let has_digest = headers.keys().any(|name| DIGESTS.contains(&name.as_str()))
        || headers.contains_key(TRAILER)
            && DIGESTS.iter().any(|digest| has_element(headers, TRAILER, digest));
    elements(headers, CONTENT_ENCODING).next().is_some()
        || has_digest
        || has_element(headers, CACHE_CONTROL, "no-transform")
        || media_type(headers).is_some_and(|found| is_incompressible(&found.to_ascii_lowercase()))
}

pub(super) fn has_media_type(headers: &HeaderMap, wanted: &str) -> bool {
    media_type(headers).is_some_and(|media_type| media_type.eq_ignore_ascii_case(wanted))
}

/// Without parameters.
fn media_type(headers: &HeaderMap) -> Option<&str> {
    let bare = headers.get(CONTENT_TYPE)?.as_bytes().split(|&byte| byte == b';').next()?;
    str::from_utf8(bare.trim_ascii()).ok()
}

fn is_incompressible(media_type: &str) -> bool {
    match media_type.split_once('/') {
        Some(("image", subtype)) => {
            !matches!(subtype, "svg+xml" | "bmp" | "x-icon" | "vnd.microsoft.icon")
        }
        Some(("audio" | "video", _) | ("font", "woff" | "woff2")) => true,
        Some(("application", subtype)) => {
            const ARCHIVES: [&str; 9] = [
                "gzip",
                "x-gzip",
                "zip",
                "zstd",
                "x-bzip2",
                "x-xz",
                "x-7z-compressed",
                "vnd.rar",
                "x-rar-compressed",
            ];
            // gRPC compresses its messages itself, and its clients ignore `Content-Encoding`.
            ARCHIVES.contains(&subtype)
                || subtype.ends_with("+zip")
                || subtype.split('+').next() == Some("grpc")
        }
        _ => false,
    }
}
