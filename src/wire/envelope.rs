//! The envelope: one message that decodes alone, in any order, on any machine.
//!
//! ```text
//! 80              check (4 bytes)                  the message as it is
//! 80 + algorithm  check (4 bytes)                  code
//! a0 + algorithm  model (20 bits) check (20 bits)  code
//! ```
//!
//! All of these first bytes are UTF-8 continuation bytes, so no text starts like an envelope.

use std::fmt;

use super::{Stats, crc::crc};
use crate::{
    Algorithm, Config, Error, Model, ModelTag, Result,
    algorithm::{Block, Compress, Decompress, Mode, Outcome, Params, check_len},
    work,
};

const STORED: u8 = 0x80;
const WITH_MODEL: u8 = 0x20;
const ALGORITHM_MASK: u8 = 0x1f;
const SHORT_CHECK_BITS: u32 = 20;
/// The most that an envelope adds to its message, which is a head that names a model.
pub(crate) const MAX_ENVELOPE_OVERHEAD: usize = Head::PLAIN_LEN + 1;

/// The bytes before an envelope's payload.
#[derive(Clone, Copy)]
struct Head {
    /// `None` if the message is stored.
    algorithm: Option<Algorithm>,
    model: Option<ModelTag>,
    check: u32,
}

impl Head {
    const PLAIN_LEN: usize = 5;

    fn new(algorithm: Option<Algorithm>, model: Option<&Model>, message: &[u8]) -> Self {
        // A model that merely shares the tag starts its check from another seed, and fails it.
        let check = crc(model.map_or(0, |model| model.id().seed()), message);
        let check = if model.is_some() { check % (1 << SHORT_CHECK_BITS) } else { check };
        Self { algorithm, model: model.map(|model| model.id().tag()), check }
    }

    fn len(self) -> usize {
        Self::PLAIN_LEN + usize::from(self.model.is_some())
    }

    fn put(self, out: &mut Vec<u8>) {
        out.push(
            STORED | self.model.map_or(0, |_| WITH_MODEL) | self.algorithm.map_or(0, Algorithm::id),
        );
        let fields =
            self.model.map_or(0, |model| model.value() << SHORT_CHECK_BITS) | u64::from(self.check);
        out.extend_from_slice(&fields.to_be_bytes()[9 - self.len()..]);
    }

    #[inline]
    fn parse(envelope: &[u8]) -> Result<(Self, &[u8])> {
        let (&first, rest) = envelope.split_first().ok_or(Error::Truncated)?;
        if !is_envelope(envelope) {
            return Err(Error::UnknownFormat { expected: "an envelope", found: first });
        }
        let algorithm =
            (first != STORED).then(|| Algorithm::from_id(first & ALGORITHM_MASK)).transpose()?;
        let (&word, rest) = rest.split_first_chunk().ok_or(Error::Truncated)?;
        let word = u32::from_be_bytes(word);
        if first & WITH_MODEL == 0 {
            return Ok((Self { algorithm, model: None, check: word }, rest));
        }
        let (&last, payload) = rest.split_first().ok_or(Error::Truncated)?;
        let fields = u64::from(word) << 8 | u64::from(last);
        if !algorithm.is_some_and(Algorithm::takes_model) {
            return Err(Error::corrupt(
                "an envelope names a model for an algorithm that takes none",
            ));
        }
        let model = Some(ModelTag::new(fields >> SHORT_CHECK_BITS, ModelTag::ENVELOPE_DIGITS));
        Ok((Self { algorithm, model, check: fields as u32 % (1 << SHORT_CHECK_BITS) }, payload))
    }

    fn verify(self, model: Option<&Model>, message: &[u8]) -> Result<()> {
        let (stored, computed) = (self.check, Self::new(self.algorithm, model, message).check);
        if stored == computed { Ok(()) } else { Err(Error::Checksum { stored, computed }) }
    }
}

/// Whether `payload` starts as an envelope does. Valid UTF-8 never does, so JSON or text can
/// share a queue with envelopes. Binary payloads may, and need a header to tell them apart.
pub fn is_envelope(payload: &[u8]) -> bool {
    matches!(payload.first(), Some(0x80..=0xbf))
}

