//! From the paths that were named to plain files: down folders, into archives, out of compression.

use std::{
    collections::HashSet,
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};

use super::{
    account::Account,
    lengths,
    wrappers::{Contents, Opener},
};
use crate::{input::Input, output::named};

/// A gzip file in a tar archive in a zip archive is three deep.
const MAX_DEPTH: usize = 6;
/// Each member's name repeats this much of its archive's name, which can be of any length.
const MAX_ARCHIVE_NAME_LEN: usize = 500;

pub struct File {
    pub name: String,
    pub bytes: Vec<u8>,
    /// Whether it was found in a folder or an archive, and not named.
    pub is_member: bool,
}

#[derive(Default)]
pub struct Gathered {
    pub files: Vec<File>,
    /// Before any decompression.
    pub bytes_read: usize,
}

pub fn gather(paths: &[PathBuf], account: &mut Account) -> Result<Gathered> {
    let (opener, folders, gathered) = Default::default();
    let mut gatherer = Gatherer { account, opener, folders, gathered };
    let standard_input = paths.is_empty().then_some(None);
    for path in paths.iter().map(|path| named(Some(path))).chain(standard_input) {
        match path.filter(|path| path.is_dir()) {
            Some(folder) => gatherer.add_folder(folder)?,
            None => {
                let mut input = Input::open(path)?;
                let (bytes, name) = (input.read_to_end()?, input.name().to_owned());
                gatherer.add_read(File { name, bytes, is_member: false })?;
            }
        }
    }
    Ok(gatherer.gathered)
}

struct Gatherer<'a> {
    account: &'a mut Account,
    opener: Opener,
    /// Each is read once, however many links lead to it.
    folders: HashSet<PathBuf>,
    gathered: Gathered,
}

impl Gatherer<'_> {
    fn add_folder(&mut self, folder: &Path) -> Result<()> {
        let cannot_read = |path: &Path| format!("cannot read {}", path.display());
        if !self.folders.insert(fs::canonicalize(folder).with_context(|| cannot_read(folder))?) {
            return Ok(());
        }
        let names = fs::read_dir(folder)
            .and_then(|entries| entries.map(|entry| Ok(entry?.file_name())).collect());
        let mut names: Vec<_> = names.with_context(|| cannot_read(folder))?;
        names.sort_by_cached_key(|name| natural_order(name.as_encoded_bytes()));
        for name in names {
            let path = folder.join(&name);
            if is_hidden(&name.to_string_lossy()) || !(path.is_dir() || path.is_file()) {
                self.account.skip();
            } else if path.is_dir() {
                self.add_folder(&path)?;
            } else {
                let bytes = fs::read(&path).with_context(|| cannot_read(&path))?;
                self.add_read(File { name: path.display().to_string(), bytes, is_member: true })?;
            }
        }
        Ok(())
    }

    fn add_read(&mut self, file: File) -> Result<()> {
        self.gathered.bytes_read += file.bytes.len();
        self.add(file, 0)
    }

    fn add(&mut self, file: File, depth: usize) -> Result<()> {
        // A record's length could pass for a magic, but a whole chain of lengths is no accident.
        let opened = match lengths::is_chain_of_words(&file.bytes) {
            true => None,
            false => {
                self.opener.open(&file.name, &file.bytes).with_context(|| file.name.clone())?
            }
        };
        let Some((wrapper, contents)) = opened else {
            self.gathered.files.push(file);
            return Ok(());
        };
        ensure!(depth < MAX_DEPTH, "{}: it is packed over {MAX_DEPTH} deep; unpack it", file.name);
        self.account.add_wrapper(&wrapper);
        let mut members = match contents {
            Contents::Bytes(bytes) => return self.add(File { bytes, ..file }, depth + 1),
            Contents::Members(members) => members,
        };
        if members.iter().any(|(name, _)| name == "[Content_Types].xml" || name == "mimetype") {
            bail!("{}: this is an Office document; export its messages as text", file.name);
        }
        members.sort_by_cached_key(|(name, _)| natural_order(name.as_bytes()));
        for (name, bytes) in members {
            if name.split(['/', '\\']).any(is_hidden) {
                self.account.skip();
            } else {
                let name = format!("{:.MAX_ARCHIVE_NAME_LEN$}: {}", file.name, name.escape_debug());
                self.add(File { name, bytes, is_member: true }, depth + 1)?;
            }
        }
        Ok(())
    }
}

/// What version control and file managers leave beside the user's files.
fn is_hidden(name: &str) -> bool {
    (name.starts_with('.') && !matches!(name, "." | ".."))
        || matches!(name, "__MACOSX" | "Thumbs.db" | "desktop.ini")
}

/// A sort key that puts `9.json` before `10.json`, since numbered files were sent in that order.
fn natural_order(name: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let mut key = Vec::new();
    for piece in name.chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()) {
        match *piece {
            [b'0'..=b'9', ..] => {
                let number = &piece[piece.iter().take_while(|&&digit| digit == b'0').count()..];
                key.extend([&b"0"[..], &number.len().to_be_bytes(), number].concat());
            }
            // An archive's paths then sort as a walk down its folders would.
            [b'/'] => key.push(0),
            _ => key.extend(piece),
        }
    }
    (key, name.to_vec())
}
