//! The rule for other users: darn does nothing in a folder that the folder's users could not do themselves.
//!
//! Parity, a journal or an undo record is an order to write certain bytes into a file. So it counts only
//! if everyone who could have written it could have written the file too. And it tells of the file's
//! content, so it is open to nobody who could not read the file.

use std::io;

use super::target::Target;
use crate::io::place::Folder;
use crate::sys::access::Access;
use crate::sys::stat::Look;
use crate::sys::{Right, users};

/// How far one of darn's own files is obeyed, for one target.
#[derive(Clone, Copy)]
pub(crate) struct Trust {
    pub is_obeyed: bool,
    /// Whether only root or the target's owner could have written it, so that set-id bits and file
    /// capabilities may outlast a change of content.
    pub keeps_privileges: bool,
}

impl Trust {
    /// For a file in a place that the user has named, or one that names its target itself.
    pub fn by_writers(own: &Access, target: &Target) -> io::Result<Self> {
        let file = Access::of(target.file())?;
        let author = own.owner();
        let is_obeyed = (users::is_trusted(author) || file.allows(author, Right::Write))
            && own.is_shared_within(&file, Right::Write)
            && !is_planted_link(target, &file)?;
        let keeps_privileges = is_obeyed
            && (users::is_root(author) || author == file.owner())
            && own.is_shared_within(&file.for_owner_alone(), Right::Write);
        Ok(Self { is_obeyed, keeps_privileges })
    }

    /// For a file that lies beside its target. It may be the parity of someone else's private file,
    /// renamed, so the target's owner must be able to read it too.
    pub fn of(own: &Access, target: &Target) -> io::Result<Self> {
        let trust = Self::by_writers(own, target)?;
        Ok(Self { is_obeyed: trust.is_obeyed && is_known_to_owner(own, target), ..trust })
    }
}

/// Whether writing what `own` holds into `target` tells the target's owner nothing new.
pub(crate) fn is_known_to_owner(own: &Access, target: &Target) -> bool {
    let owner = target.metadata.owner;
    users::is_trusted(owner) || own.allows(owner, Right::Read)
}

/// Whether the target may be a hard link that its folder's owner made to a file which that user may not write.
fn is_planted_link(target: &Target, file: &Access) -> io::Result<bool> {
    if target.metadata.links <= 1 {
        return Ok(false);
    }
    let host = target.place.dir().stat()?.owner;
    Ok(!users::is_trusted(host) && !file.allows(host, Right::Write))
}

/// Who may use a folder. If its access control list cannot be read, its mode must do.
pub(crate) fn access_of(folder: &Folder) -> io::Result<Access> {
    match folder.dir().as_file() {
        Ok(file) => Access::of(&file),
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => {
            Ok(Access::of_stat(&folder.dir().stat()?))
        }
        Err(error) => Err(error),
    }
}

/// Whether `holds` is true of `folder` and of every folder above it.
fn holds_up_to_the_top(folder: &Folder, holds: impl Fn(&Access) -> bool) -> io::Result<bool> {
    // Windows has no permission bits to go by.
    let mut next = cfg!(unix).then(|| folder.clone());
    while let Some(folder) = next {
        if !holds(&access_of(&folder)?) {
            return Ok(false);
        }
        next = match folder.parent() {
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => return Ok(false),
            parent => parent?,
        };
    }
    Ok(true)
}

/// Whether `user` can get into `folder` from the top.
pub(crate) fn can_reach(user: u32, folder: &Folder) -> io::Result<bool> {
    Ok(users::is_trusted(user)
        || holds_up_to_the_top(folder, |access| access.allows(user, Right::Search))?)
}

/// `access`, for a file that tells of what is in `folder` and is kept outside it. Whoever the folders
/// above the data keep out must be kept out by the file's own mode.
pub(crate) fn behind(access: Access, folder: &Folder) -> io::Result<Access> {
    if holds_up_to_the_top(folder, |access| access.allows_everyone(Right::Search))? {
        Ok(access)
    } else if can_reach(access.owner(), folder)? {
        Ok(access.for_owner_alone())
    } else {
        Ok(access.private())
    }
}