/// The model that `envelope` names and the algorithm that uses it, for a reader that gets its
/// models on demand. `None` if it names none, or does not start as an envelope of this build.
pub fn model_of(envelope: &[u8]) -> Option<(ModelTag, Algorithm)> {
    let (head, _) = Head::parse(envelope).ok()?;
    head.model.zip(head.algorithm)
}

/// The algorithm that `envelope` names, if it has a valid head and is not stored.
#[inline]
pub(crate) fn algorithm_of(envelope: &[u8]) -> Option<Algorithm> {
    let first = envelope.first().filter(|_| is_envelope(envelope))?;
    Algorithm::from_id(first & ALGORITHM_MASK).ok()
}

/// The most work that opening `envelope` under a limit of `max_len` can be, with any of `models`.
#[inline]
pub(crate) fn opening_cost<'a>(
    envelope: &[u8],
    mut models: impl Iterator<Item = &'a Model>,
    max_len: usize,
) -> usize {
    let Ok((Head { algorithm: Some(algorithm), model, .. }, code)) = Head::parse(envelope) else {
        return envelope.len() / work::SLOW_BYTE;
    };
    let spec = algorithm.spec();
    let is_cold = model.is_some_and(|tag| {
        let params = params_for(algorithm, None);
        models.any(|model| {
            tag.matches(&model.id())
                && !spec.is_prepared(model.primer(), &params, Block::Code(code))
        })
    });
    let decoding = max_len.saturating_mul(spec.decoding_cost());
    let reading = code.len().saturating_mul(work::SLOW_BYTE);
    decoding.max(reading).saturating_add(usize::from(is_cold) * work::PREPARING_A_MODEL)
}

#[inline]
fn params_for(algorithm: Algorithm, model: Option<&Model>) -> Params {
    Params {
        mode: Mode::Alone,
        level: 0,
        size_log: algorithm.spec().default_size_log(0),
        primer: model.map(|model| model.primer().clone()),
        lean: false,
    }
}

/// Packs each message in an envelope that decodes by itself. It adds at most 6 bytes.
///
/// Short messages need a [`Model`] to shrink; see there for an example. Keep a packer for each
/// thread: once warm it does not allocate, except in `br` and `bwt`.
pub struct Packer {
    config: Config,
    compressor: Option<Box<dyn Compress>>,
    stats: Stats,
}

impl Packer {
    /// A packer with the algorithm, level and model of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self { config: config.into(), compressor: None, stats: Stats::default() }
    }

    /// Appends an envelope of `message` to `out`. A message that does not shrink is stored.
    ///
    /// The envelope's size tells how much the message repeats itself or the model. If it holds a
    /// secret beside text that an attacker chooses (CRIME, BREACH), use [`store`](Self::store).
    ///
    /// # Errors
    ///
    /// If the message is over [`Config::max_message`].
    pub fn pack(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        check_len(message.len(), self.config.max_message)?;
        let start = out.len();
        let shrank = self.try_code(message, out).inspect_err(|_| {
            out.truncate(start);
            self.compressor = None;
        })?;
        if !shrank {
            out.truncate(start);
            return self.store(message, out);
        }
        self.stats.add_message(message.len(), out.len() - start);
        Ok(())
    }

    fn try_code(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<bool> {
        if message.is_empty() {
            return Ok(false);
        }
        let algorithm = self.config.algorithm();
        let compressor = match &mut self.compressor {
            Some(compressor) => compressor,
            slot => slot.insert(algorithm.spec().compressor(&self.config.params(Mode::Alone))?),
        };
        let stored_end = out.len() + Head::PLAIN_LEN + message.len();
        Head::new(Some(algorithm), self.config.model.as_ref(), message).put(out);
        Ok(compressor.compress(message, out)? != Outcome::Declined && out.len() < stored_end)
    }

    /// Appends an envelope of `message` uncompressed, which is 5 bytes longer and needs no model.
    ///
    /// # Errors
    ///
    /// If the message is over [`Config::max_message`].
    pub fn store(&mut self, message: &[u8], out: &mut Vec<u8>) -> Result<()> {
        check_len(message.len(), self.config.max_message)?;
        Head::new(None, None, message).put(out);
        out.extend_from_slice(message);
        self.stats.add_message(message.len(), Head::PLAIN_LEN + message.len());
        Ok(())
    }

    /// Messages and bytes so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }
}

