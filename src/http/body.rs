//! The one body type of all four layers.

use std::{
    error::Error as StdError,
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::{Buf, Bytes};
use http_body::{Frame, SizeHint};
use pin_project_lite::pin_project;

use super::{ahead::Ahead, coding::Coding, length::Promised};
use crate::runtime::{CallClaim, ReadAhead};

pub(super) type BoxError = Box<dyn StdError + Send + Sync>;
pub(super) type Polled = Poll<Option<Result<Frame<Bytes>, BoxError>>>;

/// tower-http's name for the [`Body`] of a compressing layer.
pub type CompressionBody<B> = Body<B>;

/// tower-http's name for the [`Body`] of a decompressing layer.
pub type DecompressionBody<B> = Body<B>;

pin_project! {
    /// A body that is compressed, decompressed, or passed through as it is.
    ///
    /// Trailers are kept. Whenever the inner body is `Pending`, all the data that it has given so
    /// far is flushed. An error of the inner body is passed on boxed, and an error in compressing
    /// or decompressing is a boxed [`Error`](crate::Error). This body is `Send`, `Sync` and `Unpin`
    /// if the inner body is.
    pub struct Body<B> {
        #[pin]
        input: Input<B>,
        coding: Option<Box<Coding>>,
        // The memory of the request that this answers, which a response is often made of.
        claim: Option<CallClaim>,
    }
}

pin_project! {
    /// A source, held to the length that its headers no longer declare.
    pub(super) struct Input<B> {
        #[pin]
        source: Source<B>,
        promised: Option<Promised>,
    }
}

pin_project! {
    #[project = SourceProjection]
    enum Source<B> {
        Inner { #[pin] body: B },
        Ahead { ahead: Ahead<B> },
        // The result of an earlier coding in a stack.
        Nested { body: Pin<Box<Body<B>>> },
        // Nothing, standing for a body of unknown length, as in a reply to HEAD.
        Omitted,
    }
}

impl<B> Body<B> {
    fn of(source: Source<B>) -> Self {
        Self { input: Input { source, promised: None }, coding: None, claim: None }
    }

    pub(super) fn plain(body: B) -> Self {
        Self::of(Source::Inner { body })
    }

    pub(super) fn fixed(bytes: impl Into<Bytes>) -> Self {
        let ahead = Ahead::of_bytes(bytes.into());
        let len = ahead.len();
        Self::ahead(ahead).held_to(Some(len))
    }

    pub(super) fn ahead(ahead: Ahead<B>) -> Self {
        Self::of(Source::Ahead { ahead })
    }

    pub(super) fn omitted() -> Self {
        Self::of(Source::Omitted)
    }

    /// Makes a new body ready to be read ahead.
    pub(super) fn into_ahead(self) -> Ahead<B> {
        match self.input.source {
            Source::Inner { body } => Ahead::of_pinned(Box::pin(body)),
            Source::Ahead { ahead } => ahead,
            Source::Nested { .. } | Source::Omitted => Ahead::of_bytes(Bytes::new()),
        }
    }

    /// Fails unless this body, which has no coding yet, gives exactly `len` bytes.
    pub(super) fn held_to(mut self, len: Option<u64>) -> Self {
        self.input.promised = len.map(Promised::new);
        self
    }

    pub(super) fn coded(self, coding: Coding) -> Self {
        let input = if self.coding.is_some() {
            Self::of(Source::Nested { body: Box::pin(self) }).input
        } else {
            self.input
        };
        Self { input, coding: Some(Box::new(coding)), claim: None }
    }

    pub(super) fn holding(self, claim: Option<CallClaim>) -> Self {
        Self { claim, ..self }
    }
}

impl<B> Default for Body<B> {
    fn default() -> Self {
        Self::fixed(Bytes::new())
    }
}

impl<B> fmt::Debug for Body<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Body").field("coded", &self.coding.is_some()).finish_non_exhaustive()
    }
}

impl<B: http_body::Body<Error: Into<BoxError>>> http_body::Body for Body<B> {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.project();
        match (this.coding, this.claim) {
            (Some(coding), _) => coding.poll_frame(cx, this.input),
            (None, Some(claim)) => this.input.poll_frame(cx).map_ok(|frame| claim.attach_to(frame)),
            (None, None) => this.input.poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.coding.as_ref().map_or_else(|| self.input.is_end_stream(), |coding| coding.is_done())
    }

    fn size_hint(&self) -> SizeHint {
        match (&self.coding, &self.input) {
            (None, Input { promised: Some(promised), .. }) => promised.size_hint(),
            (None, Input { source: Source::Inner { body }, .. }) => body.size_hint(),
            _ => SizeHint::default(),
        }
    }
}

impl<B: http_body::Body<Error: Into<BoxError>>> Input<B> {
    pub(super) fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let this = self.project();
        this.promised.as_ref().map(Promised::check).transpose()?;
        let polled = ready!(match this.source.project() {
            SourceProjection::Inner { body } => poll_bytes(body, cx).map_err(Into::into),
            SourceProjection::Ahead { ahead } => ahead.poll_frame(cx),
            SourceProjection::Nested { body } => http_body::Body::poll_frame(body.as_mut(), cx),
            SourceProjection::Omitted => Poll::Ready(None),
        });
        let frame = polled.transpose()?;
        if let Some(promised) = this.promised {
            promised.count(frame.as_ref().and_then(Frame::data_ref))?;
        }
        Poll::Ready(frame.map(Ok))
    }

    pub(super) fn is_end_stream(&self) -> bool {
        self.promised.as_ref().is_none_or(Promised::is_kept)
            && match &self.source {
                Source::Inner { body } => body.is_end_stream(),
                Source::Ahead { ahead } => ahead.is_end_stream(),
                Source::Nested { body } => http_body::Body::is_end_stream(&**body),
                Source::Omitted => true,
            }
    }

    /// Reads a frame of the wire ahead: into `read_ahead`, or that of the earlier coding in a stack.
    pub(super) fn poll_ahead(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        read_ahead: &mut ReadAhead<BoxError>,
    ) -> Poll<()> {
        if let SourceProjection::Nested { body } = self.as_mut().project().source.project()
            && let earlier = body.as_mut().project()
            && let Some(coding) = earlier.coding
        {
            return earlier.input.poll_ahead(cx, &mut coding.read_ahead);
        }
        read_ahead.poll_more(|| self.poll_frame(cx))
    }

    /// The earlier coding in a stack, if this is its output.
    pub(super) fn earlier_coding(&self) -> Option<&Coding> {
        match &self.source {
            Source::Nested { body } => body.coding.as_deref(),
            _ => None,
        }
    }
}

pub(super) fn poll_bytes<B: http_body::Body>(
    body: Pin<&mut B>,
    cx: &mut Context<'_>,
) -> Poll<Option<Result<Frame<Bytes>, B::Error>>> {
    let to_bytes = |mut data: B::Data| data.copy_to_bytes(data.remaining());
    body.poll_frame(cx).map_ok(|frame| frame.map_data(to_bytes))
}
