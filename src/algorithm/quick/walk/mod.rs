//! The walk through one message, which is the same code for writer and reader.
//!
//! A message is a series of literal [`bytes`], [`matches`] that copy earlier text, and runs of
//! random characters that are sent raw. Its data type is either text, which has words, or binary.

mod bytes;
mod matches;

use super::{
    alphabets::{ALPHABETS, LENGTH_CLASSES},
    contexts,
    cursor::Cursor,
    frequencies::Context,
    history::{History, bytes_at},
    kernel::{HALF, Kernel, LANES, WINDOW, cold},
    range::CHUNK_BITS,
    side::Side,
    tokens::Token,
    words,
};

/// Where a field begins. Its value is inserted in the history's table once the message is whole.
#[derive(Clone, Copy, Default)]
pub(super) struct FieldStart {
    pub(super) key: u32,
    pub(super) at: u32,
}

/// The starts of a message's fields. With more fields than fit, later ones overwrite the first.
pub(super) type Starts = [FieldStart; 2048];

#[derive(Clone, Copy, Default)]
pub(super) struct Walked {
    pub(super) len: usize,
    pub(super) fields: usize,
    pub(super) is_binary: bool,
    /// Whether the walk reached the `END` token, and did not stop at bad input.
    pub(super) is_whole: bool,
}

#[inline(always)]
pub(super) fn walk<K: Kernel, S: Side>(
    kernel: K,
    side: &mut S,
    history: &History,
    starts: &mut Starts,
) -> Walked {
    let cursor = Cursor::new(history.position(0), history.latest);
    match side.decide(kernel, contexts::data_type(), side.is_binary(kernel).into()) {
        0 => Walk::<K, S, false> { kernel, side, history, starts, fields: 0, cursor }.run(),
        1 => Walk::<K, S, true> { kernel, side, history, starts, fields: 0, cursor }.run(),
        _ => Walked::default(),
    }
}

struct Walk<'a, K, S, const BINARY: bool> {
    kernel: K,
    side: &'a mut S,
    history: &'a History,
    starts: &'a mut Starts,
    fields: usize,
    cursor: Cursor,
}

impl<K: Kernel, S: Side, const BINARY: bool> Walk<'_, K, S, BINARY> {
    #[inline(always)]
    fn run(mut self) -> Walked {
        self.begin_field(0);
        let mut settled = None;
        let is_whole = loop {
            let next = match settled.take() {
                Some(op) => Some(op).filter(|_| self.side.proceed(self.cursor.at)),
                None => self.code_bytes(),
            };
            let start = self.cursor.at;
            match next {
                None => break false,
                Some(Token::END) => break true,
                Some(Token::RUN) => self.code_run(),
                Some(op) => settled = self.code_match(op),
            }
            // An operation must give a byte, or a short code could keep a reader busy for nothing.
            if self.cursor.at == start {
                break false;
            }
        };
        Walked { len: self.cursor.at, fields: self.fields, is_binary: BINARY, is_whole }
    }

    #[inline(always)]
    fn decide(&mut self, context: Context, lane: usize) -> usize {
        self.side.decide(self.kernel, context, lane)
    }

    #[inline(always)]
    fn position(&self) -> u32 {
        self.history.position(self.cursor.at)
    }

    /// The next `N` bytes that a match at `distance` would copy.
    #[inline(always)]
    fn source<const N: usize>(&self, distance: u32) -> [u8; N] {
        self.history.source(self.side.message(), self.cursor.at, distance)
    }

    /// The byte `len` back, or zero before the message.
    #[inline(always)]
    fn byte_back(&self, len: usize) -> u8 {
        self.side.message().get(self.cursor.at.wrapping_sub(len)).copied().unwrap_or(0)
    }

    #[inline(always)]
    fn begin_field(&mut self, field: u64) {
        self.cursor.begin_field::<BINARY>(field);
        let start = FieldStart { key: self.cursor.field_key, at: self.cursor.at as u32 };
        self.starts[self.fields % self.starts.len()] = start;
        self.fields += 1;
    }

    /// Refills the cursor's `ends` with the next delimiters of the match source, if it has none
    /// left.
    #[inline(always)]
    fn find_ends(&mut self) {
        if self.cursor.ends == 0 {
            cold();
            let distance = self.cursor.aligned::<false>(self.position());
            self.cursor.ends =
                words::delimiters(self.kernel, &self.source::<HALF>(distance)) as u32;
            self.cursor.ends_from = self.position().wrapping_sub(distance);
        }
    }

    #[inline(always)]
    fn code_run(&mut self) {
        cold();
        let run = self.side.operands().run;
        let last = run.len.wrapping_sub(1);
        let lane = run.alphabet * LENGTH_CLASSES + last / LANES;
        let lane = self.decide(contexts::run::<BINARY>(&self.cursor, 0), lane);
        let (Some(alphabet), class) = (ALPHABETS.get(lane / LENGTH_CLASSES), lane % LENGTH_CLASSES)
        else {
            return;
        };
        let context = contexts::run::<BINARY>(&self.cursor, 1 + class);
        let len = class * LANES + self.decide(context, last) + 1;

        let mut bytes: [u8; WINDOW] = *bytes_at(self.side.message(), self.cursor.at);
        for group in bytes[..len].chunks_mut((CHUNK_BITS / alphabet.bits) as usize) {
            let bits = group.len() as u32 * alphabet.bits;
            let packed =
                self.side.code_raw(if S::IS_WRITER { alphabet.pack(group) } else { 0 }, bits);
            if !S::IS_WRITER {
                alphabet.unpack(packed, group);
            }
        }
        self.side.put(self.cursor.at, &bytes);
        self.cursor.begin_op(Token::RUN);
        self.cursor.pass(len);
        self.cursor.match_byte = 0;
        if !BINARY {
            self.find_ends();
        }
    }
}
