use proptest::prelude::*;

use super::*;
use crate::algorithm::cpu::{Portable, Vector};

/// Every operation, on one set of inputs.
#[derive(Clone, Copy)]
struct Probe {
    rows: [Row; 2],
    windows: [[u8; WINDOW]; 2],
    rate: i16,
    range: i16,
    bits: u64,
}

impl Task for Probe {
    type Output = (Row, [u64; 7], Slice);

    #[inline(always)]
    fn run<K: Kernel>(self, kernel: K) -> Self::Output {
        let Self { rows: [from, to], windows: [a, b], rate, range, bits } = self;
        let mut blended = Row::default();
        kernel.blend(&mut blended, kernel.load(&from), &to, &Row([rate; LANES]));
        let (lane, slice) = kernel.find(&from, range as u32, (rate % range) as u32);
        let half: &[u8; HALF] = &a.as_chunks().0[1];
        let count = (rate as usize % LANES).min(bits.count_ones() as usize);
        let numbers = [
            lane as u64,
            kernel.within(&a, [0..=8, b'0'..=b'9', b'_'..=b'_', 0x80..=0xff]),
            kernel.within(half, [b'a'..=b'z', 0xff..=0xff]),
            kernel.equal(&a, &b),
            kernel.equal(half, &b.as_chunks().0[0]),
            kernel.compact(bits, rate as u8),
            kernel.after_nth(bits, count) as u64,
        ];
        (blended, numbers, slice)
    }
}

/// Rows of rising cumulative frequencies, with any header in lane 0.
fn row() -> impl Strategy<Value = Row> {
    (any::<i16>(), prop::array::uniform16(0..i16::MAX)).prop_map(|(header, mut lanes)| {
        lanes.sort_unstable();
        lanes[0] = header;
        Row(lanes)
    })
}

proptest! {
    #![proptest_config(crate::testing::seeded(4096))]

    #[test]
    fn every_kernel_equals_the_portable_one(
        rows in [row(), row()], window: [[u8; HALF]; 2], rate in 0..i16::MAX,
        range in 1 << 14..i16::MAX, bits: [u64; 2], is_sparse: bool,
    ) {
        let a: [u8; WINDOW] = window.as_flattened().try_into().unwrap();
        let b = std::array::from_fn(|at| a[at] ^ (bits[1] >> at & 1) as u8);
        let bits = if is_sparse { bits[0] & bits[1] & bits[0] >> 7 } else { bits[0] };
        let probe = Probe { rows, windows: [a, b], rate, range, bits };
        let expected = probe.run(Portable);
        prop_assert_eq!(probe.run(Vector), expected);
        prop_assert_eq!(dispatch(probe), expected);

        let (len, count) = (expected.1[6] as u32, (rate as u32 % 16).min(bits.count_ones()));
        let passed = bits & u64::MAX.unbounded_shr(64 - len);
        prop_assert_eq!((passed.count_ones(), 64 - passed.leading_zeros()), (count, len));
    }
}
