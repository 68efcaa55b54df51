//! Reading a standard coding: one member (gzip's word; zstd says frame) after another.

use std::io;

use async_compression::{
    codecs::DecodeV2,
    core::util::{PartialBuffer, WriteBuffer},
};

use super::{Coding, Start};
use crate::{
    Error, Limit, Result,
    algorithm::{Budget, Params, ReadStream, STEP_LEN, take_up_to},
    work,
};

const UNDECODABLE: Error = Error::corrupt("the compressed data or its checksum is invalid");
/// Input for one call. Every dozen bytes of it can describe code tables and yield nothing.
const INPUT_LEN: usize = STEP_LEN / work::SLOW_BYTE;
const MIN_ROOM: usize = 1024;
/// A library's state beside its window, roughly.
const STATE_LEN: usize = 128 << 10;
/// A decoder that may hold more window than this is not kept for the next body or message.
const MAX_KEPT_WINDOW: u64 = 128 << 10;
/// The most that a decoder which is kept holds, beside a dictionary.
pub(super) const MAX_IDLE_LEN: usize = STATE_LEN + MAX_KEPT_WINDOW as usize;
/// The work of starting a member.
const MEMBER_WORK: usize = 256;

pub(super) fn setup_len(params: &Params) -> usize {
    STATE_LEN + params.primer.as_ref().map_or(0, |primer| primer.sample().len())
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    BeforeFirst,
    Inside,
    After,
}

pub(super) struct Members<C> {
    coding: C,
    params: Params,
    max_window: usize,
    /// The most output that the caller will take, and the limit that says so.
    max_output: (Limit, u64),
    skips_padding: bool,
    /// Kept from member to member, beside whether it reads bare deflate.
    decoder: Option<(Box<dyn DecodeV2 + Send>, bool)>,
    /// The largest window that the decoder has been asked for, and what it has written.
    window: u64,
    written: u64,
    place: Place,
    /// A member's first bytes, held until they have been judged.
    prefix: Vec<u8>,
    /// Output space for the next call. It has to be cleared first, so it follows recent output.
    room: usize,
    /// The last call filled its output space, so the decoder may hold more.
    has_output: bool,
}

impl<C: Coding> Members<C> {
    pub(super) fn new(coding: C, params: &Params, max_window: usize) -> Self {
        Self {
            coding,
            params: params.clone(),
            max_window,
            max_output: (Limit::Total, u64::MAX),
            skips_padding: false,
            decoder: None,
            window: 0,
            written: 0,
            place: Place::BeforeFirst,
            prefix: Vec::new(),
            room: 4 * MIN_ROOM,
            has_output: false,
        }
    }

    pub(super) fn raw(coding: C, params: &Params, budget: Budget) -> Self {
        Self {
            max_output: (Limit::Total, budget.total),
            skips_padding: coding.is_padded(),
            ..Self::new(coding, params, budget.memory)
        }
    }

    pub(super) fn expect_at_most(&mut self, limit: Limit, len: u64) {
        self.max_output = (limit, len);
    }

    pub(super) fn has_output(&self) -> bool {
        self.has_output
    }

    pub(super) fn is_inside(&self) -> bool {
        self.place == Place::Inside
    }

    /// Gets ready for more from the same peer. The decoder goes only if it has filled a large
    /// window, which has paid for the next one.
    pub(super) fn start_over(&mut self) {
        if self.window.min(self.written) > MAX_KEPT_WINDOW {
            self.drop_decoder();
        }
        (self.place, self.has_output) = (Place::BeforeFirst, false);
        self.prefix.clear();
    }

    fn drop_decoder(&mut self) {
        (self.decoder, self.window, self.written) = (None, 0, 0);
    }

    /// Takes bytes one at a time, so that junk and oversized windows fail at the first chance.
    fn judge_start(&mut self, input: &mut &[u8]) -> Result<Option<Start>> {
        if self.skips_padding && self.is_at_end() && input.first() == Some(&0) {
            take_up_to(input, input.iter().take(INPUT_LEN).take_while(|&&byte| byte == 0).count());
            return Ok(None);
        }
        while let Some(&byte) = input.split_off_first() {
            if self.place == Place::After && !self.coding.concatenates() {
                return Err(Error::UnknownFormat { expected: "the end of the input", found: byte });
            }
            self.prefix.push(byte);
            if let Some(start) = self.coding.inspect(&self.prefix)? {
                let (limit, max_output) = self.max_output;
                Limit::Memory.check(start.window, self.max_window as u64)?;
                limit.check(start.len.unwrap_or(0), max_output)?;
                self.coding.narrow(&mut self.prefix, max_output);
                self.coding.check_support(&self.params, start, &self.prefix)?;
                return Ok(Some(start));
            }
        }
        Ok(None)
    }

