//! Opening one envelope: on this thread if that is quick, and else in steps that wait for the
//! blocking pool or for a model from the store.

use std::{
    io,
    sync::{Arc, OnceLock},
};

use bytes::Bytes;

use super::{Cause, Message, UnpackError, recent::RecentSet};
use crate::{
    Config, Error, Model, Result,
    error::ErrorKind,
    runtime::{
        Attempt, Direction, Elapsed, Flow, Meter, Transport, Unpackers, blocking_pool_for,
        on_this_thread,
        step::{self, Timed},
    },
    store::{Cache, Entry},
    wire,
};

/// What a consumer and its clones open envelopes with.
pub(super) struct Opener {
    pub(super) config: Config,
    pub(super) meter: Meter,
    /// The payloads that did not open, so that one which is sent on is not packed again. Only
    /// a client that also publishes asks for them.
    pub(super) unopened: OnceLock<RecentSet>,
    cache: Option<Arc<Cache>>,
    /// For envelopes that name no fetched model.
    unpackers: Unpackers,
    flow: Flow,
}

pub(super) enum Started<M> {
    Done(Result<M, UnpackError<M>>),
    /// For [`Opener::finish`].
    Unfinished(Box<Opening<M>>),
}

/// A message that did not open at once.
pub(super) struct Opening<M> {
    message: M,
    models: Candidates,
    next: Next,
    spent: Elapsed,
}

enum Next {
    Attempt(Attempt),
    /// The models in hand have failed with this error, and the store may have another.
    Fetch(Error),
}

/// The models to try on an envelope.
#[derive(Clone)]
struct Candidates {
    fetched: Option<Arc<Entry>>,
    /// How many of the fetched models have failed already. With `Some`, so have the configured ones.
    tried: Option<usize>,
}

impl Candidates {
    fn iter<'a>(&'a self, config: &'a Config) -> impl Iterator<Item = &'a Model> {
        let configured = if self.tried.is_none() { &config.accepted[..] } else { &[] };
        let fetched = self.fetched.iter().flat_map(|entry| &entry.models);
        configured.iter().chain(fetched.skip(self.tried.unwrap_or(0)))
    }
}

impl Opener {
    pub(super) fn new(config: Config, cache: Option<Arc<Cache>>) -> Self {
        let meter = Meter::shared(Transport::Queue, Direction::Received, config.naming);
        let (unopened, unpackers, flow) = Default::default();
        Self { config, meter, unopened, cache, unpackers, flow }
    }

    pub(super) fn count_plain(&self, message: &impl Message) {
        let len = message.payload().len();
        on_this_thread(0, || {
            self.meter.named(message.topic()).message(None, len, len, Elapsed::default())
        });
    }

    /// Opens `message` if its model is in hand and it is short.
    #[inline]
    pub(super) fn start<M: Message>(&self, message: M) -> Started<M> {
        let envelope = message.payload();
        let fetched = self.cache.as_ref().and_then(|cache| cache.get(wire::model_of(envelope)?.0));
        let models = Candidates { fetched, tried: None };
        let attempt = Attempt::first(envelope.len(), usize::MAX, &self.config);
        if blocking_pool_for(attempt.cost(envelope, models.iter(&self.config))).is_some() {
            let (next, spent) = (Next::Attempt(attempt), Elapsed::default());
            return Started::Unfinished(Box::new(Opening { message, models, next, spent }));
        }
        let (opened, spent) = step::run_here(0, || self.decode(envelope, &models, attempt));
        match opened {
            Ok(payload) => Started::Done(Ok(self.succeed(message, payload, spent))),
            Err(error) => {
                let next = self.after(attempt, error, envelope.len());
                Started::Unfinished(Box::new(Opening { message, models, next, spent }))
            }
        }
    }

