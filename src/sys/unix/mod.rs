//! Linux, macOS and the BSDs.

pub(crate) mod access;
mod acl;
pub(crate) mod cache;
pub mod devices;
pub(crate) mod dir;
mod file_system;
pub(crate) mod files;
pub(crate) mod locks;
pub(crate) mod marks;
pub(crate) mod names;
pub(crate) mod pipe;
#[cfg(feature = "cli")]
pub(crate) mod signals;
pub(super) mod stat;
pub(crate) mod times;
pub(crate) mod users;
