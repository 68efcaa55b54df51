//! Reading through a slow link, and past a dead node.

use std::{
    future::poll_fn,
    io,
    pin::{Pin, pin},
    sync::Arc,
    time::Duration,
};

use async_nats::jetstream::object_store::{GetErrorKind, InfoErrorKind, ObjectStore};
use futures_core::Stream;
use tokio::{io::AsyncReadExt, sync::Notify, time::sleep};

use super::is_unreadable_record;
use crate::{ModelId, store::Progress};

/// A read that gives nothing for this long is probed, to learn whether it is stuck.
const PROBE_AFTER: Duration = Duration::from_secs(1);
/// The most round trips that any step takes: one to make a consumer, and one for its messages.
const ROUND_TRIPS: usize = 2;
const MAX_ATTEMPTS: usize = 8;
/// Any replica may answer for an object, even one that has not had it yet. So a missing one is
/// asked for again after each of these.
const LAG_MILLIS: [u64; 3] = [20, 100, 500];
const PIECE_LEN: usize = 16 << 10;

pub(super) async fn list(store: &ObjectStore) -> io::Result<Vec<ModelId>> {
    hedged(store, MAX_ATTEMPTS, &|attempt| async move {
        let mut objects = pin!(attempt.step(store.list()).await.map_err(io::Error::other)?);
        let mut ids = Vec::new();
        while let Some(object) = attempt.step(poll_fn(|cx| objects.as_mut().poll_next(cx))).await {
            match object {
                Ok(object) => ids.extend(ModelId::from_hex(&object.name)),
                Err(error) if is_unreadable_record(&error) => {}
                Err(error) => return Err(io::Error::other(error)),
            }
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
    for lag in LAG_MILLIS {
        match download_once(store, id, max_len).await {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                sleep(Duration::from_millis(lag)).await
            }
            done => return done,
        }
    }
    download_once(store, id, max_len).await
}

async fn download_once(store: &ObjectStore, id: ModelId, max_len: usize) -> io::Result<Vec<u8>> {
    hedged(store, MAX_ATTEMPTS, &|attempt| async move {
        let object = attempt.step(store.get(id.to_string())).await.map_err(|error| {
            let is_missing = error.kind() == GetErrorKind::NotFound || is_unreadable_record(&error);
            let kind = if is_missing { io::ErrorKind::NotFound } else { io::ErrorKind::Other };
            io::Error::new(kind, error)
        })?;
        let (mut object, mut file) = (object.take((max_len as u64).saturating_add(1)), Vec::new());
        loop {
            file.reserve(PIECE_LEN);
            if attempt.step(object.read_buf(&mut file)).await? == 0 {
                return Ok(file);
            }
        }
    })
    .await
}

/// Every read makes a consumer, which the cluster may place on a node that has just died. That
/// one never answers, but another attempt is placed afresh. The first goes on beside it, since the
/// cluster may only be slow.
fn hedged<'a, T: Send, Read>(
    store: &'a ObjectStore,
    attempts: usize,
    read: &'a (impl Fn(Attempt<'a>) -> Read + Sync),
) -> Pin<Box<dyn Future<Output = io::Result<T>> + Send + 'a>>
where
    Read: Future<Output = io::Result<T>> + Send,
{
    Box::pin(async move {
        let seems_stuck = Arc::new(Notify::new());
        let mut first = pin!(read(Attempt { store, seems_stuck: seems_stuck.clone() }));
        tokio::select! {
            biased;
            done = &mut first => return done,
            () = seems_stuck.notified(), if attempts > 1 => {}
        }
        tokio::select! {
            Ok(found) = first => Ok(found),
            done = hedged(store, attempts - 1, read) => done,
        }
    })
}

struct Attempt<'a> {
    store: &'a ObjectStore,
    seems_stuck: Arc<Notify>,
}

impl Attempt<'_> {
    /// Waits for the next part of a read.
    async fn step<T>(&self, part: impl Future<Output = T>) -> T {
        let mut part = pin!(part);
        let part = tokio::select! {
            biased;
            part = &mut part => part,
            () = self.overtaken() => {
                self.seems_stuck.notify_one();
                part.await
            }
        };
        Progress::current().report();
        part
    }

    /// Time alone cannot tell that a read is stuck: on a slow link, asking again only queues a
    /// second copy behind the first. But the answer to a later request comes down the same link,
    /// so it arrives first only if nothing else is on its way.
    async fn overtaken(&self) {
        let mut answers = 0;
        sleep(PROBE_AFTER).await;
        while answers < ROUND_TRIPS {
            match self.store.info("probe").await {
                Err(error) if error.kind() != InfoErrorKind::NotFound => sleep(PROBE_AFTER).await,
                _ => answers += 1,
            }
        }
    }
}
