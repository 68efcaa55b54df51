//! The third pass: unused characters stand in for common pairs.
//!
//! Each round puts `<stand-in><first><second>` before the text and replaces the pair throughout,
//! in the headers of earlier rounds too.

use memchr::memmem;

use super::{PRINTABLE, lookback::MAX_EXPANSION};
use crate::{Error, Result, algorithm::check_len, work};

/// A header costs three characters, and each replacement saves one.
const MIN_USES: u32 = 4;
const ASCII: usize = 128;
/// For a longer text, clearing all the counts is quicker than finding those in use.
const MAX_SPARSE_LEN: usize = 2048;
/// Expansions up to this long are copied as one word.
const WORD: usize = 8;
/// About how much of a frame is expanded at once, so that a bad one fails before it costs much.
const PIECE_LEN: usize = 16 << 10;

/// Counts of adjacent pairs, kept up to date as they are replaced.
pub(super) struct Replacer {
    /// All zero between two texts.
    counts: Vec<u32>,
    /// Every pair whose count has reached [`MIN_USES`], so that short texts skip the full table.
    candidates: Vec<[u8; 2]>,
    places: Vec<usize>,
    spare: Vec<u8>,
}

impl Replacer {
    pub(super) fn new() -> Self {
        Self {
            counts: vec![0; ASCII * ASCII],
            candidates: Vec::new(),
            places: Vec::new(),
            spare: Vec::new(),
        }
    }

    #[inline(always)]
    fn slot([first, second]: [u8; 2]) -> usize {
        usize::from(first) * ASCII + usize::from(second)
    }

    #[inline(always)]
    fn add(&mut self, pair: [u8; 2]) {
        let count = &mut self.counts[Self::slot(pair)];
        *count += 1;
        if *count == MIN_USES {
            self.candidates.push(pair);
        }
    }

    #[inline(always)]
    fn remove(&mut self, pair: [u8; 2]) {
        self.counts[Self::slot(pair)] -= 1;
    }

    /// Runs every round on printable `text`. The lowest unused character stands in first.
    pub(super) fn replace_all(&mut self, text: &mut Vec<u8>) {
        self.candidates.clear();
        let mut used = [false; 256];
        text.iter().for_each(|&byte| used[usize::from(byte)] = true);
        text.windows(2).for_each(|pair| self.add([pair[0], pair[1]]));
        for stand_in in PRINTABLE.filter(|&byte| !used[usize::from(byte)]) {
            let Some(pair) = self.choose(text) else { break };
            self.replace(pair, stand_in, text);
        }
        self.clear_counts(text);
        crate::algorithm::trim(&mut self.spare);
        crate::algorithm::trim(&mut self.places);
    }

    /// Only the pairs that are left in `text` have a count, so a short text spares most of the table.
    fn clear_counts(&mut self, text: &[u8]) {
        if text.len() > MAX_SPARSE_LEN {
            return self.counts.fill(0);
        }
        text.windows(2).for_each(|pair| self.counts[Self::slot([pair[0], pair[1]])] = 0);
    }

    /// Picks the commonest pair, the lowest among equals, and notes where it stands.
    fn choose(&mut self, text: &[u8]) -> Option<[u8; 2]> {
        loop {
            let count = |pair: [u8; 2]| self.counts[Self::slot(pair)];
            self.candidates.retain(|&pair| count(pair) >= MIN_USES);
            let pair = *self
                .candidates
                .iter()
                .max_by_key(|&&pair| (count(pair), std::cmp::Reverse(pair)))?;
            self.places.clear();
            self.places.extend(memmem::find_iter(text, &pair));
            if self.places.len() >= MIN_USES as usize {
                return Some(pair);
            }
            // Overlaps count in a run of one character, but cannot all be replaced.
            self.candidates.retain(|&other| other != pair);
        }
    }

    fn replace(&mut self, pair @ [first, second]: [u8; 2], stand_in: u8, text: &mut Vec<u8>) {
        let (mut out, places) = (std::mem::take(&mut self.spare), std::mem::take(&mut self.places));
        out.clear();
        out.extend_from_slice(&[stand_in, first, second]);
        for added in [[stand_in, first], pair, [second, text[0]]] {
            self.add(added);
        }
        let mut copied = 0;
        for &place in &places {
            out.extend_from_slice(&text[copied..place]);
            copied = place + 2;
            let before = out[out.len() - 1];
            self.remove([before, first]);
            self.remove(pair);
            self.add([before, stand_in]);
            if let Some(&after) = text.get(copied) {
                self.remove([second, after]);
                self.add([stand_in, after]);
            }
            out.push(stand_in);
        }
        out.extend_from_slice(&text[copied..]);
        (self.spare, self.places) = (std::mem::replace(text, out), places);
    }
}

/// What each character of a frame stands for.
struct Rules {
    pairs: [Option<[u8; 2]>; ASCII],
    /// Stand-ins from the outermost inwards. A pair holds only later ones, so none is circular.
    order: Vec<u8>,
}

