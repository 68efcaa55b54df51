//! Values that were costly to code, so that any field can name one again in twelve bits or fewer.
//!
//! An entry keeps its number for as long as it is in use. So the number can be predicted like any
//! symbol, and a popular value gets a short code.

use crate::algorithm::{journal::Journal, mixing::history::History};

const WAYS: usize = 16;
pub(super) const MAX_SETS: usize = 256;
/// An entry is a token's position below nine bits of its value's hash. Zero is an empty entry.
const POSITION_BITS: u32 = 23;

#[derive(Clone)]
pub(super) struct Dictionary {
    sets: Vec<[u32; WAYS]>,
    changed: Journal,
}

impl Dictionary {
    /// `sets` is a power of two.
    pub(super) fn new(sets: usize) -> Self {
        Self { sets: vec![[0; _]; sets], changed: Journal::default() }
    }

    pub(super) fn restore(&mut self, origin: Option<&Self>) {
        self.changed.restore_from(&mut self.sets, origin.map(|origin| &origin.sets[..]));
    }

    #[inline(always)]
    fn set_of(&self, hash: u32) -> usize {
        (hash >> 16) as usize & (self.sets.len() - 1)
    }

    /// The first entry with this `hash` whose position `is_wanted`.
    #[inline(always)]
    pub(super) fn find(&self, hash: u32, is_wanted: impl Fn(usize) -> bool) -> Option<usize> {
        let set = self.set_of(hash);
        let mut ways = 0u32;
        for (way, entry) in self.sets[set].iter().enumerate() {
            ways |= u32::from((entry ^ hash << POSITION_BITS) >> POSITION_BITS == 0) << way;
        }
        while ways != 0 {
            let entry = set * WAYS + ways.trailing_zeros() as usize;
            if self.position(entry).is_some_and(&is_wanted) {
                return Some(entry);
            }
            ways &= ways - 1;
        }
        None
    }

    #[inline(always)]
    pub(super) fn position(&self, entry: usize) -> Option<usize> {
        Some(position_in(self.sets.get(entry / WAYS)?[entry % WAYS]))
            .filter(|&position| position > 0)
    }

    /// The entry that a new value with this `hash` takes: the first empty one, or else the oldest.
    #[inline(always)]
    pub(super) fn victim(&self, hash: u32, history: &History) -> usize {
        let (set, mut oldest) = (self.set_of(hash), 0);
        for (way, &entry) in self.sets[set].iter().enumerate() {
            let age = (history.head() as u32).wrapping_sub(entry) % (1 << POSITION_BITS);
            let age = if entry == 0 { 1 << POSITION_BITS } else { age };
            oldest = oldest.max(age << 4 | (WAYS - 1 - way) as u32);
        }
        set * WAYS + WAYS - 1 - oldest as usize % WAYS
    }

    #[inline(always)]
    pub(super) fn put(&mut self, entry: usize, hash: u32, position: usize) {
        self.sets[entry / WAYS][entry % WAYS] = hash << POSITION_BITS | position as u32;
        self.changed.note([entry / WAYS]);
    }
}

#[inline(always)]
fn position_in(entry: u32) -> usize {
    entry as usize % (1 << POSITION_BITS)
}
