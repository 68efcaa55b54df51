//! Turning keys into probabilities: the contract, and the weights that learn as they go.

use super::{
    Key,
    history::non_empty,
    kernel::{Kernel, LANES, Row},
    side::{Choice, Side},
};
use crate::{
    algorithm::{IS_SLIM, aligned::Aligned, journal::Journal, prefetch::prefetch},
    entropy::range::{ONE, PRECISION},
};

/// Keys for a flag.
pub(in crate::algorithm) type FlagKeys = [Key; 5];

/// Which kind of choice is being coded.
#[derive(Clone, Copy)]
pub(in crate::algorithm) enum Question {
    /// A step of a symbol, at this node of the alphabet.
    Symbol(u32),
    /// Where a span goes wrong.
    Offset,
}

impl Question {
    /// The row for `key` in a table of `len`, a power of two. The low byte of a key is its tag.
    #[inline(always)]
    pub(in crate::algorithm) fn slot(self, key: Key, len: usize) -> usize {
        let node = if let Self::Symbol(node) = self { node } else { 0 };
        ((key >> 8) as usize + node as usize) & (len - 1)
    }
}

#[inline(always)]
pub(in crate::algorithm) fn flag_slot(key: Key, len: usize) -> usize {
    (key >> 8) as usize & (len - 1)
}

/// `items.map(change)`, which the compiler fails to inline into a long walk.
#[inline(always)]
fn each<T: Copy, U: Copy, const N: usize>(items: [T; N], change: impl Fn(T) -> U) -> [U; N] {
    if IS_SLIM {
        return items.map(change);
    }
    let mut changed = [change(items[0]); N];
    for (changed, item) in changed.iter_mut().zip(items) {
        *changed = change(item);
    }
    changed
}

/// A lane that is expected, and the key of a row that says how well such guesses do.
#[derive(Clone, Copy)]
pub(in crate::algorithm) struct Guess {
    pub(in crate::algorithm) key: Key,
    pub(in crate::algorithm) lane: usize,
}

/// A log-linear model: each key selects logits, and their sum gives the odds.
pub(in crate::algorithm) trait Weights {
    fn code_flag(&mut self, side: &mut impl Side, keys: FlagKeys, flag: bool) -> bool;

    fn code_lane<K: Kernel, const N: usize>(
        &mut self,
        kernel: K,
        side: &mut impl Side,
        question: Question,
        keys: [Key; N],
        lane: usize,
    ) -> Choice;

    /// Starts fetching the rows for `keys`.
    #[inline(always)]
    fn prefetch<const N: usize>(&self, _: Question, _keys: [Key; N]) {}
}

/// The logistic function, from a logit in units of 1/2048 nat to a probability out of [`ONE`].
#[inline(always)]
pub(in crate::algorithm) fn squash(logit: i32) -> u32 {
    const HALF: usize = 256;
    /// From -8 to 8 nats in steps of 1/32, made with integers so that it is the same everywhere.
    static TABLE: [u16; 2 * HALF + 1] = {
        /// `exp(-1/32) * 2^32`.
        const DECAY: u64 = 4_162_825_044;
        let (mut table, mut odds, mut step) = ([0; 2 * HALF + 1], 1u64 << 32, 0);
        while step <= HALF {
            let chance = ((odds << PRECISION) / ((1 << 32) + odds)) as u16;
            (table[HALF - step], table[HALF + step]) = (chance, (ONE - chance as u32) as u16);
            (odds, step) = ((odds * DECAY) >> 32, step + 1);
        }
        table
    };
    TABLE[(((logit + 32) >> 6) + HALF as i32).clamp(0, 2 * HALF as i32) as usize].into()
}

const FLAG_RATE: i32 = 450;
const OFFSET_RATE: u16 = 400;

/// Weights that take a step of gradient descent after everything that they code.
#[derive(Clone)]
pub(in crate::algorithm) struct Adaptive {
    rows: Aligned<i16>,
    rest: Rest,
}

/// All of [`Adaptive`] but its rows.
#[derive(Clone, Default)]
struct Rest {
    flags: Vec<i16>,
    schedule: Schedule,
    changed_rows: Journal,
    changed_flags: Journal,
}

impl Adaptive {
    /// Rows and flag weights that know nothing. Both counts are powers of two.
    pub(in crate::algorithm) fn new(rows: usize, flags: usize) -> Self {
        let rest = Rest { flags: vec![0; flags], ..Rest::default() };
        Self { rows: Aligned::zeroed(rows * LANES), rest }
    }

