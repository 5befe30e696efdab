//! Writing and syncing files.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::windows::fs::FileExt;
use std::sync::Mutex;

use windows_sys::Win32::Storage::FileSystem::FILE_GENERIC_WRITE;

use super::with_rights;
use crate::sys::errors::if_supported;

/// Held while a file is between two names, so that Ctrl-C waits.
pub(super) static RENAMING: Mutex<()> = Mutex::new(());

/// This moves the file's position, as [`write_all_at`] does.
pub(crate) fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.seek_read(into, offset)
}

pub(crate) fn write_all_at(file: &File, mut bytes: &[u8], mut offset: u64) -> io::Result<()> {
    while !bytes.is_empty() {
        match file.seek_write(bytes, offset)? {
            0 => return Err(ErrorKind::WriteZero.into()),
            len => (bytes, offset) = (&bytes[len..], offset + len as u64),
        }
    }
    Ok(())
}

pub(crate) fn sync(file: &File) -> io::Result<()> {
    if_supported(with_rights(file, FILE_GENERIC_WRITE, File::sync_all)).map(drop)
}

/// Asks for the errors that a file system gives only when a file is closed.
///
/// # Errors
/// None: Windows gives none then.
pub fn late_errors<F>(_file: F) -> io::Result<()> {
    Ok(())
}

/// Closes a file.
///
/// # Errors
/// None.
pub fn close(_file: File) -> io::Result<()> {
    Ok(())
}

pub(crate) fn data_len(_file: &File, _enough: u64) -> Option<u64> {
    None
}

#[cfg(feature = "cli")]
pub(crate) fn is_on_ext4(_file: &File) -> bool {
    false
}

#[cfg(feature = "cli")]
pub(crate) fn reserve(_file: &File, _len: u64) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}
