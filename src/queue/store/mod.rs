//! Where models are kept.

mod folder;

use std::{fmt, io, pin::Pin, time::Duration};

pub use self::folder::FolderStore;
use crate::{Algorithm, Model, ModelId, ModelTag};

/// Somewhere that producers put models and consumers get them.
///
/// A model is filed under its identity and never changes, so a store needs no locking or
/// versioning. Callers add timeouts and verify hashes.
pub trait ModelStore: Send + Sync + 'static {
    /// Stores `model`, and returns only once it is durable and others can get it.
    fn put(&self, model: &Model) -> impl Future<Output = io::Result<()>> + Send;

    /// The identities in the store that `tag` [matches](ModelTag::matches): nearly always one.
    fn find(&self, tag: ModelTag) -> impl Future<Output = io::Result<Vec<ModelId>>> + Send;

    /// The file of a model. It need read no more than one byte past `max_len`.
    fn get(&self, id: ModelId, max_len: usize) -> impl Future<Output = io::Result<Vec<u8>>> + Send;
}

type Reply<'a, T> = Pin<Box<dyn Future<Output = io::Result<T>> + Send + 'a>>;

/// [`ModelStore`] as an object.
trait AnyStore: Send + Sync {
    fn put<'a>(&'a self, model: &'a Model) -> Reply<'a, ()>;
    fn find(&self, tag: ModelTag) -> Reply<'_, Vec<ModelId>>;
    fn get(&self, id: ModelId, max_len: usize) -> Reply<'_, Vec<u8>>;
}

impl<S: ModelStore> AnyStore for S {
    fn put<'a>(&'a self, model: &'a Model) -> Reply<'a, ()> {
        Box::pin(ModelStore::put(self, model))
    }

    fn find(&self, tag: ModelTag) -> Reply<'_, Vec<ModelId>> {
        Box::pin(ModelStore::find(self, tag))
    }

    fn get(&self, id: ModelId, max_len: usize) -> Reply<'_, Vec<u8>> {
        Box::pin(ModelStore::get(self, id, max_len))
    }
}

pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// Any store, trusted for nothing.
pub(super) struct Store(Box<dyn AnyStore>);

impl Store {
    pub(super) fn new(store: impl ModelStore) -> Self {
        Self(Box::new(store))
    }

    /// Stores `model`, unless another has its tag: consumers could then only tell the two apart by
    /// an envelope's check. Looking again afterwards settles a race between producers.
    pub(super) async fn publish(&self, model: &Model, timeout: Duration) -> io::Result<()> {
        let is_there_alone = async || match &self.0.find(model.id().tag()).await?[..] {
            ids if ids.iter().all(|&id| id == model.id()) => Ok(!ids.is_empty()),
            _ => {
                Err(io::Error::new(io::ErrorKind::AlreadyExists, "another model has the same tag"))
            }
        };
        let publish = async {
            if !is_there_alone().await? {
                self.0.put(model).await?;
            }
            if is_there_alone().await? {
                Ok(())
            } else {
                Err(io::Error::other("the store does not list the model"))
            }
        };
        tokio::time::timeout(timeout, publish).await?
    }

    /// Adds the models that match `tag` to `known`, each verified against its hash, and ready for
    /// `algorithm`.
    pub(super) async fn fetch(
        &self,
        tag: ModelTag,
        algorithm: Algorithm,
        max_len: usize,
        known: &mut Vec<Model>,
    ) -> io::Result<()> {
        /// More twins than this are not an accident.
        const MAX_TWINS: usize = 4;
        for id in self.0.find(tag).await?.into_iter().filter(|id| tag.matches(id)) {
            if known.len() >= MAX_TWINS || known.iter().any(|model| model.id() == id) {
                continue;
            }
            let file = self.0.get(id, max_len).await?;
            let load = move || {
                let model = Model::from_bytes_limited(&file, max_len);
                model.inspect(|model| algorithm.spec().prepare(model.primer()))
            };
            let model = tokio::task::spawn_blocking(load).await??;
            if model.id() != id {
                return Err(io::Error::new(
                    io::ErrorKind::InvalidData,
                    format!("the store has another model under {id}"),
                ));
            }
            tracing::info!(model = %id, "fetched a model");
            known.push(model);
        }
        Ok(())
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}
