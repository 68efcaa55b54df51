//! Stores in memory that count their calls, and can be broken.

use std::{
    collections::BTreeMap,
    io,
    sync::{Arc, Mutex},
    time::Duration,
};

use tightwire::{Model, ModelId, ModelTag, queue::ModelStore};

/// Has only the three methods that a store must have.
#[derive(Clone, Default)]
pub struct Mock(Arc<Mutex<Shelf>>);

#[derive(Default)]
pub struct Shelf {
    pub files: BTreeMap<ModelId, Vec<u8>>,
    pub down: bool,
    pub hangs: bool,
    pub panics: bool,
    /// What each call takes.
    pub delay: Option<Duration>,
    pub calls: usize,
    pub finds: usize,
    pub gets: usize,
    pub notes: BTreeMap<String, String>,
    pub listings: usize,
}

impl Mock {
    pub fn holding(models: &[Model]) -> Self {
        let mock = Self::default();
        mock.shelf()
            .files
            .extend(models.iter().map(|model| (model.id(), model.as_bytes().to_vec())));
        mock
    }

    pub fn shelf(&self) -> std::sync::MutexGuard<'_, Shelf> {
        self.0.lock().unwrap()
    }

    async fn call<T>(&self, work: impl FnOnce(&mut Shelf) -> T) -> io::Result<T> {
        tokio::task::yield_now().await;
        let delay = self.shelf().delay;
        if let Some(delay) = delay {
            tokio::time::sleep(delay).await;
        }
        if self.shelf().hangs {
            std::future::pending::<()>().await;
        }
        let panics = self.shelf().panics;
        assert!(!panics, "the store was told to panic");
        let mut shelf = self.shelf();
        shelf.calls += 1;
        let result = work(&mut shelf);
        if shelf.down { Err(io::ErrorKind::ConnectionRefused.into()) } else { Ok(result) }
    }
}

impl ModelStore for Mock {
    async fn put(&self, model: &Model) -> io::Result<()> {
        self.call(|shelf| drop(shelf.files.insert(model.id(), model.as_bytes().to_vec()))).await
    }

    async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        self.call(|shelf| {
            shelf.finds += 1;
            shelf.files.keys().copied().filter(|id| tag.matches(id)).collect()
        })
        .await
    }

    async fn get(&self, id: ModelId, _: usize) -> io::Result<Vec<u8>> {
        self.call(|shelf| {
            shelf.gets += 1;
            shelf.files.get(&id).cloned().ok_or(io::ErrorKind::NotFound.into())
        })
        .await?
    }
}

/// Has them all.
#[derive(Clone, Default)]
pub struct Full(pub Mock);

impl ModelStore for Full {
    async fn put(&self, model: &Model) -> io::Result<()> {
        self.0.put(model).await
    }

    async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        self.0.find(tag).await
    }

    async fn get(&self, id: ModelId, max_len: usize) -> io::Result<Vec<u8>> {
        self.0.get(id, max_len).await
    }

    async fn read_note(&self, name: &str) -> io::Result<Option<String>> {
        self.0.call(|shelf| shelf.notes.get(name).cloned()).await
    }

    async fn write_note(&self, name: &str, text: &str) -> io::Result<()> {
        assert!(name.len() <= 64 && text.len() < 1024 && text.is_ascii());
        self.0.call(|shelf| drop(shelf.notes.insert(name.into(), text.into()))).await
    }

    async fn list_models(&self) -> io::Result<Vec<ModelId>> {
        let list = |shelf: &mut Shelf| {
            shelf.listings += 1;
            shelf.files.keys().copied().collect()
        };
        self.0.call(list).await
    }
}
