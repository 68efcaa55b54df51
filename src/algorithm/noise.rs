//! Noticing, for a fraction of the cost of trying, that a block will not shrink.
//!
//! Two tests look for order: one in samples of the block's bytes, and one in its repeats. Neither
//! reads at fixed steps, because records of the same period would hide from it. Taking noise for
//! data only costs time, so a block in doubt is not noise.

use super::STEP_LEN;

/// Shorter blocks are too few samples to judge, and are quick to try.
const MIN_LEN: usize = 1024;

const SAMPLE_LEN: usize = 16;
/// A block is cut into strata with a sample in each: strata of this length, if their number allows.
const STRATUM_LEN: usize = 48;
const MIN_SAMPLES: usize = MIN_LEN / SAMPLE_LEN;
const MAX_SAMPLES: usize = 160;
/// One sample of noise in 32,768 is all ASCII or has none. This many such samples are text.
const MIN_TEXT_SAMPLES: usize = 4;

/// An anchor is the position after one of these bytes. Content alone chooses it, so both copies of
/// a repeat have the same anchors. The values are arbitrary, but rare in headers.
const ANCHOR_BYTES: [u8; 3] = [0x9d, 0xb6, 0xe3];
/// A longer block has enough anchors with the first of those bytes alone.
const MAX_DENSE_LEN: usize = 8 << 10;
/// A block is worth trying if more than one anchor in this many repeats an earlier one.
const ANCHORS_PER_REPEAT: usize = 32;
/// One anchor in this many goes to a table of its own, which so reaches back some megabytes.
const FAR_SPACING: usize = 32;

/// A fingerprint covers two words this far apart, so that a header alone seldom makes one.
const FINGERPRINT_SPAN: usize = 128;
const MAX_FINGERPRINTS: usize = 8;
/// A block has two fingerprints, and one more for each this many bytes.
const LEN_PER_FINGERPRINT: usize = 8 << 10;

/// Whether `block` looks encrypted or already compressed.
#[inline]
pub(super) fn is_noise(block: &[u8]) -> bool {
    fingerprints_if_noise(block).is_some()
}

/// The fingerprints of `block`, or `None` if it may shrink.
#[inline]
pub(super) fn fingerprints_if_noise(block: &[u8]) -> Option<Fingerprints> {
    if block.len() < MIN_LEN { None } else { examine(block) }
}

#[inline(never)]
fn examine(block: &[u8]) -> Option<Fingerprints> {
    if !has_uniform_bytes(block) {
        return None;
    }
    // Clearing the larger tables would be much of the work for a short block.
    match block.len() {
        ..=STEP_LEN => fingerprints_unless_repetitive(block, Repeats::<256, 1>::new()),
        _ => fingerprints_unless_repetitive(block, Repeats::<1024, 512>::new()),
    }
}

/// Whether samples from all over `block` hold no text, and have two equal bytes about as rarely as
/// by chance.
fn has_uniform_bytes(block: &[u8]) -> bool {
    let (mut counts, mut text_samples) = ([0u32; 256], 0);
    let samples = (block.len() / STRATUM_LEN).clamp(MIN_SAMPLES, MAX_SAMPLES);
    // In 256ths of a byte, so that the strata reach the end of the block.
    let stride = (block.len() as u64) * 256 / samples as u64;
    let (slack, mut random) = (stride / 256 - SAMPLE_LEN as u64 + 1, 1u64);
    for stratum in 0..samples as u64 {
        random = random.wrapping_mul(MULTIPLIER).wrapping_add(1);
        let start = stratum * stride / 256 + (((random >> 40) * slack) >> 24);
        let Some(sample) = block[start as usize..].first_chunk::<SAMPLE_LEN>() else { break };
        sample.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        text_samples += usize::from(has_one_top_bit(sample));
    }
    if text_samples >= MIN_TEXT_SAMPLES {
        return false;
    }
    let pairs = |count: u32| count * count.saturating_sub(1);
    let total = (samples * SAMPLE_LEN) as u32;
    let by_chance = pairs(total) / 256;
    // A sixteenth more pairs would save less than coding adds. The last term is four standard
    // deviations of the count in noise.
    counts.into_iter().map(pairs).sum::<u32>() <= by_chance + by_chance / 16 + total / 3
}

/// Whether every byte of `sample` has the same top bit.
#[inline]
fn has_one_top_bit(sample: &[u8; SAMPLE_LEN]) -> bool {
    const TOP_BITS: u128 = u128::MAX / 0xff * 0x80;
    matches!(u128::from_le_bytes(*sample) & TOP_BITS, 0 | TOP_BITS)
}

/// Compares the words at the anchors of `block`, and fingerprints it unless many are the same.
fn fingerprints_unless_repetitive<const NEAR: usize, const FAR: usize>(
    block: &[u8],
    mut repeats: Repeats<NEAR, FAR>,
) -> Option<Fingerprints> {
    let mut fingerprints = Fingerprints::new(block.len());
    let visit = |before: usize| {
        let Some(near) = word_at(block, before + 1).map(hash) else { return };
        repeats.add(near);
        // Anchors that every length of block has rank first, so that a message keeps its
        // fingerprints when it grows past `MAX_DENSE_LEN`.
        let rank = u64::from(block[before] != ANCHOR_BYTES[0]) << 63 | near >> 1;
        if rank < fingerprints.bar {
            fingerprints.insert(rank, word_at(block, before + 1 + FINGERPRINT_SPAN));
        }
    };
    let [first, second, third] = ANCHOR_BYTES;
    match block.len() {
        ..=MAX_DENSE_LEN => memchr::memchr3_iter(first, second, third, block).for_each(visit),
        _ => memchr::memchr_iter(first, block).for_each(visit),
    }
    (repeats.found <= repeats.anchors / ANCHORS_PER_REPEAT).then_some(fingerprints)
}

