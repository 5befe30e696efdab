//! Puts one stream's rows in order, rebuilds those that are missing, and writes the data as soon as it is whole.
//!
//! A **gap** is data that has not come. It is **given up** once it lies below the [settled floor](super::floors), and
//! its block's parity cannot rebuild it.
//!
//! Invariants:
//! - The sink is given each byte of the data once and in order, as data or as lost.
//! - Unless the options salvage, it is given no data after a loss.
//! - The blocks of the tallies never overlap.

use std::collections::BTreeMap;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::time::{Duration, Instant};

use super::ending::{Completeness, End, Pulse};
use super::floors::{Floors, Moment};
use super::sorter::Rows;
use super::tally::Tally;
use super::window::Window;
use crate::codes::column::Scratch;
use crate::format::datagram::{Block, Content, Head};
use crate::format::run::Record;
use crate::io::pieces;
use crate::link::memory_to_hold;
use crate::report::LinkReport;
use crate::sys::memory::{BumpAllocator, Pool, Span};
use crate::{Error, Options, Report};

/// A row stays in the slab that it came in, and so keeps the datagrams beside it from being freed. Rows are copied
/// out instead once the recent datagrams that were of no use pass 25% of those kept, plus this much.
const TOLERATED_WASTE: usize = 16 << 20;

/// A block that was held up is written about this much at a time, to free memory for what comes meanwhile.
const WRITE_LEN: u64 = 4 << 20;

/// Where a stream's data goes.
pub(in crate::link) trait Sink {
    /// Takes at least a byte of `data`, and returns how many.
    fn write(&mut self, data: &[IoSlice]) -> io::Result<usize>;

    /// The next bytes of the data are lost.
    fn lose(&mut self, bytes: Range<u64>) -> io::Result<()>;

    /// No more can be written for now.
    fn flush(&mut self) -> io::Result<()>;
}

pub(in crate::link) struct Assembly<S> {
    pub sink: S,
    /// The record of the stream's first or only file, once a note has brought it.
    pub named: Option<Record>,
    pub options: Options,
    is_live: bool,
    pulse: Pulse,
    floors: Floors,
    window: Window,
    /// By the offsets of their blocks.
    tallies: BTreeMap<u64, Tally>,
    /// The most memory that the tallies take.
    tally_cost: u64,
    last_block: Option<Block>,
    /// The data before this has been written or given up.
    done: u64,
    /// The end of the furthest data that is known of.
    reach: u64,
    longest_row: usize,
    waste: usize,
    data_memory: BumpAllocator,
    parity_memory: BumpAllocator,
    scratches: Vec<Scratch>,
    report: Report,
    link: LinkReport,
}

impl<S: Sink> Assembly<S> {
    /// For the stream that a datagram with this `head` belongs to.
    pub fn new(sink: S, head: &Head, pool: &Pool, options: Options) -> Self {
        Self {
            sink,
            named: None,
            is_live: head.is_live,
            pulse: Pulse::new(),
            floors: Floors::default(),
            window: Window::default(),
            tallies: BTreeMap::new(),
            tally_cost: 0,
            last_block: None,
            done: 0,
            reach: 0,
            longest_row: 1,
            waste: 0,
            data_memory: BumpAllocator::new(pool.clone()),
            parity_memory: BumpAllocator::new(pool.clone()),
            // One core is the intake's.
            scratches: (0..options.workers_but_one()).map(|_| Scratch::default()).collect(),
            report: Report::default(),
            link: LinkReport { live: head.is_live, ..LinkReport::default() },
            options,
        }
    }

    /// The memory that the stream takes.
    pub fn cost(&self) -> u64 {
        self.window.cost() + self.tally_cost
    }

    /// Whether every byte of the data has been written or given up.
    pub fn has_reached_the_end(&self) -> bool {
        self.last_block.is_some_and(|last| self.done >= last.end())
    }

    /// Notes bytes that lie in the same slabs as this stream's rows, and may be of no use to it.
    pub fn add_waste(&mut self, len: usize) {
        self.waste = (self.waste + len).min(2 * TOLERATED_WASTE);
    }

