//! Names as bytes.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

pub(crate) fn to_path(bytes: &[u8]) -> Cow<'_, Path> {
    Path::new(OsStr::from_bytes(bytes)).into()
}

/// One name of a path in a set. It fails if no file can have just this name here.
pub(crate) fn to_name(bytes: &[u8]) -> io::Result<Cow<'_, OsStr>> {
    Ok(OsStr::from_bytes(bytes).into())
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
