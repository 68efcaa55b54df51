//! How a byte is spelt as one to three choices out of sixteen.
//!
//! Choices are what coding time is spent on, so the likely bytes take one. What is likely depends
//! on the byte before, which selects one of three trees. They affect speed far more than size.

use crate::algorithm::mixing::{kernel::LANES, side::END};

const SYMBOLS: usize = 257;

/// Stands for [`END`] in the lists below.
const END_MARK: u8 = 0xff;
const UPPER: &[u8] = b"ABCDEFGHILMNORST";
const OTHER_UPPER: &[u8] = b"JKPQUVWXYZ`*%()!";

/// The first fifteen lanes of a root: a byte, or a second choice among sixteen. The last lane
/// leads to any byte, by its two nibbles.
type Lists = [&'static [u8]; LANES - 1];

#[rustfmt::skip]
const AFTER_OTHER: Lists = [
    b"0", b"1", b"2", b"3", b"4", b"5", b"6", b"7", b"8", b"9",
    b"\",.:-/ _{}[]=\n\xff+", b"abcdefghilmnorst", b"jkpquvwxyz&?@;<>", UPPER, OTHER_UPPER,
];

#[rustfmt::skip]
const AFTER_LOWERCASE: Lists = [
    b" ", b"e", b"t", b"a", b"i", b"n", b"o", b"r", b"s",
    b"bcdfghklmpuvwxyz", b"\",.:-/_{}[]=\n\xff+'", b"0123456789&?@;<>", UPPER, OTHER_UPPER,
    b"jq\t\r\\|#$~^\x00\xc2\xc3\xd0\xd1\xe2",
];

/// Each tree's nodes are numbered from its root, the likeliest first. A node's row lies that far
/// behind the root's, and so is often in the cache already.
const NODES_PER_PAGE: usize = 32;
/// A power of two above the three trees, so that a mask does for a bounds check.
const PAGE_SLOTS: usize = 4;
const NODES: usize = PAGE_SLOTS * NODES_PER_PAGE;

/// One of the trees, named by its root.
#[derive(Clone, Copy)]
pub(super) struct Page(u8);

pub(super) enum Step {
    Symbol(u16),
    Node(u32),
}

struct Alphabet {
    /// A symbol, or [`SYMBOLS`] plus a node.
    next: [[u16; LANES]; NODES],
    /// Each symbol's lanes under each root, four bits apiece, the first lowest.
    paths: [[u16; SYMBOLS]; PAGE_SLOTS],
    page_after: [u8; 256],
    next_node: usize,
}

static ALPHABET: Alphabet = Alphabet::build();

impl Page {
    #[inline(always)]
    pub(super) fn after(byte: u8) -> Self {
        Self(ALPHABET.page_after[usize::from(byte)])
    }

    #[inline(always)]
    pub(super) fn root(self) -> u32 {
        u32::from(self.0) * NODES_PER_PAGE as u32
    }

    #[inline(always)]
    pub(super) fn path(self, symbol: u16) -> usize {
        ALPHABET.paths[usize::from(self.0) % PAGE_SLOTS][usize::from(symbol)].into()
    }
}

#[inline(always)]
pub(super) fn follow(node: u32, lane: usize) -> Step {
    match ALPHABET.next[node as usize % NODES][lane % LANES] {
        symbol @ ..=END => Step::Symbol(symbol),
        link => Step::Node(u32::from(link) - SYMBOLS as u32),
    }
}

impl Alphabet {
    const fn build() -> Self {
        let mut alphabet = Self {
            next: [[END; LANES]; NODES],
            paths: [[0; SYMBOLS]; PAGE_SLOTS],
            page_after: [0; 256],
            next_node: 0,
        };
        alphabet.add_text_page(0, AFTER_OTHER);
        alphabet.add_text_page(1, AFTER_LOWERCASE);

        // The binary page is plain nibbles, except that 0xff shares its place with the end.
        alphabet.next_node = 2 * NODES_PER_PAGE + 1;
        let last_low_nibbles = alphabet.add_nibbles(2, 2 * NODES_PER_PAGE, 0, 0);
        let shared = alphabet.add_node(last_low_nibbles, LANES - 1);
        alphabet.add_symbol(2, shared, 0, 0x0ff, 0xff);
        alphabet.add_symbol(2, shared, 1, 0x1ff, END);

        let mut byte = 0;
        while byte < 256 {
            alphabet.page_after[byte] = match byte as u8 {
                b'a'..=b'z' | b' ' => 1,
                b'\t' | b'\n' | b'!'..=b'~' => 0,
                _ => 2,
            };
            byte += 1;
        }
        alphabet
    }

    /// Nibbles go in first, so that a listed byte's shorter path replaces its longer one.
    const fn add_text_page(&mut self, page: usize, lists: Lists) {
        let root = page * NODES_PER_PAGE;
        self.next_node = root + 7;
        let any_byte = self.add_node(root, LANES - 1);
        self.add_nibbles(page, any_byte, LANES - 1, 4);
        self.next_node = root + 1;
        let mut lane = 0;
        while lane < lists.len() {
            if let [byte] = lists[lane] {
                self.add_symbol(page, root, lane, lane, *byte as u16);
            } else {
                let (node, mut index) = (self.add_node(root, lane), 0);
                while index < LANES {
                    let byte = lists[lane][index];
                    let symbol = if byte == END_MARK { END } else { byte as u16 };
                    self.add_symbol(page, node, index, lane | index << 4, symbol);
                    index += 1;
                }
            }
            lane += 1;
        }
    }

    /// Hangs every byte below `node`, which `path_bits` of `path` lead to. Returns the last node.
    const fn add_nibbles(
        &mut self,
        page: usize,
        node: usize,
        path: usize,
        path_bits: u32,
    ) -> usize {
        let (mut byte, mut low_nibbles) = (0, 0);
        while byte < 256 {
            let (high, low) = (byte / LANES, byte % LANES);
            if low == 0 {
                low_nibbles = self.add_node(node, high);
            }
            self.add_symbol(
                page,
                low_nibbles,
                low,
                path | (high | low << 4) << path_bits,
                byte as u16,
            );
            byte += 1;
        }
        low_nibbles
    }

    const fn add_node(&mut self, parent: usize, lane: usize) -> usize {
        self.next[parent][lane] = (SYMBOLS + self.next_node) as u16;
        self.next_node += 1;
        self.next_node - 1
    }

    const fn add_symbol(
        &mut self,
        page: usize,
        node: usize,
        lane: usize,
        path: usize,
        symbol: u16,
    ) {
        self.next[node][lane] = symbol;
        self.paths[page][symbol as usize] = path as u16;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_leads_to_its_symbol() {
        for (page, symbol) in
            (0..3).flat_map(|page| (0..=END).map(move |symbol| (Page(page), symbol)))
        {
            let (mut step, mut path) = (Step::Node(page.root()), page.path(symbol));
            while let Step::Node(node) = step {
                (step, path) = (follow(node, path % LANES), path / LANES);
            }
            assert!(matches!(step, Step::Symbol(found) if found == symbol));
        }
    }
}