impl Rules {
    /// The next character that no known rule expands. `opened` is a stack of those already begun.
    fn next_plain(&self, opened: &mut Vec<u8>, text: &mut &[u8]) -> Option<u8> {
        let mut byte = opened.pop().or_else(|| text.split_off_first().copied())?;
        while let Some([first, second]) = self.pairs[usize::from(byte)] {
            opened.push(second);
            byte = first;
        }
        Some(byte)
    }

    fn expanded_lens(&self) -> [usize; ASCII] {
        let mut lens = [1usize; ASCII];
        for &stand_in in self.order.iter().rev() {
            let halves = self.pairs[usize::from(stand_in)].into_iter().flatten();
            lens[usize::from(stand_in)] =
                halves.fold(0, |sum, half| sum.saturating_add(lens[usize::from(half)]));
        }
        lens
    }
}

/// Buffers that one frame after another is expanded in.
pub(super) struct Expander {
    rules: Rules,
    opened: Vec<u8>,
}

impl Expander {
    pub(super) fn new() -> Self {
        Self { rules: Rules { pairs: [None; _], order: Vec::new() }, opened: Vec::new() }
    }

    /// Reads the nested headers up to the doubled control character, which it returns.
    fn read_headers(&mut self, text: &mut &[u8]) -> Result<u8> {
        const INCOMPLETE: Error = Error::corrupt("an rzip header is incomplete");
        self.rules.pairs.fill(None);
        self.rules.order.clear();
        self.opened.clear();
        loop {
            let mut next = || self.rules.next_plain(&mut self.opened, text).ok_or(INCOMPLETE);
            let (stand_in, first) = (next()?, next()?);
            if stand_in == first {
                return Ok(stand_in);
            }
            let second = next()?;
            if stand_in == second {
                return Err(Error::corrupt("an rzip pair contains its own stand-in"));
            }
            self.rules.pairs[usize::from(stand_in)] = Some([first, second]);
            self.rules.order.push(stand_in);
        }
    }

    /// Reads the headers of `frame`, and returns its control character and the text to come.
    ///
    /// A few dozen nested pairs can describe terabytes, so the size is added up first.
    pub(super) fn open<'a>(
        &'a mut self,
        mut frame: &'a [u8],
        max_len: usize,
    ) -> Result<(u8, Expansion<'a>)> {
        if !frame.iter().fold(true, |all, byte| all & PRINTABLE.contains(byte)) {
            return Err(Error::corrupt("rzip text holds a byte that is not printable"));
        }
        let control = self.read_headers(&mut frame)?;
        let lens = self.rules.expanded_lens();
        let len_of = |byte: &u8| lens[usize::from(*byte) % ASCII];
        let total: u128 = self.opened.iter().chain(frame).map(|byte| len_of(byte) as u128).sum();
        let unwritten = usize::try_from(total).unwrap_or(usize::MAX);
        check_len(unwritten.div_ceil(MAX_EXPANSION), max_len)?;
        let words = self.words(&lens);
        Ok((control, Expansion { expander: self, lens, words, frame, unwritten }))
    }

    fn drain_opened(&mut self, out: &mut [u8]) -> usize {
        let plain = std::iter::from_fn(|| self.rules.next_plain(&mut self.opened, &mut &[][..]));
        out.iter_mut().zip(plain).map(|(slot, byte)| *slot = byte).count()
    }

    /// The expansion of every character that fits in a word, first byte lowest.
    fn words(&self, lens: &[usize; ASCII]) -> [u64; ASCII] {
        let mut words = std::array::from_fn(|byte| byte as u64);
        for stand_in in self.rules.order.iter().rev().map(|&byte| usize::from(byte)) {
            if let Some(pair) = self.rules.pairs[stand_in].filter(|_| lens[stand_in] <= WORD) {
                let [first, second] = pair.map(usize::from);
                words[stand_in] = words[first] | words[second] << (8 * lens[first]);
            }
        }
        words
    }
}

/// A frame's text with its pairs expanded, given out a piece at a time.
pub(super) struct Expansion<'a> {
    expander: &'a mut Expander,
    lens: [usize; ASCII],
    words: [u64; ASCII],
    frame: &'a [u8],
    unwritten: usize,
}

impl Expansion<'_> {
    /// Appends the next piece to `text`, and says whether there was one.
    pub(super) fn append_to(&mut self, text: &mut Vec<u8>) -> bool {
        let (start, len) = (text.len(), self.unwritten.min(PIECE_LEN));
        text.resize(start + len + WORD, 0);
        let piece = &mut text[start..];
        let (mut filled, mut frame) = (self.expander.drain_opened(&mut piece[..len]), self.frame);
        while filled < len
            && let Some(&byte) = frame.split_off_first()
        {
            let index = usize::from(byte) % ASCII;
            if self.lens[index] <= WORD {
                piece[filled..][..WORD].copy_from_slice(&self.words[index].to_le_bytes());
                filled += self.lens[index];
            } else {
                self.expander.opened.push(byte);
                filled += self.expander.drain_opened(&mut piece[filled..len]);
            }
        }
        text.truncate(start + filled);
        work::count(filled);
        (self.frame, self.unwritten) = (frame, self.unwritten - filled);
        filled > 0
    }
}
