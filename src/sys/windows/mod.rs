//! Windows.

pub(crate) mod access;
pub(crate) mod cache;
pub mod devices;
pub(crate) mod dir;
pub(crate) mod files;
pub(crate) mod locks;
pub(crate) mod marks;
pub(crate) mod names;
pub(crate) mod pipe;
#[cfg(feature = "cli")]
pub(crate) mod signals;
pub(super) mod stat;
pub(crate) mod times;
pub(crate) mod users;

use std::fs::File;
use std::io;
use std::os::windows::io::{AsRawHandle, FromRawHandle};

use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_SHARE_DELETE, FILE_SHARE_READ, FILE_SHARE_WRITE, ReOpenFile,
};

const SHARE_ALL: u32 = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE;

/// The outcome of a call that returns zero when it fails.
fn check(result: i32) -> io::Result<()> {
    if result == 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}

/// The same file with other rights. A handle has only those that it was opened with.
fn reopen(file: &File, rights: u32, sharing: u32, flags: u32) -> io::Result<File> {
    // SAFETY: the handle is open, and the call takes no pointer.
    let handle = unsafe { ReOpenFile(file.as_raw_handle(), rights, sharing, flags) };
    // SAFETY: the new handle is open, and nothing else owns it.
    check((handle != INVALID_HANDLE_VALUE).into())
        .map(|()| unsafe { File::from_raw_handle(handle) })
}

/// Runs `change` on `file`, and if that is denied, on a handle with these `rights`.
fn with_rights(
    file: &File,
    rights: u32,
    change: impl Fn(&File) -> io::Result<()>,
) -> io::Result<()> {
    match change(file) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            change(&reopen(file, rights, SHARE_ALL, 0)?)
        }
        outcome => outcome,
    }
}
