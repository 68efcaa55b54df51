//! The length that a message declares. A layer that removes it has to enforce it instead.

use bytes::Bytes;
use http::{
    HeaderMap,
    header::{CONTENT_LENGTH, CONTENT_RANGE, TRAILER, TRANSFER_ENCODING},
};
use http_body::SizeHint;

use crate::{Error, Result};

/// `Transfer-Encoding` overrides it (RFC 9112, section 6.3).
pub(super) fn declared(headers: &HeaderMap) -> Option<u64> {
    let len = headers.get(CONTENT_LENGTH).filter(|_| !headers.contains_key(TRANSFER_ENCODING))?;
    len.to_str().ok()?.parse().ok()
}

/// The length of a body, if it is known before it is read.
pub(super) fn known(headers: &HeaderMap, body: &impl http_body::Body) -> Option<u64> {
    declared(headers).or_else(|| body.size_hint().exact())
}

/// The length of the whole that a partial response is a part of.
pub(super) fn complete(headers: &HeaderMap) -> Option<u64> {
    headers.get(CONTENT_RANGE)?.to_str().ok()?.rsplit_once('/')?.1.parse().ok()
}

/// Whether the sender wants chunks, which a length would rule out.
pub(super) fn wants_chunks(headers: &HeaderMap) -> bool {
    headers.contains_key(TRAILER) || headers.contains_key(TRANSFER_ENCODING)
}

/// The bytes that a body has yet to give, or why it has broken its promise.
pub(super) struct Promised(Result<u64>);

impl Promised {
    pub(super) fn new(len: u64) -> Self {
        Self(Ok(len))
    }

    pub(super) fn check(&self) -> Result<()> {
        self.0.clone().map(drop)
    }

    /// Counts a frame's `data`. With none, the data has ended.
    pub(super) fn count(&mut self, data: Option<&Bytes>) -> Result<()> {
        const TOO_LONG: Error = Error::corrupt("a body is longer than its Content-Length");
        self.0 = self.0.clone().and_then(|left| match data {
            Some(data) => left.checked_sub(data.len() as u64).ok_or(TOO_LONG),
            None if left == 0 => Ok(0),
            None => Err(Error::Truncated),
        });
        self.check()
    }

    pub(super) fn is_kept(&self) -> bool {
        self.0 == Ok(0)
    }

    pub(super) fn size_hint(&self) -> SizeHint {
        self.0.as_ref().map_or_else(|_| SizeHint::default(), |&left| SizeHint::with_exact(left))
    }
}
