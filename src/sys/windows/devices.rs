//! Disks and tapes, which darn does not open as such on Windows.

use std::fs::File;
use std::io;

use crate::sys::stat::Look;

/// Whether it is a disk or partition.
///
/// # Errors
/// None.
#[cfg(feature = "cli")]
pub fn is_disk(_file: &File) -> io::Result<bool> {
    Ok(false)
}

/// Waits until a disk has what was written to it.
///
/// # Errors
/// None.
#[cfg(feature = "cli")]
pub fn sync_if_disk(_file: &File) -> io::Result<()> {
    Ok(())
}

pub(crate) fn len(file: &File) -> io::Result<Option<u64>> {
    file.stat().map(|found| Some(found.size()).filter(|&len| len > 0))
}

/// Whether it may be a tape.
pub fn has_records(_file: &File) -> bool {
    false
}
