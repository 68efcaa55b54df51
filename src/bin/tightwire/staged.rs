//! A file that is written under a hidden name, and takes its place only when it is whole.

use std::{
    fs::{self, File},
    io::{
        self,
        ErrorKind::{InvalidInput, Unsupported},
    },
    path::{Path, PathBuf},
};

use tempfile::TempPath;

use crate::interrupt;

pub struct Staged {
    file: File,
    hidden: TempPath,
    target: PathBuf,
    replace: bool,
}

impl Staged {
    /// It gets the permissions of the file that it replaces, or else none that an input lacks.
    pub fn create(target: PathBuf, replace: bool, inputs: &[&Path]) -> io::Result<Self> {
        let folder = target.parent().filter(|folder| !folder.as_os_str().is_empty());
        let mut options = File::options();
        keep_private(options.write(true).create_new(true), inputs);
        let create = || {
            tempfile::Builder::new()
                .prefix(".tightwire-")
                .make_in(folder.unwrap_or(Path::new(".")), |path| options.open(path))
        };
        let (file, hidden) = interrupt::guard_file(create)?.into_parts();
        if let Ok(replaced) = fs::metadata(&target) {
            file.set_permissions(replaced.permissions())?;
        }
        Ok(Self { file, hidden, target, replace })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Without this call, the file is removed.
    pub fn commit(self) -> io::Result<()> {
        // Ctrl-C also stops the program that feeds this one, which looks like the end of the input.
        interrupt::die_unless_stopping();
        if !self.replace {
            return Ok(self.hidden.persist_noclobber(self.target)?);
        }
        // Otherwise a crash could leave an empty file where the old one was.
        match self.file.sync_data() {
            // Some file systems offer no sync.
            Err(error) if matches!(error.kind(), InvalidInput | Unsupported) => {}
            synced => synced?,
        }
        Ok(self.hidden.persist(self.target)?)
    }
}

#[cfg(unix)]
fn keep_private(options: &mut fs::OpenOptions, inputs: &[&Path]) {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

    let modes = inputs.iter().flat_map(fs::metadata).map(|input| input.mode());
    options.mode(modes.fold(0o666, |mode, input| mode & (input | 0o600)));
}

/// A new file takes its folder's access rules.
#[cfg(not(unix))]
fn keep_private(_: &mut fs::OpenOptions, _: &[&Path]) {}
