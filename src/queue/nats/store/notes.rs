//! Notes as descriptions of empty objects. Each is one message, so it is written whole, and reading
//! it makes no consumer.

use std::io;

use async_nats::jetstream::object_store::{
    InfoErrorKind, ObjectMetadata, ObjectStore, UpdateMetadata,
};

use super::is_unreadable_record;

pub(super) async fn read(store: &ObjectStore, name: &str) -> io::Result<Option<String>> {
    match store.info(name).await {
        Ok(info) => Ok(info.description.filter(|_| !info.deleted)),
        Err(error) if error.kind() == InfoErrorKind::NotFound || is_unreadable_record(&error) => {
            Ok(None)
        }
        Err(error) => Err(io::Error::other(error)),
    }
}

pub(super) async fn write(store: &ObjectStore, name: &str, text: &str) -> io::Result<()> {
    let exists = read(store, name).await?.is_some();
    let (name, description) = (name.to_owned(), Some(text.to_owned()));
    // Putting over an object purges the stream, which takes more rights and more time.
    if exists {
        let update = UpdateMetadata { name: name.clone(), description, ..Default::default() };
        store.update_metadata(name, update).await.map(drop).map_err(io::Error::other)
    } else {
        let empty = ObjectMetadata { name, description, ..Default::default() };
        store.put(empty, &mut &[][..]).await.map(drop).map_err(io::Error::other)
    }
}
