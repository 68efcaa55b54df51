//! Writing each message of a stream as blocks.

use std::cell::Cell;

use super::{
    BYTE_COST, Reach,
    bits::LowBitsFirst,
    block,
    parse::{Parser, Search},
    token::{END_OF_BLOCK, Token},
    window::{Sizes, WINDOW_LEN, Window},
};

/// A block ends once it has this many tokens, so that its codes follow changes in the text.
const BLOCK_TOKENS: usize = 16 << 10;

/// Until a stream is longer than this, it has [`TINY`] tables: many send only one short message.
const MAX_TINY_LEN: usize = 512;
const TINY: Sizes = Sizes { head_bits: 8, link_bits: 9 };

/// The memory and time to spend on a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// For one reader: 59 KiB.
    Lean,
    /// For a stream that many readers share: 145 KiB, and about 4% fewer bytes.
    Thorough,
}

impl Effort {
    fn sizes(self) -> Sizes {
        match self {
            Self::Lean => Sizes { head_bits: 13, link_bits: 12 },
            Self::Thorough => Sizes { head_bits: 14, link_bits: 15 },
        }
    }

    fn search(self) -> Search {
        match self {
            Self::Lean => Search { probes: 8, lazy_below: 16 },
            Self::Thorough => Search { probes: 16, lazy_below: 32 },
        }
    }

    /// A block of fewer tokens is not tried with codes of its own, which rarely pay for their header.
    fn min_dynamic_tokens(self) -> usize {
        match self {
            Self::Lean => 100,
            Self::Thorough => 64,
        }
    }
}

thread_local! {
    /// The tokens of a block and of its header. They are kept for each thread, not for each stream.
    static SCRATCH: Cell<[Vec<Token>; 2]> = const { Cell::new([Vec::new(), Vec::new()]) };
    static WITHOUT_HISTORY: Cell<Option<Encoder>> = const { Cell::new(None) };
}

/// The state of one stream. Its memory grows with the stream, up to what its [`Effort`] says.
pub(crate) struct Encoder {
    window: Window,
    effort: Effort,
}

impl Encoder {
    pub(crate) fn new(effort: Effort) -> Self {
        Self { window: Window::default(), effort }
    }

    /// The work of encoding `len` bytes once.
    pub(crate) fn cost(len: usize) -> usize {
        len.saturating_mul(BYTE_COST)
    }

    /// Appends the code of `message` to `out`, without its [`FLUSH_TAIL`](super::FLUSH_TAIL).
    pub(crate) fn encode(&mut self, message: &[u8], limit: Reach, out: &mut Vec<u8>) {
        let [tokens, mut header] = SCRATCH.try_with(Cell::take).unwrap_or_default();
        let mut passes = [Pass::new(self.effort_for(message), limit, tokens, out)];
        self.run(message, &mut passes, &mut header);
        let [Pass { tokens, .. }] = passes;
        _ = SCRATCH.try_with(|scratch| scratch.set([tokens, header]));
    }

    /// Like [`encode`](Self::encode), once for each of `limits`. It gives each code with the reach
    /// that it turned out to have.
    pub(crate) fn encode_each(
        &mut self,
        message: &[u8],
        limits: &[Reach],
    ) -> Vec<(Reach, Vec<u8>)> {
        let (effort, mut codes) = (self.effort_for(message), vec![Vec::new(); limits.len()]);
        let tokens = || Vec::with_capacity(message.len().min(BLOCK_TOKENS) / 2);
        let new_pass = |(&limit, out)| Pass::new(effort, limit, tokens(), out);
        let mut passes: Vec<_> = limits.iter().zip(&mut codes).map(new_pass).collect();
        self.run(message, &mut passes, &mut Vec::new());
        let reaches: Vec<_> = passes.iter().map(|pass| pass.parser.reach).collect();
        reaches.into_iter().zip(codes).collect()
    }

    /// A long message is worth larger tables for as long as it takes.
    fn effort_for(&self, message: &[u8]) -> Effort {
        if message.len() >= WINDOW_LEN { Effort::Thorough } else { self.effort }
    }

    fn run(&mut self, message: &[u8], passes: &mut [Pass<'_>], header: &mut Vec<Token>) {
        let effort = self.effort_for(message);
        let is_tiny = self.window.text().len() + message.len() <= MAX_TINY_LEN;
        let sizes = if is_tiny { TINY } else { effort.sizes() };
        self.window.resize(sizes);
        let mut appended_len = 0;
        for piece in message.chunks(sizes.max_piece_len()) {
            self.window.append(piece);
            appended_len += piece.len();
            let is_whole = appended_len == message.len();
            for pass in &mut *passes {
                pass.parser.parse(&self.window, appended_len, is_whole, &mut pass.tokens);
                if is_whole || pass.tokens.len() >= BLOCK_TOKENS {
                    pass.end_block(message, header);
                }
            }
        }
        for pass in passes {
            block::begin_stored(&mut pass.writer);
        }
        if effort != self.effort {
            self.window.resize(self.effort.sizes());
        }
    }
}

/// Like [`Encoder::encode`] for a message that refers to no other, with this thread's tables.
pub(crate) fn encode_alone(message: &[u8], max_distance: usize, out: &mut Vec<u8>) {
    let kept = WITHOUT_HISTORY.try_with(Cell::take).ok().flatten();
    let mut encoder = kept.unwrap_or_else(|| Encoder::new(Effort::Lean));
    encoder.encode(message, Reach { history: 0, distance: max_distance }, out);
    _ = WITHOUT_HISTORY.try_with(|kept| kept.set(Some(encoder)));
}

/// Appends `text` uncompressed, in whole blocks. It still enters the reader's window.
pub(crate) fn store(text: &[u8], out: &mut Vec<u8>) {
    block::write_stored(text, &mut LowBitsFirst::new(out));
}

/// One code of a message, while it is being written.
struct Pass<'a> {
    parser: Parser,
    effort: Effort,
    /// Those of the block in hand, which starts at `block_start` in the message.
    tokens: Vec<Token>,
    block_start: usize,
    writer: LowBitsFirst<'a>,
}

impl<'a> Pass<'a> {
    fn new(effort: Effort, limit: Reach, tokens: Vec<Token>, out: &'a mut Vec<u8>) -> Self {
        let (parser, writer) = (Parser::new(effort.search(), limit), LowBitsFirst::new(out));
        Self { parser, effort, tokens, block_start: 0, writer }
    }

    fn end_block(&mut self, message: &[u8], header: &mut Vec<Token>) {
        let text = &message[self.block_start..self.parser.parsed_len];
        let start = self.writer.mark();
        self.tokens.push(Token::plain(END_OF_BLOCK));
        if self.tokens.len() < self.effort.min_dynamic_tokens() {
            block::write_fixed(&self.tokens, &mut self.writer);
        } else {
            block::write(&self.tokens, false, header, &mut self.writer);
        }
        if self.writer.bits_since(start) as usize / 8 > text.len() + block::STORED_OVERHEAD {
            self.writer.rewind(start);
            block::write_stored(text, &mut self.writer);
        }
        self.tokens.clear();
        self.block_start = self.parser.parsed_len;
    }
}
