//! Coders that are kept between bodies, because making one can cost more than using it.

use std::{fmt, sync::Arc};

use crate::{Result, io::Coder, sync::Idle};

pub(super) struct Pool {
    make: Box<dyn Fn() -> Result<Coder> + Send + Sync>,
    idle: Idle<Coder>,
}

impl Pool {
    pub(super) fn new(make: impl Fn() -> Result<Coder> + Send + Sync + 'static) -> Arc<Self> {
        Arc::new(Self { make: Box::new(make), idle: Idle::default() })
    }

    pub(super) fn take(&self) -> Result<Coder> {
        self.idle.take().map_or_else(&self.make, Ok)
    }

    /// Keeps `coder` only if it reached the end of its body, so that nothing of that carries over.
    pub(super) fn give_back(&self, mut coder: Coder) {
        let is_fresh = match &mut coder {
            Coder::Compress(compressor) => compressor.restart(),
            Coder::Decompress(decompressor) => decompressor.restart(),
        };
        if is_fresh {
            self.idle.keep(coder);
        }
    }
}

impl fmt::Debug for Pool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pool").finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Config, sync::MAX_IDLE, wire::ByteCompressor};

    #[test]
    fn only_finished_coders_are_kept_and_only_so_many() {
        let pool = Pool::new(|| Ok(Coder::Compress(ByteCompressor::new(Config::default()))));
        let idle = || {
            let coders = Vec::from_iter(std::iter::from_fn(|| pool.idle.take()));
            let count = coders.len();
            coders.into_iter().for_each(|coder| _ = pool.idle.keep(coder));
            count
        };
        pool.give_back(pool.take().unwrap());
        assert_eq!(idle(), 0);

        for mut coder in Vec::from_iter((0..2 * MAX_IDLE).map(|_| pool.take().unwrap())) {
            let Coder::Compress(compressor) = &mut coder else { unreachable!() };
            compressor.finish(&mut Vec::new()).unwrap();
            pool.give_back(coder);
        }
        assert_eq!(idle(), MAX_IDLE);
        pool.take().unwrap();
        assert_eq!(idle(), MAX_IDLE - 1);
    }
}
