//! Names as bytes, and symbolic links.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use rustix::fs::{AtFlags, CWD, Timespec, Timestamps};

use crate::sys::errors::if_supported;
use crate::time::Time;

pub(crate) fn to_path(bytes: &[u8]) -> Cow<'_, Path> {
    Path::new(OsStr::from_bytes(bytes)).into()
}

/// One name of a path in a set. It fails if no file can have just this name here.
pub(crate) fn to_name(bytes: &[u8]) -> io::Result<Cow<'_, OsStr>> {
    Ok(OsStr::from_bytes(bytes).into())
}

/// Whether a file can have just this name here.
pub(crate) fn can_hold(_name: &[u8]) -> bool {
    true
}

/// The target of a symbolic link, as a set keeps it.
pub(crate) fn target_bytes(target: &Path) -> Vec<u8> {
    to_bytes(target).into()
}

/// The files that an operand with wildcards stands for, where no shell has seen to that. Else none.
#[cfg(feature = "cli")]
pub fn expand(_operand: &Path) -> Vec<std::path::PathBuf> {
    Vec::new()
}

pub(crate) fn to_bytes(path: &(impl AsRef<OsStr> + ?Sized)) -> &[u8] {
    path.as_ref().as_bytes()
}

/// Makes a symbolic link, with this owner and time as far as that is allowed.
pub(crate) fn make_link(
    target: &[u8],
    path: &Path,
    (owner, group): (u32, u32),
    time: Time,
) -> io::Result<()> {
    std::os::unix::fs::symlink(to_path(target), path)?;
    if_supported(std::os::unix::fs::lchown(path, Some(owner), Some(group)))?;
    let time = Timespec { tv_sec: time.0, tv_nsec: time.1 as _ };
    let times = Timestamps { last_access: time, last_modification: time };
    if_supported(
        rustix::fs::utimensat(CWD, path, &times, AtFlags::SYMLINK_NOFOLLOW)
            .map_err(io::Error::from),
    )
    .map(drop)
}

/// Makes a folder that only this user can enter.
pub(crate) fn make_private_folder(path: &Path) -> io::Result<()> {
    std::os::unix::fs::DirBuilderExt::mode(&mut std::fs::DirBuilder::new(), 0o700).create(path)
}
