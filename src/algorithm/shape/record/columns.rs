//! A *column* is one offset in one kind of record. It remembers what each way of coding has cost.
//!
//! Numbers need no declared width: each byte is predicted by itself, and the error of each
//! prediction carries into the next byte, as it does in a little-endian sum.

use crate::algorithm::shape::table::approach;

/// The reference's byte; that plus its step from the record before; the previous record's byte.
pub(super) const PREDICTORS: usize = 3;

/// Costs are in units of this share of a bit.
const UNITS_PER_BIT: u32 = 24;
/// A literal is kept until a residual promises to cost this much less.
const MARGIN: u8 = 12;
/// A residual that costs more than this is noise, and modelling it would only add to it.
const NOISE_COST: u8 = 160;
/// A column whose reference costs more than this stays out of spans.
const UNSTEADY_COST: u8 = 24;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Column {
    literal_cost: u8,
    pub(super) costs: [u8; PREDICTORS],
    /// How well it would have done as its kind's discriminant.
    pub(super) merit: i8,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    /// The byte itself, from its contexts.
    Literal,
    /// Its difference from the best predictor.
    Residual,
    /// Eight raw bits.
    Raw,
}

impl Column {
    pub(super) const NEW: Self = Self { literal_cost: 0, costs: [NOISE_COST; _], merit: 0 };

    /// A new column that `predictor` carries into, and so is probably the next byte of a number.
    #[inline(always)]
    pub(super) fn continuing(predictor: Option<usize>) -> Self {
        let cost = |other| if predictor == Some(other) { 40 } else { NOISE_COST };
        Self { costs: std::array::from_fn(cost), ..Self::NEW }
    }

    /// The cheapest predictor, the first among equals.
    #[inline(always)]
    pub(super) fn best_predictor(self) -> usize {
        let [first, second, third] = self.costs;
        if third < first.min(second) { 2 } else { usize::from(second < first) }
    }

    #[inline(always)]
    pub(super) fn best_cost(self) -> u8 {
        let [first, second, third] = self.costs;
        first.min(second).min(third)
    }

    #[inline(always)]
    pub(super) fn method(self, uses: u8) -> Method {
        match self.best_cost() {
            cost if self.literal_cost <= cost.saturating_add(MARGIN) => Method::Literal,
            cost if cost > NOISE_COST && uses > 2 => Method::Raw,
            _ => Method::Residual,
        }
    }

    #[inline(always)]
    pub(super) fn is_unsteady(self, uses: u8) -> bool {
        self.costs[0] > UNSTEADY_COST && uses > 1
    }

    #[inline(always)]
    pub(super) fn learn_residuals(&mut self, errors: [i32; PREDICTORS], uses: u8) {
        /// What a residual costs, by its low byte.
        static COSTS: [u8; 256] = {
            let (mut costs, mut residual) = ([0; 256], 1);
            while residual < costs.len() {
                costs[residual] =
                    ((residual as i8).unsigned_abs().ilog2() * UNITS_PER_BIT + 68) as u8;
                residual += 1;
            }
            costs
        };
        for (cost, error) in self.costs.iter_mut().zip(errors) {
            approach(cost, COSTS[usize::from(error as u8)], uses);
        }
    }

    /// Learns from a literal whose two nibbles had these chances, out of 65,536.
    #[inline(always)]
    pub(super) fn learn_literal(&mut self, chances: [u32; 2], uses: u8) {
        let cost = |chance: u32| {
            let whole = chance.max(1).ilog2();
            let fraction = (chance << (16 - whole)) & 0xffff;
            (16 - whole) * UNITS_PER_BIT - ((fraction * UNITS_PER_BIT) >> 16)
        };
        approach(
            &mut self.literal_cost,
            (cost(chances[0]) + cost(chances[1])).min(255) as u8,
            uses,
        );
    }

    /// Makes literals look a little cheaper, so that they are tried again in the end.
    #[inline(always)]
    pub(super) fn favour_literals(&mut self) {
        self.literal_cost = self.literal_cost.saturating_sub(1);
    }
}
