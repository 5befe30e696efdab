//! When the times of a file show that no program has written it.
//!
//! They show that only if any write would have moved them. A write does not if it comes within the same
//! tick of the clock as the last, or goes through a map to a page that is dirty already.

use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime};

use rustix::fs::{Timespec, Timestamps};

use super::file_system::FileSystem;
use crate::sys::Writers;
use crate::sys::errors::if_supported;
use crate::time::Time;

/// Whether every write to `file` moves its ctime, and no program can put that back.
pub(crate) fn has_true_ctime(file: &File) -> bool {
    matches!(FileSystem::of(file), FileSystem::Ext4 | FileSystem::Native | FileSystem::Nfs)
}

/// Waits until a write to `file`, or to its neighbours, would get a later ctime than `changed`.
pub(crate) fn wait_out_tick(file: &File, changed: Time) {
    /// No kernel's clock ticks more slowly.
    const JIFFY: Duration = Duration::from_millis(12);
    /// A server's clock may differ from ours by this much.
    const SKEW: Duration = Duration::from_secs(3600);
    let Some(stamp) = changed.to_system() else { return };
    let age = || file_clock().duration_since(stamp).unwrap_or_default();
    if age() > SKEW || !has_true_ctime(file) {
        return;
    }
    // A file system that keeps whole seconds shows it by its zero nanoseconds.
    let resolution = if changed.1 == 0 { Duration::from_secs(1) } else { Duration::from_nanos(1) };
    let is_on_our_clock = cfg!(target_os = "linux") && !FileSystem::of(file).is_remote();
    let enough = if is_on_our_clock { resolution } else { resolution + JIFFY };
    // A whole tick from now is enough on any clock.
    let deadline = std::time::Instant::now() + resolution + JIFFY;
    while std::time::Instant::now() < deadline {
        if age() >= enough && !FileSystem::of(file).is_remote() {
            return;
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// The clock that files are stamped by, which on Linux lags the true time by up to a jiffy.
fn file_clock() -> SystemTime {
    #[cfg(target_os = "linux")]
    {
        let now = rustix::time::clock_gettime(rustix::time::ClockId::RealtimeCoarse);
        Time(now.tv_sec, now.tv_nsec as u32).to_system().unwrap_or(SystemTime::UNIX_EPOCH)
    }
    #[cfg(not(target_os = "linux"))]
    SystemTime::now()
}

/// Asks about a file that this process has open only to read. Linux tells root and the file's owner,
/// by refusing a read lease.
pub(crate) fn writers(_file: &File) -> Writers {
    #[cfg(target_os = "linux")]
    {
        const F_SETSIG: libc::c_int = 10;
        let fd = std::os::fd::AsRawFd::as_raw_fd(_file);
        // SAFETY: the descriptor is open, and none of these calls takes a pointer.
        unsafe {
            // Should a writer come while the lease is held, the signal is one that does nothing.
            if libc::fcntl(fd, F_SETSIG, libc::SIGURG) != 0 {
                return Writers::Unknown;
            }
            if libc::fcntl(fd, libc::F_SETLEASE, libc::F_RDLCK) == 0 {
                // A lease that stayed would stall every writer, this process too.
                let _ = (0..3).any(|_| libc::fcntl(fd, libc::F_SETLEASE, libc::F_UNLCK) == 0);
                return Writers::None;
            }
        }
        // Over a network, a lease is refused whenever the server has not delegated the file.
        let is_refused = io::Error::last_os_error().kind() == io::ErrorKind::WouldBlock;
        if is_refused && !FileSystem::of(_file).is_remote() {
            return Writers::Some;
        }
    }
    Writers::Unknown
}

/// Makes the next write through a map move the file's times. Writing its dirty pages back protects
/// them again, so that such a write faults.
pub(crate) fn expose_mapped_writes(file: &File, writers: Writers) {
    match writers {
        Writers::None => {}
        Writers::Some => _ = file.sync_data(),
        Writers::Unknown => super::cache::write_back(file),
    }
}

/// Sets the mtime. The atime is set too, to what it is: libfuse 2 ignores a call that omits it.
pub(crate) fn set_modified(file: &File, time: SystemTime) -> io::Result<()> {
    let accessed = file.metadata()?.accessed()?;
    file.set_times(std::fs::FileTimes::new().set_accessed(accessed).set_modified(time))
}

/// Moves the file's ctime to now, and its other times too unless this is its owner.
pub(crate) fn mark_changed(file: &File) -> io::Result<()> {
    if !if_supported(mark_changed_unseen(file))? {
        touch(file)?;
    }
    Ok(())
}

/// Moves the ctime and leaves the mtime alone, so that it cannot race with a program that is writing.
/// POSIX has every change of the atime move the ctime.
pub(crate) fn mark_changed_unseen(file: &File) -> io::Result<()> {
    let Time(seconds, nanoseconds) = file.metadata()?.accessed()?.into();
    let times = Timestamps {
        last_access: Timespec { tv_sec: seconds, tv_nsec: nanoseconds as _ },
        last_modification: Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_OMIT },
    };
    Ok(rustix::fs::futimens(file, &times)?)
}

/// Sets the file's times to now, which takes only the right to write it.
pub(crate) fn touch(file: &File) -> io::Result<()> {
    let now = Timespec { tv_sec: 0, tv_nsec: rustix::fs::UTIME_NOW };
    Ok(rustix::fs::futimens(file, &Timestamps { last_access: now, last_modification: now })?)
}
