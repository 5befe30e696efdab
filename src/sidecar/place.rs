//! Where a file's sidecar and other records lie, and the lock on them.

use std::path::{Path, PathBuf};

use super::cause;
use super::file::SidecarFile;
use crate::format::sidecar::Shape;
use crate::rewrite::history::History;
use crate::rewrite::journal::JournalFile;
use crate::rewrite::lock::{Lock, Mode};
use crate::rewrite::names::{self, base_of};
use crate::rewrite::target::Target;
use crate::sys::stat::Look;
use crate::{Error, Options};

pub(super) struct Place<'a> {
    pub file: &'a Path,
    pub sidecar: PathBuf,
    /// What the journal and the undo records are named for.
    pub base: PathBuf,
    pub lock: Lock,
}

pub(super) fn sidecar_of(file: &Path, options: &Options) -> PathBuf {
    let named = options.parity.clone().filter(|path| !path.is_dir());
    named.unwrap_or_else(|| names::beside(&base_of(file, options), names::SIDECAR))
}

impl<'a> Place<'a> {
    /// Waits until no other run is in the way.
    pub fn lock(file: &'a Path, mode: Mode, options: &Options) -> Result<Self, Error> {
        let sidecar = sidecar_of(file, options);
        if file
            .stat()
            .is_ok_and(|file| sidecar.stat().is_ok_and(|sidecar| file.is_same_file(&sidecar)))
        {
            return Err(Error::Unsuitable("a file cannot be its own sidecar"));
        }
        let lock = Lock::take(&sidecar, mode)
            .map_err(|error| file.stat().map_or_else(Error::Read, |_| Error::ReadSidecar(error)))?;
        Ok(Self { file, sidecar, base: base_of(file, options), lock })
    }

    pub fn journal(&self, shape: &Shape) -> JournalFile {
        JournalFile::beside(&self.base, &shape.label(0))
    }

    pub fn history(&self) -> Result<History, Error> {
        History::beside(&self.base).map_err(Error::ReadSidecar)
    }

    /// As [`cause::vouch`], but never through a symbolic link.
    pub fn vouch(&self, store: &SidecarFile, whole: &Target) -> Result<(), Error> {
        if self.sidecar.is_symlink() { Ok(()) } else { cause::vouch(store.file(), whole) }
    }
}
