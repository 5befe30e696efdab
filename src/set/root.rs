//! The folder that a set protects. Every file in it is reached from here, through no symbolic link.

use std::fs::File;
use std::io::{self, ErrorKind};

use crate::format::set::Entry;
use crate::io::medium::Purpose;
use crate::io::place::{Folder, Place, split_within};
use crate::rewrite::target::Target;
use crate::rewrite::trust;
use crate::sys::access::Access;
use crate::sys::stat::{Look, Stat};
use crate::sys::{Right, names};
use crate::{Error, Options};

#[derive(Clone)]
pub(super) struct Root {
    pub top: Folder,
    /// The set's keeper, if that is neither root nor this user. Only what the keeper could do is done.
    pub acts_for: Option<u32>,
}

/// The error for a file that a program has replaced or written since the walk saw it.
pub(super) fn overtaken() -> io::Error {
    io::Error::new(ErrorKind::WouldBlock, "it has changed since it was listed")
}

/// Whether reading failed only because a program has removed, cut or written the file since the walk.
pub(super) fn is_overtaken(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound
            | ErrorKind::NotADirectory
            | ErrorKind::UnexpectedEof
            | ErrorKind::WouldBlock
    ) || crate::sys::errors::is_symlink(error)
}

/// Whether a file is just as `entry` saw it.
pub(super) fn is_as_seen(entry: &Entry, now: &Stat) -> bool {
    now.is_file()
        && (now.size(), now.modified, now.changed) == (entry.len, entry.modified, entry.changed)
}

impl Root {
    /// Opens a regular file, for bytes that a checksum will confirm.
    pub fn open(&self, path: &[u8]) -> io::Result<File> {
        let file = self.top.open_beneath(path)?;
        if file.stat()?.is_file() { Ok(file) } else { Err(overtaken()) }
    }

    /// Opens the file that a walk saw as `entry`. Another file may have been renamed to its path since,
    /// whose bytes must not get into parity that more users can read. A new ctime alone does no harm.
    pub fn open_as_seen(&self, path: &[u8], entry: &Entry) -> io::Result<File> {
        let file = self.top.open_beneath(path)?;
        let now = file.stat()?;
        let is_same = (now.owner, now.group, now.mode, now.modified)
            == (entry.owner, entry.group, entry.mode, entry.modified);
        if now.is_file() && is_same { Ok(file) } else { Err(overtaken()) }
    }

    /// Fails unless the set's keeper has `right` on what has this `access`.
    pub fn require(&self, access: &Access, right: Right) -> io::Result<()> {
        match self.acts_for {
            Some(keeper) if !access.allows(keeper, right) => Err(io::Error::new(
                ErrorKind::PermissionDenied,
                format!(
                    "it is closed to user {keeper}, who owns the set's .dpar; `chown -R` one of the two"
                ),
            )),
            _ => Ok(()),
        }
    }

    /// Opens the folder at `path` a name at a time, and shows `visit` who may use each on the way.
    pub fn descend(&self, path: &[u8], mut visit: impl FnMut(&Access)) -> io::Result<Folder> {
        let mut folder = self.top.clone();
        self.require(&trust::access_of(&folder)?, Right::Search)?;
        for name in path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()) {
            folder = folder.at(names::to_name(name)?).enter()?;
            let access = trust::access_of(&folder)?;
            self.require(&access, Right::Search)?;
            visit(&access);
        }
        Ok(folder)
    }

    pub fn folder(&self, path: &[u8]) -> io::Result<Folder> {
        if self.acts_for.is_some() { self.descend(path, |_| {}) } else { self.top.beneath(path) }
    }

    pub fn place(&self, path: &[u8]) -> io::Result<Place> {
        let (folder, name) = split_within(path);
        Ok(self.folder(folder)?.at(names::to_name(name)?))
    }

    /// Opens a file that may be about to be written.
    pub fn target(
        &self,
        path: &[u8],
        options: &Options,
        purpose: Purpose,
    ) -> Result<Target, Error> {
        let target = Target::open(&self.place(path).map_err(Error::Read)?, options, purpose)?;
        if target.is_disk() { Err(Error::Changed) } else { Ok(target) }
    }
}