    /// Takes datagrams of this stream.
    pub fn take(&mut self, mut rows: Rows, now: Instant) -> Result<(), Error> {
        let Rows { head, row_len, .. } = rows;
        self.pulse.hear(head.content, now);
        if rows.count() == 1 || self.is_beyond_all_known(head.content) {
            return self.take_together(rows, now);
        }
        for head in (0..rows.count()).filter_map(|row| head.after(row * row_len)) {
            let row = rows.payloads.split_to(row_len.min(rows.payloads.len()));
            self.take_together(Rows { head, row_len: row.len(), payloads: row }, now)?;
        }
        Ok(())
    }

    /// Whether no data row from here on can be a repeat, or belong to a block that has a tally.
    fn is_beyond_all_known(&self, content: Content) -> bool {
        matches!(content, Content::Data { offset, .. } if offset >= self.reach)
            && self.last_block.is_none()
    }

    /// Takes rows that are either all new or all repeats.
    fn take_together(&mut self, rows: Rows, now: Instant) -> Result<(), Error> {
        let count = rows.count() as u64;
        let len = rows.len() as u64;
        let Rows { head, row_len, payloads } = rows;
        self.add_waste(payloads.len());
        let (floor, end, tally_cost) = match head.content {
            Content::Data { offset, floor } => (floor, offset + payloads.len() as u64, 0),
            Content::Parity { block, .. } => (block.offset, block.end(), Tally::cost(&block)),
            Content::Note(_) => {
                self.named = self.named.take().or_else(|| Record::of_note(head.stream, &payloads));
                self.report.input_bytes += len;
                return Ok(());
            }
        };
        self.check_memory(memory_to_hold(end - floor).max(tally_cost))?;
        let is_past_the_end = self.last_block.is_some_and(|last| end > last.end());
        if !is_past_the_end {
            self.floors.note(floor, self.moment(now));
            self.reach = self.reach.max(end);
            self.longest_row = self.longest_row.max(row_len);
        }
        self.report.input_bytes += len;
        let is_new = match head.content {
            _ if is_past_the_end => false,
            Content::Parity { block, number, .. } => self.take_parity(block, number, payloads),
            Content::Data { offset, .. } if !payloads.is_empty() => {
                self.take_data(offset, payloads)
            }
            // A heartbeat tells only its floor.
            Content::Data { .. } | Content::Note(_) => return Ok(()),
        };
        if is_new {
            self.link.datagrams += count;
        } else {
            self.link.repeated_datagrams += count;
            self.report.skipped_bytes += len;
        }
        Ok(())
    }

    fn check_memory(&self, needed: u64) -> Result<(), Error> {
        let limit = self.options.memory_limit;
        if needed > limit { Err(Error::MemoryLimit { needed, limit }) } else { Ok(()) }
    }

    fn moment(&self, at: Instant) -> Moment {
        let bytes = self.report.input_bytes - self.report.skipped_bytes;
        Moment { at, datagrams: self.link.datagrams, bytes }
    }

    /// Returns whether the rows are new.
    fn take_data(&mut self, offset: u64, rows: Span) -> bool {
        let len = rows.len();
        let is_needed = offset >= self.done && self.window.lacks(offset, len);
        if is_needed {
            let rows =
                if self.waste < TOLERATED_WASTE { rows } else { self.data_memory.copy(&rows) };
            self.window.insert(offset, rows);
            self.waste = self.waste.saturating_sub(len + len / 4);
        }
        // A row that has been rebuilt, and then comes, was not lost.
        tally_at(&mut self.tallies, offset).map_or(is_needed, |tally| tally.add_data(offset, len))
    }

