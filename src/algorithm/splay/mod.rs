//! Splay-tree coding, compatible with Ben Wiederhake's splaycompress.

mod parents;
mod rotation;
mod tree;

use self::{
    parents::Parents,
    tree::{Tree, Walk},
};
use super::{
    Algorithm, Budget, Compress, Decompress, Mode, Outcome, Params, ReadStream, STEP_LEN, Spec,
    WriteStream, check_len, take_up_to,
};
use crate::{Error, Result, entropy::bits::BitWriter};

pub(super) const MAGIC: &[u8] = &[0xb3, 0xa9, 0x14, 0x00, 0xb9, 0x6c, 0x0d, 0xd8];
pub(super) const MAGIC_LE: &[u8] = &[0xf2, 0x41, 0xc0, 0x4f, 0x0d, 0x00, 0x5a, 0xf6];
pub(super) const MAGIC_BE: &[u8] = &[0xf6, 0x5a, 0x00, 0x0d, 0x4f, 0xc0, 0x41, 0xf2];

const BYTE_SYMBOLS: usize = 1 << 8;
const PAIR_SYMBOLS: usize = 1 << 16;

/// A bit of input can be two bytes of output, so a step reads this much.
const DECODE_STEP_LEN: usize = STEP_LEN / 16;

/// What counts as one symbol.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Bytes,
    LittlePairs,
    BigPairs,
}

impl Spec for Form {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>> {
        Ok(self.coder(params.mode))
    }

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>> {
        Ok(self.coder(params.mode))
    }

    fn raw_writer(&self, _: &Params, _: Budget) -> Result<Option<Box<dyn WriteStream>>> {
        Ok(Some(self.coder(Mode::Stream)))
    }

    fn raw_reader(&self, _: &Params, _: Budget) -> Result<Option<Box<dyn ReadStream>>> {
        Ok(Some(self.coder(Mode::Stream)))
    }

    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        let symbols = if *self == Self::Bytes { BYTE_SYMBOLS } else { PAIR_SYMBOLS };
        (size_log == 0).then_some(symbols * size_of::<[u16; 3]>())
    }
}

/// Lets one constructor serve all four roles.
trait AnyRole: Compress + Decompress + WriteStream + ReadStream {}

impl<const SYMBOLS: usize> AnyRole for Coder<SYMBOLS> {}

impl Form {
    fn coder(self, mode: Mode) -> Box<dyn AnyRole> {
        match self {
            Self::Bytes => Box::new(Coder::<BYTE_SYMBOLS>::new(self, mode)),
            _ => Box::new(Coder::<PAIR_SYMBOLS>::new(self, mode)),
        }
    }

    /// Converts between a symbol and its two bytes read as little-endian.
    #[inline(always)]
    fn reorder(self, pair: u16) -> u16 {
        if self == Self::BigPairs { pair.swap_bytes() } else { pair }
    }

    fn algorithm(self) -> Algorithm {
        match self {
            Self::Bytes => Algorithm::Splay,
            Self::LittlePairs => Algorithm::Splay16Le,
            Self::BigPairs => Algorithm::Splay16Be,
        }
    }
}

struct Coder<const SYMBOLS: usize> {
    tree: Tree<SYMBOLS>,
    /// Only the writer of a stream has these, from its first block on.
    parents: Option<Parents<SYMBOLS>>,
    form: Form,
    mode: Mode,
    writer: BitWriter,
    walk: Walk,
    /// The first byte of a pair that a raw writer has not seen whole.
    half_pair: Option<u8>,
}

impl<const SYMBOLS: usize> Coder<SYMBOLS> {
    const PAIRS: bool = SYMBOLS == PAIR_SYMBOLS;

    fn new(form: Form, mode: Mode) -> Self {
        let tree = Tree::new();
        Self {
            walk: tree.start_walk(),
            tree,
            parents: None,
            form,
            mode,
            writer: BitWriter::default(),
            half_pair: None,
        }
    }

    fn start_block(&mut self) {
        if self.mode == Mode::Alone {
            self.tree.rebalance();
        }
        self.walk = self.tree.start_walk();
    }

    /// The byte that does not fill a symbol, if any.
    fn odd_byte(bytes: &[u8]) -> Option<u8> {
        bytes.last().copied().filter(|_| Self::PAIRS && bytes.len() % 2 == 1)
    }

    /// The whole symbols in `bytes`.
    #[inline(always)]
    fn symbols(form: Form, bytes: &[u8]) -> impl Iterator<Item = u16> {
        bytes.chunks_exact(1 + usize::from(Self::PAIRS)).map(move |symbol| match *symbol {
            [low, high] => form.reorder(u16::from_le_bytes([low, high])),
            _ => symbol[0].into(),
        })
    }

