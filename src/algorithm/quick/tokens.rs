//! The tokens that a message is made of, and the tree of decisions that codes each.
//!
//! The tree has three *pages*, which are nodes where a token can start, so that the likeliest bytes
//! take one decision: digits after digits, letters after ASCII, and otherwise two nibbles.

use super::kernel::LANES;

/// A literal byte, or an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Token(u16);

impl Token {
    /// In text, a match that resumes the last match's source at its next delimiter. In binary, a
    /// match at the last distance but one.
    pub(super) const ALIGNED: Self = Self(256);
    /// A match at the same distance as the last match: a repeat match.
    pub(super) const SAME: Self = Self(257);
    /// A match where this field last had the same value.
    pub(super) const RECALL: Self = Self(258);
    /// A match whose distance is coded explicitly.
    pub(super) const FAR: Self = Self(259);
    /// Bytes that are sent raw.
    pub(super) const RUN: Self = Self(260);
    pub(super) const END: Self = Self(261);
    /// A power of two that every token is below.
    const COUNT: usize = 512;

    #[inline(always)]
    pub(super) const fn of(byte: u8) -> Self {
        Self(byte as u16)
    }

    #[inline(always)]
    pub(super) fn byte(self) -> Option<u8> {
        self.0.try_into().ok()
    }

    /// An operation's index, from 0 for `ALIGNED` to 5 for `END`.
    #[inline(always)]
    pub(super) fn number(self) -> usize {
        usize::from(self.0 as u8)
    }
}

pub(super) type Node = usize;

pub(super) const DIGITS: Node = 0;
pub(super) const AFTER_DIGITS: Node = 1;
pub(super) const LETTERS: Node = 2;
pub(super) const NIBBLES: Node = 9;
/// The node for the bytes from `f0`. Under [`NIBBLES`], the lanes of `f8` to `fd` stand for the
/// operations instead, and the lane of `fe` leads here.
const ESCAPED: Node = NIBBLES + 1 + LANES;
pub(super) const NODES: usize = ESCAPED + 1;
/// The lane of [`DIGITS`] that says to start again on another page.
pub(super) const LEAVE_DIGITS: usize = LANES - 1;

/// How many lanes at the start of [`DIGITS`] and [`LETTERS`] hold the digits and the common
/// letters.
pub(super) const COMMON: usize = 10;

/// An entry of [`TREE`] below this is a token. Any other is this plus the number of a node.
const NODE: u16 = 512;

/// The nodes before [`NIBBLES`]. `f8` to `fd` are the operations, and `8n` leads to node `n`.
const PAGES: [&[u8; LANES]; NIBBLES] = [
    b"0123456789.,\xf8\xfa\x81\x82",
    b"\xf9\xfb\xfc\xfd :-\"/+=_[]|;",
    b" aeilnorst\x83\x84\x85\x86\x87\x88",
    b"bcdfghkmpuvwy.,-",
    b"jqxz/:\"=_\xf8\xf9\xfa\xfb\xfc\xfd\x89",
    b"0123456789&?%+\n\x01",
    b"ABCDEFGHIJKLMNOP",
    b"QRSTUVWXYZ()[]{}",
    b"!#$'*;<>@\\^`|~\t\r",
];

static TREE: [[u16; LANES]; NODES.next_power_of_two()] = {
    const fn leaf(byte: u8) -> u16 {
        if matches!(byte, 0xf8..=0xfd) { byte as u16 + 8 } else { byte as u16 }
    }
    let (mut tree, mut cell) = ([[0; LANES]; _], 0);
    while cell < NODES * LANES {
        let (node, lane) = (cell / LANES, cell % LANES);
        tree[node][lane] = match node {
            ..NIBBLES => match PAGES[node][lane] {
                next @ 0x80..=0x8f => NODE + (next - 0x80) as u16,
                byte => leaf(byte),
            },
            NIBBLES => NODE + after_nibble(lane) as u16,
            ESCAPED => 0xf0 + lane as u16,
            _ => match (cell - (NIBBLES + 1) * LANES) as u8 {
                0xfe => NODE + ESCAPED as u16,
                byte => leaf(byte),
            },
        };
        cell += 1;
    }
    tree
};

/// Where `lane` of `node` leads: `Ok` with a token, or `Err` with the next node.
#[inline(always)]
pub(super) fn follow(node: Node, lane: usize) -> Result<Token, Node> {
    match TREE[node % TREE.len()][lane % LANES] {
        token @ ..NODE => Ok(Token(token)),
        next => Err(usize::from(next - NODE)),
    }
}

/// The node that `lane` of [`NIBBLES`] leads to, as [`follow`] gives it but with no table.
#[inline(always)]
pub(super) const fn after_nibble(lane: usize) -> Node {
    NIBBLES + 1 + lane
}

/// The node that `lane` of [`LETTERS`] leads to, for a lane from [`COMMON`] on.
#[inline(always)]
pub(super) const fn after_letters(lane: usize) -> Node {
    LETTERS + 1 + lane - COMMON
}

/// The token that `lane` of [`LETTERS`] stands for, for a lane below [`COMMON`].
#[inline(always)]
pub(super) fn common_letter(lane: usize) -> Token {
    Token::of(PAGES[LETTERS][lane % LANES])
}

/// For each token, its shortest path from one page: four bits for each lane, the first lowest.
pub(super) struct Paths([u32; Token::COUNT]);

impl Paths {
    const fn starting_at(page: Node) -> Self {
        let (mut paths, mut depth) = (Self([LEAVE_DIGITS as u32; _]), 5);
        // Each pass allows one decision fewer, so shorter paths replace longer ones.
        while depth > 0 {
            paths.visit(page, 0, 0, depth);
            depth -= 1;
        }
        paths
    }

    const fn visit(&mut self, node: Node, path: u32, len: u32, max_len: u32) {
        let mut lane = 0;
        while lane < LANES && len < max_len && (node != DIGITS || lane != LEAVE_DIGITS) {
            let path = path | (lane as u32) << (4 * len);
            match TREE[node][lane] {
                token @ ..NODE => self.0[token as usize] = path,
                next => self.visit((next - NODE) as Node, path, len + 1, max_len),
            }
            lane += 1;
        }
    }

    #[inline(always)]
    pub(super) fn to(&self, token: Token) -> usize {
        self.0[usize::from(token.0) % Token::COUNT] as usize
    }
}

pub(super) static FROM_DIGITS: Paths = Paths::starting_at(DIGITS);
pub(super) static FROM_LETTERS: Paths = Paths::starting_at(LETTERS);
pub(super) static FROM_NIBBLES: Paths = Paths::starting_at(NIBBLES);
