//! One row of cumulative frequencies, and how it learns.

use crate::algorithm::quick::kernel::{Kernel, LANES, Row};

/// How fast a row learns in the end. Every row starts by moving a fifth of the way to each outcome,
/// and slows with each update: to about 1/16 at `Fastest`, and 1/440 at `Slowest`.
///
/// A variant's value is the age at which a row starts. The age rises with each update and stops one
/// short of twice that value, so one byte holds both the rate and the count of updates.
#[derive(Clone, Copy)]
pub(in super::super) enum LearningRate {
    Fastest = 8,
    Fast = 16,
    Medium = 32,
    Slow = 64,
    Slowest = 128,
}

/// For each age, the share of the way to its target that a row moves in one update, out of 2^15.
/// Lane 0 holds what the update adds to the age instead: 1, or 0 once the age has stopped.
static RATES: [Row; 256] = {
    let (mut rates, mut age) = ([Row([0; LANES]); 256], 0usize);
    while age < rates.len() {
        let updates =
            if age < LearningRate::Fastest as usize { age } else { age - (1 << age.ilog2()) };
        rates[age] = Row([((1 << 21) / (340 + 92 * updates + updates * updates)) as i16; LANES]);
        rates[age].0[0] = (age < 7 || !(age + 1).is_power_of_two()) as i16;
        age += 1;
    }
    rates
};

/// For each outcome, the row that an update moves towards. It gives all the probability to that
/// outcome, except that every lane keeps a width of 2, which is one unit of the narrowest range.
///
/// Lane 0 of a row is its [`Header`], not a frequency. The target there is `i16::MAX`, which is as
/// near to 1.0 as a lane can be, so [`Kernel::blend`] adds exactly lane 0 of [`RATES`] to the
/// header. One vector operation thus updates both the frequencies and the age.
static TARGETS: [Row; LANES] = {
    let (mut rows, mut cell) = ([Row([0; LANES]); LANES], 0);
    while cell < LANES * LANES {
        let (outcome, lane) = (cell / LANES, cell % LANES);
        let start = if lane > outcome { (1 << 15) - 2 * (LANES - lane) } else { 2 * lane };
        rows[outcome].0[lane] = if lane == 0 { i16::MAX } else { start as i16 };
        cell += 1;
    }
    rows
};

/// What a row's lane 0 holds. The high byte is a tag, the top byte of the row's key, and the low
/// byte is the row's age.
#[derive(Clone, Copy)]
pub(super) struct Header(i16);

impl Header {
    #[inline(always)]
    pub(super) const fn new(key: u32, age: u8) -> Self {
        Self(i16::from_le_bytes([age, (key >> 24) as u8]))
    }
}

impl Row {
    /// A row in which all lanes are equally likely.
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
        (self.0[0] >> 8) as u8 == (key >> 24) as u8
    }

    /// Gives what [`is_for`](Self::is_for) does, but reads the tag as a byte. That saves the
    /// writer's loop a shift and a register, and costs the reader's more than it saves.
    #[inline(always)]
    pub(super) fn is_for_by_byte(&self, key: u32) -> bool {
        let tag_at = usize::from(cfg!(target_endian = "little"));
        bytemuck::bytes_of(self)[tag_at] == (key >> 24) as u8
    }

    #[inline(always)]
    pub(super) fn learn(&mut self, kernel: impl Kernel, outcome: usize) {
        let rates = &RATES[usize::from(self.0[0] as u8)];
        kernel.blend(self, kernel.load(self), &TARGETS[outcome % LANES], rates);
    }

    /// Becomes a copy of `frequencies` under a new header, and then learns `outcome`.
    #[inline(always)]
    pub(super) fn inherit<K: Kernel>(
        &mut self,
        kernel: K,
        frequencies: K::Lanes,
        header: Header,
        outcome: usize,
    ) {
        let rates = &RATES[usize::from(header.0 as u8)];
        kernel.blend(self, frequencies, &TARGETS[outcome % LANES], rates);
        self.0[0] = header.0.wrapping_add(rates.0[0]);
    }
}
