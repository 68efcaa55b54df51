//! The note that says which replica trains.
//!
//! ```text
//! training TOKEN UNIX_SECONDS
//! done TOKEN UNIX_SECONDS
//! done TOKEN UNIX_SECONDS futile RATIO STREAM_RATIO
//! ```

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum State {
    Training,
    Done(Option<Futile>),
}

/// Says that training gave no model that saves enough, and on what kind of traffic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Futile {
    /// Wire bytes for each plain byte of the held-out messages: as envelopes, and as one stream.
    pub(crate) ratio: f64,
    pub(crate) stream_ratio: f64,
}

impl Futile {
    fn parse<'a>(mut words: impl Iterator<Item = &'a str>) -> Option<Self> {
        words.next().filter(|&word| word == "futile")?;
        let mut ratio = || words.next()?.parse().ok().filter(|ratio| (0.0..=99.0).contains(ratio));
        Some(Self { ratio: ratio()?, stream_ratio: ratio()? })
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Note {
    pub(crate) state: State,
    pub(crate) token: u64,
    pub(crate) unix_seconds: u64,
}

impl Note {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut words = text.split_ascii_whitespace();
        let is_training = words.next()? == "training";
        let token = u64::from_str_radix(words.next()?, 16).ok()?;
        let unix_seconds = words.next()?.parse().ok()?;
        let state = if is_training { State::Training } else { State::Done(Futile::parse(words)) };
        Some(Self { state, token, unix_seconds })
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.state == State::Training { "training" } else { "done" };
        write!(f, "{state} {:016x} {}", self.token, self.unix_seconds)?;
        if let State::Done(Some(Futile { ratio, stream_ratio })) = self.state {
            write!(f, " futile {ratio:?} {stream_ratio:?}")?;
        }
        writeln!(f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_futile_training_only_adds_words_to_the_note() {
        let text = "done 00000000000000ff 1700000000 futile 1.025 1.0\n";
        let state = State::Done(Some(Futile { ratio: 1.025, stream_ratio: 1.0 }));
        let note = Note { state, token: 255, unix_seconds: 1_700_000_000 };
        assert_eq!((Note::parse(text), note.to_string()), (Some(note), text.into()));
        for unreadable in ["futile", "futile NaN 1", "futile 1 -1", "other 1 1"] {
            let note = Note::parse(&format!("done ff 7 {unreadable}")).unwrap();
            assert_eq!(note.state, State::Done(None));
        }
    }
}