    fn enter(&mut self, start: Start, out: &mut Vec<u8>) -> Result<()> {
        match &mut self.decoder {
            Some((decoder, bare)) if *bare == start.bare => {
                decoder.reinit().map_err(super::backend)?
            }
            slot => {
                work::count_tables(setup_len(&self.params));
                *slot = Some((self.coding.decoder(&self.params, start)?, start.bare));
            }
        }
        work::count(MEMBER_WORK);
        (self.place, self.window) = (Place::Inside, self.window.max(start.window));
        let mut prefix = std::mem::take(&mut self.prefix);
        let mut unread = &prefix[..];
        self.decode(&mut unread, out)?;
        let whole = unread.is_empty();
        prefix.clear();
        self.prefix = prefix;
        if whole { Ok(()) } else { Err(UNDECODABLE) }
    }

    fn decode(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        let mut source = PartialBuffer::new(&input[..input.len().min(INPUT_LEN)]);
        let ended = self.drive(out, |decoder, target| match decoder.decode(&mut source, target) {
            // Only `decode` reports a member's end, but flate's fails if it has nothing to do.
            Err(_) if input.is_empty() => decoder.flush(target).map(|_| false),
            ended => ended,
        });
        take_up_to(input, source.written_len());
        if ended.is_err() && C::FILLS_WINDOW_FIRST {
            // There is no telling how much of its window the decoder had filled.
            work::count(work::FILLING_A_WINDOW.min(self.tables_len() / 8));
        }
        if ended.map_err(|_| UNDECODABLE)? {
            (self.place, self.has_output) = (Place::After, false);
        }
        Ok(())
    }

    fn drive(
        &mut self,
        out: &mut Vec<u8>,
        call: impl FnOnce(&mut dyn DecodeV2, &mut WriteBuffer<'_>) -> io::Result<bool>,
    ) -> io::Result<bool> {
        let Some((decoder, _)) = &mut self.decoder else { return Ok(false) };
        let (start, room) = (out.len(), self.room);
        out.resize(start + room, 0);
        let mut target = WriteBuffer::new_initialized(&mut out[start..]);
        let ended = call(decoder.as_mut(), &mut target);
        let written = target.written_len();
        out.truncate(start + written);
        work::count_tables(room);
        self.has_output = written == room;
        self.written += written as u64;
        self.room = (4 * written).max(room / 2).clamp(MIN_ROOM, STEP_LEN);
        ended
    }
}

impl<C: Coding> ReadStream for Members<C> {
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        match self.place {
            Place::Inside if input.is_empty() && !self.has_output => Ok(()),
            Place::Inside => self.decode(input, out),
            Place::BeforeFirst | Place::After => match self.judge_start(input)? {
                Some(start) => self.enter(start, out),
                None => Ok(()),
            },
        }
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        // A decoder that was drained by a flush has not yet said whether its member is over.
        if self.place == Place::Inside {
            match self.drive(out, |decoder, target| decoder.finish(target)) {
                Ok(true) => self.place = Place::After,
                Ok(false) if self.has_output => return Ok(()),
                _ => return Err(Error::Truncated),
            }
        }
        if self.is_at_end() { Ok(()) } else { Err(Error::Truncated) }
    }

    fn is_at_end(&self) -> bool {
        self.place == Place::After && self.prefix.is_empty()
    }

    fn cost(&self, has_input: bool, _: bool) -> usize {
        let may_fill_window = self.is_inside() && (has_input || self.has_output);
        let runs_ahead = may_fill_window && super::runs_ahead::<C>(self.tables_len() as u64);
        if runs_ahead { work::FILLING_A_WINDOW } else { 0 }
    }

    fn tables_len(&self) -> usize {
        usize::try_from(self.window.min(self.max_output.1)).unwrap_or(usize::MAX)
    }

    fn restart(&mut self) {
        if self.window > MAX_KEPT_WINDOW {
            self.drop_decoder();
        }
        self.start_over();
    }
}
