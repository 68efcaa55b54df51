//! Putting a model so that it fits any broker, and so that a failure leaves no part of it behind.
//!
//! An object is a run of chunks, and then a record that names them. Chunks without their record can
//! be neither found nor removed through an `ObjectStore`.

use std::{
    io,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use async_nats::jetstream::object_store::{ObjectMetadata, ObjectStore};
use tokio::{
    io::{AsyncRead, ReadBuf},
    time::Instant,
};

use super::notes;
use crate::{
    Model,
    store::{Progress, tag_note},
};

/// Small enough for a slow link to show progress, and for a `max_payload` of 16 KiB.
const CHUNK_LEN: usize = 16 << 10;
/// For a broker that refuses even those.
const SMALL_CHUNK_LEN: usize = 1 << 10;
/// What the broker stores beside each chunk, and for a record.
const CHUNK_OVERHEAD: usize = 128;
const RECORD_LEN: usize = 1024;
/// One message must be acknowledged within async-nats's five seconds.
const MAX_PROBE_TIME: Duration = Duration::from_secs(2);

pub(super) async fn put(store: &ObjectStore, model: &Model) -> io::Result<()> {
    let (store, model, progress) = (store.clone(), model.clone(), Progress::current());
    // A task of its own does not stop halfway when the caller gives up.
    tokio::spawn(async move {
        check_room(&store, model.as_bytes().len()).await?;
        progress.report();
        let mut uploaded = upload(&store, &model, CHUNK_LEN, &progress).await;
        if uploaded.as_ref().is_err_and(|error| error.to_string().contains("max payload")) {
            uploaded = upload(&store, &model, SMALL_CHUNK_LEN, &progress).await;
        }
        uploaded?;
        // Without it a consumer still finds the model, at its next listing.
        let _ = notes::write(&store, &tag_note(model.id().tag()), &model.id().to_string()).await;
        Ok(())
    })
    .await?
}

/// Fails if the bucket is too full for `len` more bytes.
///
/// An `ObjectStore` does not tell its limits, but a note is refused whole. So this writes one as
/// large as the model, and then empties it. A link too slow for that, or a broker that takes no
/// message so large, gives no answer.
async fn check_room(store: &ObjectStore, len: usize) -> io::Result<()> {
    let note = "room";
    let is_full = |error: &io::Error| {
        let text = error.to_string();
        text.contains("maximum bytes") || text.contains("resource")
    };
    let needed = len + len.div_ceil(CHUNK_LEN) * CHUNK_OVERHEAD + RECORD_LEN;
    let started = Instant::now();
    notes::read(store, note).await?;
    let round_trip = started.elapsed();
    for len in [CHUNK_LEN.min(needed), needed] {
        let started = Instant::now();
        let written = notes::write(store, note, &" ".repeat(len)).await;
        let sending = started.elapsed().saturating_sub(3 * round_trip);
        match written {
            Err(error) if is_full(&error) => {
                return Err(io::Error::new(io::ErrorKind::StorageFull, error));
            }
            _ => notes::write(store, note, "").await?,
        }
        if sending.mul_f64(needed as f64 / len as f64) > MAX_PROBE_TIME {
            break;
        }
    }
    Ok(())
}

async fn upload(
    store: &ObjectStore,
    model: &Model,
    chunk_len: usize,
    progress: &Progress,
) -> io::Result<()> {
    let name = model.id().to_string();
    let object = ObjectMetadata { name, chunk_size: Some(chunk_len), ..Default::default() };
    let mut chunks = Chunks { rest: model.as_bytes(), chunk_len, progress };
    store.put(object, &mut chunks).await.map(drop).map_err(io::Error::other)
}

/// Each read becomes a chunk, and comes once the last chunk is acknowledged.
struct Chunks<'a> {
    rest: &'a [u8],
    chunk_len: usize,
    progress: &'a Progress,
}

impl AsyncRead for Chunks<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.progress.report();
        let len = self.rest.len().min(self.chunk_len).min(buffer.remaining());
        buffer.put_slice(self.rest.split_off(..len).unwrap_or_default());
        Poll::Ready(Ok(()))
    }
}