    /// Makes [`restore`](Self::restore) leave unused pages alone. Call it before any change.
    pub(in crate::algorithm) fn spare_pages(&mut self) {
        self.rest.changed_rows = Journal::sparing(self.rows.rows::<Row>().len());
        self.rest.changed_flags = Journal::sparing(self.rest.flags.len());
    }

    #[inline(always)]
    pub(in crate::algorithm) fn learning(&mut self) -> Learning<'_> {
        Learning { rows: self.rows.rows_mut(), rest: &mut self.rest }
    }

    /// Goes back to `origin`, which this began as a copy of, or with none forgets everything.
    pub(in crate::algorithm) fn restore(&mut self, origin: Option<&Self>) {
        let Learning { rows, rest: Rest { flags, schedule, changed_rows, changed_flags } } =
            self.learning();
        changed_rows.restore_from(rows, origin.map(|origin| origin.rows.rows()));
        changed_flags.restore_from(flags, origin.map(|origin| &origin.rest.flags[..]));
        *schedule = origin.map_or_else(Schedule::default, |origin| origin.rest.schedule);
    }

    #[cfg(test)]
    pub(in crate::algorithm) fn largest_logit(&self) -> u16 {
        let logits = self.rows.rows::<i16>().iter().chain(&self.rest.flags);
        logits.map(|logit| logit.unsigned_abs()).max().unwrap_or(0)
    }
}

/// [`Adaptive`] weights for the length of one message, so that their rows are located only once.
pub(in crate::algorithm) struct Learning<'a> {
    rows: &'a mut [Row],
    rest: &'a mut Rest,
}

impl Learning<'_> {
    #[inline(always)]
    pub(in crate::algorithm) fn reborrow(&mut self) -> Learning<'_> {
        Learning { rows: self.rows, rest: self.rest }
    }

    /// Codes a flag, and learns from it at `rate`.
    #[inline(always)]
    pub(in crate::algorithm) fn code_flag_at<const N: usize>(
        &mut self,
        rate: i32,
        side: &mut impl Side,
        keys: [Key; N],
        flag: bool,
    ) -> bool {
        let weights = non_empty(&mut self.rest.flags[..]);
        let slots = each(
            keys,
            #[inline(always)]
            |key| flag_slot(key, weights.len()),
        );
        let chance = squash(slots.iter().map(|&slot| i32::from(weights[slot])).sum());
        let flag = side.code_flag(chance, flag);
        let error = (i32::from(flag) << PRECISION) - chance as i32;
        let correction = ((error * rate + (1 << (PRECISION - 1))) >> PRECISION) as i16;
        // Most flags are so certain that there is nothing to learn. A slim build saves the test.
        if IS_SLIM || correction != 0 {
            for slot in slots {
                weights[slot] = weights[slot].saturating_add(correction);
            }
            self.rest.changed_flags.note(slots);
        }
        flag
    }

    /// Codes a step of a symbol, and learns from it only if it had less than the chance `certain`.
    ///
    /// A `guess` adds a row whose lanes are relative to its own. So that one row learns how far to
    /// trust such a guess, whichever lane it names.
    #[inline(always)]
    pub(in crate::algorithm) fn code_lane_below<K: Kernel, const N: usize>(
        &mut self,
        certain: u32,
        kernel: K,
        side: &mut impl Side,
        (node, keys): (u32, [Key; N]),
        guess: Option<Guess>,
        lane: usize,
    ) -> Choice {
        let rows = non_empty(&mut self.rows[..]);
        let slots = each(
            keys,
            #[inline(always)]
            |key| Question::Symbol(node).slot(key, rows.len()),
        );
        let guess =
            guess.map(|guess| (Question::Symbol(0).slot(guess.key, rows.len()), guess.lane));
        let mut relative = match guess {
            Some((slot, lane)) => kernel.permuted(&rows[slot], lane),
            None => Row::default(),
        };
        let sums = kernel.sums(kernel.gaps(
            &relative,
            each(
                slots,
                #[inline(always)]
                |slot| &rows[slot],
            ),
        ));
        let choice = side.code_lane(kernel, sums, lane);
        if choice.chance >= certain {
            return choice;
        }
        // Each row takes the whole step, so more rows need a smaller one.
        let rate = self.rest.schedule.step(choice.chance);
        let rate = if N + usize::from(guess.is_some()) > 5 { rate - rate / 3 } else { rate };
        let correction = kernel.correction(sums, choice.lane, rate);
        if let Some((slot, lane)) = guess {
            kernel.apply(&mut relative, correction);
            rows[slot] = kernel.permuted(&relative, lane);
            self.rest.changed_rows.note([slot]);
        }
        correct(kernel, rows, slots, correction, &mut self.rest.changed_rows);
        choice
    }
}

