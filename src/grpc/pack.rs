//! Packing the messages of one body.

use std::{
    sync::Arc,
    task::{Context, Poll, ready},
};

use bytes::Bytes;

use super::{
    body::{Recoder, append},
    coding::{Coding, Envelopes},
    frames::{self, Prefix},
    secrets::CallSecrets,
    source::Source,
};
use crate::{
    Error, Model, Result,
    runtime::{CallTables, Driver, Elapsed, Fallback, Flow, Meter, blocking_pool_for},
    store::Sampler,
    wire::grpc::{Compressor, Number},
};

/// A model helps a stateful stream only at its start, so later messages are not sampled.
const SAMPLED_PER_STREAM: u64 = 16;

/// How one message is written.
#[derive(Clone, Copy)]
enum Form {
    /// As an envelope if that is shorter, and else as it is.
    Shorter,
    Envelope,
    /// As an envelope within a stateful stream.
    NumberedEnvelope(Number),
    Frames(Number),
}

#[derive(Clone)]
struct Job {
    message: Bytes,
    form: Form,
    is_secret: bool,
}

/// A stream's compressor, from when it has been granted its tables until the stream ends.
type State = Option<Box<(Compressor, CallTables)>>;

impl Job {
    fn cost(&self, envelopes: &Envelopes, state: Option<&State>) -> usize {
        let len = self.message.len();
        match (self.form, state) {
            _ if self.is_secret => len,
            (Form::Frames(_), Some(Some(state))) => state.0.cost(len),
            _ => envelopes.packing_cost(len),
        }
    }

    /// Appends the message behind its prefix.
    fn run(&self, envelopes: &Envelopes, state: &mut State, out: &mut Vec<u8>) -> Result<()> {
        let (Self { message, form, is_secret }, start) = (self, out.len());
        if let Form::Shorter = form {
            let pack = |out: &mut Vec<u8>| envelopes.pack(message, false, out);
            if *is_secret
                || frames::put(frames::COMPRESSED, out, pack).is_err()
                || out.len() - start >= Prefix::LEN + message.len()
            {
                out.truncate(start);
                frames::put_plain(message, out);
            }
            return Ok(());
        }
        frames::put(frames::COMPRESSED, out, |out| match (*form, state) {
            (Form::Frames(number), Some(state)) => state.0.write(number, message, *is_secret, out),
            (Form::Frames(number) | Form::NumberedEnvelope(number), _) => {
                out.push(number.lead());
                envelopes.pack(message, *is_secret, out)
            }
            (Form::Shorter | Form::Envelope, _) => envelopes.pack(message, *is_secret, out),
        })
    }
}

pub(super) struct Packing {
    coding: Coding,
    secrets: CallSecrets,
    sampler: Option<Sampler>,
    meter: Meter,
    flow: Arc<Flow>,
    driver: Driver<State, Result<Vec<u8>>>,
    job: Option<Job>,
    /// The messages that have been accepted.
    accepted: u64,
    /// The next number of a stateful stream, until that has ended.
    number: Option<Number>,
    flags_first: bool,
    is_stopped: bool,
    /// So that the fallback is counted once for the stream.
    has_lacked_memory: bool,
}

impl Packing {
    pub(super) fn new(
        coding: Coding,
        secrets: CallSecrets,
        sampler: Option<Sampler>,
        meter: Meter,
        flow: &Arc<Flow>,
    ) -> Self {
        Self {
            number: coding.stream_size_log.map(|_| Number::default()),
            coding,
            secrets,
            sampler,
            meter,
            flow: flow.clone(),
            driver: Driver::new(None, Some(flow.clone())),
            job: None,
            accepted: 0,
            flags_first: false,
            is_stopped: false,
            has_lacked_memory: false,
        }
    }

    /// Sets the compressed flag on the first message, even if that does not shrink.
    pub(super) fn flag_first_message(&mut self) {
        self.flags_first = true;
    }

    /// Lets later messages pass as they are, and leaves counting them to the call's next attempt.
    pub(super) fn stop(&mut self) {
        (self.is_stopped, self.meter, self.sampler) = (true, Meter::off(), None);
    }

    fn next_form(&mut self, is_followed: bool) -> Form {
        let is_first = self.accepted == 0;
        match self.number.as_mut().map(Number::take) {
            None if is_first && self.flags_first => Form::Envelope,
            None => Form::Shorter,
            // A stream of one message needs no tables.
            Some(number) if is_first && !is_followed => Form::NumberedEnvelope(number),
            Some(number) if self.try_set_up_state() => Form::Frames(number),
            Some(number) => {
                if !std::mem::replace(&mut self.has_lacked_memory, true) {
                    self.meter.fallback(self.coding.name().algorithm, Fallback::NoMemory);
                }
                Form::NumberedEnvelope(number)
            }
        }
    }

