//! Where the files lie among a set's rows, and how much parity they get.
//!
//! Files lie end to end in the order of a walk, and row `i` goes to table `i % tables`. So a lost
//! file or subfolder is one hole, which takes equally from every table.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};

use crate::format::set::{Entry, EntryKind, Id, Index, Side, Tree, words};
use crate::format::sidecar::{ROW_LEN, Shape};
use crate::ranges::RangeSet;
use crate::time::Time;

const ROW: u64 = ROW_LEN as u64;

/// What a set may take beyond the overhead, for each file and in all. A block is left for its folder.
const FILE_ALLOWANCE: u64 = 256;
const ALLOWANCE: u64 = 60 << 10;

/// A set shorter than this has few tables, so that any change touches most, and needs no room for one.
const SHORT: u64 = 8 << 20;

/// In hundredths: the room that is left for new files, and how far the data may shrink before its
/// parity is too large. Building anew after that much change costs some 30 times the change.
const ROOM: u64 = 4;
const SLACK: u64 = 3;

/// At the default overhead, a subfolder of this many millionths can be lost, and so many records too.
const SURVIVED: (u64, u64) = (70_000, 130_000);
const LOST_RECORDS: u64 = 15;

/// Three, unless long names leave room for only two.
pub(super) fn index_copies(len: u64, files: u64) -> usize {
    if 3 * words::stored_len(len) <= 240 * files + (6 << 10) { 3 } else { 2 }
}

/// The most bytes of records that `tree` may have, beside an index of `index_len` bytes.
pub(super) fn budget<S: Side>(tree: &Tree<S>, index_len: u64, overhead: u64) -> u64 {
    let share = (u128::from(tree.data_len()) * u128::from(overhead) / 1_000_000) as u64;
    let indexes = index_copies(index_len, tree.files()) as u64 * words::stored_len(index_len);
    // No index, however long its names, may starve the parity.
    (share + FILE_ALLOWANCE * tree.files() + ALLOWANCE)
        .saturating_sub(indexes)
        .max(share / 10 * 9 + ALLOWANCE / 2)
}

/// Whether the run and the parity that `index` claims are in proportion to its files. An update keeps
/// them so, and a forged index must not set off work on terabytes of nothing.
pub(super) fn is_plausible(index: &Index) -> bool {
    let most = budget(&index.tree, 0, index.overhead).saturating_mul(2).saturating_add(1 << 20);
    index.shape.sidecar_len() <= most && index.shape.len / 256 <= most
}

/// The largest file that can be lost from a set of this shape.
pub(super) fn reach(shape: &Shape) -> u64 {
    (shape.records() - 1) * ROW
}

/// The least overhead, in steps of 5%, at which a file of `len` bytes could be lost from the set.
pub(super) fn overhead_to_reach(index: &Index, len: u64) -> Option<u64> {
    let index_len = index.to_bytes().len() as u64;
    let overheads =
        (1..=80).map(|step| step * 50_000).filter(|&overhead| overhead > index.overhead);
    { overheads }.find(|&overhead| {
        let shape = plan(index.shape.len, 0, budget(&index.tree, index_len, overhead));
        shape.is_some_and(|shape| reach(&shape) >= len)
    })
}

/// The bytes of a set's records and the copies of its index.
pub(super) fn stored_len(index: &Index) -> u64 {
    let len = index.to_bytes().len() as u64;
    index.shape.sidecar_len()
        + index_copies(len, index.tree.files()) as u64 * words::stored_len(len)
}

fn start_for(entry: &Entry, from: u64) -> u64 {
    if entry.is_large() { from.next_multiple_of(ROW) } else { from }
}

/// Lays the files end to end, and returns the length of the set.
pub(super) fn pack<S: Side>(tree: &mut Tree<S>) -> u64 {
    let mut end = 0;
    for id in tree.ids() {
        let entry = &mut tree[id];
        if entry.len > 0 {
            entry.offset = start_for(entry, end);
            end = entry.slot().end;
        }
    }
    if end < SHORT { end.max(1) } else { (end + end / 100 * ROOM).next_multiple_of(ROW) }
}

pub(super) fn plan(len: u64, id: u64, budget: u64) -> Option<Shape> {
    let budget = if len < SHORT { budget } else { budget / 100 * (100 - SLACK) };
    // Each of two volumes is enough for a tiny set.
    Shape::within(len, Time(id as i64, 0), budget, 2 * len.div_ceil(ROW) + 2, 32)
}

/// The tables that hold any of `rows`.
pub(super) fn tables_of(rows: impl Iterator<Item = Range<u64>>, shape: &Shape) -> Vec<Range<u64>> {
    let mut tables = RangeSet::new(usize::MAX);
    for rows in rows {
        let first = rows.start % shape.tables;
        let count = (rows.end - rows.start).min(shape.tables);
        tables.insert(first..shape.tables.min(first + count));
        tables.insert(0..(first + count).saturating_sub(shape.tables));
    }
    tables.into_sorted()
}

