//! Who may read and write a file, and what else it carries beside its content.

use std::ffi::OsString;
use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use xattr::FileExt;

use super::acl::{self, Acl, Party};
use super::users::{self, own_ids};
use crate::sys::Right;
use crate::sys::errors::{if_supported, is_unsupported};
use crate::sys::stat::{Look, Stat};

/// A file's owner, group, mode and access control list.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Access {
    owner: u32,
    group: u32,
    mode: u32,
    acl: Option<Acl>,
}

impl Access {
    /// That of `file`.
    ///
    /// # Errors
    /// If the system cannot say.
    pub fn of(file: &File) -> io::Result<Self> {
        Ok(Self { acl: Acl::of(file)?, ..Self::of_stat(&file.stat()?) })
    }

    pub(crate) fn of_stat(found: &Stat) -> Self {
        Self::new(found.owner, found.group, found.mode)
    }

    pub(crate) fn new(owner: u32, group: u32, mode: u16) -> Self {
        Self { owner, group, mode: mode.into(), acl: None }
    }

    /// No more than any new file of this user's would have, either.
    #[cfg(feature = "cli")]
    pub fn for_new_file(self) -> Self {
        Self { owner: own_ids().0, mode: self.mode & default_mode(), ..self }
    }

    /// For this user alone.
    pub fn private(self) -> Self {
        Self { owner: own_ids().0, ..self.for_owner_alone() }
    }

    pub(crate) fn for_owner_alone(self) -> Self {
        Self { mode: self.mode & 0o700, acl: None, ..self }
    }

    /// The same for a folder, which those who may read may also search.
    pub(crate) fn for_folder(&self) -> Self {
        Self { mode: self.mode | (self.mode & 0o444) >> 2, acl: None, ..*self }
    }

    pub(crate) fn owner(&self) -> u32 {
        self.owner
    }

    pub(crate) fn group(&self) -> u32 {
        self.group
    }

    pub(crate) fn has_acl(&self) -> bool {
        self.acl.is_some()
    }

    /// The rights of everyone but the owner.
    fn grants(&self) -> Vec<(Party, u16)> {
        match &self.acl {
            Some(acl) => acl.grants(self.group),
            None => vec![
                (Party::Group(self.group), self.mode as u16 >> 3 & 0o7),
                (Party::Others, self.mode as u16 & 0o7),
            ],
        }
    }

    /// Whether `user` has `right`, or could take it, as root and the owner can.
    pub(crate) fn allows(&self, user: u32, right: Right) -> bool {
        if users::is_root(user) || user == self.owner || self.allows_everyone(right) {
            return true;
        }
        let is_of_user = |party| matches!(party, Party::Group(id) if users::is_member(user, id));
        self.decides(right, |party| party == Party::User(user))
            .or_else(|| self.decides(right, is_of_user))
            .or_else(|| self.decides(right, |party| party == Party::Others))
            .unwrap_or(false)
    }

    /// Whether any of the chosen parties has `right`. `None` if no grant names one.
    fn decides(&self, right: Right, is_chosen: impl Fn(Party) -> bool) -> Option<bool> {
        let chosen = self.grants().into_iter().filter(|(party, _)| is_chosen(*party));
        chosen.map(|(_, rights)| right.is_among(rights)).reduce(|any, has| any || has)
    }

    pub(crate) fn allows_everyone(&self, right: Right) -> bool {
        self.grants().iter().all(|(_, rights)| right.is_among(*rights))
    }

    /// Whether all who have `right` here, the owner aside, also have it on `other`.
    pub(crate) fn is_shared_within(&self, other: &Self, right: Right) -> bool {
        let others_have_it = other.decides(right, |party| party == Party::Others) == Some(true);
        let has_it_there = |party| match party {
            Party::User(user) => other.allows(user, right),
            Party::Group(group) => {
                other.decides(right, |theirs| theirs == party).unwrap_or(others_have_it)
                    || users::sole_member(group).is_some_and(|user| other.allows(user, right))
            }
            Party::Others => others_have_it,
        };
        let holders = self.grants().into_iter().filter(|(_, rights)| right.is_among(*rights));
        holders.map(|(party, _)| party).all(has_it_there)
    }

    /// Without the set-id and sticky bits.
    pub(crate) fn without_privilege(self) -> Self {
        Self { mode: self.mode & 0o777, ..self }
    }

    /// Gives `file` as much of it as is allowed, and never opens it to anyone more. Returns whether
    /// it has the owner.
    pub(crate) fn give_to(&self, file: &File) -> io::Result<bool> {
        let now = file.metadata()?;
        let has_owner =
            now.uid() == self.owner || if_supported(fchown(file, Some(self.owner), None))?;
        let has_group =
            now.gid() == self.group || if_supported(fchown(file, None, Some(self.group)))?;
        let mut mode = self.mode & if has_owner && has_group { 0o7777 } else { 0o777 };
        let for_all_but_owner = |rights: u32| 0o7700 | (rights * 0o011);
        match self.acl.clone() {
            Some(mut acl) => {
                if !has_owner {
                    acl.name_owner(self.owner);
                }
                if !has_group {
                    acl.name_group(self.group);
                }
                if !acl.give_to(file)? {
                    Acl::remove_from(file)?;
                    mode &= for_all_but_owner(acl.common_rights());
                }
            }
            None => {
                Acl::remove_from(file)?;
                if !has_group {
                    mode &= for_all_but_owner(mode >> 3 & mode & 0o7);
                }
            }
        }
        if_supported(file.set_permissions(Permissions::from_mode(mode))).map(|_| has_owner)
    }
}

/// A file's extended attributes, but for its access control list.
pub(crate) struct Attributes(Vec<(OsString, Vec<u8>)>);

impl Attributes {
    pub fn of(file: &File) -> io::Result<Self> {
        let names = match file.list_xattr() {
            Err(error) if is_unsupported(&error) => return Ok(Self(Vec::new())),
            names => names?.filter(|name| name != acl::ATTRIBUTE),
        };
        let pair = |name| file.get_xattr(&name).map(|value| Some((name, value?))).transpose();
        names.filter_map(pair).collect::<io::Result<_>>().map(Self)
    }

    /// Without file capabilities, which grant what a set-id bit does.
    pub fn without_privilege(mut self) -> Self {
        self.0.retain(|(name, _)| name != "security.capability");
        self
    }

    /// Sets those that `file` lacks and this user may set.
    pub fn give_to(&self, file: &File) -> io::Result<()> {
        for (name, value) in &self.0 {
            if file.get_xattr(name).ok().flatten().as_ref() != Some(value) {
                if_supported(file.set_xattr(name, value))?;
            }
        }
        Ok(())
    }
}

/// Opens a private file to those who could use any new file.
pub(crate) fn make_ordinary(file: &File) -> io::Result<()> {
    if_supported(file.set_permissions(Permissions::from_mode(default_mode()))).map(drop)
}

pub(crate) fn set_mode(file: &File, mode: u16) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(mode.into()))
}

/// The mode that a new file would get. `umask` can be read only by setting it, which would race with
/// other threads. So Linux is asked through `/proc`, and other systems by making a file.
fn default_mode() -> u32 {
    let by_status = || {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let mask = status.lines().find_map(|line| line.strip_prefix("Umask:"))?;
        Some(!u32::from_str_radix(mask.trim(), 8).ok()?)
    };
    let by_trying = || {
        let probe = tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile();
        Some(probe.ok()?.as_file().metadata().ok()?.mode())
    };
    by_status().or_else(by_trying).unwrap_or(0o600) & 0o666
}
