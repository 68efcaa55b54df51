//! Noticing, for a fraction of the cost of trying, that a block will not shrink.

/// Shorter blocks are too few samples, and may well repeat an earlier message.
const MIN_LEN: usize = 1024;
const SAMPLES: usize = 64;
const SAMPLE_LEN: usize = 64;

/// Whether `block` looks encrypted or already compressed.
#[inline]
pub(super) fn is_noise(block: &[u8]) -> bool {
    block.len() >= MIN_LEN && has_even_bytes(block) && !has_repeats(block)
}

/// Whether two bytes drawn from all over the block are equal about as rarely as by chance.
fn has_even_bytes(block: &[u8]) -> bool {
    let mut counts = [0u32; 256];
    for stretch in block.chunks(block.len().div_ceil(SAMPLES)) {
        stretch.iter().take(SAMPLE_LEN).for_each(|&byte| counts[usize::from(byte)] += 1);
    }
    let pairs = |count: u32| count * count.saturating_sub(1);
    let by_chance = pairs(counts.iter().sum()) / 256;
    counts.into_iter().map(pairs).sum::<u32>() <= by_chance + by_chance / 5
}

/// Compares what follows each occurrence of one byte, which samples both copies of a repeat alike.
fn has_repeats(block: &[u8]) -> bool {
    let mut seen = [0u64; 256];
    let (mut anchors, mut repeats) = (0usize, 0);
    for position in memchr::memchr_iter(block[0], &block[..block.len() - 8]) {
        let word = block[position + 1..].first_chunk().map_or(0, |&word| u64::from_le_bytes(word));
        let slot = (word.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as usize;
        anchors += 1;
        repeats += usize::from(std::mem::replace(&mut seen[slot], word) == word);
    }
    repeats > anchors / 16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_even_bytes_without_repeats_are_noise() {
        let mut next = crate::testing::numbers(1);
        let noise: Vec<u8> = (0..65_536).map(|_| next() as u8).collect();
        assert!(is_noise(&noise) && is_noise(&noise[..MIN_LEN]));
        assert!(!is_noise(&noise[..MIN_LEN - 1]));
        assert!(!is_noise(&noise[..8192].repeat(4)));
        assert!(!is_noise(&noise.iter().map(|byte| byte & 0x7f).collect::<Vec<_>>()));
    }
}
