//! One request whose body is short and in memory, which may go with a model from the store.
//!
//! The body is labelled `tw-ALGORITHM-MODEL`. A server that lacks the model does not know that
//! coding, and answers 415 before its handler is called, so the request can be made again.

use std::sync::Arc;

use bytes::Bytes;
use http::{HeaderMap, StatusCode, header::CONTENT_ENCODING, request::Parts};

use super::{BodySampler, is_listed};
use crate::{
    fields::PREFER,
    http::{RequestCompressionLayer, encoders::Encoder, headers},
    runtime::{Fallback, Servers},
    store::{Current, Modelled, Sampler, Sender},
};

/// What all the requests through one layer share.
#[derive(Debug)]
pub(super) struct Uploads {
    pub(super) plain: RequestCompressionLayer,
    /// `None` if the layer's coding takes no model.
    pub(super) sender: Option<Arc<Sender<Encoder>>>,
    /// For each host and model, whether all the recent answers have listed the model.
    pub(super) servers: Servers<bool>,
}

pub(super) struct Upload<'a> {
    uploads: &'a Uploads,
    head: Parts,
    body: Bytes,
    /// The group's model, and its name among the servers.
    preferred: Option<(Arc<Modelled<Encoder>>, String)>,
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
        let host = headers::host(host, &head.headers);
        let preferred = modelled.flatten().map(|modelled| {
            let name = format!("{host} {}", modelled.name);
            (modelled, name)
        });
        let is_held = |name| uploads.servers.common_offer(name) == Some(true);
        let uses_model = preferred.as_ref().is_some_and(|(_, name)| is_held(name));
        Self { uploads, head, body, preferred, sampler, uses_model }
    }

    /// The request to send next.
    pub(super) async fn attempt(&mut self) -> (Parts, Bytes) {
        let (plain, mut head) = (&self.uploads.plain, self.head.clone());
        let preferred = self.preferred.as_ref().map(|(modelled, _)| modelled);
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
        if let Some(modelled) = preferred {
            let field = if self.uses_model { CONTENT_ENCODING } else { PREFER };
            head.headers.insert(field, modelled.token.clone());
        }
        (head, coded.unwrap_or_else(|| self.body.clone()))
    }

    /// Notes what a response says of its server. If it refuses the model, another attempt must follow.
    pub(super) fn is_refused_by(&mut self, status: StatusCode, headers: &HeaderMap) -> bool {
        let Some((modelled, name)) = &self.preferred else { return false };
        // A server that holds the model lists it whatever the status, so such a 415 is a handler's.
        let is_held = is_listed(headers, modelled.name.model);
        let was_used = std::mem::take(&mut self.uses_model);
        // A gateway's error tells nothing of the server.
        let is_from_gateway = matches!(status.as_u16(), 502..=504);
        if is_held || !is_from_gateway {
            self.uploads.servers.note(name, &is_held);
        }
        was_used && !is_held && status == StatusCode::UNSUPPORTED_MEDIA_TYPE
    }
}
