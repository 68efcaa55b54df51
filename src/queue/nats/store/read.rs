//! Reading through a slow link, and past a dead node.

use std::{future::poll_fn, io, pin::pin, time::Duration};

use async_nats::jetstream::object_store::{GetErrorKind, InfoErrorKind, ObjectStore};
use futures_core::Stream;
use tokio::{io::AsyncReadExt, time::sleep};

use crate::{ModelId, queue::store::Progress};

/// Silence for this long is looked into.
const SUSPICION: Duration = Duration::from_secs(1);
/// The most round trips that any step takes: one to make a consumer, and one for its messages.
const ROUND_TRIPS: usize = 2;
const MAX_ATTEMPTS: usize = 8;
const PIECE_LEN: usize = 16 << 10;

pub(super) async fn list(store: &ObjectStore) -> io::Result<Vec<ModelId>> {
    past_dead_nodes(|| async {
        let mut objects = pin!(step(store, store.list()).await?.map_err(io::Error::other)?);
        let mut ids = Vec::new();
        while let Some(object) = step(store, poll_fn(|cx| objects.as_mut().poll_next(cx))).await? {
            ids.extend(ModelId::from_hex(&object.map_err(io::Error::other)?.name));
        }
        Ok(ids)
    })
    .await
}

pub(super) async fn download(
    store: &ObjectStore,
    id: ModelId,
    max_len: usize,
) -> io::Result<Vec<u8>> {
    past_dead_nodes(|| async {
        let object = step(store, store.get(id.to_string())).await?.map_err(|error| {
            let is_missing = error.kind() == GetErrorKind::NotFound;
            let kind = if is_missing { io::ErrorKind::NotFound } else { io::ErrorKind::Other };
            io::Error::new(kind, error)
        })?;
        let (mut object, mut file) = (object.take((max_len as u64).saturating_add(1)), Vec::new());
        loop {
            file.reserve(PIECE_LEN);
            if step(store, object.read_buf(&mut file)).await?? == 0 {
                return Ok(file);
            }
        }
    })
    .await
}

/// Every read makes a consumer, which the cluster may place on a node that has just died. That
/// one never answers, but the next attempt is placed afresh.
async fn past_dead_nodes<T, Read>(read: impl Fn() -> Read) -> io::Result<T>
where
    Read: Future<Output = io::Result<T>>,
{
    for _ in 1..MAX_ATTEMPTS {
        match read().await {
            Err(error) if error.kind() == io::ErrorKind::TimedOut => {}
            done => return done,
        }
    }
    read().await
}

/// Waits for the next part of a read, unless it turns out to be stuck.
///
/// Time alone cannot tell: on a slow link, asking again only queues a second copy behind the
/// first. But the answer to a later request comes down the same link, so it arrives first only if
/// nothing else is on its way.
async fn step<T>(store: &ObjectStore, part: impl Future<Output = T>) -> io::Result<T> {
    let overtaken = async {
        let mut answers = 0;
        sleep(SUSPICION).await;
        while answers < ROUND_TRIPS {
            match store.info("probe").await {
                Err(error) if error.kind() != InfoErrorKind::NotFound => sleep(SUSPICION).await,
                _ => answers += 1,
            }
        }
    };
    tokio::select! {
        biased;
        part = part => {
            Progress::current().report();
            Ok(part)
        }
        () = overtaken => Err(io::Error::new(io::ErrorKind::TimedOut, "a read got no answer")),
    }
}
