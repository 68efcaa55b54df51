//! Settings, shared by every transport.

use crate::{
    Algorithm, Error, MemoryBudget, Model, ModelTag, Result,
    algorithm::{AlgorithmSet, Budget, Mode, Params},
};

const DEFAULT_MAX_MESSAGE: usize = 16 << 20;
const DEFAULT_MAX_MEMORY: usize = 64 << 20;
/// Lengths inside blocks are 32 bits wide, and some algorithms expand a block on the way.
const MAX_MESSAGE_CEILING: usize = 1 << 30;

/// How to compress, and what to accept when decompressing.
///
/// A stream or envelope names its own algorithm, so a reader needs only limits and models: it
/// reads every algorithm, whichever one it would write, unless [`accept_only`](Self::accept_only)
/// names fewer. A `Config` is always valid, because the settings that can be wrong fail when they
/// are set.
///
/// ```
/// use tightwire::{Algorithm, Config};
///
/// let config = Config::new(Algorithm::Sr).memory(256 << 10)?.max_message(1 << 20);
/// assert!(config.level(3).is_err(), "sr has no levels");
/// # Ok::<(), tightwire::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Config {
    algorithm: Algorithm,
    level: i32,
    pub(crate) size_log: Option<u8>,
    pub(crate) checks: bool,
    pub(crate) model: Option<Model>,
    pub(crate) accepted: Vec<Model>,
    pub(crate) max_message: usize,
    pub(crate) max_total: u64,
    max_memory: Option<usize>,
    pub(crate) require_finish: bool,
    /// The algorithms to read, if the user has named them.
    pub(crate) accepted_algorithms: Option<AlgorithmSet>,
    /// Whether a label outside the input, such as a content coding, has promised `algorithm`.
    pub(crate) is_labelled: bool,
    /// For a writer that stays open and mostly idle, so that its memory matters most.
    pub(crate) lean: bool,
    pub(crate) memory_budget: Option<MemoryBudget>,
    pub(crate) naming: Naming,
}

/// Where the label `name` of metrics and log events comes from.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Naming {
    Fixed(&'static str),
    By(fn(&str) -> &'static str),
}

impl Naming {
    pub(crate) fn name_of(self, key: &str) -> &'static str {
        match self {
            Self::Fixed(name) => name,
            Self::By(name_of) => name_of(key),
        }
    }
}

impl Default for Naming {
    fn default() -> Self {
        Self::Fixed("")
    }
}

impl Config {
    /// Compresses with `algorithm` at its default settings.
    pub fn new(algorithm: Algorithm) -> Self {
        Self {
            algorithm,
            level: algorithm.spec().levels().map_or(0, |levels| levels.default),
            size_log: None,
            checks: true,
            model: None,
            accepted: Vec::new(),
            max_message: DEFAULT_MAX_MESSAGE,
            max_total: u64::MAX,
            max_memory: None,
            require_finish: true,
            accepted_algorithms: None,
            is_labelled: false,
            lean: false,
            memory_budget: None,
            naming: Naming::default(),
        }
    }

    /// The algorithm that this compresses with.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// Trades speed for size.
    ///
    /// | Algorithm | Levels | Default |
    /// | --- | --- | --- |
    /// | `bwt` | 1 to 9: blocks of 32 KiB, doubling up to 8 MiB | 7 |
    /// | `gzip`, `deflate` | 0 to 9 | 6 |
    /// | `br` | 0 to 11 | 4 |
    /// | `zstd` | 1 to 22 | 3 |
    ///
    /// # Errors
    ///
    /// If the algorithm has no such level.
    pub fn level(mut self, level: i32) -> Result<Self> {
        let range =
            self.algorithm.spec().levels().ok_or(self.algorithm.unsupported("levels"))?.range;
        if !range.contains(&level) {
            return Err(self.out_of_range(
                "level",
                level.into(),
                (*range.start()).into(),
                (*range.end()).into(),
            ));
        }
        self.level = level;
        Ok(self)
    }

