//! Floats that were written as decimals, such as prices, and so are a small integer over a power
//! of ten. Only integers are used, so that every processor agrees.

use super::wire::Type;
use crate::algorithm::shape::coder::{bit_len, low_mask};

/// The most digits after the point.
pub(super) const MAX_SCALE: u32 = 12;
/// A decimal must leave out at least this many bits of the float, or it may well be an accident.
const MIN_SAVING: u32 = 6;

/// One of IEEE 754's binary formats.
#[derive(Clone, Copy)]
pub(super) struct Format {
    pub(super) bits: u32,
    pub(super) fraction_bits: u32,
}

impl Format {
    #[inline(always)]
    pub(super) fn of(ty: Type) -> Option<Self> {
        match ty {
            Type::Fixed32 => Some(Self { bits: 32, fraction_bits: 23 }),
            Type::Fixed64 => Some(Self { bits: 64, fraction_bits: 52 }),
            _ => None,
        }
    }

    /// The exponent of a float whose last bit is worth one.
    fn unit_exponent(self) -> u32 {
        (1 << (self.bits - self.fraction_bits - 2)) - 1 + self.fraction_bits
    }

    /// The magnitude of `float` as `significand / 2^shift`, if `shift` is from 1 to 100.
    fn split(self, float: u64) -> Option<(u128, u32)> {
        let exponent = (float & low_mask(self.bits - 1)) >> self.fraction_bits;
        let shift = self.unit_exponent().checked_sub(exponent as u32)?;
        let significand = float & low_mask(self.fraction_bits) | 1 << self.fraction_bits;
        (1..=100).contains(&shift).then_some((significand.into(), shift))
    }

    /// `float * 10^scale`, rounded, in two's complement modulo 2^64. It is 0 out of range.
    pub(super) fn scaled(self, float: u64, scale: u32) -> u64 {
        let Some((significand, shift)) = self.split(float) else { return 0 };
        let magnitude = rounded(significand * 10u128.pow(scale), shift) as u64;
        if float >> (self.bits - 1) & 1 == 1 { magnitude.wrapping_neg() } else { magnitude }
    }

    /// The float nearest to `integer / 10^scale`, where `integer` is in two's complement.
    pub(super) fn unscaled(self, integer: u64, scale: u32) -> u64 {
        let magnitude = integer.cast_signed().unsigned_abs();
        if magnitude == 0 {
            return 0;
        }
        let raised = 127 - bit_len(magnitude);
        let quotient = (u128::from(magnitude) << raised) / 10u128.pow(scale);
        let dropped = quotient.ilog2() - self.fraction_bits;
        // The significand's leading bit adds the one that the exponent lacks.
        let exponent = u64::from(self.unit_exponent() + dropped - raised - 1);
        (integer >> 63) << (self.bits - 1)
            | ((exponent << self.fraction_bits) + rounded(quotient, dropped) as u64)
    }

    /// The fewest digits after the point that give `float` back, if that is worth using.
    #[inline]
    pub(super) fn scale_of(self, float: u64) -> Option<u32> {
        let (significand, shift) = self.split(float)?;
        let powers = std::iter::successors(Some(1u64), |power| Some(power * 10)).map(u128::from);
        let mut scales =
            (0..=MAX_SCALE).zip(powers).take_while(|(_, power)| power << MIN_SAVING <= 1 << shift);
        let is_near = |&(_, power): &(u32, u128)| {
            let product = significand * power;
            2 * product.abs_diff(rounded(product, shift) << shift) <= power
        };
        let (scale, _) = scales.find(is_near)?;
        (self.unscaled(self.scaled(float, scale), scale) == float).then_some(scale)
    }
}

/// `value / 2^shift`, with a half rounded up.
fn rounded(value: u128, shift: u32) -> u128 {
    (value + (1 << (shift - 1))) >> shift
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_the_floats_that_a_parser_gives() {
        let [single, double] = [Type::Fixed32, Type::Fixed64].map(|ty| Format::of(ty).unwrap());
        let mut next = crate::testing::numbers(1);
        for _ in 0..20_000 {
            let (integer, scale) = ((next() % 20_000) as i64 * 10 - 99_997, next() as u32 % 7);
            let text = format!("{integer}e-{scale}");
            let floats = [
                text.parse::<f32>().unwrap().to_bits().into(),
                text.parse::<f64>().unwrap().to_bits(),
            ];
            for (format, float) in [single, double].into_iter().zip(floats) {
                assert_eq!(format.scale_of(float), Some(scale), "{text}");
                assert_eq!(format.scaled(float, scale), integer as u64);
            }
        }
        for float in [0.0, -0.0, f64::NAN, f64::INFINITY, f64::MIN_POSITIVE, 1e300, 1.0 / 3.0] {
            assert_eq!(double.scale_of(float.to_bits()), None);
        }
    }
}
