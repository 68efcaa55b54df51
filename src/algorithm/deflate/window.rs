//! The text that matches can refer to, and the hash chains that find them.

use super::token::MAX_MATCH;
use crate::{algorithm::matching::common_prefix_len, work};

/// The furthest that deflate can refer back.
pub(crate) const WINDOW_LEN: usize = 32 << 10;
/// How many bytes are hashed.
const GRAM_LEN: usize = 4;

/// The sizes of a window's tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Sizes {
    pub(super) head_bits: u32,
    /// Only so many of the latest positions link to earlier ones. An older one can still be found,
    /// but ends its chain.
    pub(super) link_bits: u32,
}

impl Sizes {
    /// The most that may be [appended](Window::append) at once.
    pub(super) const fn max_piece_len(self) -> usize {
        1 << self.link_bits >> 2
    }
}

#[derive(Clone, Copy, Default)]
pub(in crate::algorithm) struct Repeat {
    pub(in crate::algorithm) distance: usize,
    pub(in crate::algorithm) len: usize,
}

/// Positions are kept in 16 bits, and entries are never cleared. A stale one only costs a
/// comparison, since every match is checked against the text.
#[derive(Default)]
pub(super) struct Window {
    text: Vec<u8>,
    /// The position of `text[0]`.
    start: u16,
    /// How much of `text` has been entered in the tables.
    linked_len: usize,
    /// For each hash, the latest position that has it.
    heads: Box<[u16]>,
    /// For each of the latest positions, the distance to the last one before it with its hash.
    links: Box<[u16]>,
}

impl Window {
    pub(super) fn text(&self) -> &[u8] {
        &self.text
    }

    /// Changes the tables' sizes, if they differ, and enters all of the text again.
    pub(super) fn resize(&mut self, Sizes { head_bits, link_bits }: Sizes) {
        if (self.heads.len(), self.links.len()) == (1 << head_bits, 1 << link_bits) {
            return;
        }
        self.slide();
        self.text.shrink_to_fit();
        [self.heads, self.links] = [head_bits, link_bits].map(|bits| vec![0; 1 << bits].into());
        work::count_tables(size_of_val(&*self.heads) + size_of_val(&*self.links));
        work::count(self.text.len());
        self.linked_len = 0;
        self.link();
    }

    /// Adds `piece` to the text, of which it keeps a window and one match from before.
    pub(super) fn append(&mut self, piece: &[u8]) {
        let max_len = WINDOW_LEN + MAX_MATCH + self.links.len() / 2;
        if self.text.len() + piece.len() > max_len {
            self.slide();
        }
        let len = self.text.len() + piece.len();
        if len > self.text.capacity() {
            self.text.reserve_exact((2 * len).min(max_len).max(len) - self.text.len());
        }
        self.text.extend_from_slice(piece);
        self.link();
    }

    fn slide(&mut self) {
        let dropped = self.text.len().saturating_sub(WINDOW_LEN + MAX_MATCH);
        self.text.drain(..dropped);
        self.start = self.start.wrapping_add(dropped as u16);
        self.linked_len -= dropped;
    }

    /// Chaining every position in a pass of its own takes no branch that could be mispredicted.
    fn link(&mut self) {
        let (heads, links) = (&mut *self.heads, &mut *self.links);
        let (Some(head_mask), Some(link_mask)) =
            (heads.len().checked_sub(1), links.len().checked_sub(1))
        else {
            return;
        };
        let mut position = self.start.wrapping_add(self.linked_len as u16);
        for gram in self.text[self.linked_len..].windows(GRAM_LEN) {
            let word = u32::from_le_bytes([gram[0], gram[1], gram[2], gram[3]]);
            let hash = (u64::from(word).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 48) as usize;
            let latest = std::mem::replace(&mut heads[hash & head_mask], position);
            links[usize::from(position) & link_mask] = position.wrapping_sub(latest);
            position = position.wrapping_add(1);
        }
        self.linked_len = self.text.len().saturating_sub(GRAM_LEN - 1);
    }

    /// The longest match at `index` of the text that is found in `probes` steps, if it is longer
    /// than `len_to_beat`.
    ///
    /// A longer match must also hold the gram that ends one byte past the best so far. So the
    /// search moves to that gram's chain, which in records that are much alike is far shorter.
    #[inline(always)]
    pub(super) fn longest(
        &self,
        index: usize,
        len_to_beat: usize,
        max_distance: usize,
        probes: usize,
    ) -> Repeat {
        let (text, links) = (&self.text[..], &*self.links);
        let ahead = &text[index..text.len().min(index + MAX_MATCH)];
        let oldest_link = text.len().saturating_sub(links.len());
        let (mut best, mut len_to_beat) = (Repeat::default(), len_to_beat.max(GRAM_LEN - 1));
        let mut distance = 0;
        for _ in 0..probes {
            let gram = index + len_to_beat + 1 - GRAM_LEN - distance;
            if len_to_beat >= ahead.len() || gram < oldest_link {
                break;
            }
            let link = links[(usize::from(self.start) + gram) & (links.len() - 1)];
            distance += usize::from(link);
            if link == 0 || distance > max_distance {
                break;
            }
            let len = common_prefix_len(&text[index - distance..], ahead);
            if len > len_to_beat {
                (best, len_to_beat, distance) = (Repeat { distance, len }, len, 0);
            }
        }
        best
    }
}
