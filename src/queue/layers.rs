//! A producer and a consumer as tower layers.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use tower_layer::Layer;
use tower_service::Service;

use super::{BoxError, Consumer, Message, Producer};
use crate::runtime::poll_thread_turn;

type Reply<T> = Pin<Box<dyn Future<Output = Result<T, BoxError>> + Send>>;

impl<S> Layer<S> for Producer {
    type Service = Pack<S>;

    fn layer(&self, inner: S) -> Pack<S> {
        Pack { inner, producer: self.clone() }
    }
}

/// Packs each message on its way to a service that publishes it. A [`Producer`] is its layer.
///
/// It packs within `call`, on the calling thread. If messages may be long, do not use this layer,
/// and call [`Producer::pack_message_async`] on each message instead.
#[derive(Clone, Debug)]
pub struct Pack<S> {
    inner: S,
    producer: Producer,
}

impl<S, M: Message> Service<M> for Pack<S>
where
    S: Service<M, Error: Into<BoxError>, Future: Send + 'static>,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = Reply<S::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        ready!(poll_thread_turn(cx));
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, mut message: M) -> Self::Future {
        let published = self.producer.pack_message(&mut message).map(|()| self.inner.call(message));
        Box::pin(async { published?.await.map_err(Into::into) })
    }
}

impl<S> Layer<S> for Consumer {
    type Service = Unpack<S>;

    fn layer(&self, inner: S) -> Unpack<S> {
        Unpack { inner, consumer: self.clone() }
    }
}

/// Opens each message on its way to a service that handles it. A [`Consumer`] is its layer.
///
/// A message that cannot be opened never reaches the handler. The call fails with a boxed
/// [`UnpackError`](super::UnpackError) that holds it, and the service stays usable.
#[derive(Clone, Debug)]
pub struct Unpack<S> {
    inner: S,
    consumer: Consumer,
}

impl<S, M: Message + Send + Sync + 'static> Service<M> for Unpack<S>
where
    S: Service<M, Error: Into<BoxError>, Future: Send> + Clone + Send + 'static,
{
    type Response = S::Response;
    type Error = BoxError;
    type Future = Reply<S::Response>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), BoxError>> {
        self.inner.poll_ready(cx).map_err(Into::into)
    }

    fn call(&mut self, message: M) -> Self::Future {
        // The handler that was found ready goes with the future, and a clone stays.
        let clone = self.clone();
        let Self { mut inner, consumer } = std::mem::replace(self, clone);
        Box::pin(async move {
            let message = consumer.unpack(message).await?;
            inner.call(message).await.map_err(Into::into)
        })
    }
}
