//! Stands for io_uring on systems without it.

use std::fs::File;

/// A ring that never reads, so that plain reads do.
pub(crate) struct Ring;

impl Ring {
    pub fn new() -> Self {
        Self
    }

    pub fn with_depth(_depth: usize) -> Self {
        Self
    }

    pub(super) unsafe fn queue(&mut self, _: &File, _: &mut [u8], _: u64, _: u64) -> bool {
        false
    }

    pub(super) fn submit(&mut self) {}

    pub(super) fn wait(&mut self, _ended: impl FnMut(u64, usize)) -> bool {
        false
    }

    pub fn read(&mut self, _file: &File, _into: &mut [u8], _offset: Option<u64>) -> Option<usize> {
        None
    }
}
