//! What the containers and transports know of an algorithm: its settings, its costs, and how to
//! build its coders.

use std::ops::RangeInclusive;

use super::{Budget, Compress, Decompress, Params, Primer, ReadStream, STEP_LEN, WriteStream};
use crate::{Result, work};

/// What a transport goes by when it chooses among algorithms.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Traits {
    /// Its name is a registered content coding, whose raw format any HTTP client may know.
    pub(crate) is_standard: bool,
    /// Every build has it, in every language, so a peer with tightwire is sure to read it.
    pub(crate) is_universal: bool,
    /// A stream's size may be [`STATELESS`](super::STATELESS).
    pub(crate) has_stateless_streams: bool,
    /// On long input its time costs more than its bytes save.
    pub(crate) is_for_short_input: bool,
    /// Even a lean writer holds more memory than those of the other algorithms.
    pub(crate) is_large_when_idle: bool,
    /// Its lowest level only stores.
    pub(crate) lowest_level_stores: bool,
}

/// A block that is about to be coded.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Block<'a> {
    /// A compressor is to get this many bytes.
    Plain(usize),
    /// A decompressor is to get this code.
    Code(&'a [u8]),
}

/// The memory that decoding envelopes builds from a model, beyond the model itself.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Footprint {
    /// Built once for the model.
    pub(crate) shared: usize,
    /// Built again for each decompressor.
    pub(crate) each: usize,
}

/// The values that a setting takes.
#[derive(Clone, Debug)]
pub(crate) struct Setting<T> {
    pub(crate) range: RangeInclusive<T>,
    pub(crate) default: T,
}

/// Describes an algorithm and builds its coders.
pub(crate) trait Spec: Sync {
    fn compressor(&self, params: &Params) -> Result<Box<dyn Compress>>;

    fn decompressor(&self, params: &Params) -> Result<Box<dyn Decompress>>;

    /// A writer of the algorithm's own format, if it has one.
    fn raw_writer(
        &self,
        _params: &Params,
        _budget: Budget,
    ) -> Result<Option<Box<dyn WriteStream>>> {
        Ok(None)
    }

    /// A reader of the algorithm's own format, if it has one.
    fn raw_reader(&self, _params: &Params, _budget: Budget) -> Result<Option<Box<dyn ReadStream>>> {
        Ok(None)
    }

    fn traits(&self) -> Traits {
        Traits::default()
    }

    fn levels(&self) -> Option<Setting<i32>> {
        None
    }

    /// The sizes that the user may choose from, as logarithms.
    fn size_logs(&self) -> Option<Setting<u8>> {
        None
    }

    /// The size when the user chose none.
    fn default_size_log(&self, _level: i32) -> u8 {
        self.size_logs().map_or(0, |sizes| sizes.default)
    }

    /// The bytes of state that a reader needs, or `None` if no writer uses this size.
    fn reader_memory(&self, size_log: u8) -> Option<usize> {
        self.size_logs()?.range.contains(&size_log).then(|| 1 << size_log)
    }

    /// What making a decompressor costs before it has read anything, as bytes of tables.
    fn setup_len(&self, params: &Params) -> usize {
        self.reader_memory(params.size_log).unwrap_or(0)
    }

    /// The bytes that a decompressor keeps to itself between streams.
    fn idle_len(&self, params: &Params) -> usize {
        self.setup_len(params)
    }

    /// Whether decoding a byte can take tens of nanoseconds.
    fn is_slow(&self) -> bool {
        true
    }

    /// The [work] of compressing one byte at `level`.
    fn encoding_cost(&self, _level: i32) -> usize {
        work::SLOW_BYTE
    }

    /// What making a stream's compressor costs, as bytes of tables.
    fn writer_setup_len(&self, params: &Params) -> usize {
        self.setup_len(params)
    }

    /// Whether a short code may decode to megabytes before its length can be refused.
    fn runs_ahead(&self, _size_log: u8) -> bool {
        false
    }

    /// The bytes of state that a reader of the raw format needs, where the format fixes that.
    fn raw_memory(&self) -> usize {
        0
    }

    /// The longest block in one frame of a stream.
    fn block_len(&self, _size_log: u8) -> usize {
        STEP_LEN
    }

    /// Whether blocks share no state, and are long enough to be worth a thread each.
    fn is_parallel(&self) -> bool {
        false
    }

    /// The length that `code` declares, for algorithms whose blocks can be longer than a step.
    fn declared_len(&self, _code: &[u8]) -> Option<usize> {
        None
    }

    fn takes_model(&self) -> bool {
        false
    }

    /// Derives now what the first block coded alone with `primer` would have to wait for.
    fn prepare(&self, _primer: &Primer) {}

    /// Whether all that coding `block` needs of `primer` has been derived. Deriving it can take a
    /// quarter of a second, as can waiting for another thread that does.
    fn is_prepared(&self, _primer: &Primer, _params: &Params, _block: Block<'_>) -> bool {
        true
    }

    /// What decoding envelopes of up to `max_len` bytes builds from `primer`, on the high side.
    fn footprint(&self, _primer: &Primer, _max_len: usize) -> Footprint {
        Footprint::default()
    }

    /// Fails if the algorithm takes models, but not this one.
    fn check_model(&self, _primer: &Primer) -> Result<()> {
        Ok(())
    }
}

impl dyn Spec + '_ {
    /// The [work] of compressing a block of `len` bytes, with a compressor that `is_new` or not.
    #[inline]
    pub(crate) fn writing_cost(&self, params: &Params, len: usize, is_new: bool) -> usize {
        if len == 0 {
            return 0;
        }
        let setup = if is_new { work::of_long_setup(self.writer_setup_len(params)) } else { 0 };
        let may_be_cold = is_new || params.is_stateless();
        let preparing =
            if may_be_cold { self.preparing_cost(params, Block::Plain(len)) } else { 0 };
        len.saturating_mul(self.encoding_cost(params.level)).saturating_add(setup + preparing)
    }

    /// The [work] of decoding one byte.
    #[inline]
    pub(crate) fn decoding_cost(&self) -> usize {
        if self.is_slow() { work::SLOW_BYTE } else { 1 }
    }

    /// The [work] of deriving what `block` needs of the model in `params`, if that is still to do.
    #[inline]
    pub(crate) fn preparing_cost(&self, params: &Params, block: Block<'_>) -> usize {
        match &params.primer {
            Some(primer) if !self.is_prepared(primer, params, block) => work::PREPARING_A_MODEL,
            _ => 0,
        }
    }
}
