//! Pipes and the standard streams.

use std::fs::File;
use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

/// Standard input as a file, without the standard library's buffering.
///
/// # Errors
/// If the process can open no more files.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_fd().try_clone_to_owned()?.into())
}

pub(crate) fn stdout() -> io::Result<File> {
    Ok(io::stdout().as_fd().try_clone_to_owned()?.into())
}

/// If `file` is a pipe, asks for the largest buffer that needs no privilege, which makes for far
/// fewer context switches.
pub(crate) fn enlarge(file: &File) {
    #[cfg(target_os = "linux")]
    // SAFETY: the descriptor is open and the call takes no pointer. A refusal does no harm.
    unsafe {
        libc::fcntl(file.as_raw_fd(), libc::F_SETPIPE_SZ, 1 << 20);
    }
    #[cfg(not(target_os = "linux"))]
    let _ = file;
}

/// Waits until a read would not block, for at most `patience`, or for ever without one.
pub(crate) fn is_ready(file: &File, patience: Option<Duration>) -> bool {
    poll(file, libc::POLLIN, patience)
}

fn poll(file: impl AsFd, events: libc::c_short, patience: Option<Duration>) -> bool {
    let mut request = libc::pollfd { fd: file.as_fd().as_raw_fd(), events, revents: 0 };
    let millis = patience.map_or(-1, |time| time.as_millis().try_into().unwrap_or(i32::MAX));
    // SAFETY: the pointer is to one live `pollfd`, as the count says.
    unsafe { libc::poll(&raw mut request, 1, millis) > 0 }
}

/// An output that is waited for, should another program have left it non-blocking.
#[cfg(feature = "cli")]
pub struct Waiting<W>(pub W);

#[cfg(feature = "cli")]
impl<W: io::Write + AsFd> Waiting<W> {
    fn retry<T>(&mut self, mut call: impl FnMut(&mut W) -> io::Result<T>) -> io::Result<T> {
        loop {
            match call(&mut self.0) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    _ = poll(&self.0, libc::POLLOUT, None)
                }
                outcome => return outcome,
            }
        }
    }
}

#[cfg(feature = "cli")]
impl<W: io::Write + AsFd> io::Write for Waiting<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.retry(|output| output.write(bytes))
    }

    fn write_vectored(&mut self, slices: &[io::IoSlice]) -> io::Result<usize> {
        self.retry(|output| output.write_vectored(slices))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.retry(W::flush)
    }
}
