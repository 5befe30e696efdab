//! The data that a receiver holds: what waits behind a gap, and what parity may yet need.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::sys::memory::Span;

/// What a run counts for beyond its bytes.
const RUN_COST: u64 = 128;

/// Stretches of the data, by where they start.
#[derive(Default)]
pub(super) struct Window {
    runs: BTreeMap<u64, Span>,
    len: u64,
}

impl Window {
    /// The memory that it takes.
    pub fn cost(&self) -> u64 {
        self.len + self.runs.len() as u64 * RUN_COST
    }

    /// Whether none of `len` bytes from `offset` is here.
    pub fn lacks(&self, offset: u64, len: usize) -> bool {
        self.runs
            .range(..offset + len as u64)
            .next_back()
            .is_none_or(|(start, run)| start + run.len() as u64 <= offset)
    }

    /// Takes rows that it lacks.
    pub fn insert(&mut self, offset: u64, rows: Span) {
        self.len += rows.len() as u64;
        let before = self.runs.range_mut(..offset).next_back();
        let apart = match before.filter(|(start, run)| *start + run.len() as u64 == offset) {
            Some((_, run)) => run.join(rows),
            None => Some(rows),
        };
        self.runs.extend(apart.map(|run| (offset, run)));
    }

    fn first_touching(&self, offset: u64) -> u64 {
        self.runs
            .range(..=offset)
            .next_back()
            .filter(|(start, run)| *start + run.len() as u64 > offset)
            .map_or(offset, |(start, _)| *start)
    }

    /// All that is here from `offset` on, in order.
    pub fn from(&self, offset: u64) -> impl Iterator<Item = (u64, &[u8])> {
        self.runs.range(self.first_touching(offset)..).map(move |(&start, run)| {
            (start.max(offset), &run[offset.saturating_sub(start) as usize..])
        })
    }

    /// The rows that `bytes` are cut into, where they are here.
    pub fn rows(&mut self, bytes: Range<u64>, row_len: usize) -> Vec<Option<&mut [u8]>> {
        let len = (bytes.end - bytes.start) as usize;
        let mut rows: Vec<_> = (0..len.div_ceil(row_len.max(1))).map(|_| None).collect();
        for (&start, run) in
            self.runs.range_mut(self.first_touching(bytes.start)..bytes.end).filter(|_| len > 0)
        {
            let first = (start.saturating_sub(bytes.start) as usize).div_ceil(row_len);
            let (from, to) = (
                bytes.start + (first * row_len) as u64 - start,
                (bytes.end - start).min(run.len() as u64),
            );
            for (index, row) in (first..).zip(
                run.get_mut(from as usize..to as usize).unwrap_or_default().chunks_mut(row_len),
            ) {
                rows[index] = (row.len() == row_len.min(len - index * row_len)).then_some(row);
            }
        }
        rows
    }

    /// Drops the runs that end by `offset`.
    pub fn drop_before(&mut self, offset: u64) {
        while let Some(first) =
            self.runs.first_entry().filter(|first| first.key() + first.get().len() as u64 <= offset)
        {
            self.len -= first.remove().len() as u64;
        }
    }
}
