//! Choosing a model's sample, and recording what its weights will be asked.
//!
//! A message coded against a sample that holds it would teach that every guess is right. So the
//! messages are cut into consecutive folds, and each is walked against a sample of the others.
//! Being consecutive, the folds also teach that clocks and counters move on.

use super::{
    MAX_MESSAGE, Sample, code, file,
    fit::{Lessons, fit},
    len_with_terminators, scratch,
};
use crate::algorithm::{
    Decompress,
    mixing::side::{Discard, Known},
};

const FOLDS: usize = 8;
/// Training reads at most this much, which bounds its time and memory.
const MAX_TRAINING_LEN: usize = 4 << 20;
const MAX_SAMPLE_LEN: usize = 1 << 20;

/// Trains on `messages`, and returns the body of a model file of at most `max_len` bytes.
pub(crate) fn train(messages: &[&[u8]], max_len: usize) -> Vec<u8> {
    let pieces: Vec<&[u8]> =
        messages.iter().flat_map(|message| message.chunks(MAX_MESSAGE)).collect();
    let pieces = spread(&pieces, MAX_TRAINING_LEN);
    let (mut sample_len, mut rows_log) = (MAX_SAMPLE_LEN, file::USUAL_ROWS_LOG);
    loop {
        let fitted = fit(record(&pieces, sample_len), rows_log);
        let body = file::write(&spread(&pieces, sample_len), fitted);
        if body.len() <= max_len || sample_len == 0 {
            return body;
        }
        // Only samples that hardly compress come here.
        (sample_len, rows_log) = (sample_len / 2, rows_log.saturating_sub(1));
    }
}

/// Evenly spaced messages that fit in `max_len`, in their order.
fn spread<'a>(messages: &[&'a [u8]], max_len: usize) -> Vec<&'a [u8]> {
    let total = len_with_terminators(messages).max(1) as u128;
    let (mut passed, mut kept) = (0, 0);
    // From the newest backwards, so that it is the oldest that miss out.
    let fits = |message: &&[u8]| {
        let len = message.len() + 1;
        passed += len;
        let keep = kept + len <= max_len && kept as u128 * total < passed as u128 * max_len as u128;
        kept += if keep { len } else { 0 };
        keep
    };
    let mut chosen: Vec<_> = messages.iter().rev().copied().filter(fits).collect();
    chosen.reverse();
    chosen
}

fn record(messages: &[&[u8]], sample_len: usize) -> Lessons {
    let (mut lessons, mut own) = (Lessons::default(), scratch());
    for fold in 0..FOLDS {
        let (start, end) = (messages.len() * fold / FOLDS, messages.len() * (fold + 1) / FOLDS);
        let others = spread(&[&messages[end..], &messages[..start]].concat(), sample_len);
        let mut learner = Sample::learner(len_with_terminators(&others));
        others.iter().for_each(|message| learner.learn(message));
        for message in &messages[start..end] {
            code(
                &mut lessons,
                &learner.history,
                &mut own,
                Known::<_, false> { rest: message, sink: Discard },
            );
        }
    }
    lessons
}
