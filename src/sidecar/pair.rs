//! Where a file, its sidecar and its other records lie, and the lock on them.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::Path;

use super::file::SidecarFile;
use crate::format::sidecar::Shape;
use crate::io::medium::Purpose;
use crate::io::place::{Folder, Place};
use crate::rewrite::history::History;
use crate::rewrite::journal::JournalFile;
use crate::rewrite::lock::{Lock, Mode};
use crate::rewrite::target::Target;
use crate::rewrite::trust::Trust;
use crate::rewrite::{names, own};
use crate::sys::access::{self, Access};
use crate::sys::errors::if_supported;
use crate::sys::stat::Look;
use crate::sys::{Right, times};
use crate::{Error, Options};

const NOT_A_FILE: Error = Error::Unsuitable(
    "only a regular file can have a sidecar, or a disk if that is kept elsewhere",
);

/// Where darn's own files for one file lie.
#[derive(Clone, Debug)]
pub(crate) struct Records {
    pub sidecar: Place,
    /// What the journal and the undo records are named for.
    pub base: Place,
    /// Whether the user has named their place.
    pub is_elsewhere: bool,
}

impl Records {
    pub fn beside(file: &Place) -> Self {
        Self {
            sidecar: names::beside(file, names::SIDECAR),
            base: file.clone(),
            is_elsewhere: false,
        }
    }

    /// For the file that the user means by `file`, which need not exist.
    pub fn named(file: &Path, options: &Options) -> io::Result<Self> {
        let Some(parity) = &options.parity else { return Ok(Self::beside(&Place::named(file)?)) };
        if parity.is_dir() {
            let base = Folder::named(parity)?.at(file.file_name().unwrap_or_default());
            return Ok(Self { is_elsewhere: true, ..Self::beside(&base) });
        }
        let sidecar = Place::named(parity)?;
        let base = names::file_of_sidecar(&sidecar).unwrap_or_else(|| sidecar.clone());
        Ok(Self { sidecar, base, is_elsewhere: true })
    }

    pub fn history(&self) -> Result<History, Error> {
        History::beside(&self.base).map_err(Error::ReadSidecar)
    }
}

/// A file, and where its records lie.
#[derive(Clone, Debug)]
pub(crate) struct Pair {
    pub file: Place,
    pub records: Records,
}

impl Pair {
    /// For a file that was found in a folder. If that is a symbolic link, it is not followed.
    pub fn beside(file: &Place) -> Self {
        Self { file: file.clone(), records: Records::beside(file) }
    }

    /// For a file that the user has named. If that is a symbolic link, its records lie beside the link.
    pub fn named(file: &Path, options: &Options) -> Result<Self, Error> {
        let unreachable = |error| if file.is_dir() { NOT_A_FILE } else { Error::Read(error) };
        let named = Place::named(file).map_err(unreachable)?;
        let records = match options.parity {
            Some(_) => Records::named(file, options).map_err(Error::ReadSidecar)?,
            None => Records::beside(&named),
        };
        Ok(Self { file: named.followed().map_err(unreachable)?, records })
    }

    /// Waits until no other run is in the way.
    pub(super) fn lock(&self, mode: Mode, options: &Options) -> Result<Locked<'_>, Error> {
        let (lock, sidecar) = Lock::on_file(&self.records.sidecar, mode, options)
            .map_err(|error| self.file.stat().map_or_else(Error::Read, |_| error.of_parity()))?;
        let is_itself =
            |sidecar: &File| Some(sidecar.stat().ok()?.is_same_file(&self.file.stat().ok()?));
        if sidecar.as_ref().and_then(is_itself) == Some(true) {
            return Err(Error::Unsuitable("a file cannot be its own sidecar"));
        }
        Ok(Locked { file: &self.file, records: &self.records, mode, lock, sidecar })
    }
}

/// A pair that no other run is at work on.
pub(super) struct Locked<'a> {
    pub file: &'a Place,
    pub records: &'a Records,
    pub mode: Mode,
    pub lock: Lock,
    /// The descriptor that holds the lock.
    sidecar: Option<File>,
}

impl Locked<'_> {
    pub fn open_file(&self, options: &Options, purpose: Purpose) -> Result<Target, Error> {
        match Target::open(self.file, options, purpose) {
            Err(Error::Unsuitable(_)) => Err(NOT_A_FILE),
            Ok(target) if target.is_disk() && !self.records.is_elsewhere => Err(NOT_A_FILE),
            outcome => outcome,
        }
    }

    pub fn open_sidecar(&self, options: &Options, purpose: Purpose) -> Result<SidecarFile, Error> {
        match &self.sidecar {
            Some(file) => {
                SidecarFile::of(file.try_clone().map_err(Error::ReadSidecar)?, options, purpose)
            }
            None => SidecarFile::open(&self.records.sidecar, options, purpose),
        }
    }

    /// An empty file is what a power cut leaves of a new sidecar, and counts as none.
    pub fn has_sidecar(&self) -> Result<bool, Error> {
        let found = self.records.sidecar.look().map_err(Error::ReadSidecar)?;
        Ok(found.is_some_and(|found| found.size() > 0 || !found.is_file()))
    }

    pub fn journal(&self, shape: &Shape) -> JournalFile {
        JournalFile::beside(&self.records.base, &shape.label(0))
    }

    /// If the file's access has changed since `sidecar` was marked, closes its records to those who may no
    /// longer read it, as far as this user can. Who may write them stays, since that decides if they count.
    pub fn close_records(&self, sidecar: &SidecarFile, target: &Target) {
        let close = |place: &Place| {
            let own = own::open(place)?;
            let wanted = target.access_for_own_file(place)?;
            // A second name may be a link that another user has planted.
            let is_too_open = own.metadata.links == 1
                && !Access::of(&own.file)?.is_shared_within(&wanted, Right::Read);
            is_too_open.then(|| access::set_mode(&own.file, own.metadata.mode & !0o044)).transpose()
        };
        if target.metadata.changed < sidecar.metadata.changed {
            return;
        }
        self.records
            .history()
            .iter()
            .flat_map(|history| &history.steps)
            .for_each(|step| _ = close(&step.place));
        // The sidecar's new ctime must not make what differs pass for bit rot.
        if let Ok(Some(())) = close(&self.records.sidecar) {
            let _ = times::mark_changed_unseen(target.file());
        }
    }

    pub fn trust(&self, sidecar: &SidecarFile, target: &Target) -> Result<Trust, Error> {
        let access = Access::of(sidecar.file()).map_err(Error::ReadSidecar)?;
        let trust = if self.records.is_elsewhere { Trust::by_writers } else { Trust::of };
        trust(&access, target).map_err(Error::Read)
    }
}

/// Makes the sidecar's ctime later than that of `whole`, a file that has just been seen to match it, so
/// that what goes wrong next can be known for bit rot. A user who may not, leaves it.
pub(super) fn mark_verified(sidecar: &File, whole: &Target) -> Result<(), Error> {
    let mark = || {
        if sidecar.stat()?.changed <= whole.metadata.changed && times::has_true_ctime(sidecar) {
            times::wait_out_tick(sidecar, whole.metadata.changed);
            if_supported(times::mark_changed(sidecar))?;
        }
        Ok(())
    };
    let marked = mark().or_else(|error: io::Error| match error.kind() {
        ErrorKind::ReadOnlyFilesystem => Ok(()),
        _ => Err(Error::Write(error)),
    });
    // A write from just before the mark must not pass for bit rot.
    whole
        .unless_changed(Ok(()))
        .inspect_err(|_| _ = times::mark_changed_unseen(whole.file()))
        .and(marked)
}
