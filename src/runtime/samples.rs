//! Copies of live messages, to train a model on.

use std::fmt;

use bytes::Bytes;

use crate::algorithm::STEP_LEN;

/// A sample of bounded size, in order of arrival, in which every message has had the same chance.
pub(crate) struct Samples {
    messages: Vec<Bytes>,
    /// The memory that they take.
    len: usize,
    max_len: usize,
    /// Each has made a message half as likely to be kept.
    halvings: u32,
    /// Chance decides, since every second message might be every request.
    seed: u64,
}

impl Samples {
    /// A longer message has little to gain from a model, and would crowd out the others.
    pub(crate) const MAX_MESSAGE_LEN: usize = STEP_LEN;

    /// A sample that is full at `max_len` bytes.
    pub(crate) fn new(max_len: usize) -> Self {
        Self { messages: Vec::new(), len: 0, max_len, halvings: 0, seed: 0 }
    }

    /// Whether the next message is one of those to [`add`](Self::add). Until the sample has been
    /// [thinned](Self::thin), each is.
    pub(crate) fn wants_next(&mut self) -> bool {
        self.roll().leading_zeros() >= self.halvings
    }

    /// Keeps a copy of `message`, or of the start of a long one.
    pub(crate) fn add(&mut self, message: &[u8]) {
        self.keep(Bytes::copy_from_slice(&message[..message.len().min(Self::MAX_MESSAGE_LEN)]));
    }

    pub(crate) fn is_full(&self) -> bool {
        self.len >= self.max_len
    }

    /// Makes room in a full sample by dropping half of it at random, and half of what is to come.
    pub(crate) fn thin(&mut self) {
        while self.is_full() && !self.messages.is_empty() {
            (self.halvings, self.len) = (self.halvings + 1, 0);
            for message in std::mem::take(&mut self.messages) {
                if self.roll().leading_zeros() > 0 {
                    self.keep(message);
                }
            }
        }
    }

    pub(crate) fn messages(&self) -> &[Bytes] {
        &self.messages
    }

    fn keep(&mut self, message: Bytes) {
        self.len += message.len() + size_of::<Bytes>();
        self.messages.push(message);
    }

    /// Only its high bits are random.
    fn roll(&mut self) -> u64 {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        self.seed
    }
}

impl fmt::Debug for Samples {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Samples").field("len", &self.len).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use bytes::Buf;

    use super::*;

    #[test]
    fn a_long_run_is_sampled_evenly_and_in_order() {
        const COUNT: u32 = 100_000;
        let mut samples = Samples::new(8 << 20);
        for n in 0..COUNT {
            if samples.wants_next() {
                samples.add(&n.to_be_bytes().repeat(250));
                samples.thin();
            }
        }
        assert!((samples.max_len / 3..=samples.max_len).contains(&samples.len));
        let kept: Vec<_> = samples.messages.iter_mut().map(Buf::get_u32).collect();
        assert!(kept.is_sorted());
        let percent = |test: fn(&&u32) -> bool| 100 * kept.iter().filter(test).count() / kept.len();
        assert!((45..55).contains(&percent(|&&n| n < COUNT / 2)));
        assert!((45..55).contains(&percent(|&&n| n % 2 == 0)));
    }
}
