//! Pipes and the standard streams. As files they are binary: no line ending is changed.

use std::fs::File;
use std::io;
use std::os::windows::io::{AsHandle, AsRawHandle};
use std::ptr::null_mut;
use std::time::{Duration, Instant};

use windows_sys::Win32::System::Pipes::PeekNamedPipe;

/// Standard input as a file, without the standard library's buffering.
///
/// # Errors
/// If the process can open no more files.
pub fn stdin() -> io::Result<File> {
    Ok(io::stdin().as_handle().try_clone_to_owned()?.into())
}

pub(crate) fn stdout() -> io::Result<File> {
    Ok(io::stdout().as_handle().try_clone_to_owned()?.into())
}

pub(crate) fn enlarge(_file: &File) {}

/// A pipe cannot be waited on, so it is asked again and again.
pub(crate) fn is_ready(file: &File, patience: Option<Duration>) -> bool {
    let (start, mut len) = (Instant::now(), 0);
    // SAFETY: the handle is open, and the only pointer that is not null is to a live length.
    while unsafe {
        PeekNamedPipe(file.as_raw_handle(), null_mut(), 0, null_mut(), &raw mut len, null_mut())
    } != 0
    {
        match start.elapsed() {
            _ if len > 0 => return true,
            waited if patience.is_some_and(|patience| waited >= patience) => break,
            waited if waited < Duration::from_micros(200) => std::thread::yield_now(),
            _ => std::thread::sleep(Duration::from_millis(1)),
        }
    }
    false
}

/// An output. Windows has no call that writes many slices, so they are joined.
#[cfg(feature = "cli")]
pub struct Waiting<W>(pub W);

#[cfg(feature = "cli")]
impl<W: io::Write> io::Write for Waiting<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn write_vectored(&mut self, slices: &[io::IoSlice]) -> io::Result<usize> {
        const JOINED_LEN: usize = 256 << 10;
        if let Some(long) = slices.first().filter(|first| first.len() >= JOINED_LEN / 4) {
            return self.0.write(long);
        }
        let mut joined = Vec::with_capacity(JOINED_LEN);
        for slice in slices.iter().take(256) {
            joined.extend_from_slice(&slice[..slice.len().min(JOINED_LEN - joined.len())]);
        }
        self.0.write(&joined)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
