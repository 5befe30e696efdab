//! Whose a set's parity is, and who else may read it.
//!
//! The *keeper* is the user who owns the index. A set keeps its keeper through every update, whoever runs
//! that, so an index that one user could have forged never comes to pass for another's.

use std::io;

use crate::format::set::{Entry, EntryKind, Side, Tree};
use crate::io::place::Folder;
use crate::rewrite::trust;
use crate::sys::access::Access;
use crate::sys::stat::{Look, Stat};
use crate::sys::{Right, users};

const PUBLIC: u16 = 0o044;

/// The owner and mode of a set's own files.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Keeper {
    pub user: u32,
    pub group: u32,
    mode: u16,
}

impl Keeper {
    /// As an index shows it.
    pub fn of(index: &Stat) -> Self {
        Self { user: index.owner, group: index.group, mode: index.mode & 0o066 | 0o600 }
    }

    /// For a new set of `tree`. Root makes it the folder's owner's, if that user could write every file.
    pub fn for_new_set<S: Side>(
        top: &Folder,
        tree: &Tree<S>,
        outside: Option<&Folder>,
    ) -> io::Result<Self> {
        let host = top.dir().stat()?;
        let (user, group) = users::own_ids();
        let could_write = |entry: &Entry| {
            let access = Access::new(entry.owner, entry.group, entry.mode);
            let has_rights =
                access.allows(host.owner, Right::Read) && access.allows(host.owner, Right::Write);
            entry.kind == EntryKind::Symlink
                || entry.owner == host.owner
                || has_rights && !entry.has_acl
        };
        let is_hosts = users::is_root(user)
            && tree.entries().iter().all(could_write)
            && outside.map_or(Ok(true), |top| trust::can_reach(host.owner, top))?;
        let (user, group) = if is_hosts { (host.owner, host.group) } else { (user, group) };
        Ok(Self { user, group, mode: 0o600 | PUBLIC })
    }

    /// Parity tells of every file's content, so only the keeper may read it unless everyone may read
    /// them all. `outside` is the set's folder, if the parity is kept elsewhere.
    pub fn restricted_to<S: Side>(
        self,
        tree: &Tree<S>,
        outside: Option<&Folder>,
    ) -> io::Result<Self> {
        let mut is_public = tree.entries().iter().all(Entry::is_public);
        if let Some(top) = outside.filter(|_| is_public) {
            let own = trust::access_of(top)?;
            is_public = own.allows_everyone(Right::Read)
                && trust::behind(own, top)?.allows_everyone(Right::Read);
        }
        Ok(if is_public { self } else { Self { mode: self.mode & !PUBLIC, ..self } })
    }

    /// The same, for new volumes that hold nothing of what was private before.
    pub fn opened(self) -> Self {
        Self { mode: self.mode | PUBLIC, ..self }
    }

    pub fn access(&self) -> Access {
        Access::new(self.user, self.group, self.mode)
    }

    /// The user to act for, if that is neither root nor this one.
    pub fn if_foreign(&self) -> Option<u32> {
        (!users::is_trusted(self.user)).then_some(self.user)
    }

    /// Whether one of the set's other files counts as much as its index does.
    pub fn made(&self, file: &Stat) -> bool {
        file.is_file() && file.owner == self.user && file.mode & 0o022 & !self.mode == 0
    }

    /// Whether `file` is open to readers whom the parity is not.
    pub fn is_more_private_than(&self, file: &Stat) -> bool {
        file.mode & PUBLIC & !self.mode != 0
    }
}
