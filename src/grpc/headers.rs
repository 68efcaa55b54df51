//! The header fields of gRPC that the layers read and write.

use http::{
    HeaderMap, HeaderName, HeaderValue,
    header::{CONTENT_LENGTH, CONTENT_TYPE},
};

use crate::fields::{OUR_PREFIX, elements};

pub(super) const ENCODING: HeaderName = HeaderName::from_static("grpc-encoding");
pub(super) const ACCEPT_ENCODING: HeaderName = HeaderName::from_static("grpc-accept-encoding");
/// In a response's headers, it says that the call has ended with no message.
pub(super) const STATUS: HeaderName = HeaderName::from_static("grpc-status");
/// What an error says.
pub(super) const MESSAGE: HeaderName = HeaderName::from_static("grpc-message");
/// A service that forwards a request's metadata repeats its client's offers, which it cannot keep.
/// This field is optional and unused, and tonic and grpc-go drop it when they forward, so offers
/// that come with it are the sender's own.
pub(super) const OWN_OFFERS: HeaderName = HeaderName::from_static("grpc-message-type");

/// gRPC-Web and Connect frame their bodies in other ways.
pub(super) fn is_grpc(headers: &HeaderMap) -> bool {
    let media_type = headers.get(CONTENT_TYPE).map_or(&[][..], HeaderValue::as_bytes);
    matches!(media_type.strip_prefix(b"application/grpc"), Some([] | [b'+' | b';', ..]))
}

/// The coding of the compressed messages in a body, if it may have any.
pub(super) fn coding(headers: &HeaderMap) -> Option<&[u8]> {
    headers.get(ENCODING).map(HeaderValue::as_bytes).filter(|&token| token != b"identity")
}

pub(super) fn is_ours(token: &[u8]) -> bool {
    token.starts_with(OUR_PREFIX.as_bytes())
}

/// Says that the body is now in this coding, or in none.
pub(super) fn relabel(headers: &mut HeaderMap, token: Option<HeaderValue>) {
    headers.remove(CONTENT_LENGTH);
    match token {
        Some(token) => headers.insert(ENCODING, token),
        None => headers.remove(ENCODING),
    };
}

/// The codings that the sender of `headers` reads.
pub(super) fn offers(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    elements(headers, ACCEPT_ENCODING)
}

/// Lists the other codings that were offered, and then `ours`, in one field: tonic reads only one.
pub(super) fn replace_our_offers(headers: &mut HeaderMap, ours: Option<HeaderValue>) {
    let others: Vec<_> = offers(headers).filter(|token| !is_ours(token)).collect();
    let list = if others.is_empty() {
        ours
    } else {
        let tokens = others.into_iter().chain(ours.as_ref().map(HeaderValue::as_bytes));
        HeaderValue::from_bytes(&Vec::from_iter(tokens).join(&b',')).ok()
    };
    match list {
        Some(list) => headers.insert(ACCEPT_ENCODING, list),
        None => headers.remove(ACCEPT_ENCODING),
    };
}
