//! What a model gives the algorithms.

use std::{fmt, sync::Arc};

use super::{Algorithm, predict::Frozen, quick, skrot};

/// A model's content, and what each algorithm has derived from it. Derived state is built on
/// first use and only read afterwards.
pub(crate) struct Primer {
    content: Content,
    pub(super) quick: quick::Derived,
    pub(super) skrot: skrot::Presets,
    #[cfg(feature = "zstd")]
    pub(super) zstd: super::standard::Dictionaries,
}

pub(crate) enum Content {
    Sample(Vec<u8>),
    Trained(Arc<Frozen>),
    Skrot(skrot::Base),
}

impl Primer {
    pub(crate) fn new(content: Content) -> Self {
        Self {
            content,
            quick: quick::Derived::default(),
            skrot: skrot::Presets::default(),
            #[cfg(feature = "zstd")]
            zstd: Default::default(),
        }
    }

    pub(crate) fn trained(&self) -> Option<&Arc<Frozen>> {
        match &self.content {
            Content::Trained(frozen) => Some(frozen),
            _ => None,
        }
    }

    pub(crate) fn skrot_base(&self) -> Option<&skrot::Base> {
        match &self.content {
            Content::Skrot(base) => Some(base),
            _ => None,
        }
    }

    pub(crate) fn algorithm(&self) -> Algorithm {
        match &self.content {
            Content::Trained(_) => Algorithm::Predict,
            Content::Skrot(base) => base.flavour().algorithm(),
            #[cfg(feature = "zstd")]
            Content::Sample(_) => Algorithm::Zstd,
            #[cfg(not(feature = "zstd"))]
            Content::Sample(_) => Algorithm::SkrotLzma,
        }
    }

    pub(crate) fn sample(&self) -> &[u8] {
        match &self.content {
            Content::Trained(frozen) => frozen.text(),
            Content::Sample(sample) => sample,
            Content::Skrot(base) => base.sample(),
        }
    }

    /// The memory that the content takes, without what is derived from it.
    pub(crate) fn content_len(&self) -> usize {
        match &self.content {
            Content::Trained(frozen) => frozen.held_len(),
            Content::Sample(sample) => sample.len(),
            // It also holds the end of its code, and checkpoints.
            Content::Skrot(base) => 2 * base.sample().len() + (64 << 10),
        }
    }

    /// The sample as a raw-content dictionary. It never starts with the magic of zstd's own
    /// dictionary format, so that no library can take it for one.
    #[cfg(feature = "zstd")]
    pub(crate) fn dictionary(&self) -> &[u8] {
        let sample = self.sample();
        &sample[usize::from(sample.starts_with(&[0x37, 0xa4, 0x30, 0xec]))..]
    }
}

impl fmt::Debug for Primer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Primer").field("sample_len", &self.sample().len()).finish_non_exhaustive()
    }
}
