//! Decompressing messages (RFC 7692, section 7.2.2).
//!
//! Between messages a socket keeps only its latest text. For each message it borrows its thread's
//! inflater, and gives it that text as a dictionary. So each message can be ended as a stream of its
//! own, which proves that it is whole, and a sender's final block needs no special state.

use std::{cell::Cell, collections::VecDeque};

use flate2::{Decompress, FlushDecompress, Status};

use crate::{
    Error, Limit, Result,
    algorithm::{
        STEP_LEN, check_len,
        deflate::{FLUSH_TAIL, LAST_BLOCK, Reach, WINDOW_LEN},
        take_up_to,
    },
    wire::Progress,
    work,
};

const NOT_DEFLATE: Error = Error::corrupt("a compressed message is not valid deflate");
/// The most input for one step, which is then no more work than its most output.
const STEP_INPUT_LEN: usize = STEP_LEN / work::SLOW_BYTE;
/// zlib compresses with at least this window, even if it has agreed to half of it.
const MIN_HISTORY_LEN: usize = 512;
/// After each final block inside a message, the window is copied again. Each byte of the message,
/// in or out, pays for copying this many, and the first few copies are free.
const PAID_PER_BYTE: u64 = 512;
const FREE_COPIES: u64 = 4;

thread_local! {
    static SPARE: Cell<Option<Decompress>> = const { Cell::new(None) };
}

pub(in crate::websocket) struct Inflater {
    /// The end of the earlier messages, which matches may refer to.
    history: VecDeque<u8>,
    max_history_len: usize,
    max_message: usize,
    /// `None` between messages.
    begun: Option<Begun>,
}

struct Begun {
    library: Decompress,
    /// The bytes of the payload that have been read.
    read_len: u64,
    final_blocks: u64,
}

impl Inflater {
    /// For a peer that has agreed to stay within `limit`.
    pub(in crate::websocket) fn new(limit: Reach, max_message: usize) -> Self {
        let max_history_len =
            if limit.history == 0 { 0 } else { limit.history.max(MIN_HISTORY_LEN) };
        Self { history: VecDeque::new(), max_history_len, max_message, begun: None }
    }

    /// Decodes a bounded part of `payload`, which is all that remains of one message's. `message`
    /// holds that message so far. It must not be called again after an error.
    pub(in crate::websocket) fn step(
        &mut self,
        payload: &mut &[u8],
        message: &mut Vec<u8>,
    ) -> Result<Progress<()>> {
        let mut begun = self.begun.take().map_or_else(|| self.begin(), Ok)?;
        let (available, start) = (payload.len(), message.len());
        let is_whole = self.inflate(&mut begun, payload, message);
        work::count_decoding(available - payload.len(), message.len() - start);
        if !is_whole? {
            self.begun = Some(begun);
            return Ok(Progress::Partial);
        }
        _ = SPARE.try_with(|spare| spare.set(Some(begun.library)));
        self.remember(message);
        Ok(Progress::Whole(()))
    }

    fn begin(&self) -> Result<Begun> {
        let spare = SPARE.try_with(Cell::take).ok().flatten();
        let mut library = spare.unwrap_or_else(|| Decompress::new(false));
        self.restart(&mut library, &[])?;
        Ok(Begun { library, read_len: 0, final_blocks: 0 })
    }

    /// Starts a new deflate stream whose window is the history and then `message`.
    fn restart(&self, library: &mut Decompress, message: &[u8]) -> Result<()> {
        library.reset(false);
        let (older, newer) = self.history.as_slices();
        let latest = &message[message.len().saturating_sub(WINDOW_LEN)..];
        for text in [older, newer, latest].into_iter().filter(|text| !text.is_empty()) {
            work::count_tables(text.len());
            library.set_dictionary(text).map_err(|_| NOT_DEFLATE)?;
        }
        Ok(())
    }

    /// Says whether the message is whole.
    fn inflate(
        &self,
        begun: &mut Begun,
        payload: &mut &[u8],
        message: &mut Vec<u8>,
    ) -> Result<bool> {
        // RFC 7692 wants a byte for an empty message, but some senders leave it out.
        if payload.is_empty() && begun.read_len == 0 {
            return Ok(true);
        }
        let offered = &payload[..payload.len().min(STEP_INPUT_LEN)];
        let room = (16 * offered.len() + 512).max(message.len()).min(STEP_LEN);
        let call = self.call(&mut begun.library, offered, room, message)?;
        take_up_to(payload, call.read_len);
        begun.read_len += call.read_len as u64;
        if call.is_final && !payload.is_empty() {
            begun.final_blocks += 1;
            let paid = (begun.read_len + message.len() as u64) * PAID_PER_BYTE;
            let copies = begun.final_blocks.saturating_sub(FREE_COPIES);
            Limit::Setup.check(copies * WINDOW_LEN as u64, paid)?;
            return self.restart(&mut begun.library, message).map(|()| false);
        }
        if call.is_final || call.is_full || !payload.is_empty() {
            return Ok(call.is_final);
        }
        // The sender has left out the end of an empty block. If that was no final one, the stream
        // must be able to end right after it.
        for ending in [&FLUSH_TAIL[..], &LAST_BLOCK] {
            let len = message.len();
            let call = self.call(&mut begun.library, ending, 1, message)?;
            if call.read_len < ending.len() || message.len() > len {
                break;
            } else if call.is_final {
                return Ok(true);
            }
        }
        Err(Error::Truncated)
    }

    /// Lets the library append at most `room` bytes to `message`.
    fn call(
        &self,
        library: &mut Decompress,
        input: &[u8],
        room: usize,
        message: &mut Vec<u8>,
    ) -> Result<Call> {
        let start = message.len();
        // One byte too many shows that the message is over the limit.
        let end = (start + room).min(self.max_message + 1);
        if end > message.capacity() {
            message.reserve_exact((2 * start).clamp(end, self.max_message + 1) - start);
        }
        message.resize(end, 0);
        let (read_before, written_before) = (library.total_in(), library.total_out());
        let status = library.decompress(input, &mut message[start..], FlushDecompress::None);
        message.truncate(start + (library.total_out() - written_before) as usize);
        let is_final = status.map_err(|_| NOT_DEFLATE)? == Status::StreamEnd;
        check_len(message.len(), self.max_message)?;
        let read_len = (library.total_in() - read_before) as usize;
        Ok(Call { read_len, is_final, is_full: message.len() == end })
    }

    fn remember(&mut self, message: &[u8]) {
        let kept = &message[message.len().saturating_sub(self.max_history_len)..];
        let len = self.history.len() + kept.len();
        self.history.drain(..len.saturating_sub(self.max_history_len));
        let capacity = len.next_power_of_two().min(self.max_history_len);
        self.history.reserve_exact(capacity - self.history.len());
        self.history.extend(kept);
    }
}

/// What one call of the library came to.
struct Call {
    read_len: usize,
    /// It has come to the end of a final block.
    is_final: bool,
    /// It has filled its room, and may have more to give.
    is_full: bool,
}