    /// Returns whether the row is new.
    fn take_parity(&mut self, block: Block, number: usize, row: Span) -> bool {
        if !self.tallies.contains_key(&block.offset) {
            if !self.may_tally(&block) {
                return false;
            }
            self.tally_cost += Tally::cost(&block);
            self.tallies.insert(block.offset, Tally::new(block, &mut self.window));
            self.last_block = self.last_block.or(block.is_last.then_some(block));
        }
        let padded_row = || {
            if row.len() == block.width() && self.waste < TOLERATED_WASTE {
                return row;
            }
            let mut copy = self.parity_memory.allocate(block.width());
            copy[..row.len()].copy_from_slice(&row);
            copy[row.len()..].fill(0);
            copy
        };
        let tally = self.tallies.get_mut(&block.offset).filter(|tally| tally.block == block);
        tally.is_some_and(|tally| tally.add_parity(number, padded_row))
    }

    /// Whether a block that has no tally is neither too late, nor at odds with what has come. Otherwise its parity
    /// is dropped.
    fn may_tally(&self, block: &Block) -> bool {
        let before = self.tallies.range(..block.end()).next_back();
        let overlaps = before.is_some_and(|(_, tally)| tally.block.end() > block.offset);
        let is_late = block.offset < self.floors.settled();
        let is_false_end = block.is_last && (self.last_block.is_some() || block.end() < self.reach);
        !overlaps && !is_late && !is_false_end
    }

    /// Writes what it can.
    pub fn advance(&mut self, now: Instant) -> Result<(), Error> {
        self.floors.age(self.moment(now), self.is_live);
        // Only a sender that breaks the format's rules can make it hold this much.
        if self.cost() > self.options.memory_limit {
            self.floors.settle(self.reach);
        }
        self.write()
    }

    /// Why no more need be received, if that is so.
    pub fn end(&self, now: Instant, has_successor: bool) -> Option<End> {
        // Once the last block has begun to come, the stream soon ends by itself, and its report is then complete.
        if self.has_stopped_writing() && (self.is_live || self.last_block.is_none()) {
            return Some(End::GaveUp);
        }
        let last_tally = self.last_block.and_then(|last| self.tallies.get(&last.offset));
        let completeness = if !self.has_reached_the_end() {
            Completeness::LacksData
        } else if last_tally.is_none_or(Tally::has_every_row) {
            Completeness::EveryDatagram
        } else {
            Completeness::AllData
        };
        self.pulse.end(now, completeness, has_successor, self.options.link.timeout)
    }

    /// How long ago the stream was last heard.
    pub fn silence(&self, now: Instant) -> Duration {
        self.pulse.silence(now)
    }

    /// Whether a closing note has not come, and may still. A live stream has none at its end.
    pub fn may_get_closing_note(&self, now: Instant) -> bool {
        !self.is_live && self.pulse.may_get_closing_note(now)
    }

    fn has_stopped_writing(&self) -> bool {
        !self.options.salvage && !self.report.lost.is_empty()
    }

    fn write(&mut self) -> Result<(), Error> {
        let before = self.done;
        loop {
            self.write_up_to_gap()?;
            self.rebuild_if_due();
            if let Some(end) = self.end_of_hopeless_gap() {
                self.give_up(end).map_err(Error::Write)?;
            } else if self.window.lacks(self.done, 1) {
                break;
            }
        }
        self.retire_settled_tallies();
        self.drop_written();
        if self.done > before { self.sink.flush().map_err(Error::Write) } else { Ok(()) }
    }

    fn write_up_to_gap(&mut self) -> Result<(), Error> {
        loop {
            self.options.progress.check()?;
            let mut slices = Vec::new();
            let mut end = self.done;
            for (start, extent) in self.window.from(self.done).take(pieces::MAX_PIECES) {
                if start != end || end - self.done >= WRITE_LEN {
                    break;
                }
                slices.push(IoSlice::new(extent));
                end += extent.len() as u64;
            }
            if slices.is_empty() {
                return Ok(());
            }
            let len = if self.has_stopped_writing() {
                (end - self.done) as usize
            } else {
                self.sink.write(&slices).map_err(Error::Write)?
            };
            self.done += len as u64;
            self.options.progress.advance(len);
            self.drop_written();
        }
    }

    /// Rebuilds the block that the first gap is in: as soon as all of it can be, or else when no more of it can come.
    fn rebuild_if_due(&mut self) {
        let is_settled = self.done < self.floors.settled();
        if let Some(tally) = tally_at(&mut self.tallies, self.done)
            && (tally.can_rebuild_all() || is_settled)
        {
            let backend = self.options.backend;
            tally.rebuild(&mut self.window, &mut self.data_memory, &mut self.scratches, backend);
        }
    }

