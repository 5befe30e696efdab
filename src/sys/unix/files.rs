//! Writing, syncing and naming files, where the standard library falls short or systems differ.

use std::fs::{self, File};
use std::io;
use std::os::fd::{AsFd, AsRawFd, IntoRawFd};
use std::os::unix::fs::{FileExt, OpenOptionsExt, fchown};
use std::path::Path;

use crate::sys::errors::if_supported;

pub(crate) fn read_at(file: &File, into: &mut [u8], offset: u64) -> io::Result<usize> {
    file.read_at(into, offset)
}

pub(crate) fn write_all_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

pub(crate) fn set_modified(file: &File, time: std::time::SystemTime) -> io::Result<()> {
    file.set_modified(time)
}

/// Waits until the file is on the disk, as far as the file system offers that.
pub(crate) fn sync(file: &File) -> io::Result<()> {
    // On macOS the first also asks the drive to flush, which not every file system passes on.
    if !if_supported(file.sync_all())? {
        if_supported(rustix::fs::fsync(file).map_err(io::Error::from))?;
    }
    Ok(())
}

/// Waits until the names in `folder` are on the disk.
pub(crate) fn sync_folder(folder: &Path) -> io::Result<()> {
    if_supported(File::open(folder).and_then(|folder| sync(&folder))).map(drop)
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

/// Moves the file's time of change to now, and its other times too unless this is its owner.
pub(crate) fn mark_changed(file: &File) -> io::Result<()> {
    if !if_supported(file.set_modified(file.metadata()?.modified()?))? {
        touch(file)?;
    }
    Ok(())
}

/// Moves the file's time of change to now, without a race against a program that is writing it.
pub(crate) fn mark_changed_unseen(file: &File) -> io::Result<()> {
    fchown(file, None, None)
}

/// Sets the file's times to now, which takes only the right to write it.
pub(crate) fn touch(file: &File) -> io::Result<()> {
    let now = rustix::fs::Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_NOW };
    let times = rustix::fs::Timestamps { last_access: now, last_modification: now };
    Ok(rustix::fs::futimens(file, &times)?)
}

/// Opens a file to read. It neither follows a symbolic link nor waits on a FIFO.
pub(crate) fn open_itself(path: &Path) -> io::Result<File> {
    File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)
}

/// Opens a folder to give it its mode and time. It follows no symbolic link.
pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
    open_itself(path)
}

/// Opens one of darn's own files to write in place, and never through a symbolic link. If it has to
/// be made, it is private.
pub(crate) fn open_own(path: &Path) -> io::Result<File> {
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .mode(0o600)
        .custom_flags(flags)
        .open(path)
}

/// Opens a file to write in place. Linux refuses a disk that is mounted.
pub(crate) fn open_to_write(path: &Path, is_disk: bool) -> io::Result<File> {
    let flags = if is_disk && cfg!(target_os = "linux") { libc::O_EXCL } else { 0 };
    File::options().write(true).custom_flags(flags).open(path)
}

/// Creates a file that only this user can open. It fails if the name is taken.
pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create_new(true).mode(0o600).open(path)
}

/// Renames a file, over any that has the new name.
pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

/// A name by which Linux opens or links the same file again, if `/proc` is there.
pub(super) fn proc_path(file: &File) -> String {
    format!("/proc/self/fd/{}", file.as_raw_fd())
}

/// Whether any program has the file open for writing, or mapped so. `file` is open only to read.
/// Linux tells the file's owner, by refusing a lease. Where there is no telling, it is `false`.
pub(crate) fn has_writer(_file: &File) -> bool {
    #[cfg(target_os = "linux")]
    {
        const F_SETSIG: libc::c_int = 10;
        let fd = _file.as_raw_fd();
        // SAFETY: the descriptor is open, and none of these calls takes a pointer.
        unsafe {
            // Should a writer come while the lease is held, the signal is one that does nothing.
            if libc::fcntl(fd, F_SETSIG, libc::SIGURG) != 0 {
                return false;
            }
            if libc::fcntl(fd, libc::F_SETLEASE, libc::F_RDLCK) == 0 {
                libc::fcntl(fd, libc::F_SETLEASE, libc::F_UNLCK);
                return false;
            }
        }
        // Over a network, a lease is refused whenever the server has not delegated the file.
        io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock && !is_remote(_file)
    }
    #[cfg(not(target_os = "linux"))]
    false
}

/// Whether Linux has the file over NFS or SMB.
pub(super) fn is_remote(_file: &File) -> bool {
    #[cfg(target_os = "linux")]
    return matches!(file_system(_file), Some(0x6969 | 0xff53_4d42 | 0xfe53_4d42));
    #[cfg(not(target_os = "linux"))]
    false
}

#[cfg(target_os = "linux")]
fn file_system(file: &File) -> Option<u32> {
    rustix::fs::fstatfs(file).ok().map(|system| system.f_type as u32)
}

#[cfg(feature = "cli")]
pub(crate) fn is_on_ext4(_file: &File) -> bool {
    #[cfg(target_os = "linux")]
    return file_system(_file) == Some(0xef53);
    #[cfg(not(target_os = "linux"))]
    false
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