    /// Codes the whole symbols in `bytes`.
    fn encode(&mut self, bytes: &[u8], out: &mut Vec<u8>) {
        let (symbols, mut writer) = (Self::symbols(self.form, bytes), self.writer);
        let emit = |code, len| writer.put(code, len, out);
        match self.mode {
            Mode::Alone => self.tree.encode(symbols, emit),
            Mode::Stream => {
                let parents = self.parents.get_or_insert_with(|| Parents::of(&self.tree));
                parents.encode(&mut self.tree, symbols, emit);
            }
        }
        self.writer = writer;
    }

    fn pad(&mut self, out: &mut Vec<u8>) {
        let missing = self.writer.missing_len();
        self.writer.put(self.tree.padding(missing), missing, out);
    }

    #[inline(always)]
    fn decode_bits(&mut self, bits: u64, len: usize, out: &mut Vec<u8>) {
        let form = self.form;
        self.tree.decode(&mut self.walk, bits, len, |symbol| {
            if Self::PAIRS {
                out.extend_from_slice(&form.reorder(symbol).to_le_bytes());
            } else {
                out.push(symbol as u8);
            }
        });
    }

    fn decode(&mut self, code: &[u8], out: &mut Vec<u8>) {
        let (words, tail) = code.as_chunks();
        for &word in words {
            self.decode_bits(u64::from_be_bytes(word), 64, out);
        }
        for &byte in tail {
            self.decode_bits(u64::from(byte) << 56, 8, out);
        }
    }
}

/// A block of pairs starts with a bit that says whether its length is odd. If so, the last byte
/// of the code is the last byte of the block.
impl<const SYMBOLS: usize> Compress for Coder<SYMBOLS> {
    fn compress(&mut self, block: &[u8], out: &mut Vec<u8>) -> Result<Outcome> {
        self.start_block();
        let odd_byte = Self::odd_byte(block);
        if Self::PAIRS {
            self.writer.put(odd_byte.is_some().into(), 1, out);
        }
        self.encode(block, out);
        self.pad(out);
        out.extend(odd_byte);
        Ok(Outcome::Coded)
    }
}

impl<const SYMBOLS: usize> Decompress for Coder<SYMBOLS> {
    fn decompress(&mut self, mut code: &[u8], max_len: usize, out: &mut Vec<u8>) -> Result<()> {
        const INCOMPLETE: Error = Error::corrupt("a splay block is incomplete");
        self.start_block();
        let start = out.len();
        let mut odd_byte = None;
        if Self::PAIRS {
            let first = *code.split_off_first().ok_or(INCOMPLETE)?;
            if first & 0x80 != 0 {
                odd_byte = Some(*code.split_off_last().ok_or(INCOMPLETE)?);
            }
            self.decode_bits(u64::from(first) << 57, 7, out);
        }
        for piece in code.chunks(DECODE_STEP_LEN) {
            self.decode(piece, out);
            check_len(out.len() - start, max_len)?;
        }
        out.extend(odd_byte);
        check_len(out.len() - start, max_len)
    }

    fn learn(&mut self, block: &[u8]) {
        self.tree.encode(Self::symbols(self.form, block), |_, _| {});
    }

    fn reset(&mut self) {
        self.tree.rebalance();
    }
}

impl<const SYMBOLS: usize> WriteStream for Coder<SYMBOLS> {
    fn write(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        let mut piece = take_up_to(input, STEP_LEN);
        if let Some(first) = self.half_pair {
            let Some(&second) = piece.split_off_first() else { return Ok(()) };
            self.encode(&[first, second], out);
        }
        self.half_pair = Self::odd_byte(piece);
        self.encode(piece, out);
        Ok(())
    }

    fn finish(&mut self, out: &mut Vec<u8>) -> Result<()> {
        if self.half_pair.is_some() {
            return Err(self.form.algorithm().unsupported("input of odd length in its raw format"));
        }
        self.pad(out);
        Ok(())
    }
}

impl<const SYMBOLS: usize> ReadStream for Coder<SYMBOLS> {
    fn read(&mut self, input: &mut &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.decode(take_up_to(input, DECODE_STEP_LEN), out);
        Ok(())
    }

    /// Every sequence of bytes is a whole stream: an unfinished path is padding.
    fn finish(&mut self, _: &mut Vec<u8>) -> Result<()> {
        Ok(())
    }
}
