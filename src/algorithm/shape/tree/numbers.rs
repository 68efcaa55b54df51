//! A number that nothing offers: its difference from whichever base has lately been nearest.
//!
//! A string of decimal digits counts as a number too.

use super::{
    field::{Field, Rate},
    float::{Format, MAX_SCALE},
    sources::{CHEAP_WIDTH, Offers, Source},
    tags::Leaf,
    token::{self, MAX_DIGITS, Token, decimal_value},
    values::{Coded, Occurrence},
    walk::Walk,
    wire::Type,
};
use crate::algorithm::{
    mixing::{history::Window, kernel::Kernel},
    shape::{
        coder::{FieldSide, bit_len, low_mask},
        keys::key,
        table::approach,
    },
};

/// How many numbers a difference may be taken from. In order they are: zero; the field's last value;
/// its value for this key; the last number of that size in any field; the pointer's value; and the
/// pointer's value, moved as far as that last number has.
pub(super) const BASES: usize = 6;
const ZERO: usize = 0;
const LAST: usize = 1;
/// The counts of bytes from 0 to 8, and one more size for `fixed32`.
pub(super) const SIZES: usize = 10;

/// What times and amounts are often rounded to.
const UNITS: [u64; 5] = [10, 60, 1000, 1_000_000, 1_000_000_000];
/// Widths below this take one choice.
const DIRECT_WIDTHS: u32 = 12;
/// How many bits after a difference's leading one are modelled.
const TOP_BITS: u32 = 3;

/// How an encoder codes a value.
#[derive(Clone, Copy, Default)]
pub(super) struct Plan {
    pub(super) source: Source,
    /// The index of a unit, a shift, a decimal's scale or a dictionary's entry.
    pub(super) unit: u32,
    /// In two's complement. For a float that has no base, its own bits.
    pub(super) difference: u64,
}

impl Plan {
    /// The bits in the magnitude of its difference.
    #[inline(always)]
    pub(super) fn width(self) -> u32 {
        width(self.difference)
    }
}

#[inline(always)]
fn width(difference: u64) -> u32 {
    bit_len(difference.cast_signed().unsigned_abs())
}

/// Numbers of one size in different fields are often related, as an end time is to a start time.
#[inline(always)]
pub(super) fn size_of_number(number: u64, ty: Type) -> usize {
    if ty == Type::Fixed32 { SIZES - 1 } else { bit_len(number).div_ceil(8) as usize }
}

