//! Locks that bar only other locks, and no reading or writing.

use std::fs::{File, TryLockError};
use std::io;

use super::file_system::FileSystem;

/// Whether a lock on an open folder keeps other runs out. Over NFS and SMB it stays on this machine.
pub(crate) fn can_lock_folder(folder: &File) -> bool {
    !FileSystem::of(folder).is_remote()
}

/// Whether an exclusive lock takes a descriptor that is open for writing.
pub(crate) fn needs_write_access(file: &File) -> bool {
    FileSystem::of(file).is_remote()
}

/// Returns whether the lock was free.
pub(crate) fn try_take(file: &File, is_exclusive: bool) -> io::Result<bool> {
    #[cfg(target_os = "linux")]
    if FileSystem::of(file) == FileSystem::Smb {
        return set_far_byte(file, if is_exclusive { libc::F_WRLCK } else { libc::F_RDLCK });
    }
    match if is_exclusive { file.try_lock() } else { file.try_lock_shared() } {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

pub(crate) fn release(file: &File) {
    #[cfg(target_os = "linux")]
    if FileSystem::of(file) == FileSystem::Smb {
        let _ = set_far_byte(file, libc::F_UNLCK);
    }
    let _ = file.unlock();
}

/// Over SMB a lock bars I/O from every other descriptor, and `flock` covers the whole file. So the lock
/// is on one byte that no file has, the same as on Windows.
#[cfg(target_os = "linux")]
fn set_far_byte(file: &File, kind: libc::c_int) -> io::Result<bool> {
    // SAFETY: the structure is plain integers, for which zeros are valid.
    let mut range: libc::flock64 = unsafe { std::mem::zeroed() };
    range.l_type = kind as _;
    range.l_start = 0x7fff_ffff << 32;
    range.l_len = 1;
    let fd = std::os::fd::AsRawFd::as_raw_fd(file);
    // SAFETY: the descriptor is open, and the pointer is to a live value of the type that the call reads.
    if unsafe { libc::fcntl(fd, libc::F_OFD_SETLK, &raw const range) } == 0 {
        return Ok(true);
    }
    let error = io::Error::last_os_error();
    let is_held = matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES));
    if is_held { Ok(false) } else { Err(error) }
}
