//! Keeps two runs from working on one file.
//!
//! The lock is on the parity, which is darn's own: the file's lock may be some other program's, and
//! a repair may replace the file.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use crate::sys::errors::if_supported;
use crate::sys::locks;
use crate::sys::stat::{Look, Stat};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Excludes only runs that write.
    Read,
    Write,
}

/// Holds no file if there is no parity yet, or its file system has no locks.
#[derive(Default)]
pub(crate) struct Lock(Vec<File>);

impl Lock {
    /// Waits for the lock on `parity`.
    pub fn take(parity: &Path, mode: Mode) -> io::Result<Self> {
        loop {
            let mut lock = Self::default();
            let Some((file, opened)) = open(parity, mode)? else { return Ok(lock) };
            lock.hold(file, mode)?;
            // The run that was waited for may have replaced it.
            if parity.stat().is_ok_and(|now| now.is_same_file(&opened)) || lock.0.is_empty() {
                return Ok(lock);
            }
        }
    }

    /// Locks the file that is about to take the parity's name.
    pub fn extend_to(&mut self, new: &File) -> io::Result<()> {
        self.hold(new.try_clone()?, Mode::Write)
    }

    fn hold(&mut self, file: File, mode: Mode) -> io::Result<()> {
        loop {
            match if_supported(locks::take(&file, mode == Mode::Write)) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                is_held => return is_held.map(|is_held| self.0.extend(is_held.then_some(file))),
            }
        }
    }
}

/// What to lock, and the parity that it stands for.
fn open(parity: &Path, mode: Mode) -> io::Result<Option<(File, Stat)>> {
    let open = || {
        let found = parity.stat()?;
        let file = (found.is_file() || found.is_dir())
            .then(|| locks::open(parity, found.is_dir(), mode == Mode::Write));
        let Some(file) = file.transpose()?.flatten() else { return Ok(None) };
        let opened = if found.is_dir() { found } else { file.stat()? };
        Ok(Some((file, opened)))
    };
    open().or_else(|error: io::Error| match error.kind() {
        ErrorKind::NotFound | ErrorKind::PermissionDenied => Ok(None),
        _ => Err(error),
    })
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing would not do, if a child process is being started and has a copy.
        self.0.iter().for_each(locks::release);
    }
}
