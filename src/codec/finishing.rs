//! A `Framed` whose `close` ends its stream.

use std::{
    pin::Pin,
    task::{Context, Poll},
};

use futures_core::Stream;
use futures_sink::Sink;

use super::FramedExt;

/// A `Framed` or `FramedWrite` that sends the end marker when it is closed. Made by
/// [`FramedExt::finish_on_close`].
///
/// Dropping it sends nothing, so the peer can still tell a close from a cut.
#[derive(Debug)]
pub struct FinishOnClose<F>(pub(super) F);

impl<F> FinishOnClose<F> {
    /// The wrapped `Framed`.
    pub fn get_ref(&self) -> &F {
        &self.0
    }

    /// The wrapped `Framed`.
    pub fn get_mut(&mut self) -> &mut F {
        &mut self.0
    }

    /// The wrapped `Framed`, with all that it has buffered.
    pub fn into_inner(self) -> F {
        self.0
    }
}

impl<F: Stream + Unpin> Stream for FinishOnClose<F> {
    type Item = F::Item;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<F::Item>> {
        Pin::new(&mut self.0).poll_next(cx)
    }
}

impl<F, Item> Sink<Item> for FinishOnClose<F>
where
    F: FramedExt + Sink<Item, Error: From<std::io::Error>> + Unpin,
{
    type Error = F::Error;

    fn poll_ready(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), F::Error>> {
        Pin::new(&mut self.0).poll_ready(cx)
    }

    fn start_send(mut self: Pin<&mut Self>, item: Item) -> Result<(), F::Error> {
        Pin::new(&mut self.0).start_send(item)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), F::Error>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<(), F::Error>> {
        self.0.buffer_end_marker()?;
        Pin::new(&mut self.0).poll_close(cx)
    }
}