    /// Sets the size of a stream's tables or window in each direction, rounded down to a power
    /// of two.
    ///
    /// | Algorithm | Sizes | Default |
    /// | --- | --- | --- |
    /// | `predict`, `quick`, `shape` | 16 KiB to 16 MiB | 1 MiB |
    /// | `sr` | 16 KiB to 128 MiB | 1 MiB |
    /// | `br` | 256 KiB to 16 MiB | 4 MiB |
    /// | `zstd` | 1 KiB to 8 MiB | 2 MiB |
    ///
    /// # Errors
    ///
    /// If the algorithm has no such size.
    pub fn memory(mut self, bytes: usize) -> Result<Self> {
        let sizes = self.algorithm.spec().size_logs();
        let logs = sizes.ok_or(self.algorithm.unsupported("a choice of memory size"))?.range;
        let (min, max) = (1 << logs.start(), 1 << logs.end());
        let value = i64::try_from(bytes).unwrap_or(i64::MAX);
        if !(min..=max).contains(&value) {
            return Err(self.out_of_range("memory size", value, min, max));
        }
        self.size_log = Some(bytes.ilog2() as u8);
        Ok(self)
    }

    /// Compresses with `model`, and accepts input written with it.
    ///
    /// # Errors
    ///
    /// If the algorithm cannot use this model.
    pub fn model(mut self, model: Model) -> Result<Self> {
        if !self.algorithm.takes_model() {
            return Err(self.algorithm.unsupported("models"));
        }
        self.algorithm.spec().check_model(model.primer())?;
        self.model = Some(model.clone());
        Ok(self.accept_model(model))
    }

    /// Accepts input written with `model`, without compressing with it. Call it once for each
    /// model that a peer may use.
    pub fn accept_model(mut self, model: Model) -> Self {
        if !self.accepted.contains(&model) {
            self.accepted.push(model);
        }
        self
    }

    /// Reads only these algorithms, and fails on any other with [`Error::NotAccepted`]. By default
    /// most transports read every algorithm in the build, so a stranger may pick the slowest: set
    /// this on a public port. WebSockets and the gRPC layers by default read only `predict`,
    /// `quick` and the algorithm that they write, so there it can also allow more.
    ///
    /// It does not change what is written, and a later call replaces the list.
    ///
    /// ```
    /// use tightwire::{Algorithm, Config};
    ///
    /// let public = Config::default().accept_only([Algorithm::Predict, Algorithm::Quick]);
    /// ```
    pub fn accept_only(mut self, algorithms: impl IntoIterator<Item = Algorithm>) -> Self {
        self.accepted_algorithms = Some(algorithms.into_iter().collect());
        self
    }

    /// Whether the frames of a stream carry a check. On by default.
    ///
    /// Turning it off saves two bytes a message. Damage then yields wrong bytes, so do it only
    /// over a transport that authenticates its data, such as TLS.
    pub fn checks(mut self, enabled: bool) -> Self {
        self.checks = enabled;
        self
    }

    /// The longest message to send or receive: 16 MiB by default, and never more than 1 GiB.
    pub fn max_message(mut self, bytes: usize) -> Self {
        self.max_message = bytes.min(MAX_MESSAGE_CEILING);
        self
    }

    /// The most bytes to decode from one connection or file.
    ///
    /// Streams are decoded in bounded memory, so by default they may go on for ever. Set this
    /// when you collect what you read.
    pub fn max_total(mut self, bytes: u64) -> Self {
        self.max_total = bytes;
        self
    }

