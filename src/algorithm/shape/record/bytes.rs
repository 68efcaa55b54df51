//! A byte of a record that no span covers.

use std::array::from_fn;

use super::{
    columns::{Column, Method, PREDICTORS},
    kinds::PLACES,
    walk::{TRUSTED_LEN, Walk},
};
use crate::algorithm::{
    mixing::{Key, kernel::Kernel, weights::Guess},
    shape::{coder::FieldSide, keys::key},
};

/// The class of a raw byte, after the sixteen of residuals.
const RAW_CLASS: u32 = 16;
/// Of every 256 records, about this many teach a column that is well known, which saves time.
const LEARNING_LOTS: u32 = 64;
/// Of every 256 records, about this many make their columns favour literals.
const FAVOURING_LOTS: u32 = 2;

/// The bytes under the two pointers.
#[derive(Clone, Copy)]
struct Guesses {
    reference: u8,
    repeat: u8,
    repeat_was_hard: bool,
    /// Whether a span has just broken at this byte.
    broke: bool,
}

impl<'m, K: Kernel, S: FieldSide<'m>> Walk<'_, K, S> {
    #[inline(always)]
    pub(super) fn code_byte(&mut self, broke: bool) {
        let place = self.offset + 1;
        let column_key = key!(Column, self.kind.id, place);
        let carrying = self.carrying;
        let slot = self
            .records
            .columns
            .find_or_insert_with(column_key, move || Column::continuing(carrying));
        let mut column = self.records.columns[slot];
        let learns = slot.uses < u8::MAX || self.lot < LEARNING_LOTS;
        let predictor = column.best_predictor();
        let is_discriminant = place == self.kind.discriminant && place < PLACES;
        let method = match is_discriminant || self.repeat.hard_matched > 1 {
            true => Method::Literal,
            false => column.method(slot.uses),
        };
        let wants_repeat = method == Method::Literal || self.breaks > 0;
        if method == Method::Raw && !(wants_repeat || learns) && self.repeat.trust.matched < 3 {
            return self.code_noise(predictor);
        }

        let guesses = Guesses {
            reference: self.history.byte(self.kind.reference + self.offset),
            repeat: self.history.byte(self.repeat.position),
            repeat_was_hard: self.history.is_hard(self.repeat.position),
            broke,
        };
        let predictions: [i32; PREDICTORS] = from_fn(
            #[inline(always)]
            |predictor| self.prediction(predictor),
        );
        let byte = match method {
            Method::Literal => {
                let (byte, chances) = self.code_literal(column_key, is_discriminant, guesses);
                if learns {
                    column.learn_literal(chances, slot.uses);
                }
                self.last_class = class_of(byte.wrapping_sub(predictions[0] as u8) as i8).min(3);
                byte
            }
            Method::Residual => {
                let predicted = Predicted {
                    byte: predictions[predictor] as u8,
                    predictor,
                    cost: column.best_cost(),
                    step: guesses
                        .reference
                        .wrapping_sub(self.history.byte(self.kind.earlier + self.offset))
                        as i8,
                };
                self.code_residual(column_key, predicted, guesses)
            }
            Method::Raw => {
                self.last_class = RAW_CLASS;
                self.coder.side.code_bits(8, self.coder.side.symbol().into()) as u8
            }
        };

        let errors: [i32; PREDICTORS] = from_fn(|at| i32::from(byte) - predictions[at]);
        self.carries = from_fn(|at| (127 - errors[at]) >> 8);
        self.carrying =
            (method != Method::Literal && self.carries[predictor] != 0).then_some(predictor);
        if learns {
            column.learn_residuals(errors, slot.uses);
            if method != Method::Literal && self.lot < FAVOURING_LOTS {
                column.favour_literals();
            }
            self.records.columns[slot] = column;
        }

        self.pass_byte(byte, guesses, is_discriminant || column.is_unsteady(slot.uses));
        if is_discriminant || place < PLACES && self.kind.holds_trials {
            self.kind.pass(place, byte.into(), slot, &mut self.records.kinds, self.history);
        }
        if is_discriminant {
            self.follow_new_reference();
        }
        self.repeat.position = self.history.wrap(self.repeat.position);
        if wants_repeat || self.is_at_anchor() {
            self.search();
        }
    }

    #[inline(always)]
    fn prediction(&self, predictor: usize) -> i32 {
        let byte_of = |record: usize| i32::from(self.history.byte(record + self.offset));
        let base = match predictor {
            0 => byte_of(self.kind.reference),
            1 => 2 * byte_of(self.kind.reference) - byte_of(self.kind.earlier),
            _ => byte_of(self.previous),
        };
        base + self.carries[predictor]
    }

    /// Codes a raw byte that nothing learns from. It counts as a miss for both pointers.
    #[inline(always)]
    fn code_noise(&mut self, predictor: usize) {
        let byte = self.coder.side.code_bits(8, self.coder.side.symbol().into()) as u8;
        let carry = (self.prediction(predictor) - i32::from(byte) + 127) >> 8;
        (self.carries, self.last_class) = ([carry; _], RAW_CLASS);
        self.carrying = (carry != 0).then_some(predictor);
        let misses =
            Guesses { reference: !byte, repeat: !byte, repeat_was_hard: false, broke: false };
        self.pass_byte(byte, misses, true);
        self.repeat.position = self.history.wrap(self.repeat.position);
        if self.is_at_anchor() {
            self.search();
        }
    }

    /// Whether to search within a stretch that looks random, which may still have come before. The
    /// content picks the places, so both copies have the same ones.
    #[inline(always)]
    fn is_at_anchor(&self) -> bool {
        (self.reference_trust.hits & 0x3f == 0) & (self.offset >= 6) & self.recent.is_multiple_of(4)
    }

    /// Codes the byte as two nibbles. Returns it, and the chance that each had.
    #[inline(always)]
    fn code_literal(
        &mut self,
        column: Key,
        is_discriminant: bool,
        guesses: Guesses,
    ) -> (u8, [u32; 2]) {
        let Guesses { reference, repeat, repeat_was_hard, broke } = guesses;
        let (recent, [last, second, third]) = (self.recent, self.records.recent.kinds);
        let by_two = key!(LiteralByTwo, recent & 0xffff);
        let (keys, guess, guess_key) = if is_discriminant {
            let keys = [
                key!(DiscriminantByKinds, column),
                key!(DiscriminantByKinds, column, last),
                key!(DiscriminantByKinds, column, last, second),
                key!(DiscriminantByKinds, column, last, second, third),
                by_two,
            ];
            (keys, reference, key!(DiscriminantGuess, column))
        } else {
            let reference_was_hard = self.history.is_hard(self.kind.reference + self.offset);
            let (matched, trust) = (self.reference_trust.matched.min(2), self.repeat.trust);
            let keys = [
                key!(LiteralByReference, reference, matched, broke, reference_was_hard),
                key!(LiteralByRemainder, (self.kind.len - self.offset).min(32)),
                key!(LiteralByOne, recent & 0xff),
                key!(LiteralByPairs, recent & 0xff00_ff00),
                by_two,
            ];
            let agree = reference == repeat;
            (
                keys,
                repeat,
                key!(
                    LiteralGuess,
                    trust.matched.min(15),
                    trust.hits & 7,
                    broke,
                    repeat_was_hard,
                    agree
                ),
            )
        };
        let (symbol, guess) = (usize::from(self.coder.side.symbol()), usize::from(guess));
        let high = self.coder.guessed_choice(
            keys,
            0,
            Guess { key: guess_key, lane: guess / 16 },
            symbol / 16,
        );
        // The next two rows serve the low nibble, after a right guess and after a wrong one.
        let key = guess_key + if high.lane == guess / 16 { 1 << 8 } else { 2 << 8 };
        let low = self.coder.guessed_choice(
            keys,
            1 + high.lane,
            Guess { key, lane: guess % 16 },
            symbol % 16,
        );
        ((high.lane * 16 + low.lane) as u8, [high.chance, low.chance])
    }

    /// Codes the class of the byte's difference from a prediction, and the rest of that raw.
    #[inline(always)]
    fn code_residual(&mut self, column: Key, predicted: Predicted, guesses: Guesses) -> u8 {
        let Predicted { byte, predictor, cost, step } = predicted;
        let (step, matched) = (class_of(step), self.repeat.trust.matched);
        let trust = if guesses.broke { 4 } else { u32::from(matched > 0) + (matched / 4).min(2) };
        let keys = [
            key!(ResidualByStep, predictor, column, step),
            key!(ResidualByCost, predictor, cost / 32, step),
            key!(ResidualByLast, predictor, cost / 16, self.last_class, guesses.broke),
            key!(
                ResidualByRepeat,
                trust,
                cost / 32,
                class_of(guesses.repeat.wrapping_sub(byte) as i8)
            ),
        ];
        let residual = (self.coder.side.symbol() as u8).wrapping_sub(byte) as i8;
        let class = self.coder.choice(keys, 0, class_of(residual) as usize).lane as u32;
        self.last_class = class;
        let magnitude = match class {
            0 => 0,
            15 => 128,
            _ => {
                let low_bits = (class - 1) / 2;
                1 << low_bits | self.coder.raw(low_bits, residual.unsigned_abs().into()) as u8
            }
        };
        if class.is_multiple_of(2) {
            byte.wrapping_sub(magnitude)
        } else {
            byte.wrapping_add(magnitude)
        }
    }

    #[inline(always)]
    fn pass_byte(&mut self, byte: u8, guesses: Guesses, is_always_hard: bool) {
        let (repeat, repeat_hit) = (&mut self.repeat, byte == guesses.repeat);
        let was_guessed = (byte == guesses.reference) | repeat_hit & (repeat.trust.matched > 2);
        self.coder.side.pass_byte(byte);
        self.history.push(byte, is_always_hard | !was_guessed);
        self.reference_trust.learn(byte == guesses.reference);
        repeat.trust.learn(repeat_hit);
        repeat.hard_matched =
            (repeat.hard_matched + u32::from(guesses.repeat_was_hard)) * u32::from(repeat_hit);
        repeat.position += 1;
        (self.recent, self.offset) = (self.recent << 8 | u64::from(byte), self.offset + 1);
    }

    /// Forgets how the old reference did, and brings a weak repeat to the new one.
    #[inline(always)]
    fn follow_new_reference(&mut self) {
        (self.carries, self.reference_trust.matched, self.breaks) = ([0; _], 1, 0);
        if self.kind.is_known && self.repeat.trust.matched < TRUSTED_LEN {
            self.repeat.position = self.kind.reference + self.offset;
            (self.repeat.trust.matched, self.repeat.hard_matched) = (1, 0);
        }
    }
}

/// What a column's best predictor expects.
#[derive(Clone, Copy)]
struct Predicted {
    byte: u8,
    predictor: usize,
    cost: u8,
    /// How the byte changed from the record before the reference to the reference.
    step: i8,
}

/// Zero; then each count of bits, first positive and then negative; and last -128.
#[inline(always)]
fn class_of(residual: i8) -> u32 {
    static CLASSES: [u8; 256] = {
        let (mut classes, mut magnitude) = ([15; 256], 1usize);
        while magnitude < 128 {
            let class = 2 * magnitude.ilog2() as u8 + 1;
            (classes[magnitude], classes[256 - magnitude]) = (class, class + 1);
            magnitude += 1;
        }
        classes[0] = 0;
        classes
    };
    CLASSES[usize::from(residual.cast_unsigned())].into()
}