impl Weights for Learning<'_> {
    #[inline(always)]
    fn code_flag(&mut self, side: &mut impl Side, keys: FlagKeys, flag: bool) -> bool {
        self.code_flag_at(FLAG_RATE, side, keys, flag)
    }

    #[inline(always)]
    fn code_lane<K: Kernel, const N: usize>(
        &mut self,
        kernel: K,
        side: &mut impl Side,
        question: Question,
        keys: [Key; N],
        lane: usize,
    ) -> Choice {
        let rows = non_empty(&mut self.rows[..]);
        let slots = each(
            keys,
            #[inline(always)]
            |key| question.slot(key, rows.len()),
        );
        let sums = kernel.sums(kernel.gaps(
            &Row::default(),
            each(
                slots,
                #[inline(always)]
                |slot| &rows[slot],
            ),
        ));
        let choice = side.code_lane(kernel, sums, lane);
        let rate = match question {
            Question::Symbol(_) => self.rest.schedule.step(choice.chance),
            Question::Offset => OFFSET_RATE,
        };
        let correction = kernel.correction(sums, choice.lane, rate);
        correct(kernel, rows, slots, correction, &mut self.rest.changed_rows);
        choice
    }

    #[inline(always)]
    fn prefetch<const N: usize>(&self, question: Question, keys: [Key; N]) {
        let rows = non_empty(&self.rows[..]);
        keys.into_iter().for_each(|key| prefetch(&rows[question.slot(key, rows.len())]));
    }
}

/// Adds `correction` to the rows in `slots`, and notes that they have changed.
#[inline(always)]
fn correct<K: Kernel, const N: usize>(
    kernel: K,
    rows: &mut [Row],
    slots: [usize; N],
    correction: K::Vector,
    journal: &mut Journal,
) {
    for slot in slots {
        kernel.apply(&mut rows[slot], correction);
    }
    if IS_SLIM {
        journal.note(slots);
    } else if journal.is_open() {
        note_rows(journal, rows, each(slots, |slot| &rows[slot]));
    }
}

/// Works the slots out from the rows' addresses, so that the coding loop need not keep both.
#[cold]
#[inline(never)]
fn note_rows<const N: usize>(journal: &mut Journal, table: &[Row], rows: [&Row; N]) {
    let slot =
        |row: &Row| (std::ptr::from_ref(row).addr() - table.as_ptr().addr()) / size_of::<Row>();
    journal.note(rows.into_iter().map(slot));
}

/// The learning rate for symbols. It starts high and falls with age; when the traffic changes and
/// predictions get much worse than they have been, the weights are made young again.
#[derive(Clone, Copy)]
struct Schedule {
    rate: u16,
    /// In periods.
    age: u32,
    steps_left: u32,
    /// Probability given to wrong lanes: in this period, and as a fast and a slow average.
    error: u32,
    lately: u32,
    usually: u32,
}

impl Schedule {
    const PERIOD: u32 = 256;
    const FIRST_RATE: u32 = 900;
    const LAST_RATE: u32 = 90;
    /// The age at which the rate has fallen halfway.
    const HALF_LIFE: u32 = 64;

    #[inline(always)]
    fn step(&mut self, chance: u32) -> u16 {
        self.error += ONE - chance;
        self.steps_left -= 1;
        if self.steps_left == 0 {
            self.end_period();
        }
        self.rate
    }

    #[cold]
    fn end_period(&mut self) {
        self.lately = self.lately - self.lately / 4 + self.error / 4;
        self.usually = self.usually - self.usually / 64 + self.error / 64;
        let surprised = self.lately > self.usually + self.usually / 4;
        self.age = if surprised { self.age - self.age / 4 } else { (self.age + 1).min(1 << 16) };
        let extra =
            (Self::FIRST_RATE - Self::LAST_RATE) * Self::HALF_LIFE / (Self::HALF_LIFE + self.age);
        (self.rate, self.steps_left, self.error) =
            ((Self::LAST_RATE + extra) as u16, Self::PERIOD, 0);
    }
}

impl Default for Schedule {
    fn default() -> Self {
        let (rate, worst) = (Self::FIRST_RATE as u16, Self::PERIOD * ONE);
        Self { rate, age: 0, steps_left: Self::PERIOD, error: 0, lately: worst, usually: worst }
    }
}
