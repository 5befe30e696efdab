//! No folder is marked as having a set here.

use super::dir::Dir;

pub(crate) fn is_marked(_dir: &Dir) -> bool {
    false
}

pub(crate) fn mark(_dir: &Dir) {}

pub(crate) fn unmark(_dir: &Dir) {}