    /// How far the data from `done` is lost for good, if it is. The loss ends at the settled floor, at the next data
    /// that has come, and at the border of a block with a tally, whose parity must be tried first.
    fn end_of_hopeless_gap(&mut self) -> Option<u64> {
        let block_end = tally_at(&mut self.tallies, self.done).map(|tally| tally.block.end());
        let next_block = self.tallies.range(self.done + 1..).next().map(|(offset, _)| *offset);
        let next_data = self.window.from(self.done).next().map(|(offset, _)| offset);
        let limits = [block_end, next_block, next_data].into_iter().flatten();
        let end = limits.fold(self.floors.settled(), u64::min);
        (end > self.done).then_some(end)
    }

    fn give_up(&mut self, end: u64) -> io::Result<()> {
        let lost = self.done..end;
        self.report.lose(lost.start, Some(end));
        // A tally counts the losses of its own block. What was sent before the receiver listened is not the link's loss.
        if tally_at(&mut self.tallies, lost.start).is_none() && lost.start > 0 {
            self.link.lost_datagrams += (end - lost.start).div_ceil(self.longest_row as u64);
        }
        self.done = end;
        self.sink.lose(lost)
    }

    /// Frees the data that has been written, unless a block's parity may still need it.
    fn drop_written(&mut self) {
        let settled = self.floors.settled();
        // Data above this may belong to a block whose parity has not begun to come.
        let first_block = self.tallies.values().next().map(|tally| tally.block);
        let tallied = first_block.filter(|block| block.offset <= settled).map(|block| block.end());
        let accounted_for = tallied.map_or(settled, |end| end.max(settled));
        let awaiting = tally_at(&mut self.tallies, self.done).filter(|tally| tally.may_rebuild());
        let needed_from = awaiting.map_or(self.done, |tally| tally.block.offset);
        self.window.drop_before(needed_from.min(accounted_for));
    }

    fn retire_settled_tallies(&mut self) {
        let settled = self.floors.settled();
        // An empty last block at the floor is not yet below it.
        let is_settled = |block: Block| block.end() <= settled && block.offset < settled;
        while let Some(first) = self.tallies.first_entry()
            && is_settled(first.get().block)
        {
            let tally = first.remove();
            self.retire(&tally);
        }
    }

    fn retire(&mut self, tally: &Tally) {
        let losses = tally.losses();
        self.tally_cost -= Tally::cost(&tally.block);
        self.link.lost_datagrams += losses.rows;
        self.report.mending.rows_rebuilt += losses.rebuilt;
        self.report.note_load(losses.load);
        self.report.frames += 1;
    }

    /// Writes what can still be written, and gives up the rest. Nothing more may be taken after this.
    pub fn finish(&mut self, end: End) -> Result<Report, Error> {
        if end != End::GaveUp {
            self.floors.settle(self.reach);
            self.write()?;
            std::mem::take(&mut self.tallies).values().for_each(|tally| self.retire(tally));
        }
        let is_rest_unknown = self.last_block.is_none() && !(end == End::GaveUp && self.is_live);
        let mut report = std::mem::take(&mut self.report);
        if is_rest_unknown {
            report.lose(self.done, None);
        }
        report.data_bytes = self.done;
        report.mending.verdicts.clean = self.link.datagrams;
        report.mending.verdicts.missing = self.link.lost_datagrams;
        report.link = Some(LinkReport {
            timed_out: end == End::TimedOut,
            superseded: end == End::Superseded,
            sender_stopped: self.pulse.is_aborted(),
            ..self.link
        });
        Ok(report)
    }
}

/// The tally of the block that `offset` is in.
fn tally_at(tallies: &mut BTreeMap<u64, Tally>, offset: u64) -> Option<&mut Tally> {
    let (_, tally) = tallies.range_mut(..=offset).next_back()?;
    (offset < tally.block.end()).then_some(tally)
}
