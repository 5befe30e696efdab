//! Locks that bar only other locks, and no reading or writing.

use std::fs::File;
use std::io;
use std::path::Path;

/// Opens what is locked for a file or folder, if there can be a lock.
pub(crate) fn open(path: &Path, _is_folder: bool, is_exclusive: bool) -> io::Result<Option<File>> {
    let file = File::open(path)?;
    // NFS gives an exclusive lock only on a file that is open for writing.
    Ok(if is_exclusive && super::files::is_remote(&file) {
        File::options().read(true).write(true).open(path).ok()
    } else {
        Some(file)
    })
}

/// Waits for the lock.
pub(crate) fn take(file: &File, is_exclusive: bool) -> io::Result<()> {
    if is_exclusive { file.lock() } else { file.lock_shared() }
}

pub(crate) fn release(file: &File) {
    let _ = file.unlock();
}
