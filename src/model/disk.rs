//! Writing a file so that readers see all of it or none.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
};

/// Writes `pieces` under a temporary name, and renames that to `path`. Each is on the disk before
/// the next is taken.
pub(crate) fn replace<'a>(
    path: &Path,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> io::Result<()> {
    let folder =
        path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
    for piece in pieces {
        file.write_all(piece)?;
        unless_refused(file.as_file().sync_all())?;
    }
    file.into_temp_path().persist(path)?;
    // The new name is durable only once its folder is.
    if cfg!(unix) { unless_refused(sync_folder(folder)) } else { Ok(()) }
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}

/// SMB, FUSE and virtual machines' shares may not offer a sync, which is not the same as one that
/// was tried and failed.
fn unless_refused(synced: io::Result<()>) -> io::Result<()> {
    use io::ErrorKind::{InvalidInput, IsADirectory, PermissionDenied, Unsupported};
    /// `EBADF`, the same on every Unix, from those that sync only what is open for writing.
    const BAD_DESCRIPTOR: i32 = 9;
    /// `ENOTSUP`, which Apple's systems keep apart from `EOPNOTSUPP`.
    const APPLE_NOT_SUPPORTED: i32 = 45;
    synced.or_else(|error| match (error.kind(), error.raw_os_error()) {
        (InvalidInput | IsADirectory | PermissionDenied | Unsupported, _) => Ok(()),
        (_, Some(BAD_DESCRIPTOR)) if cfg!(unix) => Ok(()),
        (_, Some(APPLE_NOT_SUPPORTED)) if cfg!(target_vendor = "apple") => Ok(()),
        _ => Err(error),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[cfg(target_os = "linux")]
    #[test]
    fn a_refusal_to_sync_is_no_failure_but_a_failed_sync_is() {
        // This file system has no sync.
        let refused = sync_folder(Path::new("/proc"));
        assert!(refused.is_err() && unless_refused(refused).is_ok());

        let passes = |code| unless_refused(Err(io::Error::from_raw_os_error(code))).is_ok();
        let (bad_descriptor, no_access, no_call, not_supported) = (9, 13, 38, 95);
        assert!([bad_descriptor, no_access, no_call, not_supported].into_iter().all(passes));
        let (broken, full) = (5, 28);
        assert!(!passes(broken) && !passes(full));
    }
}
