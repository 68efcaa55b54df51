//! Turning payloads back into checked messages.

use std::fmt;

use super::lead::{Kind, Lane, Lead};
use crate::{
    Config, Error, Limit, Result,
    algorithm::take_up_to,
    error::Fuse,
    wire::{
        Stats,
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
    spares: Spares,
    /// The message of which some frames have been read.
    begun: Option<Begun>,
    stats: Stats,
}

struct Open {
    lane: Lane,
    memory: u64,
    stream: Stream,
}

#[derive(Clone, Copy)]
struct Begun {
    lead: Lead,
    /// Its place among the open lanes.
    index: usize,
    len: usize,
}

/// What one step came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    Whole(Kind),
    /// The message has more frames.
    Partial,
    /// The next frame is milliseconds of work, and has not been read.
    Heavy,
}

impl Decompressor {
    /// A decompressor with the limits and models of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        let config = config.into();
        let spares = Spares::new(config.budget().memory);
        let lanes =
            Lanes { config, open: Vec::new(), spares, begun: None, stats: Stats::default() };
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
            match self.step(&mut payload, out, |_| true) {
                Ok(Progress::Whole(kind)) => return Ok(kind),
                Ok(Progress::Partial | Progress::Heavy) => {}
                Err(error) => {
                    out.truncate(start);
                    return Err(error);
                }
            }
        }
    }

    /// Reads one frame off the front of `rest`, which is what remains of a payload, if `goes_on`
    /// says so when told whether it is heavy. `out` must end with the message so far.
    #[inline]
    pub(crate) fn step(
        &mut self,
        rest: &mut &[u8],
        out: &mut Vec<u8>,
        goes_on: impl FnOnce(bool) -> bool,
    ) -> Result<Progress> {
        let Self { lanes, fuse } = self;
        let (available, start) = (rest.len(), out.len());
        let progress = fuse.guard(|| lanes.step(rest, out, goes_on));
        let (taken, given) = (available - rest.len(), out.len() - start);
        work::count_decoding(taken, given);
        lanes.spares.pay(taken + given);
        lanes.stats.add_bytes(0, taken);
        progress
    }

    /// Messages and bytes so far, without WebSocket's own framing.
    pub fn stats(&self) -> Stats {
        self.lanes.stats
    }
}

impl Lanes {
    #[inline]
    fn step(
        &mut self,
        rest: &mut &[u8],
        out: &mut Vec<u8>,
        goes_on: impl FnOnce(bool) -> bool,
    ) -> Result<Progress> {
        let mut begun = match self.begun.take() {
            Some(begun) => begun,
            None => self.begin(rest)?,
        };
        let Begun { lead, index, len } = begun;
        let quota =
            Quota { limit: Limit::Message, used: len as u64, max: self.config.max_message as u64 };
        let stream = &mut self.open[index].stream;
        let (frame, frame_len) =
            locate(stream, lead, rest, quota.room()).map_err(|error| quota.blame(error))?;
        if !goes_on(stream.is_heavy(&frame, &self.spares)) {
            self.begun = Some(begun);
            return Ok(Progress::Heavy);
        }
        take_up_to(rest, frame_len);
        let is_last = !frame.head.continues;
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
            self.begun = Some(begun);
            return Ok(Progress::Partial);
        }
        Limit::Total.check(self.stats.plain_bytes + begun.len as u64, self.config.max_total)?;
        lead.kind.check(&out[out.len() - begun.len..])?;
        self.stats.add_message(begun.len, 0);
        Ok(Progress::Whole(lead.kind))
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
        Ok(Begun { lead, index, len: 0 })
    }

    fn start_over(&mut self, lane: Lane, rest: &mut &[u8]) -> Result<()> {
        let (header, len) = Header::parse(rest)?.whole()?;
        take_up_to(rest, len);
        if let Some(index) = self.open.iter().position(|open| open.lane == lane) {
            self.open.swap_remove(index).stream.retire(&mut self.spares)?;
        }
        let memory = header.reader_memory()? as u64;
        let others: u64 = self.open.iter().map(|open| open.memory).sum();
        Limit::Memory.check(others + memory, self.config.budget().memory as u64)?;
        self.spares.make_way_for(others);
        self.open.push(Open { lane, memory, stream: Stream::open(header, &self.config, 1)? });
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
