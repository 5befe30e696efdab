//! Writing, syncing and naming files.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::sync::Mutex;
use std::time::SystemTime;

use windows_sys::Win32::Foundation::ERROR_SHARING_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::*;

use super::{check, reopen, with_rights};
use crate::io::disk::folder_of;
use crate::sys::crew::lock;
use crate::sys::errors::if_supported;
use crate::sys::stat::Look;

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

pub(crate) fn set_modified(file: &File, time: SystemTime) -> io::Result<()> {
    with_rights(file, FILE_WRITE_ATTRIBUTES, |file| file.set_modified(time))
}

pub(crate) fn sync(file: &File) -> io::Result<()> {
    if_supported(with_rights(file, FILE_GENERIC_WRITE, File::sync_all)).map(drop)
}

pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    let folder = File::options()
        .access_mode(FILE_GENERIC_WRITE)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
        .open(folder);
    // Not every file system lets a folder be opened so, or flushed.
    folder.map_or(Ok(()), |folder| if_supported(folder.sync_all()).map(drop))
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

pub(crate) fn mark_changed(file: &File) -> io::Result<()> {
    set_modified(file, file.metadata()?.modified()?)
}

pub(crate) fn mark_changed_unseen(file: &File) -> io::Result<()> {
    super::access::set_mode(file, file.stat()?.mode)
}

pub(crate) fn touch(file: &File) -> io::Result<()> {
    set_modified(file, SystemTime::now())
}

/// Files that a cloud or a file system keeps in some other form are reparse points too, and must be followed.
fn refuse_link(path: &Path) -> io::Result<()> {
    if path.is_symlink() { Err(io::Error::other("it is a symbolic link")) } else { Ok(()) }
}

pub(crate) fn open_itself(path: &Path) -> io::Result<File> {
    refuse_link(path).and_then(|()| File::open(path))
}

pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
    let flags = FILE_FLAG_BACKUP_SEMANTICS | FILE_FLAG_OPEN_REPARSE_POINT;
    File::options()
        .access_mode(FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES)
        .custom_flags(flags)
        .open(path)
}

pub(crate) fn open_own(path: &Path) -> io::Result<File> {
    refuse_link(path)
        .and_then(|()| File::options().write(true).create(true).truncate(false).open(path))
}

/// No other program can write it meanwhile.
pub(crate) fn open_to_write(path: &Path, _is_disk: bool) -> io::Result<File> {
    File::options()
        .read(true)
        .write(true)
        .share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE)
        .open(path)
}

pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create_new(true).open(path)
}

/// Only NTFS renames over a file that is open, and not over a read-only one. Such a file is first moved aside. A
/// crash just then leaves it there, under a name that darn never removes.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    let refusal = match fs::rename(from, to) {
        Err(error)
            if to.stat_itself().is_ok_and(|found| found.is_file())
                && from.stat_itself().is_ok() =>
        {
            error
        }
        outcome => return outcome,
    };
    let (_renaming, mut names) = (lock(&RENAMING), tempfile::Builder::new());
    let moved = names
        .prefix("replaced-by-darn-")
        .disable_cleanup(true)
        .make_in(folder_of(to), |aside| rename_new(to, aside));
    let Ok(aside) = moved else { return Err(refusal) };
    match rename_new(from, to) {
        Ok(()) => remove(aside.path()),
        Err(error) => rename_new(aside.path(), to).and(Err(error)),
    }
}

fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path).or_else(|_| {
        super::access::set_mode(&File::open(path)?, 0o644).and_then(|()| fs::remove_file(path))
    })
}

pub(crate) fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    let (from, to) = (RawName::new(from)?, RawName::new(to)?);
    // SAFETY: both are live strings that end in a zero.
    check(unsafe { MoveFileExW(from.0.as_ptr(), to.0.as_ptr(), MOVEFILE_WRITE_THROUGH) })
}

pub(crate) fn has_writer(file: &File) -> bool {
    let alone = reopen(file, FILE_GENERIC_READ, FILE_SHARE_READ | FILE_SHARE_DELETE, 0);
    alone.is_err_and(|error| error.raw_os_error() == Some(ERROR_SHARING_VIOLATION as i32))
}

#[cfg(feature = "cli")]
pub(crate) fn is_on_ext4(_file: &File) -> bool {
    false
}

#[cfg(feature = "cli")]
pub(crate) fn reserve(_file: &File, _len: u64) -> io::Result<()> {
    Err(ErrorKind::Unsupported.into())
}

/// A name in the form that the system takes at any length.
struct RawName(Vec<u16>);

impl RawName {
    pub fn new(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        let units: Vec<_> = path.as_os_str().encode_wide().chain([0]).collect();
        let (prefix, skip) = match path.as_os_str().as_encoded_bytes() {
            [b'\\', b'\\', b'?' | b'.', b'\\', ..] => ("", 0),
            [b'\\', b'\\', ..] => (r"\\?\UNC", 1),
            _ => (r"\\?\", 0),
        };
        Ok(Self(prefix.encode_utf16().chain(units.into_iter().skip(skip)).collect()))
    }
}
