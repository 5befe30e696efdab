//! Stands for memory maps where the handler of their faults has not been tried.

use std::fs::File;

/// A window that never reads, so that plain reads do.
#[derive(Default)]
pub(crate) struct Window(());

impl Window {
    pub fn read_at(
        &mut self,
        _: &File,
        _file_len: u64,
        _: &mut [u8],
        _offset: u64,
    ) -> Option<usize> {
        None
    }
}
