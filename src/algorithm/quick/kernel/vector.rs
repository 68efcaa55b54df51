//! The kernel for 128-bit vectors, where a row is two registers.

use wide::{i8x16, i16x8, u8x16};

use super::{COMPACTIONS, Kernel, Row, STARTS, Slice};
use crate::algorithm::cpu::{Vector, halves, joined};

#[inline(always)]
fn starts([low, high]: [i16x8; 2]) -> [i16x8; 2] {
    [low & halves(&STARTS.0)[0], high]
}

impl Kernel for Vector {
    type Lanes = [i16x8; 2];

    #[inline(always)]
    fn load(self, row: &Row) -> Self::Lanes {
        halves(&row.0)
    }

    #[inline(always)]
    fn blend(self, row: &mut Row, from: Self::Lanes, to: &Row, rates: &Row) {
        let starts = starts(from);
        let (to, rates) = (self.load(to), self.load(rates));
        row.0 = joined([
            from[0] + (to[0] - starts[0]).mul_scale_round(rates[0]),
            from[1] + (to[1] - starts[1]).mul_scale_round(rates[1]),
        ]);
    }

    #[inline(always)]
    fn find(self, row: &Row, range: u32, point: u32) -> (usize, Slice) {
        // NEON and WebAssembly have no quick high half of a product, so the point is scaled and not
        // the edges.
        let last_behind = i16x8::splat(((point << 15 | 0x7fff) / range.max(1)) as i16);
        let [low, high] = self.load(row);
        let ahead = joined([low.simd_gt(last_behind), high.simd_gt(last_behind)]);
        let ahead = i8x16::from_i16x16_saturate(ahead.into());
        let lane = (ahead.to_bitmask() >> 1 | 1 << 15).trailing_zeros() as usize;
        (lane, row.slice(lane, range))
    }

    #[inline(always)]
    fn compact(self, bytes: u64, chosen: u8) -> u64 {
        let widen = |eight: u64| u8x16::new(u128::from(eight).to_le_bytes());
        let order = widen(u64::from_le_bytes(COMPACTIONS[usize::from(chosen)]));
        u128::from_le_bytes(widen(bytes).shuffle_zeroing(order).to_array()) as u64
    }
}
