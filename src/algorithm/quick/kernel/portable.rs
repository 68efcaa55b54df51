//! The reference kernel: plain loops.

use std::array::from_fn;

use super::{COMPACTIONS, Kernel, LANES, Row, STARTS, Slice};
use crate::algorithm::cpu::Portable;

#[inline(always)]
fn rounded_product(a: i16, b: i16) -> i16 {
    ((i32::from(a) * i32::from(b) + (1 << 14)) >> 15) as i16
}

#[inline(always)]
fn starts(lanes: [i16; LANES]) -> [i16; LANES] {
    from_fn(|lane| lanes[lane] & STARTS.0[lane])
}

impl Kernel for Portable {
    type Lanes = [i16; LANES];

    #[inline(always)]
    fn load(self, row: &Row) -> Self::Lanes {
        row.0
    }

    #[inline(always)]
    fn blend(self, row: &mut Row, from: Self::Lanes, Row(to): &Row, Row(rates): &Row) {
        let starts = starts(from);
        let step = |lane: usize| rounded_product(to[lane].wrapping_sub(starts[lane]), rates[lane]);
        row.0 = from_fn(|lane| from[lane].wrapping_add(step(lane)));
    }

    #[inline(always)]
    fn find(self, row: &Row, range: u32, point: u32) -> (usize, Slice) {
        let factor = u32::from((2 * range) as u16);
        let scaled = starts(row.0).map(|start| ((u32::from(start as u16) * factor) >> 16) as i16);
        let begun: u16 = scaled.iter().map(|&start| u16::from(start <= point as i16)).sum();
        let lane = usize::from(begun) - 1;
        (lane, row.slice(lane, range))
    }

    #[inline(always)]
    fn compact(self, bytes: u64, chosen: u8) -> u64 {
        let (bytes, order) = (bytes.to_le_bytes(), COMPACTIONS[usize::from(chosen)]);
        u64::from_le_bytes(order.map(|at| bytes.get(usize::from(at)).copied().unwrap_or(0)))
    }
}
