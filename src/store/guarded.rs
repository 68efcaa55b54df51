//! A user's store behind one type, with every model that it gives verified.

use std::{fmt, io, pin::Pin, sync::Arc, time::Duration};

use tokio::runtime::Handle;

use super::{ModelStore, Progress};
use crate::{Algorithm, Model, ModelId, ModelTag, runtime::offload, work};

pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

type Reply<'a, T> = Pin<Box<dyn Future<Output = io::Result<T>> + Send + 'a>>;

/// [`ModelStore`] as an object.
trait AnyStore: Send + Sync {
    fn put<'a>(&'a self, model: &'a Model) -> Reply<'a, ()>;
    fn find(&self, tag: ModelTag) -> Reply<'_, Vec<ModelId>>;
    fn get(&self, id: ModelId, max_len: usize) -> Reply<'_, Vec<u8>>;
    fn read_note<'a>(&'a self, name: &'a str) -> Reply<'a, Option<String>>;
    fn write_note<'a>(&'a self, name: &'a str, text: &'a str) -> Reply<'a, ()>;
    fn list_models(&self) -> Reply<'_, Vec<ModelId>>;
}

impl<S: ModelStore> AnyStore for S {
    fn put<'a>(&'a self, model: &'a Model) -> Reply<'a, ()> {
        reply(ModelStore::put(self, model))
    }

    fn find(&self, tag: ModelTag) -> Reply<'_, Vec<ModelId>> {
        reply(ModelStore::find(self, tag))
    }

    fn get(&self, id: ModelId, max_len: usize) -> Reply<'_, Vec<u8>> {
        reply(ModelStore::get(self, id, max_len))
    }

    fn read_note<'a>(&'a self, name: &'a str) -> Reply<'a, Option<String>> {
        reply(ModelStore::read_note(self, name))
    }

    fn write_note<'a>(&'a self, name: &'a str, text: &'a str) -> Reply<'a, ()> {
        reply(ModelStore::write_note(self, name, text))
    }

    fn list_models(&self) -> Reply<'_, Vec<ModelId>> {
        reply(ModelStore::list_models(self))
    }
}

/// Any answer counts as progress, so each call in a row gets the whole timeout.
fn reply<'a, T>(call: impl Future<Output = io::Result<T>> + Send + 'a) -> Reply<'a, T> {
    Box::pin(async { call.await.inspect(|_| Progress::current().report()) })
}

/// Whether a store has left out the method that was called.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::Unsupported
}

/// Callers put a [timeout](Progress::watch) around each use.
#[derive(Clone)]
pub(crate) struct Store(Arc<dyn AnyStore>);

impl Store {
    pub(crate) fn new(store: impl ModelStore) -> Self {
        Self(Arc::new(store))
    }

    /// Stores `model`, unless another has its tag: consumers could then only tell the two apart by
    /// an envelope's check. Checking again afterwards settles a race between producers.
    pub(crate) async fn publish(&self, model: &Model) -> io::Result<()> {
        let is_sole_holder_of_tag = async || match &self.find(model.id().tag()).await?[..] {
            ids if ids.iter().all(|&id| id == model.id()) => Ok(!ids.is_empty()),
            _ => {
                Err(io::Error::new(io::ErrorKind::AlreadyExists, "another model has the same tag"))
            }
        };
        if !is_sole_holder_of_tag().await? {
            self.0.put(model).await?;
        }
        if is_sole_holder_of_tag().await? {
            Ok(())
        } else {
            Err(io::Error::other("the store does not list the model"))
        }
    }

    /// A model, verified against its hash and ready for `algorithm`.
    pub(crate) async fn load(
        &self,
        id: ModelId,
        algorithm: Algorithm,
        max_len: usize,
    ) -> io::Result<Model> {
        let file = self.0.get(id, max_len).await?;
        let load = move || {
            let model = Model::from_bytes_limited(&file, max_len);
            model.inspect(|model| algorithm.spec().prepare(model.primer()))
        };
        let model = offload(
            &Handle::try_current().map_err(io::Error::other)?,
            None,
            work::PREPARING_A_MODEL,
            load,
        )
        .await??;
        if model.id() != id {
            let complaint = format!("the store has another model under {id}");
            return Err(io::Error::new(io::ErrorKind::InvalidData, complaint));
        }
        tracing::info!(model = %id, "fetched a model");
        Ok(model)
    }

    pub(crate) async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        self.0.find(tag).await
    }

    pub(crate) async fn list_models(&self) -> io::Result<Vec<ModelId>> {
        self.0.list_models().await
    }

    /// A note that was never written is empty.
    pub(crate) async fn read_note(&self, name: &str) -> io::Result<String> {
        self.0.read_note(name).await.map(Option::unwrap_or_default)
    }

    pub(crate) async fn write_note(&self, name: &str, text: &str) -> io::Result<()> {
        self.0.write_note(name, text).await
    }
}

impl fmt::Debug for Store {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").finish_non_exhaustive()
    }
}
