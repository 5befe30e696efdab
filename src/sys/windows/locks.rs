//! Locks. On Windows they bar reading and writing too, so they are taken on a byte that no file has.

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;
use std::path::Path;

use windows_sys::Win32::Storage::FileSystem::{LOCKFILE_EXCLUSIVE_LOCK, LockFileEx, UnlockFile};
use windows_sys::Win32::System::IO::{OVERLAPPED, OVERLAPPED_0, OVERLAPPED_0_0};

use super::check;

/// The high half of its offset.
const FAR: u32 = 0x7fff_ffff;

/// A folder cannot be locked, so an empty file in it is. Only a run that writes makes that.
pub(crate) fn open(path: &Path, is_folder: bool, is_exclusive: bool) -> io::Result<Option<File>> {
    if !is_folder {
        return File::open(path).map(Some);
    }
    let path = path.join("lock");
    if is_exclusive {
        // It is there already, or nothing else can be written either.
        let _ = File::create_new(&path);
    }
    File::open(path).map(Some)
}

pub(crate) fn take(file: &File, is_exclusive: bool) -> io::Result<()> {
    let offset = OVERLAPPED_0 { Anonymous: OVERLAPPED_0_0 { Offset: 0, OffsetHigh: FAR } };
    let (mut place, flags) = (
        OVERLAPPED { Anonymous: offset, ..Default::default() },
        LOCKFILE_EXCLUSIVE_LOCK * u32::from(is_exclusive),
    );
    // SAFETY: the handle is open and not for overlapped calls, so `place` is not used after this returns.
    check(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &raw mut place) })
}

pub(crate) fn release(file: &File) {
    // SAFETY: the handle is open, and the call takes no pointer.
    unsafe { UnlockFile(file.as_raw_handle(), 0, FAR, 1, 0) };
}
