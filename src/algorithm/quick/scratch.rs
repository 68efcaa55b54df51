//! Coding one message, in buffers that all the coders of a thread share. With many connections the
//! buffers so stay in the cache, and a connection needs none of its own.

use std::cell::Cell;

use super::{
    cursor::value_key,
    frequencies::{Either, Frequencies, Prefetcher, Undo},
    history::{History, bytes_at},
    kernel::{Kernel, Task, WINDOW, dispatch},
    parse::{Indexes, Parser},
    range::{CODE_PADDING, Chunks, Decoder, Encoder},
    reader::{self, Reader},
    walk::{FieldStart, Starts, Walked, walk},
    writer::{Batch, Step, Steps, Writer},
};
use crate::{
    Result,
    algorithm::{IS_SLIM, STEP_LEN, check_len},
    work,
};

/// The longest buffer that is kept for the next message.
const MAX_IDLE_LEN: usize = 16 << 10;

pub(super) struct Scratch {
    latest: LatestMessage,
    steps: Steps,
    chunks: Chunks,
    undo: Undo,
    /// The latest code, with zeros after it.
    code: Vec<u8>,
}

/// The message that this thread coded last, and what the walk found in it.
struct LatestMessage {
    /// Its bytes, with room after them.
    padded: Vec<u8>,
    starts: Starts,
    walked: Walked,
}

thread_local! {
    static SHARED: Cell<Option<Box<Scratch>>> = const { Cell::new(None) };
}

impl Scratch {
    #[cold]
    fn new() -> Box<Self> {
        let starts = [FieldStart::default(); _];
        let latest = LatestMessage { padded: Vec::new(), starts, walked: Walked::default() };
        Box::new(Self {
            latest,
            steps: [Step::raw(0, 0); _],
            chunks: [0; _],
            undo: Undo::default(),
            code: Vec::new(),
        })
    }

    #[inline]
    pub(super) fn with<T>(work: impl FnOnce(&mut Self) -> T) -> T {
        // A thread that is ending may have dropped its shared buffers already.
        let mut scratch = SHARED.try_with(Cell::take).ok().flatten().unwrap_or_else(Self::new);
        let result = work(&mut scratch);
        for buffer in [&mut scratch.latest.padded, &mut scratch.code] {
            if buffer.len() > MAX_IDLE_LEN {
                *buffer = Vec::new();
            }
        }
        scratch.undo.clear();
        _ = SHARED.try_with(|shared| shared.set(Some(scratch)));
        result
    }

    /// Appends the code for `message`, and returns whether a match from an index has changed the
    /// parse.
    #[inline]
    pub(super) fn write(
        &mut self,
        message: &[u8],
        history: &History,
        indexes: Indexes<'_>,
        frequencies: &mut impl Frequencies,
        mut encoder: Encoder,
        out: &mut Vec<u8>,
    ) -> bool {
        let Self { latest, steps, chunks, undo, .. } = self;
        let prefetcher = frequencies.prefetcher();
        let mut code = |steps: &[Step], may_be_stored: bool| {
            let saved =
                if may_be_stored && frequencies.options().may_be_undone { steps.len() } else { 0 };
            encoder = undo.record(saved, |undo| {
                Batch { steps, frequencies: &mut *frequencies, encoder, chunks, undo }.code()
            });
            encoder.write(chunks, out);
        };
        let used_index = latest.list(message, history, indexes, prefetcher, steps, &mut code);
        encoder.finish(out);
        used_index
    }

    /// Finds the fields of `message`, for [`add_to_history`](Self::add_to_history), and codes
    /// nothing.
    pub(super) fn parse(&mut self, message: &[u8], history: &History, indexes: Indexes<'_>) {
        self.latest.list(
            message,
            history,
            indexes,
            Prefetcher::IDLE,
            &mut self.steps,
            &mut |_, _| {},
        );
    }

    /// The rows as they were before the latest message. The log is complete only if
    /// [`may_be_undone`](super::frequencies::WriteOptions::may_be_undone) was set and the parse
    /// used an index.
    pub(super) fn undo(&self) -> &Undo {
        &self.undo
    }

