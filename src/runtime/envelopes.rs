//! Coding messages that each stand alone, from any number of tasks.

use bytes::Bytes;

use super::{PAID_PER_WIRE_BYTE, Pool, load};
use crate::{
    Config, Error, Limit, Model, Result,
    algorithm::{Mode, Params, STEP_LEN},
    wire::{self, Decompressors, Packer},
    work,
};

/// Packers for one configuration.
pub(crate) struct Packers {
    config: Config,
    params: Params,
    idle: Pool<Box<Packer>>,
}

impl Packers {
    pub(crate) fn new(config: Config) -> Self {
        Self { params: config.params(Mode::Alone), config, idle: Pool::default() }
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    /// The work of packing a message of `len` bytes, a model's first use included.
    #[inline]
    pub(crate) fn cost(&self, len: usize) -> usize {
        self.config.algorithm().spec().writing_cost(&self.params, len, false)
    }

    #[inline]
    pub(crate) fn pack(&self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        self.idle.with(|| Box::new(Packer::new(&self.config)), |packer| packer.pack(message, out))
    }
}

/// Decompressors for envelopes, each set with a buffer to decode into. They keep the models that
/// they have used alive.
#[derive(Default)]
pub(crate) struct Unpackers(Pool<(Decompressors, Vec<u8>)>);

impl Unpackers {
    /// The largest buffer that is kept.
    pub(crate) const MAX_BUFFER_LEN: usize = 8 << 10;

    /// Appends the message in `envelope` to `out`, if it is no longer than `attempt` allows.
    /// `models` are those to try, of which only the ones with the envelope's tag are used.
    #[inline]
    pub(crate) fn unpack<'a>(
        &self,
        envelope: &[u8],
        config: &Config,
        models: impl Iterator<Item = &'a Model>,
        attempt: Attempt,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        self.0.with(Default::default, |(decompressors, _)| {
            decompressors.open(envelope, config, models, attempt.max_len, out)
        })
    }

    /// Like [`unpack`](Self::unpack), for a message that is handed on by itself.
    #[inline]
    pub(crate) fn unpack_to_bytes<'a>(
        &self,
        envelope: &[u8],
        config: &Config,
        models: impl Iterator<Item = &'a Model>,
        attempt: Attempt,
    ) -> Result<Bytes> {
        self.0.with(Default::default, |(decompressors, buffer)| {
            let opened = decompressors.open(envelope, config, models, attempt.max_len, buffer);
            let message = opened.map(|()| wire::hand_out(buffer));
            if buffer.capacity() > Self::MAX_BUFFER_LEN {
                *buffer = Vec::new();
            }
            message
        })
    }

    /// The most sets of decompressors that it has kept at once.
    pub(crate) fn peak_len(&self) -> usize {
        self.0.peak_len()
    }
}

/// One attempt at opening an envelope, under a limit on its message.
///
/// An envelope does not say how long its message is, and a few bytes can hold megabytes. So it is
/// first opened under a limit that suits the runtime's thread. Only if it passes that is it opened
/// again, on the blocking pool, under a limit that grows quickly enough to waste little.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Attempt {
    pub(crate) max_len: usize,
}

impl Attempt {
    /// The first attempt, for a reader that has `room` for so many bytes without waiting.
    #[inline]
    pub(crate) fn first(envelope_len: usize, room: usize, config: &Config) -> Self {
        let here = (load::max_cost() / work::SLOW_BYTE).min(STEP_LEN).min(room);
        let max_len = if envelope_len <= here { here } else { Self::usual_len(envelope_len) };
        Self { max_len: max_len.min(config.max_message) }
    }

    /// The attempt after this one has failed with `error`, if another can cure that.
    pub(crate) fn next(self, error: &Error, envelope_len: usize, config: &Config) -> Option<Self> {
        let Error::LimitExceeded { limit: Limit::Message, size, .. } = *error else { return None };
        let max = config.max_message;
        let usual_len = Self::usual_len(envelope_len);
        let grown =
            if usual_len / 2 > self.max_len { usual_len } else { self.max_len.saturating_mul(16) };
        let grown = grown.max(usize::try_from(size).unwrap_or(usize::MAX));
        let max_len = if grown > max / 4 { max } else { grown };
        (self.max_len < max && size <= max as u64).then_some(Self { max_len })
    }

    /// The longest message that ordinary data gives from an envelope of this length.
    fn usual_len(envelope_len: usize) -> usize {
        envelope_len.saturating_mul(PAID_PER_WIRE_BYTE)
    }

    /// The most work that this attempt can be, the first use of one of `models` included.
    #[inline]
    pub(crate) fn cost<'a>(
        self,
        envelope: &[u8],
        models: impl Iterator<Item = &'a Model>,
    ) -> usize {
        wire::opening_cost(envelope, models, self.max_len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn attempts_reach_the_limit_and_waste_under_half_of_it() {
        let config = Config::default();
        for (envelope_len, room) in
            [(0, 0), (20, 2048), (20, usize::MAX), (3000, 9000), (70_000, 99)]
        {
            let next = |attempt: &Attempt| {
                let error = Limit::Message.check(attempt.max_len as u64 + 1, 0).unwrap_err();
                attempt.next(&error, envelope_len, &config)
            };
            let first = Attempt::first(envelope_len, room, &config);
            let lens = std::iter::successors(Some(first), next).map(|attempt| attempt.max_len);
            let lens = Vec::from_iter(lens);
            assert_eq!(lens.last(), Some(&config.max_message));
            assert!(lens.iter().sum::<usize>() < config.max_message * 3 / 2, "{lens:?}");
            assert!(first.next(&Error::Truncated, envelope_len, &config).is_none());
        }
    }
}
