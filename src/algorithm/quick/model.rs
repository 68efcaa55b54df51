//! What `quick` derives from a model's sample, on first use and by a fixed procedure. So it needs
//! no model format of its own.

use std::sync::{Arc, OnceLock};

use super::{
    odds::Rows, parse::Indexes, past::Past, places::Places, range::Encoder, scratch::Scratch,
    stream::Origin,
};
use crate::algorithm::{
    Primer,
    primed::{Asker, Primed},
};

/// The most of a sample that is read, a byte for the end of each message included.
const MAX_SAMPLE_LEN: usize = 1 << 20;
/// A longer message has enough in it to learn from, and is not coded with fitted rows.
pub(super) const MAX_MESSAGE: usize = 8192;
const FOLDS: usize = 3;

#[derive(Default)]
pub(in crate::algorithm) struct Derived {
    fitted: OnceLock<Fitted>,
    primed: Primed<Origin>,
}

pub(super) fn fitted(primer: &Primer) -> &Fitted {
    primer.quick.fitted.get_or_init(|| Fitted::to(&messages(primer)))
}

pub(super) fn is_fitted(primer: &Primer) -> bool {
    primer.quick.fitted.get().is_some()
}

/// The memory of what [`fitted`] derives, on the high side.
pub(super) fn fitted_len(primer: &Primer) -> usize {
    4 * sample_len(primer).next_power_of_two().max(64 << 10)
}

pub(super) fn is_primed(primer: &Primer, size_log: u8) -> bool {
    primer.quick.primed.is_ready(size_log)
}

/// The state of a stream that has carried the sample.
pub(super) fn primed(primer: &Primer, size_log: u8, asker: Asker) -> Arc<Origin> {
    let read = || Origin::after(&messages(primer), size_log);
    primer.quick.primed.origin(sample_len(primer), size_log, asker, read)
}

pub(super) fn sample_len(primer: &Primer) -> usize {
    primer.sample().len().min(MAX_SAMPLE_LEN)
}

/// The sample's last messages. One that was not trained has a message on each line.
fn messages(primer: &Primer) -> Vec<&[u8]> {
    let whole: Vec<&[u8]> = match primer.trained() {
        Some(trained) => trained.messages().collect(),
        None => {
            let sample = primer.sample();
            sample[sample.len() - sample_len(primer)..].split(|&byte| byte == b'\n').collect()
        }
    };
    let mut room = MAX_SAMPLE_LEN;
    let fits =
        |piece: &&[u8]| room.checked_sub(piece.len() + 1).inspect(|&left| room = left).is_some();
    let pieces = whole.iter().flat_map(|message| message.chunks(MAX_MESSAGE));
    let mut kept: Vec<_> = pieces.rev().take_while(fits).collect();
    kept.reverse();
    kept
}

/// Messages to copy from, with a writer's index into them.
pub(super) struct Sample {
    pub(super) past: Past,
    pub(super) index: Places,
}

impl Sample {
    /// Parses `messages` as a stream. `size` is a power of two that holds them.
    fn of<'a>(
        messages: impl Iterator<Item = &'a &'a [u8]>,
        size: usize,
        scratch: &mut Scratch,
    ) -> Self {
        let (mut past, mut index) = (Past::new(size, size / 16), Places::new(size / 8));
        for message in messages {
            scratch.parse(message, &past, Indexes { own: Some(&mut index), model: None });
            scratch.remember(&mut past);
        }
        Self { past, index }
    }
}

/// A sample, and rows that nothing writes to.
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
        let (mut rows, mut own, mut code) = (Rows::new(size / 16), Places::default(), Vec::new());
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
                        &others.past,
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
