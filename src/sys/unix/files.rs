//! Writing and syncing files, where the standard library falls short or systems differ.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd, IntoRawFd};
use std::os::unix::fs::FileExt;

use crate::sys::errors::if_supported;

pub(crate) fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(into, offset)
}

pub(crate) fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// Waits until the file is on the disk, as far as the file system offers that.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    // On macOS the first also asks the drive to flush, which not every file system passes on.
    if !if_supported(file.sync_all())? {
        if_supported(rustix::fs::fsync(file).map_err(io::Error::from))?;
    }
    Ok(())
}

/// Asks for the errors of earlier writes that a file system, such as NFS, gives only on `close`.
/// It gives them for any descriptor, so `file` stays open.
///
/// # Errors
/// Those errors.
pub fn late_errors(file: impl AsFd) -> io::Result<()> {
    close(file.as_fd().try_clone_to_owned()?.into())
}

/// Closes a file.
///
/// # Errors
/// Those that dropping it would ignore.
pub fn close(file: File) -> io::Result<()> {
    // SAFETY: the descriptor is this function's own, and is not used again.
    if unsafe { libc::close(file.into_raw_fd()) } == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// The bytes of `file` that are not in holes, counted until they pass `enough`.
pub(crate) fn data_len(_file: &File, _enough: u64) -> Option<u64> {
    #[cfg(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple"))]
    {
        use rustix::fs::{SeekFrom, seek};
        let position = seek(_file, SeekFrom::Current(0)).ok()?;
        let mut end = 0;
        let mut total = 0;
        while total <= _enough {
            let start = match seek(_file, SeekFrom::Data(end)) {
                Err(rustix::io::Errno::NXIO) => break,
                start => start.ok()?,
            };
            end = seek(_file, SeekFrom::Hole(start)).ok().filter(|&end| end > start)?;
            total += end - start;
        }
        seek(_file, SeekFrom::Start(position)).ok().map(|_| total)
    }
    #[cfg(not(any(target_os = "linux", target_os = "freebsd", target_vendor = "apple")))]
    None
}

/// A name by which Linux opens or links the same file again, if `/proc` is there.
pub(super) fn proc_path(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

#[cfg(feature = "cli")]
pub(crate) fn is_on_ext4(file: &File) -> bool {
    use super::file_system::FileSystem;
    FileSystem::of(file) == FileSystem::Ext4
}

/// Books `len` bytes from the file's position on, without changing its length.
#[cfg(feature = "cli")]
pub(crate) fn reserve(mut _file: &File, _len: u64) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    {
        let at = io::Seek::stream_position(&mut _file)?;
        Ok(rustix::fs::fallocate(_file, rustix::fs::FallocateFlags::KEEP_SIZE, at, _len)?)
    }
    #[cfg(not(target_os = "linux"))]
    Err(io::ErrorKind::Unsupported.into())
}
