//! The body that a layer reads, with a look at its start before the headers go.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Body as _, Frame};
use tonic::{Status, body::Body};

use super::{Polled, frames};
use crate::runtime::ReadAhead;

type Next = Option<Result<Frame<Bytes>, Status>>;

/// [`Next`] in the room of a pointer, since every call has two sources and few need it.
type BoxedNext = Option<Box<Result<Frame<Bytes>, Status>>>;

pub(super) struct Source {
    body: Body,
    /// What a look at the start has taken from the body: a chunk, and what came after it.
    first: Option<Bytes>,
    after: Option<BoxedNext>,
    is_single: Option<bool>,
    read_ahead: ReadAhead<Status>,
}

impl Source {
    pub(super) fn new(body: Body) -> Self {
        Self { body, first: None, after: None, is_single: None, read_ahead: ReadAhead::default() }
    }

    /// Whether the body has ended already, with one message or none. Headers do not say what kind of
    /// call they start, but tonic has the body of a unary one ready. This never waits.
    pub(super) fn is_single(&mut self, cx: &mut Context<'_>) -> bool {
        let is_single = self.is_single.unwrap_or_else(|| self.peek(cx) == Poll::Ready(true));
        *self.is_single.insert(is_single)
    }

    fn peek(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        let mut next = ready!(Pin::new(&mut self.body).poll_frame(cx));
        if let Some(chunk) = data_of(&next) {
            if !frames::is_one_message(self.first.insert(chunk.clone())) {
                return Poll::Ready(false);
            }
            next = ready!(Pin::new(&mut self.body).poll_frame(cx));
        }
        let has_ended = data_of(&next).is_none();
        self.put_back(next);
        Poll::Ready(has_ended)
    }

    /// All the data that has come so far, on a side that has not looked at the start.
    pub(super) fn received_len(&self) -> usize {
        self.read_ahead.received_len()
    }

    /// Reads one more frame ahead, for a reader that is waiting for memory.
    pub(super) fn poll_ahead(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.read_ahead.poll_more(|| Pin::new(&mut self.body).poll_frame(cx))
    }

    /// Makes the next poll give `next` again.
    pub(super) fn put_back(&mut self, next: Next) {
        self.after = Some(next.map(Box::new));
    }

    /// The whole body, as it was.
    pub(super) fn into_body(self) -> Body {
        if self.first.is_none() && self.after.is_none() { self.body } else { Body::new(self) }
    }
}

fn data_of(next: &Next) -> Option<&Bytes> {
    next.as_ref()?.as_ref().ok()?.data_ref()
}

impl http_body::Body for Source {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Self { body, first, after, read_ahead, .. } = self.get_mut();
        if let Some(chunk) = first.take() {
            return Poll::Ready(Some(Ok(Frame::data(chunk))));
        }
        match after {
            // A body that has ended must not be polled again.
            Some(None) => Poll::Ready(None),
            Some(_) => Poll::Ready(after.take().flatten().map(|next| *next)),
            None => read_ahead.poll_next(|| Pin::new(body).poll_frame(cx)),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.first.is_none()
            && match &self.after {
                Some(next) => next.is_none(),
                None => self.read_ahead.is_empty() && self.body.is_end_stream(),
            }
    }
}
