//! What a model gives the algorithms.

use std::{fmt, sync::Arc};

use super::{Algorithm, predict::Frozen, quick, skrot};

/// The most of a sample that `quick` and `shape` read, a byte for the end of each message included,
/// and the most that they read as one message. Both are part of their formats.
const MAX_MESSAGES_LEN: usize = 1 << 20;
const MAX_MESSAGE_LEN: usize = 8192;

/// A model's content, and what each algorithm has derived from it. Derived state is built on
/// first use and only read afterwards.
pub(crate) struct Primer {
    content: Content,
    pub(super) quick: quick::Derived,
    #[cfg(any(not(tightwire_slim), tightwire_shape))]
    pub(super) shape: super::shape::Derived,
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
            #[cfg(any(not(tightwire_slim), tightwire_shape))]
            shape: Default::default(),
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

    /// The last messages of the sample, cut to [`MAX_MESSAGE_LEN`] each, that fit in
    /// [`MAX_MESSAGES_LEN`]. The sample of a model that was not trained is split into lines.
    pub(super) fn messages(&self) -> Vec<&[u8]> {
        let whole: Vec<&[u8]> = match self.trained() {
            Some(trained) => trained.messages().collect(),
            None => {
                let sample = self.sample();
                sample[sample.len() - self.messages_len()..].split(|&byte| byte == b'\n').collect()
            }
        };
        let mut room = MAX_MESSAGES_LEN;
        let fits = |piece: &&[u8]| {
            room.checked_sub(piece.len() + 1).inspect(|&left| room = left).is_some()
        };
        let pieces = whole.iter().flat_map(|message| message.chunks(MAX_MESSAGE_LEN));
        let mut kept: Vec<_> = pieces.rev().take_while(fits).collect();
        kept.reverse();
        kept
    }

    /// About how many bytes [`messages`](Self::messages) gives.
    pub(super) fn messages_len(&self) -> usize {
        self.sample().len().min(MAX_MESSAGES_LEN)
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
