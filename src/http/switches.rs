//! The settings and accessors that tower-http's layers and services have.

use crate::{Algorithm, Config};

/// How hard the standard codings try. It is given to `quality`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CompressionLevel {
    /// The lowest level that compresses.
    Fastest,
    /// The highest level, which for `br` and `zstd` is too slow for live traffic.
    Best,
    /// The level in each coding's [`Config`].
    #[default]
    Default,
    /// This level, or the nearest level that each coding has. See [`Config::level`].
    Precise(i32),
}

impl CompressionLevel {
    pub(super) fn apply(self, config: Config) -> Config {
        let algorithm = config.algorithm();
        let levels = algorithm.spec().levels().filter(|_| super::headers::is_standard(algorithm));
        let Some((lowest, highest)) = levels.map(|levels| levels.range.into_inner()) else {
            return config;
        };
        let level = match self {
            Self::Default => return config,
            Self::Fastest => lowest + i32::from(algorithm.spec().traits().lowest_level_stores),
            Self::Best => highest,
            Self::Precise(level) => level.clamp(lowest, highest),
        };
        config.clone().level(level).unwrap_or(config)
    }
}

/// The order of codings that the user has not put in order. Any others follow these.
const PREFERRED: [&str; 5] = ["predict", "zstd", "br", "gzip", "deflate"];

fn rank(algorithm: Algorithm) -> usize {
    PREFERRED.iter().position(|&name| name == algorithm.name()).unwrap_or(PREFERRED.len())
}

/// `predict` and the standard codings in this build, the best first. A peer gets our other codecs
/// only from someone who names them.
pub(super) fn usual() -> impl Iterator<Item = Algorithm> {
    PREFERRED.into_iter().filter_map(|name| name.parse().ok())
}

/// Takes the coding called `name` out of `codings`, or adds it if this build has it.
pub(super) fn switch<T: From<Algorithm>>(
    codings: &mut Vec<T>,
    algorithm_of: impl Fn(&T) -> Algorithm,
    name: &str,
    enable: bool,
) {
    let Ok(algorithm) = name.parse() else { return };
    if !enable {
        codings.retain(|coding| algorithm_of(coding) != algorithm);
    } else if codings.iter().all(|coding| algorithm_of(coding) != algorithm) {
        let later = codings.iter().position(|coding| rank(algorithm_of(coding)) > rank(algorithm));
        codings.insert(later.unwrap_or(codings.len()), algorithm.into());
    }
}

/// A pair of methods for each standard coding, on a type that has `switch(self, name, enable)`.
macro_rules! switches {
    () => {
        switches!(gzip no_gzip, deflate no_deflate, br no_br, zstd no_zstd);
    };
    ($($on:ident $off:ident),+) => {$(
        #[doc = concat!("Whether to use `", stringify!($on), "`, if this build has it.")]
        pub fn $on(self, enable: bool) -> Self {
            self.switch(stringify!($on), enable)
        }

        #[doc = concat!("Does without `", stringify!($on), "`.")]
        pub fn $off(self) -> Self {
            self.$on(false)
        }
    )+};
}

/// For a service with the fields `inner` and `layer`.
macro_rules! service_methods {
    () => {
        /// The wrapped service.
        pub fn get_ref(&self) -> &S {
            &self.inner
        }

        /// The wrapped service.
        pub fn get_mut(&mut self) -> &mut S {
            &mut self.inner
        }

        /// The wrapped service.
        pub fn into_inner(self) -> S {
            self.inner
        }
    };
    (and switches) => {
        service_methods!();
        switches!();

        fn switch(self, name: &str, enable: bool) -> Self {
            Self { layer: self.layer.switch(name, enable), ..self }
        }
    };
}

pub(super) use service_methods;
pub(super) use switches;
