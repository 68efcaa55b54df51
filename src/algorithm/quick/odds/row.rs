//! One row of frequencies, and how it learns.

use crate::algorithm::quick::kernel::{Kernel, LANES, Row};

/// How many lessons a row takes before its learning stops slowing down.
///
/// A row's age counts from this number to one short of twice it, so one byte holds both.
#[derive(Clone, Copy)]
pub(in super::super) enum Patience {
    Eight = 8,
    Sixteen = 16,
    ThirtyTwo = 32,
    SixtyFour = 64,
    Most = 128,
}

/// For each age, how far a row moves, out of 2^15. The first lane is how much older it gets.
static RATES: [Row; 256] = {
    let (mut rates, mut age) = ([Row([0; LANES]); 256], 0usize);
    while age < rates.len() {
        let lessons = if age < Patience::Eight as usize { age } else { age - (1 << age.ilog2()) };
        rates[age] = Row([((1 << 21) / (340 + 92 * lessons + lessons * lessons)) as i16; LANES]);
        rates[age].0[0] = (age < 7 || !(age + 1).is_power_of_two()) as i16;
        age += 1;
    }
    rates
};

/// What a row moves towards, for each outcome. Lanes stay two apart, which is one unit of the
/// narrowest range. The first is as good as one, so that the same arithmetic ages the header.
static CERTAIN: [Row; LANES] = {
    let (mut rows, mut cell) = ([Row([0; LANES]); LANES], 0);
    while cell < LANES * LANES {
        let (outcome, lane) = (cell / LANES, cell % LANES);
        let start = if lane > outcome { (1 << 15) - 2 * (LANES - lane) } else { 2 * lane };
        rows[outcome].0[lane] = if lane == 0 { i16::MAX } else { start as i16 };
        cell += 1;
    }
    rows
};

/// What a row's first lane holds: the top byte of its context's key, above its age.
#[derive(Clone, Copy)]
pub(super) struct Header(i16);

impl Header {
    #[inline(always)]
    pub(super) const fn new(key: u32, age: u8) -> Self {
        Self(i16::from_le_bytes([age, (key >> 24) as u8]))
    }
}

impl Row {
    /// A row that knows nothing.
    pub(super) const fn even(header: Header) -> Self {
        let (mut row, mut lane) = (Self([header.0; LANES]), 1);
        while lane < LANES {
            row.0[lane] = (lane << 11) as i16;
            lane += 1;
        }
        row
    }

    #[inline(always)]
    pub(super) fn is_for(&self, key: u32) -> bool {
        // Reading the tag as a byte saves the coding loops a shift and a register.
        let tag_at = usize::from(cfg!(target_endian = "little"));
        bytemuck::bytes_of(self)[tag_at] == (key >> 24) as u8
    }

    #[inline(always)]
    pub(super) fn learn(&mut self, kernel: impl Kernel, outcome: usize) {
        let rates = &RATES[usize::from(self.0[0] as u8)];
        kernel.blend(self, kernel.load(self), &CERTAIN[outcome % LANES], rates);
    }

    /// Becomes `odds` under a new header, and learns.
    #[inline(always)]
    pub(super) fn inherit<K: Kernel>(
        &mut self,
        kernel: K,
        odds: K::Lanes,
        header: Header,
        outcome: usize,
    ) {
        let rates = &RATES[usize::from(header.0 as u8)];
        kernel.blend(self, odds, &CERTAIN[outcome % LANES], rates);
        self.0[0] = header.0.wrapping_add(rates.0[0]);
    }
}