    /// Decodes a message into the buffers, from where [`move_message`](Self::move_message) takes
    /// it.
    #[inline]
    pub(super) fn read<'a>(
        &mut self,
        code: &[u8],
        start: impl FnOnce(&[u8]) -> Decoder<'_>,
        history: &History,
        frequencies: impl Frequencies + Into<Either<'a>>,
        max_len: usize,
    ) -> Result<()> {
        let LatestMessage { padded, starts, walked } = &mut self.latest;
        let decoder = start(pad::<CODE_PADDING>(code, &mut self.code));
        *walked = if IS_SLIM {
            let frequencies: Either = frequencies.into();
            dispatch(Read {
                reader: Reader::new(decoder, frequencies, padded, max_len),
                history,
                starts,
            })
        } else {
            dispatch(Read {
                reader: Reader::new(decoder, frequencies, padded, max_len),
                history,
                starts,
            })
        };
        if walked.len > max_len || !walked.is_whole {
            work::count(walked.len);
            return check_len(walked.len, max_len).and(Err(reader::damaged()));
        }
        // The hash of the last value reads past the message's end, where a writer has zeros.
        padded[walked.len..walked.len + 8].fill(0);
        Ok(())
    }

    /// Appends the latest message to `out`. The buffers may no longer hold it afterwards.
    #[inline]
    pub(super) fn move_message(&mut self, out: &mut Vec<u8>) {
        let LatestMessage { padded, walked, .. } = &mut self.latest;
        // A long message is moved, because a copy would double the memory that it takes.
        if walked.len > STEP_LEN && out.is_empty() && out.capacity() < walked.len {
            *out = std::mem::take(padded);
            return out.truncate(walked.len);
        }
        out.extend_from_slice(&padded[..walked.len]);
    }

    /// The key and the start of each value in the latest message.
    #[inline]
    pub(super) fn values(&self) -> impl ExactSizeIterator<Item = (u32, u32)> + Clone {
        let LatestMessage { padded, starts, walked } = &self.latest;
        starts[..walked.fields.min(starts.len())].iter().map(|start| {
            let value = u64::from_le_bytes(*bytes_at(padded, start.at as usize));
            (value_key(start.key, value, walked.is_binary).0, start.at)
        })
    }

    /// Adds the latest message to `history`, with the values of its fields.
    #[inline]
    pub(super) fn add_to_history(&self, history: &mut History) {
        let first = history.position(0);
        history.values.insert_all(self.values().map(|(key, at)| (key, first.wrapping_add(at))));
        history.append(&self.latest.padded[..self.latest.walked.len]);
    }
}

impl LatestMessage {
    /// Walks `message`, and gives its steps to `code` a batch at a time.
    #[inline]
    fn list(
        &mut self,
        message: &[u8],
        history: &History,
        indexes: Indexes<'_>,
        prefetcher: Prefetcher,
        steps: &mut Steps,
        code: &mut dyn FnMut(&[Step], bool),
    ) -> bool {
        let padded = pad::<{ 2 * WINDOW }>(message, &mut self.padded);
        let parser = Parser::new(padded, message.len(), indexes);
        let writer = Writer::new(parser, prefetcher, steps, code);
        let used_index;
        (self.walked, used_index) = dispatch(Write { writer, history, starts: &mut self.starts });
        debug_assert!(self.walked.is_whole && self.walked.len == message.len());
        used_index
    }
}

/// Copies `bytes` to the start of `buffer`, with `ZEROS` after them.
#[inline(always)]
fn pad<'a, const ZEROS: usize>(bytes: &[u8], buffer: &'a mut Vec<u8>) -> &'a [u8] {
    if buffer.len() < bytes.len() + ZEROS {
        buffer.resize(bytes.len() + ZEROS, 0);
    }
    let padded = &mut buffer[..bytes.len() + ZEROS];
    padded[..bytes.len()].copy_from_slice(bytes);
    padded[bytes.len()..].fill(0);
    padded
}

struct Write<'a, 'b> {
    writer: Writer<'a, 'b>,
    history: &'a History,
    starts: &'a mut Starts,
}

impl Task for Write<'_, '_> {
    type Output = (Walked, bool);

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> Self::Output {
        let mut writer = self.writer;
        let walked = walk(kernel, &mut writer, self.history, self.starts);
        (walked, writer.finish())
    }
}

struct Read<'a, O> {
    reader: Reader<'a, O>,
    history: &'a History,
    starts: &'a mut Starts,
}

impl<O: Frequencies> Task for Read<'_, O> {
    type Output = Walked;

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> Walked {
        let mut reader = self.reader;
        reader.frequencies.assert_not_empty();
        let walked = walk(kernel, &mut reader, self.history, self.starts);
        Walked { is_whole: walked.is_whole && reader.is_at_end(), ..walked }
    }
}
