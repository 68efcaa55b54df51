//! JetStream's object store as a model store.

mod notes;
mod read;
mod write;

use std::io;

use async_nats::jetstream::object_store::ObjectStore;

use crate::{
    Model, ModelId, ModelTag,
    store::{ModelStore, check_note_name},
};

/// Each model is an object named by its identity, and each note the description of an empty object.
/// Give the bucket no `max_age`, and as many replicas as the streams that depend on it.
impl ModelStore for ObjectStore {
    async fn put(&self, model: &Model) -> io::Result<()> {
        write::put(self, model).await
    }

    async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        Ok(read::list(self).await?.into_iter().filter(|id| tag.matches(id)).collect())
    }

    async fn get(&self, id: ModelId, max_len: usize) -> io::Result<Vec<u8>> {
        read::download(self, id, max_len).await
    }

    async fn read_note(&self, name: &str) -> io::Result<Option<String>> {
        check_note_name(name)?;
        notes::read(self, name).await
    }

    async fn write_note(&self, name: &str, text: &str) -> io::Result<()> {
        check_note_name(name)?;
        notes::write(self, name, text).await
    }

    async fn list_models(&self) -> io::Result<Vec<ModelId>> {
        read::list(self).await
    }
}

/// Whether `error` is about one object's record that does not parse. nats-py leaves such a record
/// for an object that it deletes. async-nats tells this from other errors only in its words.
fn is_unreadable_record(error: &impl std::error::Error) -> bool {
    let text = error.to_string();
    text.contains("deserializing object info") || text.contains("decode info payload")
}
