//! A store in object storage.

use std::{future::poll_fn, io, sync::Arc};

use object_store::{ObjectStore, ObjectStoreExt, path::Path};

use super::{ModelStore, Progress, layout, tag_note};
use crate::{Model, ModelId, ModelTag};

/// Models in S3, Google Cloud Storage, Azure Blob Storage, or anything else that the
/// [`object_store`] crate reaches. The objects have the names of a
/// [`FolderStore`](super::FolderStore)'s files.
///
/// Depend on `object_store` 0.14 with the feature for your cloud, such as `aws`. The credentials
/// must allow getting, putting and listing under the prefix. Nothing is ever deleted.
///
/// ```no_run
/// use object_store::aws::AmazonS3Builder;
/// use tightwire::store::BucketStore;
///
/// let bucket = AmazonS3Builder::from_env().with_bucket_name("shop").build()?;
/// let store = BucketStore::new(bucket, "models");
/// # Ok::<(), object_store::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct BucketStore {
    bucket: Arc<dyn ObjectStore>,
    prefix: Path,
}

impl BucketStore {
    /// A store in the objects of `bucket` that are directly under `prefix`.
    pub fn new(bucket: impl ObjectStore, prefix: impl Into<Path>) -> Self {
        Self { bucket: Arc::new(bucket), prefix: prefix.into() }
    }

    fn path(&self, file: String) -> Path {
        self.prefix.clone().join(file)
    }

    /// At most the first `max_len` bytes of an object.
    async fn read(&self, file: String, max_len: usize) -> io::Result<Vec<u8>> {
        let mut pieces = self.bucket.get(&self.path(file)).await?.into_stream();
        let mut bytes = Vec::new();
        while bytes.len() < max_len
            && let Some(piece) = poll_fn(|cx| pieces.as_mut().poll_next(cx)).await
        {
            bytes.extend_from_slice(&piece?);
            Progress::current().report();
        }
        bytes.truncate(max_len);
        Ok(bytes)
    }

    async fn write(&self, file: String, bytes: &[u8]) -> io::Result<()> {
        self.bucket.put(&self.path(file), bytes.to_vec().into()).await?;
        Progress::current().report();
        Ok(())
    }
}

impl ModelStore for BucketStore {
    async fn put(&self, model: &Model) -> io::Result<()> {
        let id = model.id();
        self.write(layout::model_file(id), model.as_bytes()).await?;
        self.write_note(&tag_note(id.tag()), &id.to_string()).await
    }

    async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        Ok(self.list_models().await?.into_iter().filter(|id| tag.matches(id)).collect())
    }

    async fn get(&self, id: ModelId, max_len: usize) -> io::Result<Vec<u8>> {
        self.read(layout::model_file(id), max_len.saturating_add(1)).await
    }

    async fn read_note(&self, name: &str) -> io::Result<Option<String>> {
        layout::note_text(self.read(layout::note_file(name)?, layout::MAX_NOTE_LEN).await)
    }

    async fn write_note(&self, name: &str, text: &str) -> io::Result<()> {
        self.write(layout::note_file(name)?, text.as_bytes()).await
    }

    async fn list_models(&self) -> io::Result<Vec<ModelId>> {
        let objects = self.bucket.list_with_delimiter(Some(&self.prefix)).await?.objects;
        Ok(objects
            .iter()
            .filter_map(|object| layout::model_in(object.location.filename()?))
            .collect())
    }
}
