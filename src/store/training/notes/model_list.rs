//! The note that lists a group's latest models, the current one first.
//!
//! ```text
//! model IDENTITY RATIO
//! ```

use crate::ModelId;

/// Replicas of two releases, or services that share a group's name, may each need their own.
const MAX_LEN: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Listed {
    pub(crate) id: ModelId,
    /// What it made of the messages that its trainer held out.
    pub(crate) ratio: f64,
}

/// Passes over lines and words that it does not know, so that a later release can add some.
pub(crate) fn parse(text: &str) -> Vec<Listed> {
    let listed = |line: &str| {
        let mut words = line.strip_prefix("model ")?.split_ascii_whitespace();
        let id = ModelId::from_hex(words.next()?)?;
        let ratio = words.next()?.parse().ok().filter(|ratio: &f64| ratio.is_finite())?;
        Some(Listed { id, ratio })
    };
    text.lines().filter_map(listed).take(MAX_LEN).collect()
}

/// `text` with `newest` in front.
pub(crate) fn with(newest: Listed, text: &str) -> String {
    let earlier = parse(text).into_iter().filter(|listed| listed.id != newest.id);
    let model_list = [newest].into_iter().chain(earlier).take(MAX_LEN);
    model_list
        .map(|Listed { id, ratio }| format!("model {id} {:.6}\n", ratio.clamp(0.0, 99.0)))
        .collect()
}
