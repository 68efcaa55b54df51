//! Closing a connection after bad input, so that the peer learns why.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
    time::Duration,
};

use futures_timer::Delay;

use crate::{
    Error,
    websocket::transport::{Sorted, Transport},
    wire::websocket::{close_code, close_reason, fit_reason},
};

/// To drop a socket with input unread resets it, and the peer may then lose the close frame.
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Refusal<S: Transport> {
    pub(super) failure: S::Failure,
    /// Until the library has taken it.
    close: Option<S::Message>,
    /// After a failure of its own, the library reads no more.
    can_read: bool,
    /// Not tokio's, which panics on a runtime without timers.
    deadline: Delay,
}

impl<S: Transport> Refusal<S> {
    pub(super) fn of(error: Error) -> Self {
        Self {
            can_read: true,
            ..Self::by_library(close_code(&error), close_reason(&error), S::failure(error))
        }
    }

    pub(super) fn by_library(code: u16, reason: String, failure: S::Failure) -> Self {
        let close = Some(S::close_frame(code, &fit_reason(reason)));
        Self { failure, close, can_read: false, deadline: Delay::new(LINGER) }
    }

    /// Ready when the peer has answered the close frame, is gone, or has had its time.
    pub(super) fn poll_done(&mut self, mut inner: Pin<&mut S>, cx: &mut Context<'_>) -> Poll<()> {
        if Pin::new(&mut self.deadline).poll(cx).is_ready() {
            return Poll::Ready(());
        }
        match self.poll_send(inner.as_mut(), cx) {
            Poll::Ready(Err(_)) => return Poll::Ready(()),
            Poll::Ready(Ok(())) if !self.can_read => return inner.poll_hang_up(cx),
            Poll::Pending if !self.can_read => return Poll::Pending,
            _ => {}
        }
        // The peer may not read until it has written all that it has.
        while let Some(Ok(message)) = ready!(inner.as_mut().poll_next(cx)) {
            if matches!(S::sort(message), Sorted::Close(_)) {
                break;
            }
        }
        Poll::Ready(())
    }

    fn poll_send(
        &mut self,
        mut inner: Pin<&mut S>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), S::Failure>> {
        if self.close.is_some() {
            ready!(inner.as_mut().poll_ready(cx))?;
            self.close.take().map(|close| inner.as_mut().start_send(close)).transpose()?;
        }
        inner.poll_flush(cx)
    }
}
