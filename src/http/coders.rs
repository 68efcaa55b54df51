//! The coders of one content coding.

use std::{fmt, sync::Arc};

use crate::{
    Result,
    runtime::{Coder, Pool},
};

/// Makes coders, and keeps them between bodies.
pub(super) struct Coders {
    make: Box<dyn Fn() -> Result<Coder> + Send + Sync>,
    idle: Pool<Coder>,
}

impl Coders {
    pub(super) fn new(make: impl Fn() -> Result<Coder> + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { make: Box::new(make), idle: Pool::default() })
    }

    pub(super) fn take(&self) -> Result<Coder> {
        self.idle.take().map_or_else(&self.make, Ok)
    }

    /// Keeps `coder` only if it reached the end of its body, so that nothing of that carries over.
    pub(super) fn give_back(&self, mut coder: Coder) {
        if coder.restart() {
            self.idle.keep(coder);
        }
    }
}

impl fmt::Debug for Coders {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Coders").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Config, runtime::Cue, wire::ByteCompressor};

    #[test]
    fn only_finished_coders_are_kept() {
        let coders = Coders::new(|| Ok(Coder::Compress(ByteCompressor::new(Config::default()))));
        for cue in [Cue::Pause, Cue::End] {
            let mut coder = coders.take().unwrap();
            coder.run(cue, b"a body", &mut Vec::new()).unwrap();
            coders.give_back(coder);
            assert_eq!(coders.idle.take().is_some(), cue == Cue::End);
        }
    }
}
