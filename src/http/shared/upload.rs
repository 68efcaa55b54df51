//! One request whose body is short and in memory, which may go with a model from the store.
//!
//! A server that lacks the model does not know the body's coding, and answers 415 before its handler
//! is called. So the request can be made again.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, StatusCode, request::Parts};

use super::{BodySampler, is_listed};
use crate::{
    fields::{PREFER, is_from_outer_layer},
    http::{RequestCompressionLayer, encoders::Encoder, headers},
    runtime::Fallback,
    store::{Current, Modelled, RequestModels, Sampler, Sender},
};

/// What all the requests through one layer share.
#[derive(Debug)]
pub(super) struct Uploads {
    pub(super) plain: RequestCompressionLayer,
    /// `None` if the layer's coding takes no model.
    pub(super) sender: Option<Arc<Sender<Encoder>>>,
    pub(super) models: RequestModels,
}

pub(super) struct Upload<'a> {
    uploads: &'a Uploads,
    head: Parts,
    body: Bytes,
    host: Box<str>,
    /// The group's model.
    preferred: Option<Arc<Modelled<Encoder>>>,
    /// Taken by the first attempt.
    sampler: Option<Sampler>,
    uses_model: bool,
}

impl<'a> Upload<'a> {
    /// `host` is the server's name, if the request's URI has one.
    pub(super) fn new(uploads: &'a Uploads, host: Option<&str>, head: Parts, body: Bytes) -> Self {
        let current = uploads.sender.as_ref().map(|sender| sender.current(head.uri.path(), ""));
        let (modelled, sampler) =
            current.map(|Current { modelled, sampler }| (modelled, sampler)).unzip();
        let (host, preferred): (Box<str>, _) =
            (headers::host(host, &head.headers).into(), modelled.flatten());
        let is_confirmed =
            |model: &Arc<Modelled<_>>| uploads.models.is_confirmed(&host, model.name);
        let uses_model = preferred.as_ref().is_some_and(is_confirmed);
        Self { uploads, head, body, host, preferred, sampler, uses_model }
    }

    /// The request to send next.
    pub(super) async fn attempt(&mut self) -> (Parts, Bytes) {
        let (plain, mut head) = (&self.uploads.plain, self.head.clone());
        let preferred = self.preferred.as_ref();
        let used = preferred.filter(|_| self.uses_model);
        let encoder = used.map_or(&plain.encoder, |modelled| &modelled.coder);
        match (preferred, used, encoder.model) {
            (Some(_), None, _) => plain.fall_back_in_codec(&head, Fallback::ModelsDiffer),
            (None, _, None) => plain.fall_back_in_codec(&head, Fallback::NoModel),
            _ => {}
        }

        let (data, len) = ([self.body.clone()].into(), self.body.len() as u64);
        let coded = plain.compress_whole(encoder, &mut head, &data, len, len).await;
        if let Some(sampler) = self.sampler.take() {
            let sampler = BodySampler { sampler, model: encoder.model };
            sampler.observe(&self.body, coded.as_ref().map(Bytes::len));
        }
        self.uses_model &= coded.is_some();
        if let Some(model) = preferred.filter(|_| !self.uses_model) {
            head.headers.insert(PREFER, model.token.clone());
        }
        (head, coded.unwrap_or_else(|| self.body.clone()))
    }

    /// Notes what a response says of its server. If it refuses the model, another attempt must follow.
    pub(super) fn is_refused_by(&mut self, status: StatusCode, headers: &HeaderMap) -> bool {
        let Some(model) = &self.preferred else { return false };
        // A server that holds the model lists it whatever the status, so such a 415 is a handler's.
        let is_listed = is_listed(headers, model);
        if is_listed || !is_from_outer_layer(status) {
            self.uploads.models.note(&self.host, model.name, is_listed);
        }
        let was_used = std::mem::take(&mut self.uses_model);
        was_used && !is_listed && status == StatusCode::UNSUPPORTED_MEDIA_TYPE
    }
}