    /// The most memory that a peer's header may ask for. The default is 64 MiB, or what this
    /// configuration's own output needs if that is more. An envelope has no such header: the memory
    /// for one follows its length, which [`max_message`](Self::max_message) bounds.
    ///
    /// It also bounds the tables that are kept from one stream of a connection for the next (see
    /// [`Limit::Setup`](crate::Limit::Setup)), and what the calls on one gRPC connection hold.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.max_memory = Some(bytes);
        self
    }

    /// Makes readers wait while all that share `budget` hold too much together.
    ///
    /// It holds for WebSockets, gRPC servers, [`Connection`](crate::codec::Connection) and the
    /// readers in [`io`](crate::io). A `Framed` and the types in [`wire`](crate::wire) cannot wait,
    /// and go by [`max_memory`](Self::max_memory) alone.
    pub fn memory_budget(mut self, budget: MemoryBudget) -> Self {
        self.memory_budget = Some(budget);
        self
    }

    /// The label `name` on metrics and log events, such as `"orders"`. It is empty by default.
    pub fn name(mut self, name: &'static str) -> Self {
        self.naming = Naming::Fixed(name);
        self
    }

    /// Takes the label `name` from each gRPC method, HTTP path or queue topic, in place of one
    /// [`name`](Self::name) for all. Other transports give `name_of` an empty string. It returns
    /// one of your own strings, so a stranger cannot make a new label.
    ///
    /// ```
    /// let config = tightwire::Config::default().name_by(|method| match method {
    ///     "/shop.Orders/Place" => "place",
    ///     _ => "other",
    /// });
    /// ```
    pub fn name_by(mut self, name_of: fn(&str) -> &'static str) -> Self {
        self.naming = Naming::By(name_of);
        self
    }

    /// Whether a stream that stops between messages, with no end marker, is an
    /// [`Error::Unfinished`]. On by default.
    ///
    /// Turn it off if your protocol has its own goodbye. A cut inside a message is still an error.
    pub fn require_finish(mut self, required: bool) -> Self {
        self.require_finish = required;
        self
    }

    /// Fails unless input in `algorithm` may be read. Every reader asks before it builds anything.
    #[inline]
    pub(crate) fn check_accepts(&self, algorithm: Algorithm) -> Result<()> {
        if self.is_labelled && algorithm != self.algorithm {
            return Err(Error::corrupt("the input is not in the algorithm that its label names"));
        }
        match self.accepted_algorithms {
            Some(accepted) if !accepted.contains(algorithm) => {
                Err(Error::NotAccepted { algorithm })
            }
            _ => Ok(()),
        }
    }

    /// Compresses with `model`, and lets go of every other.
    pub(crate) fn with_only_model(mut self, model: Model) -> Result<Self> {
        self.accepted.clear();
        self.model(model)
    }

    /// The same limits and accepted models, for `algorithm` at its default settings.
    pub(crate) fn for_algorithm(&self, algorithm: Algorithm) -> Self {
        let Self { level, size_log, model, .. } = Self::new(algorithm);
        Self { algorithm, level, size_log, model, ..self.clone() }
    }

    /// For a raw format, which cannot name its model: with only one at hand, that must be it.
    pub(crate) fn assuming_sole_model(&self) -> Self {
        match &self.accepted[..] {
            [sole] => Self { model: Some(sole.clone()), ..self.clone() },
            _ => self.clone(),
        }
    }

    fn out_of_range(&self, setting: &'static str, value: i64, min: i64, max: i64) -> Error {
        Error::OutOfRange { algorithm: self.algorithm, setting, value, min, max }
    }

    pub(crate) fn params(&self, mode: Mode) -> Params {
        Params {
            mode,
            level: self.level,
            size_log: self.size_log(),
            primer: self.model.as_ref().map(|model| model.primer().clone()),
            lean: self.lean,
        }
    }

    pub(crate) fn size_log(&self) -> u8 {
        self.size_log.unwrap_or_else(|| self.algorithm.spec().default_size_log(self.level))
    }

    pub(crate) fn budget(&self) -> Budget {
        let memory = self.max_memory.unwrap_or_else(|| {
            let spec = self.algorithm.spec();
            let own_stream = spec.reader_memory(self.size_log()).unwrap_or(0);
            DEFAULT_MAX_MEMORY.max(own_stream).max(spec.raw_memory())
        });
        Budget { message: self.max_message, total: self.max_total, memory }
    }

    pub(crate) fn model_tagged(&self, tag: ModelTag) -> Result<&Model> {
        let found = self.accepted.iter().find(|model| tag.matches(&model.id()));
        found.ok_or(Error::MissingModel { model: tag })
    }
}

impl Default for Config {
    fn default() -> Self {
        Self::new(Algorithm::Predict)
    }
}

impl From<Algorithm> for Config {
    fn from(algorithm: Algorithm) -> Self {
        Self::new(algorithm)
    }
}

impl From<&Self> for Config {
    fn from(config: &Self) -> Self {
        config.clone()
    }
}
