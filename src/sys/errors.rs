//! What the system's error numbers mean.

use std::io;

#[cfg(unix)]
mod codes {
    use libc::*;

    #[cfg(target_os = "linux")]
    pub const BAD_SECTOR: &[i32] = &[EIO, EBADMSG, EILSEQ, ENODATA, EUCLEAN, EREMOTEIO];
    #[cfg(not(target_os = "linux"))]
    pub const BAD_SECTOR: &[i32] = &[EIO, EBADMSG, EILSEQ];
    /// File systems without links, owners or modes, such as FAT, say `EPERM`.
    pub const UNSUPPORTED: &[i32] =
        &[EACCES, EINVAL, ENOLCK, ENOSYS, ENOTSUP, ENOTTY, EOPNOTSUPP, EPERM];
    /// FreeBSD says `EMLINK` for `O_NOFOLLOW`.
    pub const SYMLINK: &[i32] = &[ELOOP, EMLINK];
    pub const TOO_LONG: &[i32] = &[EINVAL, EOVERFLOW, EBUSY, EFBIG];
    pub const QUEUE_FULL: &[i32] = &[ENOBUFS];
}

#[cfg(windows)]
mod codes {
    use windows_sys::Win32::Foundation::*;

    pub const BAD_SECTOR: &[u32] = &[
        ERROR_CRC,
        ERROR_SECTOR_NOT_FOUND,
        ERROR_SEEK,
        ERROR_READ_FAULT,
        ERROR_IO_DEVICE,
        ERROR_DEVICE_HARDWARE_ERROR,
        ERROR_DISK_OPERATION_FAILED,
        ERROR_DATA_CHECKSUM_ERROR,
        ERROR_FILE_CORRUPT,
    ];
    pub const UNSUPPORTED: &[u32] = &[
        ERROR_ACCESS_DENIED,
        ERROR_INVALID_FUNCTION,
        ERROR_INVALID_PARAMETER,
        ERROR_NOT_SUPPORTED,
        ERROR_PRIVILEGE_NOT_HELD,
        ERROR_WRITE_PROTECT,
    ];
    pub const SYMLINK: &[u32] = &[];
    pub const TOO_LONG: &[u32] = &[];
    pub const QUEUE_FULL: &[i32] = &[windows_sys::Win32::Networking::WinSock::WSAENOBUFS];
}

fn is_among<T: Copy + Into<i64>>(error: &io::Error, codes: &[T]) -> bool {
    error.raw_os_error().is_some_and(|own| codes.iter().any(|&code| code.into() == i64::from(own)))
}

/// Whether the fault is in the sector, and not in the request or the whole device.
pub(crate) fn is_bad_sector(error: &io::Error) -> bool {
    is_among(error, codes::BAD_SECTOR)
}

/// Whether the file system lacks the operation, or keeps it from this user.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::Unsupported || is_among(error, codes::UNSUPPORTED)
}

/// Whether something that darn can do without was done. Only a real failure is an error.
pub(crate) fn if_supported(outcome: io::Result<()>) -> io::Result<bool> {
    match outcome {
        Err(error) if is_unsupported(&error) => Ok(false),
        other => other.map(|()| true),
    }
}

/// Whether a call that follows no symbolic link met one.
pub(crate) fn is_symlink(error: &io::Error) -> bool {
    is_among(error, codes::SYMLINK)
}

/// Whether a tape's driver has no buffer for a read this long.
pub(crate) fn is_too_long(error: &io::Error) -> bool {
    is_among(error, codes::TOO_LONG)
}

/// Whether a network device has no room for another datagram.
pub(super) fn is_queue_full(error: &io::Error) -> bool {
    is_among(error, codes::QUEUE_FULL)
}

/// What reading a bad sector gives.
#[cfg(test)]
pub(crate) fn bad_sector() -> io::Error {
    io::Error::from_raw_os_error(i64::from(codes::BAD_SECTOR[0]) as i32)
}
