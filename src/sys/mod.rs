//! The system-call layer: every difference between systems, and the only `unsafe` outside the kernels.

#![allow(unsafe_code)]

pub(crate) mod access;
mod acl;
#[cfg(feature = "cli")]
pub(crate) mod allocator;
pub(crate) mod cache;
pub(crate) mod crew;
pub mod devices;
pub(crate) mod errors;
pub(crate) mod files;
pub(crate) mod limits;
pub(crate) mod mapped;
pub(crate) mod memory;
pub(crate) mod names;
pub(crate) mod partial;
pub(crate) mod pipe;
pub(crate) mod queue;
#[cfg(feature = "cli")]
pub(crate) mod signals;
pub mod stat;
pub(crate) mod udp;
#[cfg_attr(not(target_os = "linux"), path = "no_uring.rs")]
pub(crate) mod uring;
