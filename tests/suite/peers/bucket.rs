//! The store in object storage: in memory, and on a real S3 server.

use std::{io::ErrorKind, sync::Arc};

use object_store::{ObjectStore, ObjectStoreExt, memory::InMemory};
use tightwire::{
    Config,
    queue::{Consumer, Producer},
    store::{BucketStore, ModelStore},
};

use super::s3::S3;
use crate::support::*;

async fn check_store(bucket: Arc<dyn ObjectStore>) {
    let (store, model) = (BucketStore::new(bucket.clone(), "shop/models"), model());
    let id = model.id();
    assert_eq!(store.find(id.tag()).await.unwrap(), []);
    assert_eq!(store.get(id, MIB).await.unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(store.read_note("a1.current").await.unwrap(), None);

    for stranger in [
        "shop/models/notes.model".to_owned(),
        format!("shop/models/old/{id}.model"),
        format!("shop/models2/{id}.model"),
    ] {
        bucket.put(&stranger.into(), "not a model".into()).await.unwrap();
    }
    assert_eq!(store.list_models().await.unwrap(), []);
    store.put(&model).await.unwrap();
    assert_eq!(store.find(id.tag()).await.unwrap(), [id]);
    assert_eq!(store.get(id, MIB).await.unwrap(), model.as_bytes());
    assert_eq!(store.get(id, 100).await.unwrap(), model.as_bytes()[..101]);
    // The name that a folder would give it.
    bucket.head(&format!("shop/models/{id}.model").into()).await.unwrap();

    for text in ["first", "", "third"] {
        store.write_note("a1.current", text).await.unwrap();
        assert_eq!(store.read_note("a1.current").await.unwrap().unwrap(), text);
    }
    assert_eq!(store.write_note("../up", "").await.unwrap_err().kind(), ErrorKind::InvalidInput);

    let envelope =
        Producer::new(Config::default().model(model).unwrap()).pack("", &text(99)).unwrap();
    let consumer = Consumer::builder(Config::default()).store(store).build();
    assert_eq!(consumer.unpack(envelope).await.unwrap(), text(99));
}

#[tokio::test]
async fn a_bucket_in_memory_keeps_models_and_notes() {
    check_store(Arc::new(InMemory::new())).await;
}

#[tokio::test]
#[ignore = "needs SeaweedFS"]
async fn s3_keeps_models_and_notes() {
    let s3 = S3::start();
    check_store(Arc::new(s3.bucket())).await;
}

#[cfg(feature = "grpc")]
#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs SeaweedFS"]
async fn a_grpc_fleet_keeps_its_models_in_s3() {
    let s3 = S3::start();
    crate::grpc::check_fleet(BucketStore::new(s3.bucket(), ""), |is_down| s3.set_down(is_down))
        .await;
}