    /// Makes the stream's compressor if there is room for its tables, and says whether it has one.
    fn try_set_up_state(&mut self) -> bool {
        let Some(state) = self.driver.coder_mut() else { return false };
        if state.is_none()
            && let Some(tables) = CallTables::try_reserve(&self.flow, self.coding.writer_memory())
            && let Some(config) = self.coding.stream_config()
        {
            *state = Some(Box::new((Compressor::new(&config), tables)));
        }
        state.is_some()
    }

    /// Counts a message that has left in `wire_len` bytes, and shows it to the trainer.
    fn count(&mut self, Job { message, form, is_secret }: Job, wire_len: usize) {
        let (codec, spent) = (self.coding.name().algorithm, self.driver.take_spent());
        if is_secret && matches!(form, Form::Shorter) {
            return self.count_plain(message.len(), Fallback::Secret);
        }
        self.meter.written(codec, is_secret, message.len(), wire_len, spent);
        let Some(sampler) = self.sampler.as_ref().filter(|_| !is_secret) else { return };
        let model = self.coding.envelopes.config().model.as_ref().map(Model::id);
        match form {
            Form::Frames(_) if self.accepted > SAMPLED_PER_STREAM => {}
            Form::Frames(_) => sampler.observe_unmeasured(&message),
            _ => sampler.observe(&message, model, wire_len),
        }
    }

    fn count_plain(&self, len: usize, reason: Fallback) {
        self.meter.message(None, len, len, Elapsed::default());
        self.meter.fallback(self.coding.name().algorithm, reason);
    }
}

impl Recoder for Packing {
    fn wants(&mut self, Prefix { flag, len }: Prefix) -> Result<bool> {
        let fits = len <= self.coding.envelopes.config().max_message;
        let is_wanted = flag == frames::PLAIN && fits && !self.is_stopped;
        if !is_wanted {
            self.number.as_mut().map(Number::take);
        }
        if self.is_stopped {
            self.driver.take_coder();
        } else if !is_wanted {
            self.count_plain(0, Fallback::Exempt);
        }
        Ok(is_wanted)
    }

    fn accept(&mut self, message: Bytes, is_followed: bool) -> Result<()> {
        let (is_secret, form) = (self.secrets.contains(&message), self.next_form(is_followed));
        self.job = Some(Job { message, form, is_secret });
        self.accepted += 1;
        Ok(())
    }

    fn has_message(&self) -> bool {
        self.job.is_some()
    }

    fn poll_work(
        &mut self,
        cx: &mut Context<'_>,
        _: &mut Source,
        out: &mut Vec<u8>,
    ) -> Poll<Result<()>> {
        let (start, envelopes) = (out.len(), &self.coding.envelopes);
        if let Some(returned) = ready!(self.driver.poll_ready(cx))? {
            append(returned?, out);
        } else if let Some(job) = &self.job {
            let cost = job.cost(envelopes, self.driver.coder());
            if let Some(runtime) = blocking_pool_for(cost) {
                let (job, envelopes, mut out) = (job.clone(), envelopes.clone(), Vec::new());
                let step =
                    move |state: &mut State| job.run(&envelopes, state, &mut out).map(|()| out);
                return Poll::Ready(self.driver.send_away(&runtime, cost, step));
            }
            self.driver.run_here(cost, |state| job.run(envelopes, state, out))??;
        }
        if let Some(job) = self.job.take() {
            self.count(job, out.len() - start - Prefix::LEN);
        }
        Poll::Ready(Ok(()))
    }

    fn is_blocked(&self) -> bool {
        self.driver.is_away()
    }

    /// A stateful stream says where it ends, or the loss of its last messages would go unseen.
    fn end(&mut self, _: bool, out: &mut Vec<u8>) -> Result<()> {
        let Some(number) = self.number.take() else { return Ok(()) };
        self.driver.take_coder();
        self.meter.framing(self.coding.name().algorithm, 1);
        out.extend(Prefix { flag: frames::COMPRESSED, len: 1 }.to_bytes());
        out.push(number.lead());
        Ok(())
    }

    fn can_end_silently(&self) -> bool {
        self.number.is_none()
    }

    fn fail(&mut self, error: &Error) {
        self.meter.error(self.coding.name().algorithm, error);
        self.driver.take_coder();
        self.job = None;
    }

    fn meter(&self) -> &Meter {
        &self.meter
    }
}
