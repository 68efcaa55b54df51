//! A subscription as the bytes of whole streams in a row.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use futures_core::Stream;

use super::{Lagged, Subscriber};
use crate::{
    Config,
    wire::{EndMarker, MessageCompressor},
};

/// A stream of the bytes to write to a connection that a [`Codec`](crate::codec::Codec) reads.
///
/// Write every chunk whole, and in order. After a [`Lagged`] the chunks go on, and the other end
/// gets no error: it just misses those messages. When the broadcast ends, the last chunk is an end
/// marker. Waiting for the next chunk is cancel safe.
#[derive(Debug)]
pub struct ByteSubscriber {
    subscriber: Subscriber,
    ending: Ending,
    /// The first chunk of a new stream. It waits while the previous stream's end marker goes out.
    held: Option<Bytes>,
}

/// What to write last, if the broadcast ends now.
#[derive(Debug)]
enum Ending {
    EmptyStream(Bytes),
    Marker(EndMarker),
    Nothing,
}

impl Ending {
    fn into_chunk(self) -> Option<Bytes> {
        match self {
            Self::EmptyStream(stream) => Some(stream),
            Self::Marker(marker) => {
                let mut chunk = Vec::new();
                marker.put(&mut chunk);
                Some(chunk.into())
            }
            Self::Nothing => None,
        }
    }
}

impl ByteSubscriber {
    pub(super) fn new(subscriber: Subscriber, config: &Config) -> Self {
        let mut empty = Vec::new();
        let finished = MessageCompressor::new(config).finish(&mut empty);
        let ending = finished.map_or(Ending::Nothing, |()| Ending::EmptyStream(empty.into()));
        Self { subscriber, ending, held: None }
    }

    /// See [`Subscriber::follow`].
    pub fn follow(&mut self, topics: impl IntoIterator<Item: AsRef<str>>) {
        self.subscriber.follow(topics);
    }

    /// See [`Subscriber::unfollow`].
    pub fn unfollow(&mut self, topics: impl IntoIterator<Item: AsRef<str>>) {
        self.subscriber.unfollow(topics);
    }
}

impl Stream for ByteSubscriber {
    type Item = Result<Bytes, Lagged>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let Self { subscriber, ending, held } = self.get_mut();
        if held.is_some() {
            return Poll::Ready(held.take().map(Ok));
        }
        let Some(shared) = ready!(Pin::new(subscriber).poll_next(cx)?) else {
            return Poll::Ready(std::mem::replace(ending, Ending::Nothing).into_chunk().map(Ok));
        };
        let coded = shared.coded().ok_or(Lagged { missed: 1 })?;
        let earlier = std::mem::replace(ending, Ending::Marker(coded.end));
        if coded.opens_stream && matches!(earlier, Ending::Marker(_)) {
            *held = Some(coded.frames.clone());
            return Poll::Ready(earlier.into_chunk().map(Ok));
        }
        Poll::Ready(Some(Ok(coded.frames.clone())))
    }
}
