//! Reading the body of an HTTP request or a gRPC call while its decoder waits for memory.

use std::{
    collections::VecDeque,
    task::{Poll, ready},
};

use bytes::Bytes;
use http_body::Frame;

/// The most that a body reads ahead.
const MAX_AHEAD_LEN: usize = 16 << 20;
/// Shorter frames are joined, since each would keep the connection's whole read buffer alive.
const JOINED_LEN: usize = 16 << 10;

type Next<E> = Option<Result<Frame<Bytes>, E>>;
type Polled<E> = Poll<Next<E>>;

/// What has been read of a body while its reader waited for memory.
///
/// The calls on an HTTP/2 connection share one flow-control window. If those that wait left their
/// input unread, it would fill the window, and those that hold the memory could never finish.
pub(crate) struct ReadAhead<E> {
    data: VecDeque<Vec<u8>>,
    len: usize,
    /// The trailers, the error or the end that followed the data.
    last: Option<Box<Next<E>>>,
    received_len: usize,
}

impl<E> ReadAhead<E> {
    /// All the data that the body has given so far.
    #[inline]
    pub(crate) fn received_len(&self) -> usize {
        self.received_len
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.data.is_empty() && self.last.is_none()
    }

    /// The next frame: one that was read ahead, or else what `poll_body` gives.
    #[inline]
    pub(crate) fn poll_next(&mut self, poll_body: impl FnOnce() -> Polled<E>) -> Polled<E> {
        if let Some(data) = self.data.pop_front() {
            self.len -= data.len();
            return Poll::Ready(Some(Ok(Frame::data(data.into()))));
        }
        self.last.take().map_or_else(|| self.poll_body(poll_body), |last| Poll::Ready(*last))
    }

    /// Reads one more frame ahead. It stays `Pending` once the body has ended or enough is in hand,
    /// so the caller must also be waiting for something else.
    pub(crate) fn poll_more(&mut self, poll_body: impl FnOnce() -> Polled<E>) -> Poll<()> {
        if self.last.is_some() || self.len >= MAX_AHEAD_LEN {
            return Poll::Pending;
        }
        let polled = ready!(self.poll_body(poll_body));
        let Some(data) = data_of(&polled) else {
            self.last = Some(Box::new(polled));
            return Poll::Ready(());
        };
        self.len += data.len();
        match self.data.back_mut() {
            Some(joined) if joined.len() < JOINED_LEN => joined.extend_from_slice(data),
            _ => self.data.push_back(data.to_vec()),
        }
        Poll::Ready(())
    }

    #[inline]
    fn poll_body(&mut self, poll_body: impl FnOnce() -> Polled<E>) -> Polled<E> {
        let polled = ready!(poll_body());
        self.received_len =
            self.received_len.saturating_add(data_of(&polled).map_or(0, Bytes::len));
        Poll::Ready(polled)
    }
}

fn data_of<E>(polled: &Next<E>) -> Option<&Bytes> {
    polled.as_ref()?.as_ref().ok()?.data_ref()
}

impl<E> Default for ReadAhead<E> {
    fn default() -> Self {
        Self { data: VecDeque::new(), len: 0, last: None, received_len: 0 }
    }
}
