//! Locks. On Windows they bar reading and writing too, so they are taken on a byte that no file has.

use std::fs::File;
use std::io;
use std::os::windows::io::AsRawHandle;

use windows_sys::Win32::Foundation::ERROR_LOCK_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::{
    LOCKFILE_EXCLUSIVE_LOCK, LOCKFILE_FAIL_IMMEDIATELY, LockFileEx, UnlockFile,
};
use windows_sys::Win32::System::IO::{OVERLAPPED, OVERLAPPED_0, OVERLAPPED_0_0};

use super::check;

/// The high half of its offset.
const FAR: u32 = 0x7fff_ffff;

pub(crate) fn can_lock_folder(_folder: &File) -> bool {
    false
}

pub(crate) fn needs_write_access(_file: &File) -> bool {
    false
}

pub(crate) fn try_take(file: &File, is_exclusive: bool) -> io::Result<bool> {
    let offset = OVERLAPPED_0 { Anonymous: OVERLAPPED_0_0 { Offset: 0, OffsetHigh: FAR } };
    let mut place = OVERLAPPED { Anonymous: offset, ..Default::default() };
    let flags = LOCKFILE_FAIL_IMMEDIATELY | if is_exclusive { LOCKFILE_EXCLUSIVE_LOCK } else { 0 };
    // SAFETY: the handle is open and not for overlapped calls, so `place` is not used after this returns.
    match check(unsafe { LockFileEx(file.as_raw_handle(), flags, 0, 1, 0, &raw mut place) }) {
        Err(error) if error.raw_os_error() == Some(ERROR_LOCK_VIOLATION as i32) => Ok(false),
        taken => taken.map(|()| true),
    }
}

pub(crate) fn release(file: &File) {
    // SAFETY: the handle is open, and the call takes no pointer.
    unsafe { UnlockFile(file.as_raw_handle(), 0, FAR, 1, 0) };
}
