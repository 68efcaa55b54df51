//! Turning payloads back into checked messages.

use std::fmt;

use super::lead::{Kind, Lane, Lead};
use crate::{
    Algorithm, Config, Error, Limit, Result,
    algorithm::take_up_to,
    error::Fuse,
    wire::{
        Progress, ReaderState, Stats,
        stream::{Frame, Header, Item, Quota, Spares, Stream},
    },
    work,
};

/// Decompresses the messages that one end of a connection receives, in any algorithm.
///
/// [`Config::max_memory`] bounds the peer's own stream and its broadcasts together. After an error
/// every call fails.
pub struct Decompressor {
    lanes: Lanes,
    fuse: Fuse,
}

struct Lanes {
    config: Config,
    open: Vec<Open>,
    /// The memory that their headers ask for together.
    open_len: usize,
    spares: Spares,
    /// The message of which some frames have been read.
    begun: Option<Begun>,
    /// If not 0, the next frame has been found to be this much work.
    deferred_cost: usize,
    /// That of the latest message.
    algorithm: Option<Algorithm>,
    stats: Stats,
}

struct Open {
    lane: Lane,
    stream: Stream,
}

#[derive(Clone, Copy)]
struct Begun {
    lead: Lead,
    /// Its place among the open lanes.
    index: usize,
    len: usize,
}

impl Decompressor {
    /// A decompressor with the limits and models of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        let spares = Spares::new(config.budget().memory);
        let lanes = Lanes {
            config,
            open: Vec::new(),
            open_len: 0,
            spares,
            begun: None,
            deferred_cost: 0,
            algorithm: None,
            stats: Stats::default(),
        };
        Self { lanes, fuse: Fuse::default() }
    }

    /// Appends the message in `payload` to `out`, or on an error leaves `out` as it was.
    ///
    /// # Errors
    ///
    /// If the payload is damaged, is over a limit, or needs a model that was not given.
    pub fn decompress(&mut self, mut payload: &[u8], out: &mut Vec<u8>) -> Result<Kind> {
        let start = out.len();
        loop {
            match self.step(&mut payload, out) {
                Ok(Progress::Whole(kind)) => return Ok(kind),
                Ok(Progress::Partial | Progress::NeedsInput) => {}
                Err(error) => {
                    out.truncate(start);
                    return Err(error);
                }
            }
        }
    }

    /// Does one step of [`decompress`](Self::decompress), for a caller on an event loop, and gives
    /// the message's kind once it is whole. `rest` is what remains of the payload, and `out` must
    /// end with the message so far. Show nobody a message that is not whole.
    ///
    /// A step gives at most about 64 KiB, unless [`is_next_step_long`](Self::is_next_step_long).
    ///
    /// # Errors
    ///
    /// As for [`decompress`](Self::decompress), but `out` may keep part of the message.
    pub fn decompress_step(&mut self, rest: &mut &[u8], out: &mut Vec<u8>) -> Result<Option<Kind>> {
        Ok(match self.step(rest, out)? {
            Progress::Whole(kind) => Some(kind),
            Progress::Partial | Progress::NeedsInput => None,
        })
    }

    /// Whether the next [step](Self::decompress_step) is known to be much work, such as a frame of
    /// megabytes or a model's first use.
    pub fn is_next_step_long(&self) -> bool {
        self.lanes.deferred_cost > 0
    }

    /// Reads at most one frame off the front of `rest`. Reading a header is a step of its own, and
    /// so is finding that a frame is much work, so that an async caller can act on either.
    #[inline]
    pub(crate) fn step(&mut self, rest: &mut &[u8], out: &mut Vec<u8>) -> Result<Progress<Kind>> {
        let Self { lanes, fuse } = self;
        let (available, start) = (rest.len(), out.len());
        let progress = fuse.guard(|| lanes.step(rest, out));
        let (taken, given) = (available - rest.len(), out.len() - start);
        work::count_decoding(taken, given);
        lanes.spares.credit(taken + given);
        lanes.stats.add_bytes(0, taken);
        progress
    }

    #[inline]
    pub(crate) fn state(&self) -> ReaderState {
        let Lanes { deferred_cost, begun, algorithm, stats, .. } = self.lanes;
        let message_len = begun.map_or(0, |begun| begun.len);
        ReaderState { next_cost: deferred_cost, message_len, algorithm, stats }
    }

    pub(crate) fn tables_len(&self) -> usize {
        let Lanes { open, spares, deferred_cost, .. } = &self.lanes;
        spares.tables_len_with(
            open.iter().map(|open| open.stream.tables_len(*deferred_cost > 0)).sum(),
        )
    }

    /// Messages and bytes so far, without WebSocket's own framing.
    pub fn stats(&self) -> Stats {
        self.lanes.stats
    }
}

