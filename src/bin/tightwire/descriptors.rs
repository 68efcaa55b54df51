//! Paths that name something which is already open, such as `/dev/stdout` and `/dev/fd/3`.

use std::{fs, iter, path::Path};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

#[cfg(unix)]
pub fn is_standard_output(path: &Path) -> bool {
    use std::os::{fd::AsFd, unix::fs::MetadataExt};

    // Opening `path` to compare it would wait for ever on a named pipe.
    let identity = |metadata: fs::Metadata| (metadata.dev(), metadata.ino());
    let output = std::io::stdout().as_fd().try_clone_to_owned().map(fs::File::from);
    let output = output.and_then(|file| file.metadata()).map(identity);
    output.is_ok_and(|output| fs::metadata(path).map(identity).is_ok_and(|named| named == output))
}

#[cfg(not(unix))]
pub fn is_standard_output(_: &Path) -> bool {
    false
}

/// Whether `path` leads through the list of a process's open files.
pub fn is_inherited(path: &Path) -> bool {
    let follow = |link: &std::path::PathBuf| Some(link.parent()?.join(fs::read_link(link).ok()?));
    let steps = iter::successors(std::path::absolute(path).ok(), follow).take(MAX_LINKS);
    let mut folders = steps.filter_map(|step| fs::canonicalize(step.parent()?).ok());
    folders.any(|folder| {
        folder.ends_with("fd") && (folder.starts_with("/proc") || folder.starts_with("/dev"))
    })
}
