//! Finding out which records are of one kind, with no schema and nothing sent.
//!
//! Kinds form a shallow decision tree. Each may have a *discriminant*, the length or one byte,
//! whose value leads to a child kind. A place becomes the discriminant once the last record with
//! the same value there has shown itself a better reference than the last record of the kind.

use super::columns::Column;
use crate::algorithm::{
    mixing::history::{History, START},
    shape::{
        coder::low_mask,
        keys::key,
        table::{Slot, Table},
    },
};

/// Place 0 is the length, and place `n + 1` the byte at offset `n`. Later ones are never tried.
pub(super) const PLACES: usize = 33;
/// A kind this far from the root has no children. Deeper kinds would each learn too slowly.
const MAX_DEPTH: u32 = 2;
/// How many bytes after a place decide a trial, and the most that one trial counts for.
const TRIAL_LEN: usize = 32;
const MAX_LEAD: i32 = 4;
/// The merit above which a place becomes the discriminant, and the merit that it starts with.
const PROMOTION: i32 = 5;
const FIRST_MERIT: i8 = 24;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Kind {
    /// Where its last record starts, and the one before that.
    latest: u32,
    earlier: u32,
    latest_len: u16,
    /// A place, or [`PLACES`] for none.
    discriminant: u8,
    /// How well the discriminant has done lately. It is given up below zero.
    merit: i8,
}

/// Two references that a record's later bytes will judge between.
#[derive(Clone, Copy, Default)]
struct Trial {
    kind: Slot,
    /// The column that may become the discriminant, or `None` if the place is that already.
    challenger: Option<Slot>,
    place: u8,
    by_value: u32,
    by_kind: u32,
}

/// What is known so far of the kind of the record that is being coded.
pub(super) struct Lineage {
    pub(super) id: u32,
    /// The kind's last record, or its nearest ancestor's, and the record before that.
    pub(super) reference: usize,
    pub(super) earlier: usize,
    /// Whether the kind has been met before, and whether its last record was as long as this one.
    pub(super) is_known: bool,
    pub(super) has_same_len: bool,
    /// The place of the next discriminant, or [`PLACES`].
    pub(super) discriminant: usize,
    /// Where this record starts, and its length.
    pub(super) start: usize,
    pub(super) len: usize,
    /// Whether discriminants are judged by this record. For a well-known kind, few records do.
    pub(super) holds_trials: bool,
    slot: Slot,
    depth: u32,
    tries_places: bool,
    trials: [Trial; PLACES],
    trial_count: usize,
}

impl Lineage {
    /// A record of `len` bytes at the head, with the record at `previous` as its reference.
    #[inline(always)]
    pub(super) fn new(history: &History, previous: usize, len: usize, tries_places: bool) -> Self {
        Self {
            id: 0,
            reference: previous,
            earlier: previous,
            is_known: false,
            has_same_len: false,
            discriminant: PLACES,
            start: history.head(),
            len,
            slot: Slot::default(),
            holds_trials: false,
            depth: 0,
            tries_places,
            trials: [Trial::default(); _],
            trial_count: 0,
        }
    }

    /// Makes this record the latest of the kind `id`, and the one before it the reference.
    #[inline(always)]
    pub(super) fn enter(&mut self, id: u32, kinds: &mut Table<Kind>, history: &History) {
        let (latest, latest_len) = (self.start as u32, self.len as u16);
        let new =
            Kind { latest, earlier: latest, latest_len, discriminant: PLACES as u8, merit: 0 };
        (self.id, self.slot) = (id, kinds.find_or_insert(id.into(), new));
        let kind = &mut kinds[self.slot];
        self.is_known = self.slot.uses > 0;
        self.holds_trials = self.tries_places || self.slot.uses < u8::MAX;
        self.has_same_len = self.is_known && kind.latest_len == latest_len;
        self.earlier = self.reference;
        if self.is_known {
            self.reference = fitted(history, kind.latest as usize, self.len);
            self.earlier = fitted(history, kind.earlier as usize, self.len);
        }
        *kind = Kind { latest, earlier: kind.latest, latest_len, ..*kind };
        self.discriminant = if self.depth < MAX_DEPTH { kind.discriminant.into() } else { PLACES };
    }

    /// Takes in the `value` at `place`, which is below [`PLACES`] and has the statistics `column`.
    #[inline(never)]
    pub(super) fn pass(
        &mut self,
        place: usize,
        value: usize,
        column: Slot,
        kinds: &mut Table<Kind>,
        history: &mut History,
    ) {
        let child = key!(ChildKind, self.id, place, value);
        let (kind, by_kind) = (self.slot, self.reference);
        let holds_trials = self.holds_trials;
        let (challenger, by_value) = if place == self.discriminant {
            self.depth += 1;
            self.enter(child as u32, kinds, history);
            if holds_trials && !self.is_known {
                kinds[kind].merit = kinds[kind].merit.saturating_sub(1);
            }
            (None, self.reference)
        } else if holds_trials && place < self.discriminant && self.depth < MAX_DEPTH {
            let found = history.look_up(child).filter(|&found| found != self.start);
            history.file(child, self.start);
            (Some(column), found.map_or(by_kind, |found| fitted(history, found, self.len)))
        } else {
            return;
        };
        if holds_trials && by_value != by_kind {
            let (place, by_value, by_kind) = (place as u8, by_value as u32, by_kind as u32);
            self.trials[self.trial_count] = Trial { kind, challenger, place, by_value, by_kind };
            self.trial_count += 1;
        }
    }

    /// Judges the trials, now that the whole record is in the history.
    #[inline(always)]
    pub(super) fn finish(
        &self,
        kinds: &mut Table<Kind>,
        columns: &mut Table<Column>,
        history: &History,
    ) {
        for trial in &self.trials[..self.trial_count] {
            let (place, kind) = (usize::from(trial.place), &mut kinds[trial.kind]);
            let [own, by_value, by_kind] =
                [self.start, trial.by_value as usize, trial.by_kind as usize];
            let score = |other| equal_bytes(history, own + place, other + place, self.len - place);
            let lead = (score(by_value) - score(by_kind)).clamp(-MAX_LEAD, MAX_LEAD);
            let Some(challenger) = trial.challenger else {
                kind.merit = (i32::from(kind.merit) + lead - 1).clamp(-1, 100) as i8;
                if kind.merit < 0 {
                    (kind.discriminant, kind.merit) = (PLACES as u8, 0);
                }
                continue;
            };
            let merit = &mut columns[challenger].merit;
            *merit = (i32::from(*merit) + lead - 2).clamp(-30, 100) as i8;
            if i32::from(*merit) > PROMOTION && trial.place < kind.discriminant {
                (kind.discriminant, kind.merit, *merit) = (trial.place, FIRST_MERIT, -20);
            }
        }
    }
}

/// `position`, or the start of the history if `len` bytes there would run off its end.
#[inline(always)]
pub(super) fn fitted(history: &History, position: usize, len: usize) -> usize {
    if position + len > START + history.capacity() { START } else { position }
}

/// How many of the first `len` bytes at two positions are equal, looking at [`TRIAL_LEN`] at most.
#[inline(always)]
fn equal_bytes(history: &History, first: usize, second: usize, len: usize) -> i32 {
    let (first, second) = (history.read::<TRIAL_LEN>(first), history.read::<TRIAL_LEN>(second));
    let mut equal = 0u64;
    for (at, (first, second)) in first.into_iter().zip(second).enumerate() {
        equal |= u64::from(first == second) << at;
    }
    (equal & low_mask(len.min(TRIAL_LEN) as u32)).count_ones() as i32
}
