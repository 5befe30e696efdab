//! The data that a receiver holds: what waits behind a gap, and what parity may yet need.
//!
//! An **extent** is a stretch of the data that lies in one piece of memory.
//!
//! Invariant: extents never overlap, so each byte of the data is held at most once.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::sys::memory::Span;

/// The memory that an extent takes beyond its bytes.
const EXTENT_COST: u64 = 128;

#[derive(Default)]
pub(super) struct Window {
    /// By their offsets.
    extents: BTreeMap<u64, Span>,
    len: u64,
}

impl Window {
    /// The memory that the window takes.
    pub fn cost(&self) -> u64 {
        self.len + self.extents.len() as u64 * EXTENT_COST
    }

    /// Whether none of `len` bytes from `offset` is here.
    pub fn lacks(&self, offset: u64, len: usize) -> bool {
        self.extents
            .range(..offset + len as u64)
            .next_back()
            .is_none_or(|(start, extent)| start + extent.len() as u64 <= offset)
    }

    /// Takes rows that the window lacks.
    pub fn insert(&mut self, offset: u64, rows: Span) {
        self.len += rows.len() as u64;
        let before = self.extents.range_mut(..offset).next_back();
        let apart = match before.filter(|(start, extent)| *start + extent.len() as u64 == offset) {
            Some((_, extent)) => extent.join(rows),
            None => Some(rows),
        };
        self.extents.extend(apart.map(|extent| (offset, extent)));
    }

    fn first_touching(&self, offset: u64) -> u64 {
        self.extents
            .range(..=offset)
            .next_back()
            .filter(|(start, extent)| *start + extent.len() as u64 > offset)
            .map_or(offset, |(start, _)| *start)
    }

    /// All that is here from `offset` on, in order.
    pub fn from(&self, offset: u64) -> impl Iterator<Item = (u64, &[u8])> {
        self.extents.range(self.first_touching(offset)..).map(move |(&start, extent)| {
            (start.max(offset), &extent[offset.saturating_sub(start) as usize..])
        })
    }

    /// The rows that `bytes` are cut into, where they are here.
    pub fn rows(&mut self, bytes: Range<u64>, row_len: usize) -> Vec<Option<&mut [u8]>> {
        let len = (bytes.end - bytes.start) as usize;
        let mut rows: Vec<_> = (0..len.div_ceil(row_len.max(1))).map(|_| None).collect();
        if len == 0 {
            return rows;
        }
        for (&start, extent) in self.extents.range_mut(self.first_touching(bytes.start)..bytes.end)
        {
            let first_row = (start.saturating_sub(bytes.start) as usize).div_ceil(row_len);
            let from = (bytes.start + (first_row * row_len) as u64 - start) as usize;
            let to = (bytes.end - start).min(extent.len() as u64) as usize;
            let found = extent.get_mut(from..to).unwrap_or_default().chunks_mut(row_len);
            for (index, row) in (first_row..).zip(found) {
                let is_whole = row.len() == row_len.min(len - index * row_len);
                rows[index] = is_whole.then_some(row);
            }
        }
        rows
    }

    /// Drops the extents that end by `offset`.
    pub fn drop_before(&mut self, offset: u64) {
        while let Some(first) = self
            .extents
            .first_entry()
            .filter(|first| first.key() + first.get().len() as u64 <= offset)
        {
            self.len -= first.remove().len() as u64;
        }
    }
}
