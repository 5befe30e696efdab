//! Inputs and outputs, and the stages of a pipeline that read and write them.

pub(crate) mod bad_blocks;
mod blocks;
pub(crate) mod device;
pub(crate) mod disk;
pub(crate) mod feed;
pub(crate) mod input;
pub(crate) mod live;
pub(crate) mod mapfile;
pub(crate) mod medium;
pub(crate) mod outlet;
pub(crate) mod output;
pub(crate) mod pieces;
pub(crate) mod place;
pub(crate) mod reader;
pub(crate) mod sequential;
pub(crate) mod snapshot;
pub(crate) mod staged;
pub(crate) mod workers;
#[cfg(feature = "cli")]
pub(crate) mod writer;
