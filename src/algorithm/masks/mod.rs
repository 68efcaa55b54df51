//! Tests on 32 or 64 bytes at once, each of which gives a mask with a bit for each byte. Every
//! implementation gives the same bits.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod portable;
#[cfg(any(target_arch = "aarch64", target_feature = "simd128", test))]
mod vector;

use std::ops::RangeInclusive;

pub(super) trait Masks: Copy {
    /// A mask of the bytes that are in one of `ranges`, with the first byte's bit lowest.
    fn within<const N: usize, const R: usize>(
        self,
        bytes: &[u8; N],
        ranges: [RangeInclusive<u8>; R],
    ) -> u64;

    /// A mask of the bytes that are equal in `a` and `b`.
    fn equal<const N: usize>(self, a: &[u8; N], b: &[u8; N]) -> u64;
}

/// A mask of the bytes that are not part of a word or number.
#[inline(always)]
pub(super) fn delimiters<const N: usize>(kernel: impl Masks, bytes: &[u8; N]) -> u64 {
    !kernel.within(bytes, [b'0'..=b'9', b'A'..=b'Z', b'a'..=b'z', 0x80..=0xff])
}

/// A mask with a bit for each of the first `len` bytes.
#[inline(always)]
pub(super) fn first_bits(len: usize) -> u64 {
    !(u64::MAX.unbounded_shl(len.min(64) as u32))
}
