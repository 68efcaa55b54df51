//! A store in a folder.

use std::{
    fs::{self, File},
    io::{self, Read},
    path::{Path, PathBuf},
    sync::Arc,
};

use tokio::task::spawn_blocking;

use super::{ModelStore, Progress, layout};
use crate::{Model, ModelId, ModelTag, model::disk};

/// Read between reports of progress, for a folder at the far end of a slow link.
const READ_PIECE_LEN: u64 = 16 << 10;
/// Written between them. Each piece costs a sync.
const WRITTEN_PIECE_LEN: usize = 64 << 10;

/// Models as files named `<identity>.model` in one folder, beside producers' `.note` files.
///
/// Each is written under a temporary name and renamed, so any number of processes may share the
/// folder. It is created with the first model.
#[derive(Clone, Debug)]
pub struct FolderStore(Arc<Path>);

impl FolderStore {
    /// A store in `folder`.
    pub fn new(folder: impl AsRef<Path>) -> Self {
        Self(folder.as_ref().into())
    }

    fn path(&self, id: ModelId) -> PathBuf {
        self.0.join(layout::model_file(id))
    }

    fn note_path(&self, name: &str) -> io::Result<PathBuf> {
        layout::note_file(name).map(|file| self.0.join(file))
    }

    async fn write(&self, path: PathBuf, bytes: Vec<u8>) -> io::Result<()> {
        let (folder, progress) = (self.0.clone(), Progress::current());
        spawn_blocking(move || {
            fs::create_dir_all(folder)?;
            disk::replace(&path, bytes.chunks(WRITTEN_PIECE_LEN).inspect(|_| progress.report()))
        })
        .await?
    }
}

async fn read(path: PathBuf, max_len: u64) -> io::Result<Vec<u8>> {
    let progress = Progress::current();
    let read = move || {
        let (mut file, mut bytes) = (File::open(path)?.take(max_len), Vec::new());
        while file.by_ref().take(READ_PIECE_LEN).read_to_end(&mut bytes)? > 0 {
            progress.report();
        }
        Ok(bytes)
    };
    spawn_blocking(read).await?
}

impl ModelStore for FolderStore {
    async fn put(&self, model: &Model) -> io::Result<()> {
        self.write(self.path(model.id()), model.as_bytes().to_vec()).await
    }

    async fn find(&self, tag: ModelTag) -> io::Result<Vec<ModelId>> {
        let folder = self.0.clone();
        let find = move || {
            let entries = match fs::read_dir(folder) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Vec::new()),
                entries => entries?,
            };
            let id_of = |entry: fs::DirEntry| layout::model_in(entry.file_name().to_str()?);
            entries
                .filter_map(|entry| {
                    entry.map(|entry| id_of(entry).filter(|id| tag.matches(id))).transpose()
                })
                .collect()
        };
        spawn_blocking(find).await?
    }

    async fn get(&self, id: ModelId, max_len: usize) -> io::Result<Vec<u8>> {
        read(self.path(id), (max_len as u64).saturating_add(1)).await
    }

    async fn read_note(&self, name: &str) -> io::Result<Option<String>> {
        layout::note_text(read(self.note_path(name)?, layout::MAX_NOTE_LEN as u64).await)
    }

    async fn write_note(&self, name: &str, text: &str) -> io::Result<()> {
        self.write(self.note_path(name)?, text.into()).await
    }
}
