//! Keeping a packed request until its server has answered, to send it again if that is a refusal.

use std::{
    pin::Pin,
    sync::{Arc, Mutex},
    task::{Context, Poll, Waker, ready},
    time::{Duration, Instant},
};

use bytes::Bytes;
use http::{HeaderMap, Request, request::Parts};
use http_body::Frame;
use tonic::{Status, body::Body};

use super::{
    deadline,
    refusal::{self, Flagged},
};
use crate::{
    fields::CodingName,
    grpc::{
        Polled, body::Recoded, coding::Coding, frames, offer::Offer, pack::Packing, source::Source,
        unpack::Unpacking,
    },
    runtime::Meter,
    sync::lock,
};

/// A stream of requests may get no answer until it ends, so it cannot all be kept. A server that
/// refuses does so at once, and reads nothing, so flow control stops the client within a window.
/// This is the largest that gRPC's libraries open.
const MAX_KEPT_LEN: usize = 16 << 20;
/// After this time a refusal would have come, so the next frame lets go of all but a short request.
const PATIENCE: Duration = Duration::from_secs(10);
const ALWAYS_KEPT_LEN: usize = 64 << 10;

/// The second attempt at a call, which few calls need.
pub(super) struct Replay {
    head: Parts,
    coding: Coding,
    started: Instant,
    shared: Arc<Mutex<Shared>>,
}

struct Shared {
    /// The rest of the request, until the second attempt takes it.
    rest: Option<Recoded<Packing>>,
    /// What the first attempt has taken, as long as a second is possible.
    kept: Option<Kept>,
    /// The first attempt, which must learn that it is over.
    waker: Option<Waker>,
}

/// Packed, so that the limit on it is in the bytes that flow control counts.
#[derive(Default)]
struct Kept {
    data: Vec<u8>,
    first_sent: Option<Instant>,
    has_ended: bool,
}

impl Replay {
    /// Returns the body for the first attempt too. `head` is the request's without its coding.
    pub(super) fn record(head: Parts, packed: Recoded<Packing>, coding: Coding) -> (Body, Self) {
        let shared = Shared { rest: Some(packed), kept: Some(Kept::default()), waker: None };
        let shared = Arc::new(Mutex::new(shared));
        let first = Body::new(FirstAttempt(shared.clone()));
        (first, Self { head, coding, started: Instant::now(), shared })
    }

    pub(super) fn coding(&self) -> CodingName {
        self.coding.name()
    }

    /// The request without its coding, if `response` refuses that before any handler has had a
    /// message. A server that could read the coding has `offered` it, even with an error.
    ///
    /// It is also `None` if too much has been sent, or the request itself has failed.
    pub(super) fn if_refused(self, response: &HeaderMap, offered: &Offer) -> Option<Request<Body>> {
        if offered.covers(self.coding()) {
            return None;
        }
        let (kept, mut rest, waker) = {
            let (mut shared, token) = (lock(&self.shared), self.coding().to_string());
            let kept = shared.kept.take();
            let kept =
                kept.filter(|kept| refusal::is_certain_refusal(response, &token, kept.flagged()))?;
            (kept, shared.rest.take()?, shared.waker.take())
        };
        waker.into_iter().for_each(Waker::wake);
        rest.recoder.stop();
        let packed =
            SecondAttempt { kept: kept.data.into(), rest: (!kept.has_ended).then_some(rest) };
        let unpacking = Unpacking::new(self.coding.clone(), Meter::off(), None, None);
        let plain = Recoded::new(Source::new(Body::new(packed)), unpacking, None);
        let mut head = self.head.clone();
        deadline::shorten(&mut head.headers, self.started.elapsed());
        Some(Request::from_parts(head, Body::new(plain)))
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        lock(&self.shared).kept = None;
    }
}

impl Kept {
    fn flagged(&self) -> Flagged {
        let mut flags = frames::prefixes(&self.data).map(|prefix| prefix.flag != frames::PLAIN);
        match flags.next() {
            None | Some(true) => Flagged::FromTheStart,
            Some(false) if flags.any(|is_flagged| is_flagged) => Flagged::AfterPlain,
            Some(false) => Flagged::Never,
        }
    }

    /// Adds what the first attempt was given, unless that makes a second impossible.
    fn with(mut self, polled: &Option<Result<Frame<Bytes>, Status>>) -> Option<Self> {
        let Some(frame) = polled else { return Some(Self { has_ended: true, ..self }) };
        let age = self.first_sent.get_or_insert_with(Instant::now).elapsed();
        let max_len = if age < PATIENCE { MAX_KEPT_LEN } else { ALWAYS_KEPT_LEN };
        // The last frame may be of any length: only the next shows that the server has read it.
        if self.data.len() > max_len {
            return None;
        }
        self.data.extend_from_slice(frame.as_ref().ok()?.data_ref()?);
        Some(self)
    }
}

struct FirstAttempt(Arc<Mutex<Shared>>);

impl http_body::Body for FirstAttempt {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Shared { rest, kept, waker } = &mut *lock(&self.0);
        let Some(rest) = rest else {
            let mut status = Status::cancelled("the call is being made again");
            // hyper resets the stream with the reason that it finds among an error's sources.
            status.set_source(Arc::new(h2::Error::from(h2::Reason::CANCEL)));
            return Poll::Ready(Some(Err(status)));
        };
        *waker = kept.is_some().then(|| cx.waker().clone());
        let polled = ready!(Pin::new(rest).poll_frame(cx));
        *kept = kept.take().and_then(|kept| kept.with(&polled));
        Poll::Ready(polled)
    }

    fn is_end_stream(&self) -> bool {
        lock(&self.0).rest.as_ref().is_some_and(Recoded::is_end_stream)
    }
}

struct SecondAttempt {
    kept: Bytes,
    rest: Option<Recoded<Packing>>,
}

impl http_body::Body for SecondAttempt {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        if !self.kept.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.kept)))));
        }
        self.rest.as_mut().map_or(Poll::Ready(None), |rest| Pin::new(rest).poll_frame(cx))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn much_is_kept_only_while_a_refusal_can_still_be_on_its_way() {
        let goes_on = |len, age| {
            let first_sent = Instant::now().checked_sub(age);
            let kept = Kept { data: vec![0; len], first_sent, has_ended: false };
            kept.with(&Some(Ok(Frame::data("more".into())))).is_some()
        };
        assert!(
            goes_on(MAX_KEPT_LEN, Duration::ZERO) && !goes_on(MAX_KEPT_LEN + 1, Duration::ZERO)
        );
        assert!(goes_on(ALWAYS_KEPT_LEN, PATIENCE) && !goes_on(ALWAYS_KEPT_LEN + 1, PATIENCE));
        assert!(Kept::default().with(&Some(Err(Status::cancelled("")))).is_none());
    }
}