#[derive(Clone, Copy)]
pub(super) struct Bases {
    all: [u64; BASES],
    /// The index of the cheapest.
    best: usize,
    /// How far the pointer's value was from the number of its size before it.
    pointer_step: u64,
}

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
    #[inline(always)]
    pub(super) fn bases(&self, leaf: Leaf, offers: &Offers) -> Bases {
        let ty = leaf.ty;
        let number =
            |source: Source| offers[source as usize].map(|token| token.number(self.history, ty));
        let last = number(Source::Last).unwrap_or(0);
        let [by_key, pointer] =
            [number(Source::ByKey).unwrap_or(last), number(Source::Pointer).unwrap_or(last)];
        let [neighbour, offered] = match ty {
            Type::Bytes => [last; 2],
            _ => self.trees.recent.numbers[size_of_number(last, ty)],
        };
        let (costs, pointer_step) =
            (self.trees.fields[leaf.slot].costs, pointer.wrapping_sub(offered));
        let cheapest =
            costs.into_iter().zip(0..).map(|(cost, at)| usize::from(cost) << 3 | at).min();
        let all = [0, last, by_key, neighbour, pointer, neighbour.wrapping_add(pointer_step)];
        Bases { all, best: cheapest.unwrap_or(0) % 8, pointer_step }
    }

    /// How an encoder would code its value as a number, if it is one.
    #[inline(always)]
    pub(super) fn plan_number(
        &self,
        value: &Occurrence<'m>,
        offers: &Offers,
        bases: &mut Option<Bases>,
    ) -> Option<Plan> {
        let (Leaf { ty, slot, .. }, digits) = (value.leaf, value.parsed.bytes);
        let number = match ty {
            Type::Bytes if !is_plain_decimal(digits) => return None,
            Type::Bytes => decimal_value(digits),
            _ => value.parsed.number,
        };
        let (field, Bases { all, best, .. }) =
            (&self.trees.fields[slot], *bases.insert(self.bases(value.leaf, offers)));
        let (base, plan) =
            (all[best], |source, unit, difference| Some(Plan { source, unit, difference }));
        let difference = number.wrapping_sub(base);
        if difference == 0 {
            return plan(Source::Base, 0, 0);
        }
        // The lowest bit that is left after the shift is a one, and need not be sent.
        let shift = difference.trailing_zeros();
        let odd_part = (difference.cast_signed() >> shift >> 1).cast_unsigned();
        let shifted = plan(Source::Shifted, shift, odd_part)
            .filter(|_| field.shifted > Rate(100) && shift >= 4);
        if let Some(format) = Format::of(ty) {
            if let Some(scale) = format.scale_of(number) {
                let steps = format.scaled(number, scale).wrapping_sub(format.scaled(base, scale));
                let is_narrower = |shifted: &Plan| shifted.width() + 4 < width(steps);
                return shifted.filter(is_narrower).or(plan(Source::Decimal, scale, steps));
            } else if best == ZERO && number >> (format.bits - 4) != 0 {
                return plan(Source::FloatOrHex, 0, number);
            }
        }
        if field.rounded > Rate(140) && number.is_multiple_of(10) && number > 0 {
            let at = UNITS.iter().rposition(|&unit| number.is_multiple_of(unit)).unwrap_or(0);
            let steps = (number / UNITS[at]).wrapping_sub(base / UNITS[at]);
            let is_narrower = |shifted: &Plan| shifted.width() + 4 < width(steps);
            return shifted.filter(is_narrower).or(plan(Source::Rounded, at as u32, steps));
        }
        shifted.or(plan(Source::Difference, 0, difference))
    }

    /// Codes the rest of `plan`, of which a decoder knows only the source. Returns `None` for what
    /// no encoder writes.
    #[inline(always)]
    pub(super) fn code_number(
        &mut self,
        value: &Occurrence<'m>,
        bases: &Bases,
        mut plan: Plan,
    ) -> Option<Coded> {
        let (Leaf { ty, slot, .. }, here) = (value.leaf, self.history.head());
        let format = Format::of(ty);
        let base = bases.all[bases.best];
        match plan.source {
            Source::Base => plan.difference = 0,
            Source::FloatOrHex => {
                plan.difference = self.code_float(value, format?, bases.all[LAST], plan.difference)
            }
            Source::Random | Source::Text | Source::Record => return None,
            _ => {
                if plan.source != Source::Difference {
                    plan.unit = self.code_unit(value, base, plan);
                }
                plan.difference = self.code_difference(value, bases, plan);
            }
        }
        let Plan { source, unit, difference } = plan;
        let number = match source {
            Source::Rounded => {
                let unit = UNITS.get(unit as usize)?;
                (base / unit).wrapping_add(difference).wrapping_mul(*unit)
            }
            Source::Shifted => base.wrapping_add((difference << 1 | 1).checked_shl(unit)?),
            Source::Decimal => {
                let format = format.filter(|_| unit <= MAX_SCALE)?;
                format.unscaled(format.scaled(base, unit).wrapping_add(difference), unit)
            }
            Source::FloatOrHex => difference,
            _ => base.wrapping_add(difference),
        };
        learn(&mut self.trees.fields[slot], slot.uses, bases, number, plan, format);
        let token = if ty == Type::Bytes {
            self.pass_digits(number);
            Token::read(self.history, here, ty)
        } else {
            self.pass_number(number, ty, true);
            Token { position: here, next: self.history.head(), value: number, start: here, len: 0 }
        };
        Some(Coded { token, source, was_costly: plan.width() > CHEAP_WIDTH })
    }

    #[inline(always)]
    fn code_unit(&mut self, value: &Occurrence<'m>, base: u64, plan: Plan) -> u32 {
        let path = value.leaf.path;
        let keys = [
            key!(UnitByField, path, plan.source),
            key!(UnitByKey, path, plan.source, value.key),
            key!(UnitByBase, path, plan.source, base >> 52, base.trailing_zeros() / 4),
        ];
        self.coder.nibbles(keys, 1, 1 + u32::from(plan.source == Source::Shifted), plan.unit.into())
            as u32
    }

    /// Codes the width of a difference, then its sign and top bits, and the rest raw.
    #[inline(always)]
    fn code_difference(&mut self, value: &Occurrence<'m>, bases: &Bases, plan: Plan) -> u64 {
        let (Leaf { path, slot, .. }, recent) = (value.leaf, &self.trees.recent);
        let unit = if plan.source == Source::Shifted { 0 } else { plan.unit };
        let form = unit << 8 | (plan.source as u32) << 4 | bases.best as u32;
        let (last_width, is_first) =
            (self.trees.fields[slot].last_width, self.is_first_in_tree(value.leaf));
        let keys = [
            key!(WidthByField, path, form),
            key!(WidthByKey, path, form, value.key),
            key!(WidthByLast, path, form, last_width, is_first),
            key!(WidthByPointer, path, form, width(bases.pointer_step), recent.value_hits & 3),
        ];
        let top_keys = [
            key!(TopByField, path, form),
            key!(TopByValue, path, form, recent.values[0]),
            key!(TopByWidth, 0),
        ];

        let beyond = plan.width().wrapping_sub(DIRECT_WIDTHS);
        let lane =
            if plan.width() < DIRECT_WIDTHS { plan.width() } else { DIRECT_WIDTHS + beyond / 16 };
        let mut width = self.coder.choice(keys, 0, lane as usize).lane as u32;
        if let Some(high) = width.checked_sub(DIRECT_WIDTHS) {
            let low = self.coder.choice(keys, 1 + high as usize, beyond as usize % 16).lane as u32;
            width = (DIRECT_WIDTHS + 16 * high + low).min(u64::BITS);
        }
        let Some(below) = width.checked_sub(1) else { return 0 };
        let (top_bits, magnitude) =
            (below.min(TOP_BITS), plan.difference.cast_signed().unsigned_abs());
        let low_bits = below - top_bits;
        let lane = plan.difference >> 63 << TOP_BITS | magnitude >> low_bits & low_mask(top_bits);
        let lane = self.coder.choice(top_keys, below as usize, lane as usize).lane as u64;
        let magnitude = 1 << below
            | (lane & low_mask(top_bits)) << low_bits
            | self.coder.raw(low_bits, magnitude);
        if lane >> TOP_BITS == 1 { magnitude.wrapping_neg() } else { magnitude }
    }

    /// Codes a float's sign, exponent and first bits as nibbles, then how many nibbles at its end
    /// are zero, and those between raw.
    #[inline(always)]
    fn code_float(&mut self, value: &Occurrence<'m>, format: Format, last: u64, float: u64) -> u64 {
        let (path, low_nibbles) = (value.leaf.path, (format.fraction_bits - 3) / 4);
        let low_bits = 4 * low_nibbles;
        let keys = [
            key!(FloatByField, path),
            key!(FloatByLast, path, last >> format.fraction_bits),
            key!(FloatByKey, path, value.key),
        ];
        let top = self.coder.nibbles(keys, 1, (format.bits - low_bits) / 4, float >> low_bits);
        let zeros =
            self.coder.choice(keys, 0, (float.trailing_zeros() / 4).min(low_nibbles) as usize).lane
                as u32;
        let zero_bits = 4 * zeros.min(low_nibbles);
        top << low_bits | self.coder.raw(low_bits - zero_bits, float >> zero_bits) << zero_bits
    }

    #[inline(always)]
    fn pass_digits(&mut self, mut number: u64) {
        let (mut window, len): (Window, _) =
            ([0; _], number.checked_ilog10().unwrap_or(0) as usize + 1);
        for digit in window[..len].iter_mut().rev() {
            (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
        }
        self.coder.side.emit(&[len as u8]);
        self.coder.side.emit(&window[..len]);
        token::push_short(self.history, &window, len);
    }
}

