//! An extended attribute on a folder that says that it has a set, and so outlasts the loss of `.dpar`.
//! Where there are no such attributes, no folder is marked.

use xattr::FileExt;

use super::dir::Dir;

const HAS_SET: &str = "user.darn.set";

pub(crate) fn is_marked(dir: &Dir) -> bool {
    dir.as_file().and_then(|folder| folder.get_xattr(HAS_SET)).is_ok_and(|mark| mark.is_some())
}

pub(crate) fn mark(dir: &Dir) {
    if !is_marked(dir) {
        let _ = dir.as_file().and_then(|folder| folder.set_xattr(HAS_SET, b"1"));
    }
}

pub(crate) fn unmark(dir: &Dir) {
    let _ = dir.as_file().and_then(|folder| folder.remove_xattr(HAS_SET));
}
