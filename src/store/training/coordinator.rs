//! The store, as all the groups of one sender use it: with timeouts, and a few calls at a time.

use std::{
    io,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
};

use sha2::{Digest, Sha256};
use tokio::{runtime::Handle, sync::Semaphore};

use super::Training;
use crate::{
    Algorithm, Model, ModelId,
    store::{Progress, Store, is_unsupported},
};

const MAX_CONCURRENT_LOADS: usize = 4;

pub(crate) struct Coordinator {
    pub(super) settings: Training,
    /// One round at a time bounds the memory and processor time that training takes.
    pub(super) turn: Semaphore,
    store: Store,
    loads: Semaphore,
    /// True until the store answers a call for a note as unsupported.
    keeps_notes: AtomicBool,
    /// The runtime that this was made on, for senders that are called from outside any.
    home: Option<Handle>,
}

impl Coordinator {
    pub(crate) fn new(store: Store, settings: Training) -> Self {
        Self {
            settings,
            turn: Semaphore::new(1),
            store,
            loads: Semaphore::new(MAX_CONCURRENT_LOADS),
            keeps_notes: AtomicBool::new(true),
            home: Handle::try_current().ok(),
        }
    }

    pub(super) fn runtime(&self) -> Option<Handle> {
        Handle::try_current().ok().or_else(|| self.home.clone())
    }

    pub(super) fn keeps_notes(&self) -> bool {
        self.keeps_notes.load(Relaxed)
    }

    pub(super) async fn publish(&self, model: &Model) -> io::Result<()> {
        Progress::new().watch(self.settings.timeout, self.store.publish(model)).await
    }

    pub(super) async fn load(&self, id: ModelId, algorithm: Algorithm) -> io::Result<Model> {
        let _turn = self.loads.acquire().await;
        let load = self.store.load(id, algorithm, Model::DEFAULT_MAX_LEN);
        Progress::new().watch(self.settings.timeout, load).await
    }

    /// The text of a note, or `None` if it cannot be had. A producer then carries on alone.
    pub(super) async fn read(&self, note: &str) -> Option<String> {
        self.with_note(note, self.store.read_note(note)).await
    }

    pub(super) async fn write(&self, note: &str, text: &str) -> Option<()> {
        self.with_note(note, self.store.write_note(note, text)).await
    }

    async fn with_note<T>(
        &self,
        note: &str,
        call: impl Future<Output = io::Result<T>>,
    ) -> Option<T> {
        if !self.keeps_notes() {
            return None;
        }
        let complain = |error: &io::Error| {
            if !is_unsupported(error) {
                tracing::warn!(note, %error, "cannot coordinate with other replicas");
            } else if self.keeps_notes.swap(false, Relaxed) {
                tracing::info!("the store keeps no notes, so this producer trains for itself");
            }
        };
        Progress::new().watch(self.settings.timeout, call).await.inspect_err(complain).ok()
    }
}

pub(super) fn model_list_name(group: &str) -> String {
    note_name(group, "current")
}

pub(super) fn claim_name(group: &str) -> String {
    note_name(group, "claim")
}

/// A hash makes any group's name fit any store.
fn note_name(group: &str, kind: &str) -> String {
    let hash = Sha256::digest(group);
    let digits: String = hash[..16].iter().map(|byte| format!("{byte:02x}")).collect();
    format!("{digits}.{kind}")
}