/// Finds room for the `fresh` entries, in order, and returns whether there was enough. One that comes
/// with the offset of its earlier version goes to the same tables if it can, which are to be made
/// again anyway.
pub(super) fn place<S: Side>(
    tree: &mut Tree<S>,
    fresh: &[(Id<S>, Option<u64>)],
    shape: &Shape,
) -> bool {
    let mut free = BTreeMap::new();
    let mut end = 0;
    let stays = |id: &Id<S>| fresh.binary_search_by_key(id, |(id, _)| *id).is_err();
    for slot in tree
        .by_offset()
        .iter()
        .filter(|id| stays(id))
        .map(|&id| tree[id].slot())
        .chain(std::iter::once(shape.len..0))
    {
        free.extend((slot.start > end).then_some((end, slot.start)));
        end = slot.end;
    }
    // New files follow one another, so that a new folder is one hole too. They start in the most room.
    let mut cursor =
        free.iter().max_by_key(|(start, end)| *end - *start).map_or(0, |(&start, _)| start);
    let stripe = shape.tables * ROW;
    for &(id, earlier) in fresh
        .iter()
        .filter(|(_, earlier)| earlier.is_some())
        .chain(fresh.iter().filter(|(_, earlier)| earlier.is_none()))
    {
        let entry = &mut tree[id];
        let len = entry.slot().end - entry.offset;
        let fits = |at: u64, (&start, &end): (&u64, &u64)| {
            (start <= at && at + len <= end).then_some((at, start, end))
        };
        let in_same_tables = |earlier: u64| {
            let at = if entry.is_large() { earlier / ROW * ROW } else { earlier };
            let in_place = free.range(..=at).next_back().and_then(|room| fits(at, room));
            in_place.or_else(|| {
                free.iter().rev().take(64).find_map(|room| {
                    fits(room.0 + (at % stripe + stripe - room.0 % stripe) % stripe, room)
                })
            })
        };
        let anywhere = || {
            free.range(cursor..)
                .chain(free.range(..cursor))
                .find_map(|room| fits(start_for(entry, *room.0), room))
        };
        let Some((at, start, end)) = earlier.and_then(in_same_tables).or_else(anywhere) else {
            return false;
        };
        entry.offset = at;
        free.remove(&start);
        free.extend([(start, at), (at + len, end)].into_iter().filter(|(start, end)| start < end));
        cursor = if earlier.is_none() { at + len } else { cursor };
    }
    true
}

/// Whether every subfolder that the overhead should let be lost still can be. Updates scatter them.
pub(super) fn is_spread_well<S: Side>(tree: &Tree<S>, shape: &Shape, overhead: u64) -> bool {
    let most = (u128::from(tree.data_len()) * u128::from(overhead * SURVIVED.0 / SURVIVED.1)
        / 1_000_000) as u64;
    // The bytes of each entry, with all that is in it.
    let mut totals = tree.map(|id| tree[id].len);
    for id in tree.ids().rev() {
        if let Some(parent) = tree.parent(id) {
            totals[parent] += totals[id];
        }
    }
    let is_small = |id: Id<S>| totals[id] <= most;
    let spare = (shape.parity as u64).saturating_sub(LOST_RECORDS.div_ceil(shape.tables));
    let mut folders = tree.ids().filter(|&id| {
        tree[id].kind == EntryKind::Folder && is_small(id) && !tree.parent(id).is_some_and(is_small)
    });
    folders.all(|folder| {
        let mut rows = RangeSet::new(usize::MAX);
        tree.subtree(folder).for_each(|id| rows.insert(tree[id].rows()));
        let rows = rows.into_sorted();
        // One hole is as good as any layout can be.
        rows.len() <= 1 || *rows_in_tables(&rows, shape.tables).end() <= spare
    })
}

/// How many of `rows`, which are apart, lie in the table that has fewest and in the one that has most.
pub(super) fn rows_in_tables(rows: &[Range<u64>], tables: u64) -> RangeInclusive<u64> {
    let mut everywhere = 0;
    // By how much the count changes at each table.
    let mut steps = BTreeMap::from([(0, 0_i64)]);
    for rows in rows {
        let first = rows.start % tables;
        let rest = (rows.end - rows.start) % tables;
        everywhere += (rows.end - rows.start) / tables;
        for part in [first..tables.min(first + rest), 0..(first + rest).saturating_sub(tables)] {
            *steps.entry(part.start).or_default() += 1;
            *steps.entry(part.end).or_default() -= 1;
        }
    }
    let counts = steps.range(..tables).scan(0, |count, (_, step)| {
        *count += step;
        Some(everywhere + *count as u64)
    });
    counts.clone().fold(u64::MAX, u64::min)..=counts.fold(0, u64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn seven_percent_and_64_kib_of_parity_can_be_lost_at_any_size() {
        let lens = (1..400).map(|step| step * 25_013).chain((24..44).map(|bits| 5 << bits >> 2));
        for data in lens {
            let len = if data < SHORT { data } else { data + data / 100 * ROOM };
            let shape = plan(len, 0, data / 100 * 13 + ALLOWANCE - 2000).unwrap();
            let lost = ((64 << 10) / shape.record_len() as u64 + 2).min(shape.volume_records());
            let hole = (data * 7 / 100).div_ceil(ROW) + 1;
            assert!(
                hole.div_ceil(shape.tables) + lost.div_ceil(shape.tables) <= shape.parity as u64,
                "{data}: {shape:?}"
            );
        }
    }

    #[test]
    fn rows_are_counted_in_the_tables_that_have_fewest_and_most() {
        assert_eq!(rows_in_tables(&[0..25, 38..42], 10), 2..=4);
        assert_eq!(rows_in_tables(&[0..5, 15..20], 10), 1..=1);
    }
}
