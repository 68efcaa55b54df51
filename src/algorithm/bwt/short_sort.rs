//! Sorting the suffixes of a short block, for which libsais takes longer to set up than to sort.
//!
//! A radix sort orders the suffixes by their first few bytes, which settles nearly all of a short
//! message, and an insertion sort does the rest. A block with many long repeats would make the
//! insertion sort quadratic, so it gives up early and leaves that block to libsais.

const MAX_BLOCK_LEN: usize = 2048;
/// The bytes of each suffix that the radix sort goes by.
const RADIX_PASSES: usize = 4;
/// How many keys the insertion sort may compare, for each byte of the block.
const COMPARISONS_PER_BYTE: usize = 8;
/// The bytes of each suffix that are compared as one number.
const KEY_LEN: usize = 8;

/// Fills `sorted` with the transform of `block` and returns the primary index, unless it gives up.
pub(super) fn transform(block: &[u8], sorted: &mut [u8], scratch: &mut Vec<i32>) -> Option<i32> {
    if block.len() > MAX_BLOCK_LEN {
        return None;
    }
    scratch.resize(2 * (block.len() + 1), 0);
    let (rows, spare) = bytemuck::cast_slice_mut(scratch).split_at_mut(block.len() + 1);
    let rows = radix_sort(block, rows, spare);
    insertion_sort(block, &mut rows[1..])?;

    let primary = rows.iter().position(|&suffix| suffix == 0)?;
    let (before, after) = sorted.split_at_mut(primary);
    for (bytes, rows) in [(before, &rows[..primary]), (after, &rows[primary + 1..])] {
        bytes.iter_mut().zip(rows).for_each(|(byte, &suffix)| *byte = block[suffix as usize - 1]);
    }
    Some(primary as i32)
}

/// Where each suffix starts, in the order of their first [`RADIX_PASSES`] bytes.
fn radix_sort<'a>(
    block: &[u8],
    mut rows: &'a mut [u32],
    mut spare: &'a mut [u32],
) -> &'a mut [u32] {
    let mut first_rows = [0u16; 256];
    block.iter().for_each(|&byte| first_rows[usize::from(byte)] += 1);
    let highest = block.iter().copied().max().unwrap_or(0);
    let mut total = 1;
    for row in &mut first_rows[..=usize::from(highest)] {
        (*row, total) = (total, total + *row);
    }
    // The empty suffix is row 0 from the start.
    rows.iter_mut().zip((0..=block.len() as u32).rev()).for_each(|(row, suffix)| *row = suffix);
    spare[0] = rows[0];
    for _ in 0..RADIX_PASSES {
        // Suffixes that start with the same byte are in the order of what follows that byte.
        let mut next_rows = first_rows;
        for longer in rows.iter().map(|suffix| suffix.wrapping_sub(1)) {
            let Some(&byte) = block.get(longer as usize) else { continue };
            let row = &mut next_rows[usize::from(byte)];
            spare[usize::from(*row)] = longer;
            *row += 1;
        }
        (rows, spare) = (spare, rows);
    }
    rows
}

/// Finishes the order of `rows`, or gives up with `None`.
fn insertion_sort(block: &[u8], rows: &mut [u32]) -> Option<()> {
    let mut padded = [0; MAX_BLOCK_LEN + KEY_LEN];
    padded[..block.len()].copy_from_slice(block);
    let key = |suffix: usize| {
        padded[suffix % MAX_BLOCK_LEN..].first_chunk().map_or(0, |&key| u64::from_be_bytes(key))
    };
    let mut comparisons_left = COMPARISONS_PER_BYTE * block.len();
    let mut is_before = |first: u32, second: u32| {
        let (mut first, mut second) = (first as usize, second as usize);
        loop {
            comparisons_left = comparisons_left.checked_sub(1)?;
            if key(first) != key(second) {
                return Some(key(first) < key(second));
            }
            (first, second) = (first + KEY_LEN, second + KEY_LEN);
            if first.max(second) >= block.len() {
                // One suffix has ended, so it is a prefix of the other.
                return Some(first > second);
            }
        }
    };
    for start in 1..rows.len() {
        let (suffix, mut row) = (rows[start], start);
        while row > 0 && is_before(suffix, rows[row - 1])? {
            rows[row] = rows[row - 1];
            row -= 1;
        }
        rows[row] = suffix;
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn by_definition(block: &[u8]) -> (i32, Vec<u8>) {
        let mut rows = Vec::from_iter(0..=block.len());
        rows.sort_by_key(|&suffix| &block[suffix..]);
        let primary = rows.iter().position(|&suffix| suffix == 0).unwrap();
        rows.remove(primary);
        (primary as i32, rows.iter().map(|&suffix| block[suffix - 1]).collect())
    }

    fn by_sorting(block: &[u8]) -> Option<(i32, Vec<u8>)> {
        let mut sorted = vec![0; block.len()];
        Some((transform(block, &mut sorted, &mut vec![7; 9])?, sorted))
    }

    #[test]
    fn long_repeats_are_given_up_and_the_longest_ordinary_block_is_not() {
        assert_eq!(by_sorting(&[0; MAX_BLOCK_LEN]), None);
        assert_eq!(by_sorting(&b"abcdefg".repeat(200)), None);
        let mut next = crate::testing::numbers(1);
        let block = Vec::from_iter((0..MAX_BLOCK_LEN).map(|_| next() as u8));
        assert_eq!(by_sorting(&block), Some(by_definition(&block)));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(2000))]

        /// Zeros matter, since they also follow the block's end.
        #[test]
        fn the_order_is_that_of_whole_suffixes(
            start in prop::collection::vec(prop::sample::select(&[0, 0, 1, 255][..]), 1..60),
            repeated_len in 0..30usize,
        ) {
            let block = [&start, &start[..repeated_len.min(start.len())]].concat();
            let sorted = by_sorting(&block);
            prop_assume!(sorted.is_some());
            prop_assert_eq!(sorted, Some(by_definition(&block)));
        }
    }
}
