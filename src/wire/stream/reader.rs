//! Turning frames back into checked blocks.

use super::{
    Header, Parsed,
    open::{Item, Stream},
    spares::Spares,
};
use crate::{
    Algorithm, Config, Error, Limit, Result,
    algorithm::{take_up_to, trim},
};

/// What one call to [`FrameReader::read`] came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::wire) enum Event {
    /// All the input has been taken, and it completed nothing.
    NeedsInput,
    /// Something was read that gives no bytes, or none yet.
    Passed,
    /// A block has been checked and appended.
    Block { ends_message: bool },
}

/// A limit on output, and how much of it has gone.
#[derive(Clone, Copy)]
pub(in crate::wire) struct Quota {
    pub(in crate::wire) limit: Limit,
    pub(in crate::wire) used: u64,
    pub(in crate::wire) max: u64,
}

impl Quota {
    #[inline]
    pub(in crate::wire) fn room(self) -> usize {
        usize::try_from(self.max.saturating_sub(self.used)).unwrap_or(usize::MAX)
    }

    /// Names this limit in `error`, since an algorithm knows only of the room that was left.
    pub(in crate::wire) fn blame(self, error: Error) -> Error {
        let Self { limit, used, max } = self;
        match error {
            Error::LimitExceeded { limit: Limit::Message, size, .. } => {
                Error::LimitExceeded { limit, size: size.saturating_add(used), max }
            }
            error => error,
        }
    }
}

/// Reads any number of streams in a row.
pub(in crate::wire) struct FrameReader {
    config: Config,
    /// `None` between streams.
    stream: Option<Stream>,
    spares: Spares,
    has_ended_once: bool,
    decoded_len: u64,
    /// If not 0, `partial` is a whole frame of this much work. It waits for the next call, so that
    /// an async caller can make that on another thread.
    pub(in crate::wire) deferred_cost: usize,
    /// That of the latest stream.
    pub(in crate::wire) algorithm: Option<Algorithm>,
    threads: usize,
    /// The start of an item whose end has not arrived.
    partial: Vec<u8>,
}

impl FrameReader {
    pub(in crate::wire) fn new(config: Config) -> Self {
        Self {
            spares: Spares::new(config.budget().memory),
            config,
            stream: None,
            has_ended_once: false,
            decoded_len: 0,
            deferred_cost: 0,
            algorithm: None,
            threads: 1,
            partial: Vec::new(),
        }
    }

    /// Decodes large blocks on other threads. They ignore the quota, so the caller must check it.
    pub(in crate::wire) fn with_threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    pub(in crate::wire) fn config(&self) -> &Config {
        &self.config
    }

    /// The tables of the open stream, and those that are kept for another.
    pub(in crate::wire) fn tables_len(&self) -> usize {
        let open_len = self.stream.as_ref().map(|stream| stream.tables_len(self.deferred_cost > 0));
        self.spares.tables_len_with(open_len.unwrap_or(0))
    }

    /// The limit on all that this reader decodes.
    pub(in crate::wire) fn total_quota(&self) -> Quota {
        Quota { limit: Limit::Total, used: self.decoded_len, max: self.config.max_total }
    }

    /// Reads at most one item. A block that would pass the quota is an [`Error::LimitExceeded`].
    ///
    /// After an error `out` may end in unchecked bytes.
    pub(in crate::wire) fn read(
        &mut self,
        input: &mut &[u8],
        quota: Quota,
        out: &mut Vec<u8>,
    ) -> Result<Event> {
        let (available, start) = (input.len(), out.len());
        let event = self.read_item(input, quota.room(), out).map_err(|error| quota.blame(error))?;
        self.decoded_len += (out.len() - start) as u64;
        self.spares.credit(available - input.len() + out.len() - start);
        if input.is_empty() && self.is_finished() {
            self.spares.free_if_affordable();
        }
        Ok(event)
    }

    #[inline]
    fn read_item(&mut self, input: &mut &[u8], room: usize, out: &mut Vec<u8>) -> Result<Event> {
        if let Some(stream) = &mut self.stream
            && stream.is_due(input.is_empty())
        {
            return stream.collect(out);
        }
        // Most items lie whole in the caller's buffer, and are decoded there.
        if self.partial.is_empty()
            && let Parsed::Whole(event, len) = self.parse(input, room, out)?
        {
            let item = take_up_to(input, len);
            if self.deferred_cost > 0 {
                self.partial.extend_from_slice(item);
            }
            return Ok(event);
        }
        let mut partial = std::mem::take(&mut self.partial);
        let event = loop {
            match self.parse(&partial, room, out)? {
                Parsed::Whole(event, len) if len == 0 || self.deferred_cost > 0 => break event,
                Parsed::Whole(event, _) => {
                    trim(&mut partial);
                    break event;
                }
                Parsed::Needs(_) if input.is_empty() => break Event::NeedsInput,
                Parsed::Needs(len) => {
                    partial.extend_from_slice(take_up_to(input, len - partial.len()))
                }
            }
        };
        self.partial = partial;
        Ok(event)
    }

    /// Whether the input so far stops exactly after an end marker.
    pub(in crate::wire) fn is_finished(&self) -> bool {
        self.has_ended_once && self.stream.is_none() && self.partial.is_empty()
    }

    /// Makes a reader that is at an end as good as new.
    pub(in crate::wire) fn forget_peer(&mut self) {
        (self.has_ended_once, self.decoded_len) = (false, 0);
        self.algorithm = None;
        self.spares.clear();
    }

    /// Judges the end of the input.
    pub(in crate::wire) fn finish(&self) -> Result<()> {
        let inside_message = self.stream.as_ref().is_some_and(|stream| stream.inside_message);
        if inside_message || !self.partial.is_empty() {
            Err(Error::Truncated)
        } else if self.is_finished() || !self.config.require_finish {
            Ok(())
        } else {
            Err(if self.stream.is_some() { Error::Unfinished } else { Error::Truncated })
        }
    }

    fn parse(&mut self, bytes: &[u8], room: usize, out: &mut Vec<u8>) -> Result<Parsed<Event>> {
        let Some(stream) = &mut self.stream else {
            return Ok(match Header::parse(bytes)? {
                Parsed::Whole(header, len) => {
                    self.stream = Some(Stream::open(header, &self.config, self.threads)?);
                    self.algorithm = Some(header.algorithm);
                    Parsed::Whole(Event::Passed, len)
                }
                Parsed::Needs(len) => Parsed::Needs(len),
            });
        };
        match stream.locate(bytes, room) {
            Ok(Parsed::Needs(len)) => Ok(Parsed::Needs(len)),
            Ok(Parsed::Whole(Item::Frame(frame), len)) => {
                let was_deferred = self.deferred_cost > 0;
                self.deferred_cost =
                    if was_deferred { 0 } else { stream.long_cost(&frame, &self.spares) };
                let event = if self.deferred_cost > 0 {
                    Event::Passed
                } else {
                    stream.take(frame, room, &mut self.spares, out)?
                };
                Ok(Parsed::Whole(event, len))
            }
            // The blocks before an end marker or an error come out first; it is then met again.
            _ if stream.is_due(true) => Ok(Parsed::Whole(stream.collect(out)?, 0)),
            Ok(Parsed::Whole(Item::End { check }, len)) => {
                stream.close(check, &mut self.spares)?;
                (self.stream, self.has_ended_once) = (None, true);
                Ok(Parsed::Whole(Event::Passed, len))
            }
            Err(error) => Err(error),
        }
    }
}
