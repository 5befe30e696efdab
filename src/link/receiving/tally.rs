//! What has come of one block, from its first parity row on, and the rebuilding of the rest.
//!
//! A table's **deficit** is the data rows that it lacks, less the parity rows that it has. It can be rebuilt once
//! that is not above zero.
//!
//! Invariant: a block is rebuilt at most once, after which its parity is freed.

use super::window::Window;
use crate::Backend;
use crate::codes::column::{ColumnCode, Scratch};
use crate::format::datagram::Block;
use crate::io::workers;
use crate::sys::memory::{BumpAllocator, Span};

/// The memory that a row takes beyond its bytes.
const ROW_COST: u64 = 32;

pub(super) struct Tally {
    pub block: Block,
    /// The rows that have come, data first.
    has_come: Vec<bool>,
    /// Of each table.
    deficits: Vec<isize>,
    /// The sum of the deficits that are above zero.
    shortfall: usize,
    /// The parity rows by number. Empty if no data row was missing, and after rebuilding.
    parity: Vec<Option<Span>>,
    /// The data rows that were rebuilt.
    rebuilt: Vec<usize>,
}

pub(super) struct Losses {
    /// Rows that never came.
    pub rows: u64,
    /// Those of them that were rebuilt.
    pub rebuilt: u64,
    /// The rows that the worst table lost, as a share of its parity.
    pub load: f64,
}

impl Tally {
    /// The most memory that a tally of `block` takes, beside the data.
    pub fn cost(block: &Block) -> u64 {
        (block.data_rows() + block.parity_rows() + 8) as u64 * ROW_COST
            + block.parity_rows() as u64 * block.width() as u64
    }

    pub fn new(block: Block, window: &mut Window) -> Self {
        let mut has_come: Vec<_> = window
            .rows(block.offset..block.end(), block.row_len)
            .iter()
            .map(Option::is_some)
            .collect();
        let mut deficits = vec![0; block.depth];
        has_come
            .iter()
            .enumerate()
            .filter(|(_, has_come)| !**has_come)
            .for_each(|(row, _)| deficits[row % block.depth] += 1);
        let shortfall = deficits.iter().sum::<isize>() as usize;
        has_come.resize(block.data_rows() + block.parity_rows(), false);
        let parity =
            (0..if shortfall > 0 { block.parity_rows() } else { 0 }).map(|_| None).collect();
        Self { block, has_come, deficits, shortfall, parity, rebuilt: Vec::new() }
    }

    /// Returns whether the row is new.
    fn note(&mut self, row: usize) -> bool {
        let is_new = !std::mem::replace(&mut self.has_come[row], true);
        if is_new {
            let deficit = &mut self.deficits[row % self.block.depth];
            self.shortfall -= usize::from(*deficit > 0);
            *deficit -= 1;
        }
        is_new
    }

    /// Notes `len` bytes from `offset`, and returns whether they are a row that is new.
    pub fn add_data(&mut self, offset: u64, len: usize) -> bool {
        let row = (offset - self.block.offset) as usize / self.block.row_len;
        self.block.bytes_of(row) == (offset..offset + len as u64) && self.note(row)
    }

    /// Returns whether the parity row is new. If it is needed too, `row` gives it, padded to the block's width.
    pub fn add_parity(&mut self, number: usize, row: impl FnOnce() -> Span) -> bool {
        let is_new = self.note(self.block.data_rows() + number);
        if let Some(slot) = self.parity.get_mut(number).filter(|_| is_new) {
            *slot = Some(row());
        }
        is_new
    }

    /// Whether the block lacked rows, and has not been rebuilt.
    pub fn may_rebuild(&self) -> bool {
        !self.parity.is_empty()
    }

    /// Whether rows are missing, and every table has the parity for its own.
    pub fn can_rebuild_all(&self) -> bool {
        self.shortfall == 0 && self.may_rebuild()
    }

    pub fn has_every_row(&self) -> bool {
        !self.has_come.contains(&false)
    }

    /// Rebuilds into `window` the missing rows of each table that has the parity for them.
    pub fn rebuild(
        &mut self,
        window: &mut Window,
        memory: &mut BumpAllocator,
        scratches: &mut [Scratch],
        backend: Backend,
    ) {
        let block = self.block;
        let mut parity = std::mem::take(&mut self.parity);
        if parity.is_empty() {
            return;
        }
        let width = block.width();
        let mut rows = window.rows(block.offset..block.end(), block.row_len);
        rows.extend(parity.iter_mut().map(Option::as_deref_mut));
        let mut erased = vec![Vec::new(); block.depth];
        (0..rows.len())
            .filter(|&row| rows[row].is_none())
            .for_each(|row| erased[row % block.depth].push(row / block.depth));
        let wanted: Vec<_> =
            (0..block.depth).map(|table| is_rebuildable(&block, table, &erased[table])).collect();

        // Room for the rows that are missing, and for a padded copy of any that is short.
        let lacks_room = |row: usize| {
            wanted[row % block.depth] && rows[row].as_ref().is_none_or(|bytes| bytes.len() < width)
        };
        let spare: Vec<_> = (0..rows.len()).filter(|&row| lacks_room(row)).collect();
        let mut room = vec![0; spare.len() * width];
        let mut missing = Vec::new();
        for (place, (&row, room)) in spare.iter().zip(room.chunks_mut(width)).enumerate() {
            match &rows[row] {
                Some(short) => room[..short.len()].copy_from_slice(short),
                None => missing.extend((row < block.data_rows()).then_some((row, place * width))),
            }
            rows[row] = Some(room);
        }
        let tables = crate::table::deal_to_tables(
            rows.into_iter().map(Option::unwrap_or_default),
            block.depth,
        );
        let jobs: Vec<_> = tables
            .into_iter()
            .zip(&erased)
            .zip(wanted)
            .filter_map(|(job, is_wanted)| is_wanted.then_some(job))
            .collect();
        workers::for_each(scratches, jobs.into_iter(), |scratch, (mut rows, erased)| {
            ColumnCode { backend, data: rows.len() - block.parity, parity: block.parity }
                .rebuild(&mut rows, erased, scratch);
        });
        for (row, at) in missing {
            let bytes = block.bytes_of(row);
            let rebuilt = &room[at..][..(bytes.end - bytes.start) as usize];
            if window.lacks(bytes.start, rebuilt.len()) {
                window.insert(bytes.start, memory.copy(rebuilt));
            }
            self.rebuilt.push(row);
        }
    }

    pub fn losses(&self) -> Losses {
        let parity = self.block.parity as isize;
        let worst = self.deficits.iter().max().map_or(0, |deficit| deficit + parity);
        Losses {
            rows: self.has_come.iter().filter(|has_come| !**has_come).count() as u64,
            rebuilt: self.rebuilt.iter().filter(|&&row| !self.has_come[row]).count() as u64,
            load: worst as f64 / parity as f64,
        }
    }
}

/// Whether a table lacks a data row, and has the parity for all that it lacks. `erased` is in rising order.
fn is_rebuildable(block: &Block, table: usize, erased: &[usize]) -> bool {
    let is_data = |row: &usize| row * block.depth + table < block.data_rows();
    erased.first().is_some_and(is_data) && erased.len() <= block.parity
}
