//! The steps on a set that have undo records. Each is a folder among the parity, with a list of paths and
//! a record for each. The steps of updates are on the [shelf](super::shelf), and share these numbers.

use std::io::{self, ErrorKind, Read, Write};

use super::home::{self, Home};
use super::keeper::Keeper;
use crate::StagedFile;
use crate::checksum::hash;
use crate::format::set::{Entry, is_valid_name};
use crate::io::disk;
use crate::io::place::{Folder, Place, if_found};
use crate::io::staged::Commit;
use crate::rewrite::history::History;
use crate::rewrite::journal::JournalFile;
use crate::rewrite::names::{self, JOURNAL};
use crate::rewrite::own;
use crate::sidecar::Undone;
use crate::sys::stat::{Look, Stat};

const PATHS: &str = "paths";

pub(super) struct Step {
    /// Only the second release made folders for [`Undone::Protect`].
    pub kind: Undone,
    pub number: u64,
    place: Place,
}

fn stem(path: &[u8]) -> String {
    format!("{:016x}", hash(path))
}

pub(super) fn journal_name(path: &[u8]) -> String {
    stem(path) + JOURNAL
}

/// The journal for a repair of the file at `path` in the set, towards the content of `entry`.
pub(super) fn journal(home: &Home, path: &[u8], entry: &Entry) -> JournalFile {
    JournalFile::beside(&home.folder.at(stem(path)), &entry.fingerprint.0.to_le_bytes())
}

fn prefix(kind: Undone) -> &'static str {
    match kind {
        Undone::Repair => "undo-repair-",
        Undone::Protect => "undo-protect-",
    }
}

/// The latest is last.
pub(super) fn steps(home: &Home) -> io::Result<Vec<Step>> {
    let parse = |name: &String, kind| {
        let number = name.strip_prefix(prefix(kind))?.parse().ok()?;
        Some(Step { kind, number, place: home.folder.at(name) })
    };
    let names = home.folder.names()?;
    let steps = names
        .iter()
        .filter_map(|name| parse(name, Undone::Repair).or_else(|| parse(name, Undone::Protect)));
    let mut steps: Vec<_> =
        steps.filter(|step| step.place.stat().is_ok_and(|found| found.is_dir())).collect();
    steps.sort_by_key(|step| step.number);
    Ok(steps)
}

impl Step {
    /// The step of a repair. Its folder is not made yet.
    pub fn of_repair(home: &Home, number: u64) -> Self {
        let place = home.folder.at(format!("{}{number}", prefix(Undone::Repair)));
        Self { kind: Undone::Repair, number, place }
    }

    fn folder(&self) -> io::Result<Option<Folder>> {
        if_found(self.place.enter())
    }

    /// Its folder's own metadata, whose mtime is when the latest record was added.
    pub fn metadata(&self) -> io::Result<Stat> {
        self.place.stat()
    }

    /// Makes its folder if need be, and adds these paths to its list, on the disk.
    pub fn list(&self, more: impl Iterator<Item = Vec<u8>>, keeper: &Keeper) -> io::Result<()> {
        let folder = home::subfolder(&self.place, &keeper.access().for_folder())?;
        let mut paths: Vec<_> = self.paths()?.into_iter().chain(more).collect();
        paths.sort_unstable();
        paths.dedup();
        let staged = StagedFile::create_at(folder.at(PATHS))?;
        staged.file().write_all(&paths.join(&0))?;
        Commit { access: Some(&keeper.access()), time_of: None, replace: true, sync: true }
            .apply(staged)
    }

    /// The paths that have records here, or had.
    pub fn paths(&self) -> io::Result<Vec<Vec<u8>>> {
        let mut bytes = Vec::new();
        if let Some(folder) = self.folder()?
            && let Some(mut list) = own::open_if_there(&folder.at(PATHS))?
            // Another user could have renamed a private file here, to have it copied into a new list.
            && (list.metadata.mode & 0o044 == 0o044 || list.metadata.owner == folder.dir().stat()?.owner
                || !crate::sys::users::is_trusted(list.metadata.owner))
        {
            list.file.read_to_end(&mut bytes)?;
        }
        let is_path = |path: &&[u8]| path.split(|&byte| byte == b'/').all(is_valid_name);
        Ok(bytes.split(|&byte| byte == 0).filter(is_path).map(Vec::from).collect())
    }

    /// The records of the file at `path`. If the step has no folder, none can be added.
    pub fn history(&self, path: &[u8]) -> io::Result<History> {
        match self.folder() {
            Ok(Some(folder)) => History::beside(&folder.at(stem(path))),
            Err(error) if error.kind() != ErrorKind::PermissionDenied => Err(error),
            Ok(None) | Err(_) => Ok(History::closed(&self.place)),
        }
    }

    /// The bytes that it takes, as far as this user may look.
    pub fn len(&self) -> io::Result<u64> {
        let sum = |folder: Folder| {
            let lens = folder.names()?.into_iter().map(|name| Ok(folder.at(name).stat()?.size()));
            lens.sum::<io::Result<u64>>()
        };
        match self.place.enter().and_then(sum) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => Ok(0),
            outcome => outcome,
        }
    }

    /// Removes it, unless it holds a record.
    pub fn remove_if_empty(&self) -> io::Result<()> {
        let names = self.folder()?.map(|folder| folder.names()).transpose()?;
        if names.is_some_and(|names| names.iter().all(|name| name == PATHS)) {
            self.remove()
        } else {
            Ok(())
        }
    }

    pub fn remove(&self) -> io::Result<()> {
        let folder = self.place.enter()?;
        for name in folder.names()?.iter().filter(|name| names::is_own(name.as_ref())) {
            disk::remove(&folder.at(name))?;
        }
        disk::remove_if_there(&folder.at(PATHS))?;
        drop(folder);
        disk::remove_folder(&self.place)
    }
}
