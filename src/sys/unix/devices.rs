//! Disks and tapes.

use std::fs::{File, Metadata};
use std::io::{self, IsTerminal, Seek, SeekFrom};
use std::os::unix::fs::{FileTypeExt, MetadataExt};

/// Whether it is a disk or partition. On FreeBSD all are character devices, and on macOS the raw ones.
///
/// # Errors
/// If the system cannot say what kind of file it is.
#[cfg(feature = "cli")]
pub fn is_disk(file: &File) -> io::Result<bool> {
    let found = file.metadata()?;
    Ok(found.file_type().is_block_device()
        || found.file_type().is_char_device() && matches!(len(file), Ok(Some(_))))
}

/// Waits until a disk has what was written to it.
///
/// # Errors
/// If it could not take that.
#[cfg(feature = "cli")]
pub fn sync_if_disk(file: &File) -> io::Result<()> {
    if is_disk(file)? { super::files::sync(file) } else { Ok(()) }
}

/// The length of a file or disk, or `None` if the system gives none. The position is kept.
pub(crate) fn len(mut file: &File) -> io::Result<Option<u64>> {
    if let Some(len) = len_by_request(file) {
        return Ok(Some(len));
    }
    let Ok(position) = file.stream_position() else { return Ok(None) };
    let len = file.seek(SeekFrom::End(0))?;
    file.seek(SeekFrom::Start(position))?;
    Ok((len > 0).then_some(len))
}

/// macOS and FreeBSD give a disk's length only through `ioctl`.
fn len_by_request(file: &File) -> Option<u64> {
    const DKIOCGETBLOCKSIZE: u32 = 0x4004_6418;
    const DKIOCGETBLOCKCOUNT: u32 = 0x4008_6419;
    const DIOCGMEDIASIZE: u32 = 0x4008_6481;
    let ask = |request: u32| {
        let (fd, mut answer) = (std::os::fd::AsRawFd::as_raw_fd(file), 0_u64);
        // SAFETY: on the system that it is made on, each request writes one integer of at most
        // eight bytes through the pointer, which is to a live `u64`.
        (unsafe { libc::ioctl(fd, request as _, &raw mut answer) } == 0).then_some(answer)
    };
    if cfg!(target_vendor = "apple") {
        ask(DKIOCGETBLOCKSIZE)?.checked_mul(ask(DKIOCGETBLOCKCOUNT)?)
    } else if cfg!(target_os = "freebsd") {
        ask(DIOCGMEDIASIZE)
    } else {
        None
    }
}

/// Whether it may be a tape or a raw disk, on which each write is a record and a read must have
/// room for a whole one. That is any character device but a terminal and `/dev/null`.
pub fn has_records(file: &File) -> bool {
    let is_null = |found: &Metadata| {
        std::fs::metadata("/dev/null").is_ok_and(|null| null.rdev() == found.rdev())
    };
    file.metadata().is_ok_and(|found| found.file_type().is_char_device() && !is_null(&found))
        && !file.is_terminal()
}
