//! A producer around a `Sink`, and a consumer around a `Stream`.

use std::{
    fmt,
    pin::Pin,
    task::{Context, Poll, ready},
};

use futures_core::Stream;
use futures_sink::Sink;
use pin_project_lite::pin_project;

use super::{BoxError, Consumer, Message, Producer, UnpackError, opening::Started};
use crate::runtime::poll_thread_turn;

type Opened<M> = Result<M, UnpackError<M>>;
/// Sees each message as it arrives, and whether it is an envelope.
type OnArrival<M> = Box<dyn Fn(&mut M, bool) + Send + Sync>;

impl Producer {
    /// Packs every message that goes into `sink`, on the thread that sends it. If messages may be
    /// long, do not wrap the sink, and call [`pack_message_async`](Self::pack_message_async) on
    /// each message instead.
    pub fn sink<S>(&self, sink: S) -> PackSink<S> {
        PackSink { sink, producer: self.clone() }
    }
}

impl Consumer {
    /// Opens every message of `stream`, in order. An error is one item, and the stream goes on.
    pub fn stream<S: Stream>(&self, stream: S) -> UnpackStream<S, S::Item> {
        self.stream_with(stream, None)
    }

    /// Like [`stream`](Self::stream), for a stream that has errors of its own. Those are in the
    /// outer `Result` of each item, and errors in unpacking are in the inner one.
    pub fn try_stream<S: Stream<Item = Result<M, E>>, M, E>(
        &self,
        stream: S,
    ) -> TryUnpackStream<S, M> {
        let in_order = InOrder { consumer: self.clone(), on_arrival: None, waiting: None };
        TryUnpackStream { stream, in_order }
    }

    pub(super) fn stream_with<S, M>(
        &self,
        stream: S,
        on_arrival: Option<OnArrival<M>>,
    ) -> UnpackStream<S, M> {
        UnpackStream {
            stream,
            in_order: InOrder { consumer: self.clone(), on_arrival, waiting: None },
        }
    }
}

pin_project! {
    /// Made by [`Producer::sink`].
    #[derive(Debug)]
    pub struct PackSink<S> {
        #[pin]
        sink: S,
        producer: Producer,
    }
}

impl<S: Sink<M, Error: Into<BoxError>>, M: Message> Sink<M> for PackSink<S> {
    type Error = BoxError;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        ready!(poll_thread_turn(cx));
        self.project().sink.poll_ready(cx).map_err(Into::into)
    }

    fn start_send(self: Pin<&mut Self>, mut message: M) -> Result<(), BoxError> {
        self.producer.pack_message(&mut message)?;
        self.project().sink.start_send(message).map_err(Into::into)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.project().sink.poll_flush(cx).map_err(Into::into)
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.project().sink.poll_close(cx).map_err(Into::into)
    }
}

/// Holds a message that waits for its model or for the blocking pool, so that dropping a call to `next` does not lose it.
struct InOrder<M> {
    consumer: Consumer,
    on_arrival: Option<OnArrival<M>>,
    waiting: Option<Pin<Box<dyn Future<Output = Opened<M>> + Send>>>,
}

impl<M: Message + Send + 'static> InOrder<M> {
    fn poll_next<E>(
        &mut self,
        cx: &mut Context<'_>,
        mut source: impl FnMut(&mut Context<'_>) -> Poll<Option<Result<M, E>>>,
    ) -> Poll<Option<Result<Opened<M>, E>>> {
        let waiting = match &mut self.waiting {
            Some(waiting) => waiting,
            slot => {
                ready!(poll_thread_turn(cx));
                let Some(mut message) = ready!(source(cx)?) else { return Poll::Ready(None) };
                if let Some(on_arrival) = &self.on_arrival {
                    let is_packed = self.consumer.is_packed(&message);
                    on_arrival(&mut message, is_packed);
                }
                let opening = match self.consumer.start(message) {
                    Started::Done(opened) => return Poll::Ready(Some(Ok(opened))),
                    Started::Unfinished(opening) => opening,
                };
                let opener = self.consumer.opener.clone();
                slot.insert(Box::pin(async move { opener.finish(opening).await }))
            }
        };
        let opened = ready!(waiting.as_mut().poll(cx));
        self.waiting = None;
        Poll::Ready(Some(Ok(opened)))
    }
}

impl<M> fmt::Debug for InOrder<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("InOrder").field("waiting", &self.waiting.is_some()).finish_non_exhaustive()
    }
}

pin_project! {
    /// Made by [`Consumer::stream`]. Dropping a pending call to `next` loses nothing.
    #[derive(Debug)]
    pub struct UnpackStream<S, M> {
        #[pin]
        stream: S,
        in_order: InOrder<M>,
    }
}

impl<S, M> UnpackStream<S, M> {
    /// The inner stream, for instance to unsubscribe.
    pub fn get_mut(&mut self) -> &mut S {
        &mut self.stream
    }
}

impl<S: Stream<Item = M>, M: Message + Send + 'static> Stream for UnpackStream<S, M> {
    type Item = Opened<M>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Opened<M>>> {
        let mut this = self.project();
        let source = |cx: &mut Context<'_>| {
            this.stream
                .as_mut()
                .poll_next(cx)
                .map(|item| item.map(Ok::<_, std::convert::Infallible>))
        };
        this.in_order.poll_next(cx, source).map(|item| item.map(|Ok(opened)| opened))
    }
}

pin_project! {
    /// Made by [`Consumer::try_stream`]. Dropping a pending call to `next` loses nothing.
    #[derive(Debug)]
    pub struct TryUnpackStream<S, M> {
        #[pin]
        stream: S,
        in_order: InOrder<M>,
    }
}

impl<S: Stream<Item = Result<M, E>>, M: Message + Send + 'static, E> Stream
    for TryUnpackStream<S, M>
{
    type Item = Result<Opened<M>, E>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        let mut this = self.project();
        this.in_order.poll_next(cx, |cx| this.stream.as_mut().poll_next(cx))
    }
}
