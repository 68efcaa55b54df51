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
    encoders::Shape,
    headers, length,
    negotiate::{Asked, Choice, Negotiator},
    policy,
    trial::{MIN_UNSEEN_LEN, Trial},
    validators,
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
    ) -> Response<Body<B>> {
        let (mut parts, mut body) = response.into_parts();
        #[cfg(feature = "zstd")]
        if let Some(offer) = &self.settings.offer {
            offer.invite(&asked.headers, &mut parts.headers);
        }
        if policy::stands_for_a_200(parts.status) {
            self.describe_the_200(asked, &mut parts);
        } else if !policy::has_no_whole_body(&asked.method, parts.status)
            && !parts.headers.contains_key(CONTENT_RANGE)
            && !policy::is_exempt(&parts.headers, &parts.extensions)
            && self.passes_predicate(&parts)
        {
            self.add_vary(&mut parts.headers);
            body = self.encode(cx, asked, &mut parts, body);
        }
        Response::from_parts(parts, body)
    }

    fn passes_predicate(&self, response: &Parts) -> bool {
        self.settings.predicate.as_ref().is_none_or(|predicate| predicate(response))
    }

    /// Gives a partial or bodiless response the `Vary` and the tag that its 200 would have.
    fn describe_the_200(&self, asked: &Asked, response: &mut Parts) {
        let may_be_coded = self.choose(&asked.headers, &response.headers, Shape::Unknown).is_some();
        let is_held = validators::echo_held(&asked.headers, &mut response.headers, may_be_coded);
        let status = std::mem::replace(&mut response.status, StatusCode::OK);
        // A 304 seldom has the fields that a predicate goes by.
        let is_bare =
            status == StatusCode::NOT_MODIFIED && !response.headers.contains_key(CONTENT_TYPE);
        let is_eligible = !policy::is_exempt(&response.headers, &response.extensions)
            && (is_bare || self.passes_predicate(response));
        response.status = status;
        if !is_eligible {
            return;
        }
        self.add_vary(&mut response.headers);
        let len = length::complete(&response.headers);
        let shape = Shape::of(&response.headers, len);
        let choice = self.choose(&asked.headers, &response.headers, shape);
        if !is_held && choice.is_some_and(|choice| is_worth_it_unseen(&choice, len)) {
            validators::mark(&mut response.headers);
        }
    }

    fn encode<B: http_body::Body<Error: Into<BoxError>>>(
        &self,
        cx: &mut Context<'_>,
        asked: &Asked,
        Parts { headers, .. }: &mut Parts,
        body: Body<B>,
    ) -> Body<B> {
        let len = length::known(headers, &body);
        let shape = Shape::of(headers, len);
        let Some(choice) = self.choose(&asked.headers, headers, shape) else { return body };
        let (pool, token) = (choice.encoder.pool(shape), &choice.encoder.token);
        let is_head = asked.method == Method::HEAD;
        let is_unseen = is_head && http_body::Body::is_end_stream(&body);
        // Answers with no body must be able to tell which tag this one has.
        if !is_worth_it_unseen(&choice, len)
            && (is_unseen || validators::strong_tag(headers).is_some())
        {
            return body;
        }
        let coded = match len.filter(|_| !choice.is_forced && !is_unseen) {
            Some(len) => {
                let header_len = headers::marking_len(headers, token);
                let trial =
                    Trial { pool, len, header_len, is_chunked: length::wants_chunks(headers) };
                match trial.run(cx, body.into_ahead()) {
                    Ok(coded) => coded,
                    Err(plain) => return plain,
                }
            }
            None => body.held_to(len).coded(Coding::compressing(pool, None)),
        };
        headers::mark_encoded(headers, token.clone());
        if is_head { Body::omitted() } else { coded }
    }
}

fn is_worth_it_unseen(choice: &Choice<'_>, len: Option<u64>) -> bool {
    choice.is_forced || len.is_none_or(|len| len >= MIN_UNSEEN_LEN)
}