#[inline]
fn word_at(block: &[u8], at: usize) -> Option<u64> {
    block.get(at..)?.first_chunk().map(|&word| u64::from_le_bytes(word))
}

const MULTIPLIER: u64 = 0x9e37_79b9_7f4a_7c15;

/// The top half of the result depends on all of `word`.
#[inline]
fn hash(word: u64) -> u64 {
    word.wrapping_mul(MULTIPLIER)
}

/// Counts the anchors of one block whose word was also at an earlier anchor.
struct Repeats<const NEAR: usize, const FAR: usize> {
    /// The hashes of recent anchors. Each entry reaches back about 256 bytes more.
    near: [u32; NEAR],
    /// The hashes of one anchor in [`FAR_SPACING`].
    far: [u32; FAR],
    anchors: usize,
    found: usize,
}

impl<const NEAR: usize, const FAR: usize> Repeats<NEAR, FAR> {
    fn new() -> Self {
        Self { near: [0; _], far: [0; _], anchors: 0, found: 0 }
    }

    #[inline]
    fn add(&mut self, hash: u64) {
        let (slot, check) = ((hash >> 48) as usize, (hash >> 16) as u32 | 1);
        let exchange = |entry: &mut u32| std::mem::replace(entry, check) == check;
        let is_near = exchange(&mut self.near[slot % NEAR]);
        let is_far =
            slot.is_multiple_of(FAR_SPACING) && exchange(&mut self.far[slot / FAR_SPACING % FAR]);
        self.anchors += 1;
        // An anchor in the far table stands for those that were left out of it.
        self.found += if is_near { 1 } else { usize::from(is_far) * FAR_SPACING };
    }
}

/// The few anchors of a block whose hashes rank lowest (a bottom-k sketch). Blocks that share most
/// of their bytes, at any offset, share most of these.
pub(super) struct Fingerprints {
    /// The first `len` count, in rising order. Each is the top half of an anchor's rank, above a
    /// hash of the word [`FINGERPRINT_SPAN`] further on. [`u64::MAX`] marks an empty place.
    least: [u64; MAX_FINGERPRINTS],
    len: usize,
    /// The last of those that count, which a rank must be below to get in.
    bar: u64,
}

impl Fingerprints {
    fn new(block_len: usize) -> Self {
        let len = MAX_FINGERPRINTS.min(2 + block_len / LEN_PER_FINGERPRINT);
        Self { least: [u64::MAX; _], len, bar: u64::MAX }
    }

    /// An anchor too near the end of the block has no `far_word`, and is left out.
    #[inline(never)]
    fn insert(&mut self, rank: u64, far_word: Option<u64>) {
        let Some(far_word) = far_word else { return };
        let mut new = rank >> 32 << 32 | hash(far_word) >> 32;
        for kept in &mut self.least[..self.len] {
            (*kept, new) = (new.min(*kept), new.max(*kept));
        }
        self.bar = self.least[self.len - 1];
    }

    /// Each fingerprint, hashed again because the lowest ranks all start with zeros.
    pub(super) fn iter(&self) -> impl Iterator<Item = u32> {
        let kept = self.least[..self.len].iter().filter(|&&least| least != u64::MAX);
        kept.map(|&least| (hash(least) >> 32) as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn noise(seed: u64, len: usize) -> Vec<u8> {
        let mut next = crate::testing::numbers(seed);
        (0..len).map(|_| (next() >> 23) as u8).collect()
    }

    #[test]
    fn only_uniform_bytes_without_repeats_are_noise() {
        let noise = noise(1, 65_536);
        assert!(is_noise(&noise) && is_noise(&noise[..MIN_LEN]));
        assert!(!is_noise(&noise[..MIN_LEN - 1]));
        assert!(!is_noise(&noise[..8192].repeat(4)));
        assert!(!is_noise(&noise.iter().map(|byte| byte & 0x7f).collect::<Vec<_>>()));
    }

    #[test]
    fn noise_of_any_length_is_noise() {
        for len in (MIN_LEN..9000).chain([65_535, 65_536, 1 << 20, 20 << 20]) {
            assert!(is_noise(&noise(len as u64, len)), "{len}");
        }
    }

    #[test]
    fn padding_is_found_at_every_period() {
        let noise = noise(2, 65_536);
        for (len, period) in [4096, 32_768, 65_536].into_iter().flat_map(|len| {
            (8..=2100).chain([len / 8, len / 2, len]).map(move |period| (len, period))
        }) {
            let mut block = noise[..len].to_vec();
            for record in block.chunks_exact_mut(period) {
                record[period - period / 4..].fill(0);
            }
            assert!(!is_noise(&block), "{period} in {len}");
        }
    }
}
