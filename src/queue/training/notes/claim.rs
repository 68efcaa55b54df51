//! The note that says which replica trains.
//!
//! ```text
//! training TOKEN UNIX_SECONDS
//! done TOKEN UNIX_SECONDS
//! ```

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum State {
    Training,
    Done,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Note {
    pub(crate) state: State,
    pub(crate) token: u64,
    pub(crate) unix_seconds: u64,
}

impl Note {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut words = text.split_ascii_whitespace();
        Some(Self {
            state: if words.next()? == "training" { State::Training } else { State::Done },
            token: u64::from_str_radix(words.next()?, 16).ok()?,
            unix_seconds: words.next()?.parse().ok()?,
        })
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let state = if self.state == State::Training { "training" } else { "done" };
        writeln!(f, "{state} {:016x} {}", self.token, self.unix_seconds)
    }
}