impl Lanes {
    #[inline]
    fn step(&mut self, rest: &mut &[u8], out: &mut Vec<u8>) -> Result<Progress<Kind>> {
        let mut begun = match self.begun.take() {
            Some(begun) => begun,
            None => match self.begin(rest)? {
                begun if begun.lead.opens => return Ok(self.pause_at(begun)),
                begun => begun,
            },
        };
        let Begun { lead, index, len } = begun;
        let quota =
            Quota { limit: Limit::Message, used: len as u64, max: self.config.max_message as u64 };
        let stream = &mut self.open[index].stream;
        let (frame, frame_len) =
            locate(stream, lead, rest, quota.room()).map_err(|error| quota.blame(error))?;
        let was_deferred = self.deferred_cost > 0;
        let is_last = !frame.head.continues;
        // The last frame of a text also has all of it checked for UTF-8.
        let checking_cost = if is_last && lead.kind == Kind::Text { len } else { 0 };
        self.deferred_cost =
            if was_deferred { 0 } else { stream.long_cost(&frame, &self.spares) + checking_cost };
        if self.deferred_cost > 0 {
            return Ok(self.pause_at(begun));
        }
        self.spares.set_other_streams_len(self.open_len - stream.memory);
        take_up_to(rest, frame_len);
        match (is_last, rest.is_empty()) {
            (true, false) => return Err(Error::corrupt("bytes follow the end of a message")),
            (false, true) => return Err(Error::Truncated),
            _ => {}
        }

        let check = &mut [0; 4][..frame.check.len()];
        check.iter_mut().zip(frame.check).for_each(|(copy, byte)| *copy = *byte);
        if is_last {
            lead.kind.mark(check);
        }
        let start = out.len();
        let taken = stream.take(Frame { check, ..frame }, quota.room(), &mut self.spares, out);
        taken.map_err(|error| quota.blame(error))?;
        begun.len += out.len() - start;
        if !is_last {
            return Ok(self.pause_at(begun));
        }
        Limit::Total.check(self.stats.plain_bytes + begun.len as u64, self.config.max_total)?;
        lead.kind.check(&out[out.len() - begun.len..])?;
        self.stats.add_message(begun.len, 0);
        Ok(Progress::Whole(lead.kind))
    }

    fn pause_at(&mut self, begun: Begun) -> Progress<Kind> {
        self.begun = Some(begun);
        Progress::Partial
    }

    /// Reads a lead, and the header after it if there is one.
    #[inline]
    fn begin(&mut self, rest: &mut &[u8]) -> Result<Begun> {
        let lead = Lead::from_byte(*rest.split_off_first().ok_or(Error::Truncated)?);
        if lead.opens {
            self.start_over(lead.lane, rest)?;
        }
        let index = self.open.iter().position(|open| open.lane == lead.lane);
        let index = index.ok_or(Error::corrupt("a message came before its stream's header"))?;
        self.algorithm = Some(self.open[index].stream.algorithm());
        Ok(Begun { lead, index, len: 0 })
    }

    fn start_over(&mut self, lane: Lane, rest: &mut &[u8]) -> Result<()> {
        let (header, len) = Header::parse(rest)?.whole()?;
        take_up_to(rest, len);
        if let Some(index) = self.open.iter().position(|open| open.lane == lane) {
            self.open.swap_remove(index).stream.retire(&mut self.spares)?;
        }
        self.config.check_accepts(header.algorithm)?;
        let others: u64 = self.open.iter().map(|open| open.stream.memory as u64).sum();
        let open_len = others + header.reader_memory()? as u64;
        Limit::Memory.check(open_len, self.config.budget().memory as u64)?;
        self.open.push(Open { lane, stream: Stream::open(header, &self.config, 1)? });
        self.open_len = open_len as usize;
        Ok(())
    }
}

/// The frame at the front of `rest`, and its length there.
#[inline]
fn locate<'a>(
    stream: &Stream,
    lead: Lead,
    rest: &'a [u8],
    room: usize,
) -> Result<(Frame<&'a [u8]>, usize)> {
    if let Some(kind) = lead.bare {
        return Ok((stream.bare_frame(kind, rest, room)?, rest.len()));
    }
    match stream.locate(rest, room)?.whole()? {
        (Item::Frame(frame), len) => Ok((frame, len)),
        (Item::End { .. }, _) => Err(Error::corrupt("a message holds an end marker")),
    }
}

impl fmt::Debug for Decompressor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decompressor").field("stats", &self.stats()).finish_non_exhaustive()
    }
}
