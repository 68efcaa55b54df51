//! Finding and copying repeats.

use super::IS_SLIM;

/// How many bytes at the start of `a` and `b` are equal.
#[inline(always)]
pub(super) fn common_prefix_len(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (&a, &b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
        let difference = u64::from_le_bytes(a) ^ u64::from_le_bytes(b);
        if difference != 0 {
            return len + difference.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    let end = a.len().min(b.len());
    if let (false, Some(&a), Some(&b)) = (IS_SLIM, a[..end].last_chunk(), b[..end].last_chunk()) {
        // The last eight bytes overlap some that are known to be equal, which spares a loop.
        return end - 8
            + (u64::from_le_bytes(a) ^ u64::from_le_bytes(b)).trailing_zeros() as usize / 8;
    }
    len + a[len..].iter().zip(&b[len..]).take_while(|(a, b)| a == b).count()
}

/// Appends `len` bytes from `distance` back, which is from 1 to `out.len()`. They may overlap
/// what is being appended.
#[inline]
pub(super) fn repeat(distance: usize, len: usize, out: &mut Vec<u8>) {
    let (from, end) = (out.len() - distance, out.len() + len);
    while out.len() < end {
        out.extend_from_within(from..out.len().min(from + end - out.len()));
    }
}
