//! Where models are kept, and how senders train them on their own traffic.
//!
//! A [`ModelStore`] is a place that all of a service's replicas can reach. Senders train models,
//! with the settings in [`Training`], and put them in the store. Receivers fetch the models that
//! messages name.
//!
//! | For | Give the store to |
//! | --- | --- |
//! | gRPC and HTTP | a `SharedModels`, and give that to each layer |
//! | a queue | the builders of `Producer` and `Consumer` |
//!
//! `docs/models.md` is the guide.

#[cfg(feature = "object-store")]
mod bucket;
mod cache;
mod folder;
mod guarded;
mod layout;
mod live;
mod progress;
#[cfg(any(feature = "grpc", feature = "http"))]
mod shared;
mod training;

use std::io;

#[cfg(feature = "object-store")]
pub use self::bucket::BucketStore;
#[cfg(any(feature = "grpc", feature = "http"))]
pub use self::shared::SharedModels;
#[cfg(any(feature = "grpc", feature = "http"))]
pub(crate) use self::shared::{
    Current, Fetched, Modelled, RequestModels, ResponseModels, Sampler, Sender,
};
pub(crate) use self::{
    cache::{Cache, CacheSettings, Entry},
    guarded::{DEFAULT_TIMEOUT, Store, is_unsupported},
    live::LiveModel,
    progress::Progress,
    training::{Coordinator, Trainer},
};
pub use self::{folder::FolderStore, training::Training};
use crate::{Model, ModelId, ModelTag};

/// The groups of one sender that get a model of their own by being seen. Any more share one.
pub(crate) const MAX_GROUPS: usize = 64;

/// Somewhere that producers put models and consumers get them.
///
/// A model is filed under its identity, which is a hash of its content, and never changes. So a
/// store needs no locking or versioning. tightwire adds timeouts to the calls, and verifies the
/// hashes.
///
/// Only [`put`](Self::put), [`find`](Self::find) and [`get`](Self::get) are required. Implement
/// [`read_note`](Self::read_note) and [`write_note`](Self::write_note) too, so that replicas share
/// one model instead of each training its own.
pub trait ModelStore: Send + Sync + 'static {
    /// Stores `model`, and returns only once it is durable and others can get it.
    fn put(&self, model: &Model) -> impl Future<Output = io::Result<()>> + Send;

    /// The identities of the stored models that `tag` [matches](ModelTag::matches). A tag is the
    /// start of an identity, so there is nearly always just one.
    fn find(&self, tag: ModelTag) -> impl Future<Output = io::Result<Vec<ModelId>>> + Send;

    /// The file of the model `id`. A file that is longer than `max_len` will be refused, so you may
    /// stop reading after `max_len + 1` bytes.
    fn get(&self, id: ModelId, max_len: usize) -> impl Future<Output = io::Result<Vec<u8>>> + Send;

    /// The text last written under `name`, or `None` if there is none.
    ///
    /// Producers leave notes to tell each other which model is current and who is training. A
    /// stale or lost note costs some training, and never a message. By default this fails as
    /// [`Unsupported`](io::ErrorKind::Unsupported), and each producer trains for itself.
    fn read_note(&self, name: &str) -> impl Future<Output = io::Result<Option<String>>> + Send {
        let _ = name;
        async { Err(io::ErrorKind::Unsupported.into()) }
    }

    /// Replaces the note under `name`. Of several writers at once, any one may win.
    ///
    /// A name is up to 64 lowercase letters, digits and dots, and never a model's identity. A text
    /// is under 1 KiB of ASCII.
    fn write_note(&self, name: &str, text: &str) -> impl Future<Output = io::Result<()>> + Send {
        let _ = (name, text);
        async { Err(io::ErrorKind::Unsupported.into()) }
    }

    /// The identities of all the models in the store. Implement it if each [`find`](Self::find) is
    /// costly.
    ///
    /// A consumer then looks up all tags in one cached listing, and limits the rate of listings
    /// that find nothing new. If its listing lacks a tag, it reads the note `<tag>.tag`, in which
    /// [`put`](Self::put) may leave the model's identity. By default this fails as
    /// [`Unsupported`](io::ErrorKind::Unsupported), and a consumer calls `find` for each tag.
    fn list_models(&self) -> impl Future<Output = io::Result<Vec<ModelId>>> + Send {
        async { Err(io::ErrorKind::Unsupported.into()) }
    }
}

/// The name of the note that holds the identity of a model with this tag.
pub(crate) fn tag_note(tag: ModelTag) -> String {
    format!("{tag}.tag")
}

/// Fails unless `name` is safe as the name of a file or an object, and cannot be a model's.
pub(crate) fn check_note_name(name: &str) -> io::Result<()> {
    let is_word = |word: &str| {
        !word.is_empty() && word.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9'))
    };
    if name.len() <= 64 && name.split('.').all(is_word) && ModelId::from_hex(name).is_none() {
        return Ok(());
    }
    Err(io::Error::new(io::ErrorKind::InvalidInput, format!("{name:?} is not a note's name")))
}
