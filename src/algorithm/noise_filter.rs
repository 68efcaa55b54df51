//! Which blocks a stream's writer declines as noise.
//!
//! Neither end learns from a declined block, so random bytes that are sent again would be declined
//! for ever. The writer therefore keeps fingerprints of noise, and lets through a block that it has
//! met lately. The codec learns the second copy, and finds the third in its history.

use super::noise::{Fingerprints, fingerprints_if_noise};

const SETS: usize = 128;
const WAYS: usize = 8;
/// An entry is the top of a fingerprint, above this many bits of the time when it was last met.
const TIME_BITS: u32 = 12;
const TIME_MASK: u32 = (1 << TIME_BITS) - 1;
/// Time is counted in bytes given to the codec. This many ticks fill its history.
const TICKS_PER_HISTORY: u32 = 256;
/// A block has come again if at least one of its fingerprints in this many has.
const FINGERPRINTS_PER_HIT: usize = 4;

/// It takes no memory until it meets noise, and then 4 KiB.
#[derive(Default)]
pub(super) struct NoiseFilter(Option<Box<Seen>>);

impl NoiseFilter {
    /// Whether to keep `block` from a codec that can copy from its last `history_len` bytes.
    #[inline]
    pub(super) fn declines(&mut self, block: &[u8], history_len: usize) -> bool {
        let declines = fingerprints_if_noise(block)
            .is_some_and(|fingerprints| !self.has_met(&fingerprints, history_len));
        if let Some(seen) = self.0.as_mut().filter(|_| !declines) {
            seen.coded_len += block.len() as u64;
        }
        declines
    }

    /// Whether a block came so lately that the history would still hold it. One that comes round
    /// more slowly would be coded each time, and never shrink.
    #[inline(never)]
    fn has_met(&mut self, fingerprints: &Fingerprints, history_len: usize) -> bool {
        let seen = self.0.get_or_insert_with(Seen::new);
        let now =
            (seen.coded_len * u64::from(TICKS_PER_HISTORY) / history_len.max(1) as u64) as u32;
        let hits = fingerprints.iter().filter(|&print| seen.exchange(print, now)).count();
        hits > 0 && hits * FINGERPRINTS_PER_HIT >= fingerprints.iter().count()
    }
}

/// A set-associative cache of fingerprints.
struct Seen {
    /// Zero is an empty entry.
    sets: [[u32; WAYS]; SETS],
    /// The bytes that the codec has been given since this was made.
    coded_len: u64,
    /// The state of the generator that picks entries to evict.
    random: u32,
}

impl Seen {
    fn new() -> Box<Self> {
        Box::new(Self { sets: [[0; _]; _], coded_len: 0, random: 0 })
    }

    /// Notes that `fingerprint` was met at the time `now`, and says whether it was also met within
    /// one history before.
    fn exchange(&mut self, fingerprint: u32, now: u32) -> bool {
        let set = &mut self.sets[fingerprint as usize % SETS];
        let entry = (fingerprint | 1 << 31) & !TIME_MASK | now & TIME_MASK;
        if let Some(own) = set.iter_mut().find(|other| **other ^ entry <= TIME_MASK) {
            return now.wrapping_sub(std::mem::replace(own, entry)) & TIME_MASK
                <= TICKS_PER_HISTORY;
        }
        // Evicting the oldest would lose every message of a rotation that is longer than the cache.
        self.random = self.random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let empty = set.iter().position(|&other| other == 0);
        set[empty.unwrap_or((self.random >> 24) as usize % WAYS)] = entry;
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HISTORY_LEN: usize = 256 << 10;

    fn blocks(count: usize, len: usize) -> Vec<Vec<u8>> {
        let mut next = crate::testing::numbers(1);
        (0..count).map(|_| (0..len).map(|_| (next() >> 23) as u8).collect()).collect()
    }

    fn tried(filter: &mut NoiseFilter, blocks: &[Vec<u8>]) -> usize {
        blocks.iter().filter(|block| !filter.declines(block, HISTORY_LEN)).count()
    }

    #[test]
    fn it_takes_no_memory_before_noise() {
        let mut filter = NoiseFilter::default();
        assert_eq!(tried(&mut filter, &[crate::testing::events(100).concat()]), 1);
        assert!(filter.0.is_none() && size_of::<Seen>() < 4200);
    }

    #[test]
    fn fresh_noise_is_declined_even_behind_a_fixed_header() {
        for header in blocks(40, 32) {
            let mut blocks = blocks(200, 1500).split_off(1);
            blocks.iter_mut().for_each(|block| block[..32].copy_from_slice(&header));
            assert_eq!(tried(&mut NoiseFilter::default(), &blocks), 0);
        }
    }

    #[test]
    fn a_rotation_far_longer_than_the_history_is_mostly_declined() {
        let (mut filter, blocks) = (NoiseFilter::default(), blocks(40, 65_536));
        for _ in 0..12 {
            assert!(tried(&mut filter, &blocks) <= 6);
        }
    }
}
