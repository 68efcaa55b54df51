//! Reading what a body has ready, before its headers are sent.

use std::{
    collections::VecDeque,
    pin::Pin,
    task::{Context, Poll},
};

use bytes::Bytes;
use http_body::Frame;

use super::body::{Body, BoxError, Polled, poll_bytes};

/// More empty frames than this, and a body is not counted as ready.
const MAX_EMPTY_FRAMES: usize = 16;

/// The data that has been read from a body, and whatever comes after that.
pub(super) struct Ahead<B> {
    /// No piece is empty.
    pub(super) data: VecDeque<Bytes>,
    /// The trailers or the error that stopped the reading.
    stop: Option<Box<Result<Frame<Bytes>, BoxError>>>,
    rest: Option<Pin<Box<B>>>,
}

impl<B> Ahead<B> {
    pub(super) fn of_bytes(bytes: Bytes) -> Self {
        let data = [bytes].into_iter().filter(|bytes| !bytes.is_empty()).collect();
        Self { data, stop: None, rest: None }
    }

    pub(super) fn of_pinned(body: Pin<Box<B>>) -> Self {
        Self { data: VecDeque::new(), stop: None, rest: Some(body) }
    }

    /// The same data with another type for the rest, if the body has ended and so there is none.
    pub(super) fn detach<Other>(&mut self) -> Option<Ahead<Other>> {
        let Self { data, stop, rest: None } = self else { return None };
        Some(Ahead { data: std::mem::take(data), stop: stop.take(), rest: None })
    }

    /// Puts `coded` in place of the data, which is all that there is. Trailers still follow.
    pub(super) fn into_coded(mut self, coded: Bytes) -> Body<B> {
        let len = coded.len() as u64;
        self.data.clear();
        self.data.push_back(coded);
        Body::ahead(self).held_to(Some(len))
    }

    /// Whether the body has no more data: it has ended, failed or given its trailers.
    #[cfg(feature = "reqwest")]
    pub(super) fn has_stopped(&self) -> bool {
        self.stop.is_some() || self.rest.is_none()
    }

    /// The data in one piece, if the body has ended with no trailers and no error.
    pub(super) fn whole(&mut self) -> Option<Bytes> {
        (self.stop.is_none() && self.rest.is_none()).then(|| self.joined())
    }

    /// The data in one piece.
    pub(super) fn joined(&mut self) -> Bytes {
        match self.data.make_contiguous() {
            [only] => only.clone(),
            pieces => pieces.concat().into(),
        }
    }

    pub(super) fn len(&self) -> u64 {
        self.data.iter().map(|piece| piece.len() as u64).sum()
    }
}

impl<B: http_body::Body> Ahead<B> {
    /// Reads until `len` bytes are in hand, or the body has no more ready.
    pub(super) fn gather(
        &mut self,
        cx: &mut Context<'_>,
        len: u64,
        box_error: impl Fn(B::Error) -> BoxError,
    ) {
        let (mut held, mut empty_frames) = (self.len(), 0);
        while held < len
            && empty_frames < MAX_EMPTY_FRAMES
            && self.stop.is_none()
            && let Some(rest) = &mut self.rest
            && let Poll::Ready(polled) = poll_bytes(rest.as_mut(), cx).map_err(&box_error)
        {
            if polled.is_none() || rest.is_end_stream() {
                self.rest = None;
            }
            match polled.map(|frame| frame.map(Frame::into_data)) {
                None => {}
                Some(Ok(Ok(data))) if data.is_empty() => empty_frames += 1,
                Some(Ok(Ok(data))) => {
                    held += data.len() as u64;
                    self.data.push_back(data);
                }
                Some(Ok(Err(trailers))) => self.stop = Some(Box::new(Ok(trailers))),
                Some(Err(error)) => self.stop = Some(Box::new(Err(error))),
            }
        }
    }
}

impl<B: http_body::Body<Error: Into<BoxError>>> Ahead<B> {
    pub(super) fn poll_frame(&mut self, cx: &mut Context<'_>) -> Polled {
        let held = self.data.pop_front().map(Frame::data).map(Ok);
        match (held.or_else(|| self.stop.take().map(|stop| *stop)), &mut self.rest) {
            (None, Some(rest)) => poll_bytes(rest.as_mut(), cx).map_err(Into::into),
            (held, _) => Poll::Ready(held),
        }
    }

    pub(super) fn is_end_stream(&self) -> bool {
        self.data.is_empty()
            && self.stop.is_none()
            && self.rest.as_ref().is_none_or(|rest| rest.is_end_stream())
    }
}
