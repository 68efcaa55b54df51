//! The note that lists a group's latest models, the current one first.
//!
//! ```text
//! model IDENTITY RATIO
//! ```

use super::{settings::DRIFT, trainer::note_name};
use crate::ModelId;

/// Replicas of two releases, or services that share a group's name, may each need their own.
const MAX_LEN: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Listed {
    pub(super) id: ModelId,
    /// What it made of the messages that its trainer held out.
    pub(super) ratio: f64,
}

impl Listed {
    /// Whether it is doing about as well as it did for its trainer.
    pub(super) fn serves_at(self, ratio: f64) -> bool {
        ratio <= self.ratio * DRIFT
    }
}

pub(super) fn name(group: &str) -> String {
    note_name(group, "current")
}

/// Passes over lines and words that it does not know, so that a later release can add some.
pub(super) fn parse(text: &str) -> Vec<Listed> {
    let listed = |line: &str| {
        let mut words = line.strip_prefix("model ")?.split_ascii_whitespace();
        let id = ModelId::from_hex(words.next()?)?;
        let ratio = words.next()?.parse().ok().filter(|ratio: &f64| ratio.is_finite())?;
        Some(Listed { id, ratio })
    };
    text.lines().filter_map(listed).take(MAX_LEN).collect()
}

/// `text` with `newest` in front.
pub(super) fn with(newest: Listed, text: &str) -> String {
    let earlier = parse(text).into_iter().filter(|listed| listed.id != newest.id);
    let roster = [newest].into_iter().chain(earlier).take(MAX_LEN);
    roster
        .map(|Listed { id, ratio }| format!("model {id} {:.6}\n", ratio.clamp(0.0, 99.0)))
        .collect()
}
