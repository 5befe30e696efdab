//! Who may read and write a file, and what else it carries beside its content.

use std::ffi::OsString;
use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

use xattr::FileExt;

use super::acl::{self, Acl};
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
    #[cfg(feature = "cli")]
    pub fn private(self) -> Self {
        Self { owner: own_ids().0, mode: self.mode & 0o700, acl: None, ..self }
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

/// The user that this process acts as, and its group.
pub(crate) fn own_ids() -> (u32, u32) {
    (rustix::process::geteuid().as_raw(), rustix::process::getegid().as_raw())
}

/// Whether what `path` names has an access control list, or may have.
pub(crate) fn has_acl(path: &std::path::Path) -> bool {
    cfg!(target_os = "linux")
        && xattr::get(path, acl::ATTRIBUTE)
            .map_or_else(|error| !is_unsupported(&error), |acl| acl.is_some())
}

/// Opens a private file to those who could use any new file.
pub(crate) fn make_ordinary(file: &File) -> io::Result<()> {
    if_supported(file.set_permissions(Permissions::from_mode(default_mode()))).map(drop)
}

pub(crate) fn set_mode(file: &File, mode: u16) -> io::Result<()> {
    file.set_permissions(Permissions::from_mode(mode.into()))
}

/// The mode that a new file would get.
fn default_mode() -> u32 {
    // SAFETY: `umask` takes no pointer and cannot fail. It can be read only by setting it, and
    // the mask in force for that moment errs on the private side.
    let mask = unsafe {
        let mask = libc::umask(0o077);
        libc::umask(mask);
        mask
    };
    0o666 & !(u64::from(mask) as u32)
}
