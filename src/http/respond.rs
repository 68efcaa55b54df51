//! Giving a response the coding that was negotiated, and the headers that go with it.

use std::task::Context;

use http::{
    Method, Response, StatusCode,
    header::{CONTENT_RANGE, CONTENT_TYPE},
    response::Parts,
};

use super::{
    body::{Body, BoxError},
    coding::Coding,
    encoders::{Encoder, Shape},
    headers, length,
    negotiate::{Asked, Choice, Negotiator},
    policy,
    shared::{self, BodySampler},
    trial::MIN_UNSEEN_LEN,
    undecided::{Responding, Undecided, with_coded_body},
    validators,
};
use crate::{
    fields::PREFER,
    runtime::{Fallback, Meter},
    store::Modelled,
};

impl Negotiator {
    pub(super) fn dictionary<B>(&self, asked: &Asked) -> Response<Body<B>> {
        #[cfg(feature = "zstd")]
        let response =
            self.settings.offer.as_ref().map(super::dcz::Offer::response).unwrap_or_default();
        #[cfg(not(feature = "zstd"))]
        let response = Response::default();
        response.map(|body| if asked.method == Method::HEAD { Body::omitted() } else { body })
    }

    pub(super) fn respond<B: http_body::Body<Error: Into<BoxError>>>(
        &self,
        cx: &mut Context<'_>,
        asked: &Asked,
        response: Response<Body<B>>,
    ) -> Responding<B> {
        let (mut parts, body) = response.into_parts();
        #[cfg(feature = "zstd")]
        if let Some(offer) = &self.settings.offer {
            offer.invite(&asked.headers, &mut parts.headers);
        }
        if policy::stands_for_a_200(parts.status) {
            self.describe_the_200(asked, &mut parts);
        } else if !policy::has_no_whole_body(&asked.method, parts.status)
            && !parts.headers.contains_key(CONTENT_RANGE)
        {
            let exemption = policy::exemption(&parts.headers, &parts.extensions)
                .or_else(|| (!self.passes_predicate(&parts)).then_some(Fallback::Exempt));
            let Some(reason) = exemption else {
                self.add_vary(&mut parts.headers);
                return self.encode(cx, asked, parts, body);
            };
            self.meter_for(asked).fallback(None, reason);
        }
        Responding::Ready(Response::from_parts(parts, body))
    }

    fn passes_predicate(&self, response: &Parts) -> bool {
        self.settings.predicate.as_ref().is_none_or(|predicate| predicate(response))
    }

    /// Gives a partial or bodiless response the `Vary` and the tag that its 200 would have.
    fn describe_the_200(&self, asked: &Asked, response: &mut Parts) {
        let may_be_coded = self.choose(&asked.headers, &response.headers, Shape::Unknown).is_ok();
        let is_held = validators::echo_held(&asked.headers, &mut response.headers, may_be_coded);
        let status = std::mem::replace(&mut response.status, StatusCode::OK);
        // A 304 seldom has the fields that a predicate goes by.
        let is_bare =
            status == StatusCode::NOT_MODIFIED && !response.headers.contains_key(CONTENT_TYPE);
        let is_eligible = policy::exemption(&response.headers, &response.extensions).is_none()
            && (is_bare || self.passes_predicate(response));
        response.status = status;
        if !is_eligible {
            return;
        }
        self.add_vary(&mut response.headers);
        let len = length::complete(&response.headers);
        let shape = Shape::of(&response.headers, len);
        let choice = self.choose(&asked.headers, &response.headers, shape);
        if !is_held && choice.is_ok_and(|choice| is_worth_it_unseen(&choice, len)) {
            validators::mark(&mut response.headers);
        }
    }

    fn encode<B: http_body::Body<Error: Into<BoxError>>>(
        &self,
        cx: &mut Context<'_>,
        asked: &Asked,
        mut parts: Parts,
        body: Body<B>,
    ) -> Responding<B> {
        let (meter, len) = (self.meter_for(asked), length::known(&parts.headers, &body));
        let shape = Shape::of(&parts.headers, len);
        let is_unseen = asked.method == Method::HEAD && http_body::Body::is_end_stream(&body);
        // Answers with no body must be able to tell which tag this one has.
        let must_be_sure = is_unseen || validators::strong_tag(&parts.headers).is_some();
        let choice = match self.choose(&asked.headers, &parts.headers, shape) {
            Ok(choice) if must_be_sure && !is_worth_it_unseen(&choice, len) => {
                Err(Fallback::TooShort)
            }
            choice => choice,
        };
        let Ok(choice) = choice.inspect_err(|&reason| meter.fallback(None, reason)) else {
            return Responding::Ready(Response::from_parts(parts, body));
        };
        let group = choice
            .sender
            .zip(asked.uri.as_ref())
            .map(|(sender, uri)| sender.current(uri.path(), ""));
        let (preferred, sampler) =
            group.map_or((None, None), |group| (group.modelled, Some(group.sampler)));
        let encoder = with_best_model(&choice, preferred.as_deref(), asked, &mut parts, meter);
        let coders = encoder.coders(shape);
        if let Some(len) = len.filter(|_| !choice.is_forced && !is_unseen) {
            let (coders, token) = (coders.clone(), encoder.token.clone());
            let sampler = sampler.map(|sampler| BodySampler { sampler, model: encoder.model });
            let undecided =
                Undecided { parts, coders, token, algorithm: encoder.algorithm, len, sampler };
            return undecided.try_coding(cx, asked, meter, body.into_ahead());
        }
        headers::mark_encoded(&mut parts.headers, encoder.token.clone());
        let coded = body.held_to(len).coded(Coding::compressing(coders, meter, asked.flow.clone()));
        Responding::Ready(with_coded_body(asked, parts, coded))
    }
}

/// The chosen codec with the `preferred` model from the store, if the client holds that. If not, the
/// response asks the client to fetch it.
fn with_best_model<'a>(
    choice: &Choice<'a>,
    preferred: Option<&'a Modelled<Encoder>>,
    asked: &Asked,
    response: &mut Parts,
    meter: &Meter,
) -> &'a Encoder {
    let fall_back = |reason| meter.fallback(choice.encoder.algorithm, reason);
    match preferred {
        Some(preferred) if shared::is_listed(&asked.headers, preferred) => {
            return &preferred.coder;
        }
        Some(preferred) => {
            response.headers.insert(PREFER, preferred.token.clone());
            fall_back(Fallback::ModelsDiffer);
        }
        None if choice.lacks_model => fall_back(Fallback::ModelsDiffer),
        None if choice.sender.is_some() && choice.encoder.model.is_none() => {
            fall_back(Fallback::NoModel)
        }
        None => {}
    }
    choice.encoder
}

fn is_worth_it_unseen(choice: &Choice<'_>, len: Option<u64>) -> bool {
    choice.is_forced || len.is_none_or(|len| len >= MIN_UNSEEN_LEN)
}
