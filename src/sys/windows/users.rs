//! Windows has no numbered users, and darn does not compare the owners of files there.

pub(crate) fn own_ids() -> (u32, u32) {
    (u32::MAX, u32::MAX)
}

pub(crate) fn is_root(_user: u32) -> bool {
    true
}

pub(crate) fn is_trusted(_user: u32) -> bool {
    true
}

pub(crate) fn is_member(_user: u32, _group: u32) -> bool {
    true
}
