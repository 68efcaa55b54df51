//! Fitting weights to recorded questions, by AdaGrad.
//!
//! Only training uses floating point, and only the operations that IEEE 754 defines exactly, so
//! the same samples give the same model everywhere. None of this is part of the format.

use super::{FLAG_WEIGHTS, file::Fitted};
use crate::{
    algorithm::cpu::Portable,
    algorithm::mixing::{
        Key,
        kernel::{Kernel, LANES, Row},
        side::{Choice, Side},
        weights::{FlagKeys, Question, Weights, flag_slot, squash},
    },
    algorithm::shuffle::shuffle,
    entropy::range::ONE,
};

/// More passes only learn the samples by heart.
const EPOCHS: usize = 2;
const ROW_RATE: f32 = 0.18;
const FLAG_RATE: f32 = 0.4;
/// Softens the first steps of each weight.
const DAMPING: f32 = 1.0;
const FINE_UNITS_PER_NAT: f32 = 2048.0;
const COARSE_UNITS_PER_NAT: f32 = 8.0;

const MAX_KEYS: usize = 5;
const MIN_ROWS_LOG: u32 = 8;

/// One choice: its keys, with the node already added in, and the right lane.
#[derive(Clone, Copy)]
struct Lesson {
    keys: [u32; MAX_KEYS],
    key_count: u8,
    lane: u8,
}

impl Lesson {
    fn keys(&self) -> &[u32] {
        &self.keys[..self.key_count.into()]
    }
}

/// Stands in for weights, and writes down what they are asked.
#[derive(Default)]
pub(super) struct Lessons {
    choices: Vec<Lesson>,
    flags: Vec<(FlagKeys, bool)>,
}

impl Weights for &mut Lessons {
    fn code_flag(&mut self, _: &mut impl Side, keys: FlagKeys, flag: bool) -> bool {
        self.flags.push((keys, flag));
        flag
    }

    fn code_lane<K: Kernel, const N: usize>(
        &mut self,
        _: K,
        _: &mut impl Side,
        question: Question,
        keys: [Key; N],
        lane: usize,
    ) -> Choice {
        const { assert!(N <= MAX_KEYS) };
        let mut lesson = Lesson { keys: [0; _], key_count: N as u8, lane: lane as u8 };
        for (place, key) in lesson.keys.iter_mut().zip(keys) {
            *place = (question.slot(key, 1 << 24) as u32) << 8 | key as u32 & 0xff;
        }
        self.choices.push(lesson);
        Choice { lane, chance: 0 }
    }
}

pub(super) fn fit(mut lessons: Lessons, max_rows_log: u32) -> Fitted {
    let rows_log =
        (lessons.choices.len() * MAX_KEYS).max(1).ilog2().min(max_rows_log).max(MIN_ROWS_LOG);
    let owners = elect_owners(&lessons.choices, 1 << rows_log);
    let mut rows = vec![Descent::<LANES>::default(); owners.len()];
    let mut flags = vec![Descent::<1>::default(); FLAG_WEIGHTS];
    let mut seed = 1;
    for _ in 0..EPOCHS {
        shuffle(&mut lessons.choices, &mut seed);
        shuffle(&mut lessons.flags, &mut seed);
        lessons.choices.iter().for_each(|lesson| learn_choice(lesson, &owners, &mut rows));
        lessons.flags.iter().for_each(|&(keys, flag)| learn_flag(keys, flag, &mut flags));
    }
    Fitted {
        rows: owners
            .iter()
            .zip(&rows)
            .map(|(owner, row)| owner.map(|tag| (tag, row.rounded())))
            .collect(),
        flags: flags.iter().map(|flag| flag.rounded()[0]).collect(),
    }
}

/// Gives each row to the commonest context that hashes to it. One met only once gets none.
fn elect_owners(lessons: &[Lesson], rows: usize) -> Vec<Option<u8>> {
    let mut counts = vec![[0u16; 256]; rows];
    for &key in lessons.iter().flat_map(Lesson::keys) {
        let count = &mut counts[(key >> 8) as usize & (rows - 1)][key as usize & 0xff];
        *count = count.saturating_add(1);
    }
    let winner = |counts: &[u16; 256]| {
        let most = counts.iter().copied().max().filter(|&most| most > 1)?;
        counts.iter().position(|&count| count == most).map(|tag| tag as u8)
    };
    counts.iter().map(winner).collect()
}

fn learn_choice(lesson: &Lesson, owners: &[Option<u8>], rows: &mut [Descent<LANES>]) {
    let (mut slots, mut owned, mut sum) = ([0; MAX_KEYS], 0, [0.0f32; LANES]);
    for &key in lesson.keys() {
        let slot = (key >> 8) as usize & (owners.len() - 1);
        if owners[slot] == Some(key as u8) {
            (slots[owned], owned) = (slot, owned + 1);
            sum = std::array::from_fn(|lane| sum[lane] + rows[slot].logits[lane]);
        }
    }
    let logits = Row(sum.map(|logit| (logit * FINE_UNITS_PER_NAT) as i16));
    let sums = Portable.sums(Portable.gaps(&logits, []));
    let weight = |lane: usize| sums[lane] - lane.checked_sub(1).map_or(0, |before| sums[before]);
    let total = f32::from(sums[LANES - 1]);
    let mut errors: [f32; LANES] = std::array::from_fn(|lane| -f32::from(weight(lane)) / total);
    errors[usize::from(lesson.lane)] += 1.0;
    slots[..owned].iter().for_each(|&slot| rows[slot].step(errors, ROW_RATE));
}

fn learn_flag(keys: FlagKeys, flag: bool, flags: &mut [Descent<1>]) {
    let slots = keys.map(|key| flag_slot(key, FLAG_WEIGHTS));
    let logit: f32 = slots.iter().map(|&slot| flags[slot].logits[0]).sum();
    let error =
        f32::from(u8::from(flag)) - squash((logit * FINE_UNITS_PER_NAT) as i32) as f32 / ONE as f32;
    slots.iter().for_each(|&slot| flags[slot].step([error], FLAG_RATE));
}

/// Logits in nats, each with the sum of its squared errors: the more it has been corrected, the
/// smaller its next step.
#[derive(Clone, Copy)]
struct Descent<const N: usize> {
    logits: [f32; N],
    squares: [f32; N],
}

impl<const N: usize> Default for Descent<N> {
    fn default() -> Self {
        Self { logits: [0.0; N], squares: [DAMPING; N] }
    }
}

impl<const N: usize> Descent<N> {
    fn step(&mut self, errors: [f32; N], rate: f32) {
        self.squares = std::array::from_fn(|lane| self.squares[lane] + errors[lane] * errors[lane]);
        self.logits = std::array::from_fn(|lane| {
            self.logits[lane] + rate * errors[lane] / self.squares[lane].sqrt()
        });
    }

    fn rounded(&self) -> [i8; N] {
        self.logits.map(|logit| {
            ((logit * COARSE_UNITS_PER_NAT).round() as i8).clamp(-Fitted::MAX, Fitted::MAX)
        })
    }
}