/// Opens envelopes in any algorithm. Each stands alone, so a bad one does not affect the next.
pub struct Unpacker {
    config: Config,
    decompressors: Decompressors,
    stats: Stats,
}

impl Unpacker {
    /// An unpacker with the limits and models of `config`.
    pub fn new(config: impl Into<Config>) -> Self {
        Self {
            config: config.into(),
            decompressors: Decompressors::default(),
            stats: Stats::default(),
        }
    }

    /// Appends the message in `envelope` to `out`, or on an error leaves `out` as it was.
    ///
    /// # Errors
    ///
    /// If the envelope is damaged, holds more than [`Config::max_message`], or needs a model that
    /// was not given.
    pub fn unpack(&mut self, envelope: &[u8], out: &mut Vec<u8>) -> Result<()> {
        let (start, Self { config, decompressors, .. }) = (out.len(), &mut *self);
        decompressors.open(envelope, config, config.accepted.iter(), config.max_message, out)?;
        self.stats.add_message(out.len() - start, envelope.len());
        Ok(())
    }

    /// Messages and bytes so far.
    pub fn stats(&self) -> Stats {
        self.stats
    }
}

/// A decompressor for each algorithm and model met so far. The caller chooses the models, so no
/// sender can make these grow without end, or make one push another out.
#[derive(Default)]
pub(crate) struct Decompressors(Vec<(Algorithm, Option<Model>, Box<dyn Decompress>)>);

impl Decompressors {
    /// Opens `envelope` with the first of `models` that has its tag and passes its check.
    pub(crate) fn open<'a>(
        &mut self,
        envelope: &[u8],
        config: &Config,
        models: impl Iterator<Item = &'a Model>,
        max_len: usize,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let (head, payload) = Head::parse(envelope)?;
        head.algorithm.map_or(Ok(()), |algorithm| config.check_accepts(algorithm))?;
        let start = out.len();
        let mut attempt = |model| {
            let decoded = self.decode(head.algorithm, model, payload, max_len, out);
            let byte_cost = head.algorithm.map_or(1, |algorithm| algorithm.spec().decoding_cost());
            work::count_decoding(envelope.len(), (out.len() - start).saturating_mul(byte_cost));
            decoded
                .and_then(|()| head.verify(model, &out[start..]))
                .inspect_err(|_| out.truncate(start))
        };
        let Some(tag) = head.model else { return attempt(None) };
        let mut result = Err(Error::MissingModel { model: tag });
        for model in models.filter(|model| tag.matches(&model.id())) {
            result = result.or_else(|earlier| {
                // If a higher limit might let any model open it, that is the error to report.
                let is_over_limit = matches!(earlier, Error::LimitExceeded { .. });
                attempt(Some(model)).map_err(|error| if is_over_limit { earlier } else { error })
            });
        }
        result
    }

    fn decode(
        &mut self,
        algorithm: Option<Algorithm>,
        model: Option<&Model>,
        payload: &[u8],
        max_len: usize,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let Some(algorithm) = algorithm else {
            check_len(payload.len(), max_len)?;
            out.extend_from_slice(payload);
            return Ok(());
        };
        let kept = self.0.iter_mut().find(|kept| kept.0 == algorithm && kept.1.as_ref() == model);
        if let Some((.., decompressor)) = kept {
            return decompressor.decompress(payload, max_len, out);
        }
        let mut decompressor = algorithm.spec().decompressor(&params_for(algorithm, model))?;
        let decoded = decompressor.decompress(payload, max_len, out);
        self.0.push((algorithm, model.cloned(), decompressor));
        decoded
    }
}

impl fmt::Debug for Packer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Packer")
            .field("config", &self.config)
            .field("stats", &self.stats)
            .finish_non_exhaustive()
    }
}

impl fmt::Debug for Unpacker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Unpacker")
            .field("config", &self.config)
            .field("stats", &self.stats)
            .finish_non_exhaustive()
    }
}
