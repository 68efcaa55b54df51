//! Reading the corpus.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};

pub fn read(path: &Path) -> Result<Vec<u8>> {
    fs::read(path).with_context(|| path.display().to_string())
}

pub fn files(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).with_context(|| folder.display().to_string())?;
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

pub fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Its records come in long runs of one kind, so its halves have little in common.
const SORTED_SET: &str = "gtfs_rt";

pub struct MessageSet {
    pub name: String,
    pub is_lines: bool,
    pub all: Vec<Vec<u8>>,
    pub training: Vec<Vec<u8>>,
    pub measured: Vec<Vec<u8>>,
}

impl MessageSet {
    pub fn read_all(corpus: &Path) -> Result<Vec<Self>> {
        files(&corpus.join("messages"))?.iter().map(|path| Self::read(path)).collect()
    }

    /// A set is split in halves, but for [`SORTED_SET`], which is split into even and odd.
    pub fn read(path: &Path) -> Result<Self> {
        let (bytes, name) = (read(path)?, name(path));
        let is_lines = path.extension().is_none_or(|extension| extension != "u32le");
        let all = if is_lines { lines(&bytes) } else { records(&bytes)? };
        let every_other = |first| all.iter().skip(first).step_by(2).cloned().collect();
        let (training, measured) = match name.starts_with(SORTED_SET) {
            true => (every_other(0), every_other(1)),
            false => (all[..all.len() / 2].to_vec(), all[all.len() / 2..].to_vec()),
        };
        Ok(Self { name, is_lines, all, training, measured })
    }

    /// FIX is text behind lengths, and so counts as neither text nor binary.
    pub fn is_binary(&self) -> bool {
        !self.is_lines && !self.name.starts_with("fix")
    }
}

fn lines(bytes: &[u8]) -> Vec<Vec<u8>> {
    bytes.split(|&byte| byte == b'\n').filter(|line| !line.is_empty()).map(<[u8]>::to_vec).collect()
}

fn records(mut rest: &[u8]) -> Result<Vec<Vec<u8>>> {
    let mut records = Vec::new();
    while let Some((&len, after)) = rest.split_first_chunk() {
        let record;
        (record, rest) =
            after.split_at_checked(u32::from_le_bytes(len) as usize).context("a record is cut")?;
        records.push(record.to_vec());
    }
    Ok(records)
}
