//! What `quick` derives from a model's sample, on first use and by a fixed procedure. Both ends
//! derive the same, so `quick` needs no model format of its own.

use std::sync::{Arc, OnceLock};

use super::{
    frequencies::Rows, history::History, parse::Indexes, positions::PositionTable, range::Encoder,
    scratch::Scratch, stream::Origin,
};
use crate::algorithm::{
    Primer,
    primed::{Asker, Primed},
};

/// A longer message has enough in it to learn from, and is not coded with fitted rows.
pub(super) const MAX_MESSAGE: usize = 8192;
const FOLDS: usize = 3;

#[derive(Default)]
pub(in crate::algorithm) struct Derived {
    fitted: OnceLock<Fitted>,
    primed: Primed<Origin>,
}

pub(super) fn fitted(primer: &Primer) -> &Fitted {
    primer.quick.fitted.get_or_init(|| Fitted::to(&primer.messages()))
}

pub(super) fn is_fitted(primer: &Primer) -> bool {
    primer.quick.fitted.get().is_some()
}

/// An upper estimate of the bytes that [`fitted`] allocates.
pub(super) fn fitted_len(primer: &Primer) -> usize {
    4 * primer.messages_len().next_power_of_two().max(64 << 10)
}

pub(super) fn is_primed(primer: &Primer, size_log: u8) -> bool {
    primer.quick.primed.is_ready(size_log)
}

/// The state of a stream that has carried the sample.
pub(super) fn primed(primer: &Primer, size_log: u8, asker: Asker) -> Arc<Origin> {
    let read = || Origin::after(&primer.messages(), size_log);
    primer.quick.primed.origin(primer.messages_len(), size_log, asker, read)
}

/// Messages to copy from, with a writer's index into them.
pub(super) struct Sample {
    pub(super) history: History,
    pub(super) index: PositionTable,
}

impl Sample {
    /// Parses `messages` as a stream would. `size` is the history's capacity: a power of two that
    /// holds them all.
    fn of<'a>(
        messages: impl Iterator<Item = &'a &'a [u8]>,
        size: usize,
        scratch: &mut Scratch,
    ) -> Self {
        let (mut history, mut index) =
            (History::new(size, size / 16), PositionTable::new(size / 8));
        for message in messages {
            scratch.parse(message, &history, Indexes { own: Some(&mut index), model: None });
            scratch.add_to_history(&mut history);
        }
        Self { history, index }
    }
}

/// What short messages are coded with alone: a sample to copy from, and rows that were fitted to it
/// and are only read.
pub(super) struct Fitted {
    pub(super) sample: Sample,
    pub(super) rows: Rows,
}

impl Fitted {
    /// A message coded against a sample that holds it would teach that everything repeats. So the
    /// messages are cut into consecutive folds, and each is coded against the others.
    fn to(messages: &[&[u8]]) -> Self {
        let len: usize = messages.iter().map(|message| message.len() + 1).sum();
        let size = len.next_power_of_two().max(1 << 16);
        let (mut rows, mut own, mut code) =
            (Rows::new(size / 16), PositionTable::default(), Vec::new());
        Scratch::with(|scratch| {
            for fold in 0..FOLDS {
                let [start, end] = [fold, fold + 1].map(|fold| messages.len() * fold / FOLDS);
                let others =
                    Sample::of(messages[end..].iter().chain(&messages[..start]), size, scratch);
                for message in &messages[start..end] {
                    let indexes = Indexes::alone(&mut own, message, Some(&others.index));
                    code.clear();
                    scratch.write(
                        message,
                        &others.history,
                        indexes,
                        &mut rows.fitting(),
                        Encoder::NEW,
                        &mut code,
                    );
                }
            }
            Self { sample: Sample::of(messages.iter(), size, scratch), rows }
        })
    }
}
