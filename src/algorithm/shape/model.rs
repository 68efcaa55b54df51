//! What `shape` derives from a model's sample, on first use and by a fixed procedure. Both ends
//! derive the same, so `shape` needs no model format of its own.

use std::sync::Arc;

use super::{learner::Learner, text::is_text};
use crate::algorithm::{
    Decompress, Primer,
    primed::{Asker, DEFAULT_SIZE_LOG, Primed},
    shuffle::shuffle,
};

#[derive(Default)]
pub(in crate::algorithm) struct Derived {
    for_streams: Primed<Learner>,
    alone: Primed<Learner>,
}

/// The state of a stream that has carried the sample.
pub(super) fn for_streams(primer: &Primer, size_log: u8, asker: Asker) -> Arc<Learner> {
    let read = || after(&primer.messages(), size_log);
    primer.shape.for_streams.origin(primer.messages_len(), size_log, asker, read)
}

pub(super) fn is_ready_for_streams(primer: &Primer, size_log: u8) -> bool {
    primer.shape.for_streams.is_ready(size_log)
}

/// The state that each message alone starts from.
///
/// In their order, binary messages would teach that every clock and counter is a step past the last
/// one, which is untrue of a message that comes at any later time. So they are learnt shuffled.
pub(super) fn alone(primer: &Primer) -> Arc<Learner> {
    let read = || {
        let (mut texts, mut others): (Vec<_>, Vec<_>) =
            primer.messages().into_iter().partition(|message| is_text(message));
        shuffle(&mut others, &mut 1);
        texts.append(&mut others);
        after(&texts, DEFAULT_SIZE_LOG)
    };
    primer.shape.alone.origin(primer.messages_len(), DEFAULT_SIZE_LOG, Asker::Own, read)
}

pub(super) fn is_ready_alone(primer: &Primer) -> bool {
    primer.shape.alone.is_ready(DEFAULT_SIZE_LOG)
}

fn after(messages: &[&[u8]], size_log: u8) -> Learner {
    let mut learner = Learner::new(size_log);
    messages.iter().for_each(|message| learner.learn(message));
    learner
}
