//! A trained model: a sample to point into, and weights that nothing writes to.

mod file;
mod fit;
mod train;

use std::hint::select_unpredictable;

pub(crate) use self::train::train;
use super::{
    learner::Learner,
    message::{FrozenMessage, Message},
};
use crate::algorithm::{
    Decompress,
    mixing::{
        Key,
        history::{self, History},
        kernel::{COARSE_SHIFT, Kernel, LANES, TaggedRow, dispatch},
        side::{Choice, Side},
        weights::{Adaptive, FlagKeys, Question, Weights, flag_slot, squash},
    },
    primed::{Asker, Primed},
};

/// A longer message has enough in it to learn from, and is not coded frozen.
pub(in crate::algorithm) const MAX_MESSAGE: usize = 8192;
const FLAG_WEIGHTS: usize = 1 << 15;

/// The history of one message, for repeats within it. It never fills.
pub(in crate::algorithm) fn scratch() -> History {
    History::new(MAX_MESSAGE + history::WINDOW, 256)
}

/// The messages that a model holds, in the history that a learner made of them.
struct Sample {
    history: History,
    lens: Vec<u16>,
}

impl Sample {
    /// A learner whose history has room for `len` bytes, terminators included. Its sizes are part
    /// of the model format, because they decide which bytes count as hard.
    fn learner(len: usize) -> Learner {
        let index_len = (len / 2).next_power_of_two().clamp(1 << 8, 1 << 17);
        Learner::of(Adaptive::new(1 << 14, 1 << 14), History::new(len, index_len))
    }

    fn messages(&self) -> impl Iterator<Item = &[u8]> {
        let mut rest = self.history.contents();
        self.lens.iter().filter_map(move |&len| {
            rest.split_off(..=usize::from(len))?.split_last().map(|split| split.1)
        })
    }
}

fn len_with_terminators(messages: &[&[u8]]) -> usize {
    messages.iter().map(|message| message.len() + 1).sum()
}

struct Tables {
    rows: Vec<TaggedRow>,
    /// In units of 1/8 nat, like the rows.
    flags: Vec<i8>,
}

pub(crate) struct Frozen {
    sample: Sample,
    tables: Tables,
    primed: Primed<Learner>,
}

impl Frozen {
    /// The sample's messages, each followed by a line feed.
    pub(crate) fn text(&self) -> &[u8] {
        self.sample.history.contents()
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = &[u8]> {
        self.sample.messages()
    }

    /// The memory that it takes, without primed learners.
    pub(crate) fn held_len(&self) -> usize {
        let Self { sample: Sample { history, lens }, tables: Tables { rows, flags }, .. } = self;
        history.held_len() + size_of_val(&lens[..]) + size_of_val(&rows[..]) + flags.len()
    }

    pub(in crate::algorithm) fn code<S: Side>(&self, own: &mut History, side: S) -> S {
        code(&self.tables, &self.sample.history, own, side)
    }

    /// Whether [`primed`](Self::primed) has only a copy to make.
    pub(super) fn is_primed(&self, size_log: u8) -> bool {
        self.primed.is_ready(size_log)
    }

    /// A learner that has read the sample.
    pub(super) fn primed(&self, size_log: u8, asker: Asker) -> Learner {
        let origin = self.primed.origin(self.text().len(), size_log, asker, || {
            let mut learner = Learner::new(size_log);
            self.messages().for_each(|message| learner.learn(message));
            learner
        });
        Learner::starting_as(origin, size_log)
    }
}

#[inline]
fn code<S: Side>(weights: impl Weights, sample: &History, own: &mut History, side: S) -> S {
    own.rewind();
    dispatch(FrozenMessage { message: Message { weights, own, side }, sample })
}

impl Weights for &Tables {
    #[inline(always)]
    fn code_flag(&mut self, side: &mut impl Side, keys: FlagKeys, flag: bool) -> bool {
        let flags = &self.flags[..FLAG_WEIGHTS];
        let logit: i32 =
            keys.iter().map(|&key| i32::from(flags[flag_slot(key, FLAG_WEIGHTS)])).sum();
        side.code_flag(squash(logit << COARSE_SHIFT), flag)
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
        /// A context that training never met must say nothing, not what another one learnt.
        static SILENT: TaggedRow = TaggedRow([0; LANES]);
        let rows = history::non_empty(&self.rows[..]);
        let rows = keys.map(|key| {
            let row = &rows[question.slot(key, rows.len())];
            select_unpredictable(row.0[LANES - 1] == key as i8, row, &SILENT)
        });
        side.code_lane(kernel, kernel.sums(kernel.tagged_gaps(rows)), lane)
    }
}
