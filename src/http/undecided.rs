//! A response of known length, whose coding depends on how a [`Trial`] goes.

use std::{
    fmt,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use http::{HeaderValue, Method, Response, response::Parts};

use super::{
    ahead::Ahead,
    body::{Body, BoxError},
    coders::Coders,
    coding::Coding,
    headers, length,
    negotiate::Asked,
    shared::BodySampler,
    trial::{Finding, MAX_SAMPLE_LEN, MIN_UNSEEN_LEN, Terms, Trial},
};
use crate::{
    Algorithm, Result,
    algorithm::STEP_LEN,
    runtime::{
        Elapsed, Fallback, Meter, blocking_pool_for, is_long,
        step::{self, Timed},
    },
};

/// A response, or what it is waiting for.
pub(super) enum Responding<B> {
    Ready(Response<Body<B>>),
    OnTrial(Box<OnTrial>),
}

/// A response whose trial is on the blocking pool. Its body has ended, so its type plays no part.
pub(super) struct OnTrial {
    job: step::Away<Finding>,
    response: Option<(Undecided, Ahead<()>)>,
}

/// The head of a response, and the coding that it gets if its trial goes well.
pub(super) struct Undecided {
    pub(super) parts: Parts,
    pub(super) coders: Arc<Coders>,
    pub(super) token: HeaderValue,
    pub(super) algorithm: Algorithm,
    pub(super) len: u64,
    pub(super) sampler: Option<BodySampler>,
}

impl Undecided {
    pub(super) fn try_coding<B: http_body::Body<Error: Into<BoxError>>>(
        self,
        cx: &mut Context<'_>,
        asked: &Asked,
        meter: &Meter,
        mut ahead: Ahead<B>,
    ) -> Responding<B> {
        let len = self.len;
        ahead.gather(cx, len.min(MAX_SAMPLE_LEN), Into::into);
        let held = ahead.len();
        let header_len = headers::marking_len(&self.parts.headers, &self.token);
        let terms = if held == len
            && len <= STEP_LEN as u64
            && !length::wants_chunks(&self.parts.headers)
        {
            Terms::Whole { max_len: len.saturating_sub(header_len) }
        } else if held == len || (STEP_LEN as u64..len).contains(&held) {
            Terms::Sample { len, header_len }
        } else if len >= MIN_UNSEEN_LEN {
            return Responding::Ready(self.stream(asked, meter, ahead));
        } else {
            meter.fallback(None, Fallback::TooShort);
            return Responding::Ready(self.plain(ahead));
        };
        let trial = match Trial::new(&self.coders, ahead.data.clone(), terms) {
            Ok(trial) => trial,
            Err(error) => {
                return Responding::Ready(self.decide(
                    asked,
                    meter,
                    ahead,
                    (Err(error), Elapsed::default()),
                ));
            }
        };
        let cost = trial.cost();
        if let Some(runtime) = blocking_pool_for(cost) {
            if held == len {
                // Some bodies tell of their end only when they are polled again.
                ahead.gather(cx, len.saturating_add(1), Into::into);
            }
            // The response's future cannot name the type of a body that has more to give.
            if ahead.len() == held
                && let Some(ended) = ahead.detach()
            {
                let job =
                    step::send_away(&runtime, asked.flow.as_deref(), cost, move || trial.run());
                return Responding::OnTrial(Box::new(OnTrial {
                    job,
                    response: Some((self, ended)),
                }));
            }
            if ahead.len() > held || is_long(cost / 2) {
                return Responding::Ready(self.stream(asked, meter, ahead));
            }
        }
        let outcome = step::run_here(cost, || trial.run());
        Responding::Ready(self.decide(asked, meter, ahead, outcome))
    }

    fn decide<B>(
        mut self,
        asked: &Asked,
        meter: &Meter,
        mut ahead: Ahead<B>,
        (finding, spent): Timed<Finding>,
    ) -> Response<Body<B>> {
        let codec = Some(self.algorithm);
        self.sample(&mut ahead, &finding);
        let coded = match finding {
            Ok(Finding::Whole(coded)) => {
                meter.message(codec, self.len as usize, coded.len(), spent);
                ahead.into_coded(coded)
            }
            Ok(Finding::Begun { coder, coded, coded_from_len, rest }) => {
                meter.time(codec, spent);
                ahead.data = rest;
                let coding = Coding::compressing(&self.coders, meter, asked.flow.clone())
                    .resume(coder, coded);
                Body::ahead(ahead).held_to(Some(self.len - coded_from_len)).coded(coding)
            }
            Ok(Finding::DoesNotPay) => {
                meter.time(codec, spent);
                meter.fallback(codec, Fallback::DidNotShrink);
                return self.plain(ahead);
            }
            Err(error) => {
                meter.error(codec, &error);
                return self.plain(ahead);
            }
        };
        headers::mark_encoded(&mut self.parts.headers, self.token);
        with_coded_body(asked, self.parts, coded)
    }

    /// Shows the body to its group's trainer, if all of it has been through a trial.
    fn sample<B>(&self, ahead: &mut Ahead<B>, finding: &Result<Finding>) {
        let is_whole = |_: &&BodySampler| BodySampler::takes(self.len) && ahead.len() == self.len;
        let Some(sampler) = self.sampler.as_ref().filter(is_whole) else { return };
        match finding {
            Ok(Finding::Whole(coded)) => sampler.observe(&ahead.joined(), Some(coded.len())),
            Ok(Finding::DoesNotPay) => sampler.observe(&ahead.joined(), None),
            Ok(Finding::Begun { .. }) | Err(_) => {}
        }
    }

    /// Codes the body as it goes, with no trial.
    fn stream<B>(mut self, asked: &Asked, meter: &Meter, ahead: Ahead<B>) -> Response<Body<B>> {
        let coding = Coding::compressing(&self.coders, meter, asked.flow.clone());
        headers::mark_encoded(&mut self.parts.headers, self.token);
        with_coded_body(asked, self.parts, Body::ahead(ahead).held_to(Some(self.len)).coded(coding))
    }

    fn plain<B>(self, ahead: Ahead<B>) -> Response<Body<B>> {
        Response::from_parts(self.parts, Body::ahead(ahead).held_to(Some(self.len)))
    }
}

impl OnTrial {
    /// Gives `None` if it has given the response before.
    pub(super) fn poll<B>(
        &mut self,
        cx: &mut Context<'_>,
        asked: &Asked,
        meter: &Meter,
    ) -> Poll<Option<Response<Body<B>>>> {
        let outcome = ready!(Pin::new(&mut self.job).poll(cx));
        Poll::Ready(self.response.take().and_then(|(undecided, mut ahead)| {
            Some(undecided.decide(asked, meter, ahead.detach()?, outcome))
        }))
    }
}

impl fmt::Debug for OnTrial {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OnTrial").finish_non_exhaustive()
    }
}

pub(super) fn with_coded_body<B>(asked: &Asked, parts: Parts, coded: Body<B>) -> Response<Body<B>> {
    Response::from_parts(parts, if asked.method == Method::HEAD { Body::omitted() } else { coded })
}
