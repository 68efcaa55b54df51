//! A sample of bounded size, in which every message so far has had the same chance.

use std::fmt;

use bytes::{Buf, Bytes};

use crate::grpc::frames::{self, Prefix};

/// Halved, it is still as much as training reads.
const MAX_LEN: usize = 8 << 20;

#[derive(Default)]
pub(super) struct Samples {
    /// Each behind its prefix, which is what `tightwire train` reads.
    framed: Vec<u8>,
    /// Each has made a message half as likely to be kept.
    halvings: u32,
    /// Chance decides, since every second message might be every request.
    seed: u64,
}

impl Samples {
    /// Whether the next message is one of those to [`add`](Self::add).
    pub(super) fn wants_next(&mut self) -> bool {
        self.roll().leading_zeros() >= self.halvings
    }

    pub(super) fn add(&mut self, message: &[u8]) {
        frames::put_plain(message, &mut self.framed);
        while self.framed.len() > MAX_LEN {
            self.halvings += 1;
            for message in split(std::mem::take(&mut self.framed).into()) {
                if self.roll().leading_zeros() > 0 {
                    frames::put_plain(&message, &mut self.framed);
                }
            }
        }
    }

    pub(super) fn framed(&self) -> &[u8] {
        &self.framed
    }

    /// Only its high bits are random.
    fn roll(&mut self) -> u64 {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        self.seed
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Samples").field("len", &self.framed.len()).finish_non_exhaustive()
    }
}

/// The messages in what [`Samples::framed`] gave.
pub(super) fn split(mut framed: Bytes) -> impl Iterator<Item = Bytes> {
    std::iter::from_fn(move || {
        let prefix = Prefix::parse(*framed.first_chunk()?);
        framed.advance(Prefix::LEN);
        Some(framed.split_to(prefix.len))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_run_is_sampled_evenly_and_in_order() {
        const COUNT: u32 = 100_000;
        let mut samples = Samples::default();
        for n in 0..COUNT {
            if samples.wants_next() {
                samples.add(&n.to_be_bytes().repeat(250));
            }
        }
        assert!((MAX_LEN / 3..=MAX_LEN).contains(&samples.framed.len()));
        let kept: Vec<_> =
            split(samples.framed.into()).map(|mut sample| sample.get_u32()).collect();
        assert!(kept.is_sorted());
        let percent = |test: fn(&&u32) -> bool| 100 * kept.iter().filter(test).count() / kept.len();
        assert!((45..55).contains(&percent(|&&n| n < COUNT / 2)));
        assert!((45..55).contains(&percent(|&&n| n % 2 == 0)));
    }
}