    /// Goes on until the message is open, or nothing is left to try. No attempt is made twice.
    pub(super) async fn finish<M: Message>(
        self: &Arc<Self>,
        opening: Box<Opening<M>>,
    ) -> Result<M, UnpackError<M>> {
        let Opening { message, mut models, mut next, mut spent } = *opening;
        let (envelope, mut store_failure) = (Bytes::copy_from_slice(message.payload()), None);
        let error = loop {
            next = match next {
                Next::Attempt(attempt) => {
                    let (opened, more) = self.attempt(&envelope, &models, attempt).await;
                    spent += more;
                    match opened {
                        Ok(payload) => return Ok(self.succeed(message, payload, spent)),
                        Err(error) => self.after(attempt, error, envelope.len()),
                    }
                }
                Next::Fetch(error) => {
                    // Even a failed check may only mean that another model has the same tag.
                    let may_help =
                        models.tried.is_none() && !matches!(error, Error::NotAccepted { .. });
                    let wanted = self.cache.as_ref().zip(wire::model_of(&envelope));
                    let Some((cache, (tag, algorithm))) = wanted.filter(|_| may_help) else {
                        break error;
                    };
                    let answer = cache.refresh(tag, algorithm).await;
                    store_failure = answer.failure;
                    let fetched = answer.entry.or_else(|| cache.get(tag));
                    let tried = count_in_common(models.fetched.as_deref(), fetched.as_deref());
                    models = Candidates { fetched, tried: Some(tried) };
                    if models.iter(&self.config).next().is_none() {
                        break error;
                    }
                    Next::Attempt(Attempt::first(envelope.len(), usize::MAX, &self.config))
                }
            };
        };
        Err(self.fail(message, error, store_failure, spent))
    }

    async fn attempt(
        self: &Arc<Self>,
        envelope: &Bytes,
        models: &Candidates,
        attempt: Attempt,
    ) -> Timed<Bytes> {
        let cost = attempt.cost(envelope, models.iter(&self.config));
        let (opener, envelope, models) = (self.clone(), envelope.clone(), models.clone());
        step::run(Some(&self.flow), cost, move || opener.decode(&envelope, &models, attempt)).await
    }

    #[inline]
    fn decode(&self, envelope: &[u8], models: &Candidates, attempt: Attempt) -> Result<Bytes> {
        let unpackers = models.fetched.as_ref().map_or(&self.unpackers, |entry| &entry.unpackers);
        let opened =
            unpackers.unpack_to_bytes(envelope, &self.config, models.iter(&self.config), attempt);
        if let (Some(cache), Some(entry)) = (&self.cache, &models.fetched)
            && let Some(algorithm) = wire::algorithm_of(envelope)
        {
            // There is no telling how far a damaged envelope got.
            cache.note_use(entry, algorithm, opened.as_ref().map_or(usize::MAX, Bytes::len));
        }
        opened
    }

    fn after(&self, attempt: Attempt, error: Error, envelope_len: usize) -> Next {
        attempt.next(&error, envelope_len, &self.config).map_or(Next::Fetch(error), Next::Attempt)
    }

    #[inline]
    fn succeed<M: Message>(&self, mut message: M, payload: Bytes, spent: Elapsed) -> M {
        let (envelope, meter) = (message.payload(), self.meter.named(message.topic()));
        meter.message(wire::algorithm_of(envelope), payload.len(), envelope.len(), spent);
        message.set_payload(payload);
        message.set_marked(false);
        message
    }

    fn fail<M: Message>(
        &self,
        message: M,
        error: Error,
        store_failure: Option<Arc<io::Error>>,
        spent: Elapsed,
    ) -> UnpackError<M> {
        let (envelope, meter) = (message.payload(), self.meter.named(message.topic()));
        let codec =
            wire::algorithm_of(envelope).filter(|&codec| self.config.check_accepts(codec).is_ok());
        meter.time(codec, spent);
        if let Some(unopened) = self.unopened.get() {
            unopened.insert(envelope);
        }
        let Error::MissingModel { model } = error else {
            meter.error(codec, &error);
            return UnpackError { message, cause: Cause::Undecodable(error) };
        };
        let not_found = || Arc::new(io::Error::new(io::ErrorKind::NotFound, "no store has it"));
        let cause =
            Cause::ModelUnavailable { model, reason: store_failure.unwrap_or_else(not_found) };
        meter.failure(codec, ErrorKind::MissingModel, &cause);
        UnpackError { message, cause }
    }
}

/// How many models two entries for one tag start with that are the same.
fn count_in_common(earlier: Option<&Entry>, later: Option<&Entry>) -> usize {
    let [earlier, later] =
        [earlier, later].map(|entry| entry.map_or(&[][..], |entry| &entry.models));
    earlier.iter().zip(later).take_while(|(earlier, later)| earlier == later).count()
}