/// Whether printing the number that `bytes` spell would give them back.
#[inline(always)]
fn is_plain_decimal(bytes: &[u8]) -> bool {
    (1..=MAX_DIGITS).contains(&bytes.len())
        && bytes.iter().all(u8::is_ascii_digit)
        && (bytes[0] != b'0' || bytes.len() == 1)
}

#[inline(always)]
fn learn(
    field: &mut Field,
    uses: u8,
    bases: &Bases,
    number: u64,
    plan: Plan,
    format: Option<Format>,
) {
    for (at, (cost, base)) in field.costs.iter_mut().zip(bases.all).enumerate() {
        let difference = number.wrapping_sub(base);
        let mut bits = width(difference) + u32::from(at != ZERO && difference != 0);
        if let Some(format) = format.filter(|_| at == ZERO) {
            bits = bits.min(format.fraction_bits + 3);
        }
        if field.shifted > Rate(100) {
            bits = bits.saturating_sub(difference.trailing_zeros());
        }
        approach(cost, 4 * bits.min(63) as u8, uses.saturating_sub(1));
    }
    if plan.source != Source::Base && number != 0 {
        field.rounded.learn(number.is_multiple_of(10), 3);
        field.shifted.learn(number.wrapping_sub(bases.all[bases.best]).is_multiple_of(16), 3);
    }
    field.last_width = plan.width() as u8;
}
