//! The rows that claim to be of one frame, and where in the input they were found.

use super::finder::Row;
use super::scanner::Sighting;
use crate::format::Header;
use crate::sys::memory::Span;
use crate::table::Arrival;

/// Rows that came one after another, each in its place.
#[derive(Clone, Copy)]
struct Run {
    at: u64,
    first: usize,
    len: usize,
}

impl Run {
    fn next_index(&self) -> usize {
        self.first + self.len
    }
}

/// Where a frame's rows were found.
pub(crate) struct Footprint {
    pub header: Header,
    /// In the order of the input. There is at least one.
    runs: Vec<Run>,
    longest: Run,
    /// The run that comes nearest to the end of the frame.
    furthest: Run,
}

impl Footprint {
    fn new(seen: &Sighting) -> Self {
        let run = Run { at: seen.at, first: seen.label.index, len: 0 };
        Self { header: seen.label.header, runs: vec![run], longest: run, furthest: run }
    }

    fn add(&mut self, seen: &Sighting) {
        if !self.is_continued_by(seen) {
            self.runs.push(Run { at: seen.at, first: seen.label.index, len: 0 });
        }
        let last = self.runs.len() - 1;
        self.runs[last].len += 1;
        let run = self.runs[last];
        if run.len > self.longest.len {
            self.longest = run;
        }
        if run.next_index() >= self.furthest.next_index() {
            self.furthest = run;
        }
    }

    pub fn is_continued_by(&self, seen: &Sighting) -> bool {
        let last = &self.runs[self.runs.len() - 1];
        seen.at == self.end_of(last)
            && seen.label.index == last.next_index()
            && seen.label.header == self.header
    }

    fn end_of(&self, run: &Run) -> u64 {
        run.at + self.header.bytes_of(run.len)
    }

    /// Where the frame starts if row `index` stands at `at`: before the input, if its head is cut.
    fn start_by(&self, at: u64, index: usize) -> i128 {
        i128::from(at) - i128::from(self.header.bytes_of(index))
    }

    /// Whether some of the rows put the start of the frame at `at`.
    pub fn may_start_at(&self, at: u64) -> bool {
        self.runs.iter().any(|run| self.start_by(run.at, run.first) == i128::from(at))
    }

    /// Where the frame ends, or would if its tail were there.
    pub fn end(&self) -> u64 {
        self.furthest.at + self.header.bytes_of(self.header.rows() - self.furthest.first)
    }

    /// Where the frame ends if the rest of it comes after its latest row.
    pub fn end_by_latest_row(&self) -> u64 {
        let run = &self.runs[self.runs.len() - 1];
        run.at + self.header.bytes_of(self.header.rows() - run.first)
    }

    /// The earliest place at which any of the rows put the start of the frame.
    pub fn earliest_start(&self) -> u64 {
        let starts = self.runs.iter().map(|run| self.start_by(run.at, run.first));
        starts.min().unwrap_or(0).max(0) as u64
    }

    /// One past the highest row seen.
    pub fn horizon(&self) -> usize {
        self.furthest.next_index()
    }

    pub fn first_seen(&self) -> u64 {
        self.runs[0].at
    }

    /// The end of the latest row.
    pub fn last_seen(&self) -> u64 {
        self.end_of(&self.runs[self.runs.len() - 1])
    }

    /// Whether all of `other` lies between rows of this frame that are in order.
    pub fn encloses(&self, other: &Self) -> bool {
        let is_in_order = |at: u64| {
            let next = self.runs.partition_point(|run| run.at < at);
            let pair = next.checked_sub(1).and_then(|before| self.runs.get(before..=next));
            pair.is_some_and(|pair| pair[0].next_index() <= pair[1].first)
        };
        is_in_order(other.first_seen()) && other.last_seen() <= self.last_seen()
    }

    /// How far from its place a row of this frame is, or `None` if it is so far on that it must be
    /// of a second copy, as in `cat a a`.
    pub fn distance_to(&self, seen: &Sighting) -> Option<u128> {
        let shift = self.start_by(seen.at, seen.label.index)
            - self.start_by(self.longest.at, self.longest.first);
        let quarters = if self.longest.next_index() == self.header.rows() { 2 } else { 3 };
        let is_copy = seen.label.index < self.longest.next_index()
            && 4 * shift >= quarters * i128::from(self.header.wire_len());
        (seen.label.header == self.header && !is_copy).then_some(shift.unsigned_abs())
    }

    /// The places where the rows jump, given where the frame should have started.
    pub fn slips(&self, expected_start: Option<u64>) -> u64 {
        let starts = self.runs.iter().map(|run| self.start_by(run.at, run.first));
        let starts: Vec<_> = expected_start.map(i128::from).into_iter().chain(starts).collect();
        starts.windows(2).filter(|pair| pair[0] != pair[1]).count() as u64
    }
}

/// A row without the label that it shares with its frame.
pub(crate) struct Kept {
    pub index: usize,
    pub at: u64,
    pub digest: u64,
    pub arrival: Arrival,
    pub bytes: Span,
}

/// A frame in the gathering. It may turn out to be stale or foreign.
pub(crate) struct Candidate {
    pub place: Footprint,
    /// A row may be here twice, if the first to come failed its check.
    pub rows: Vec<Kept>,
    present: RowSet,
    confirmed: RowSet,
    /// Different rows present.
    pub count: usize,
    /// Those of them that had labels.
    labelled: usize,
    positions: u128,
    /// The de-interleaver's clock at the first row, and at the latest.
    pub born: u64,
    pub fed: u64,
}

impl Candidate {
    pub fn new(seen: &Sighting, clock: u64) -> Self {
        let rows = seen.label.header.rows();
        Self {
            place: Footprint::new(seen),
            rows: Vec::new(),
            present: RowSet::new(rows),
            confirmed: RowSet::new(rows),
            count: 0,
            labelled: 0,
            positions: 0,
            born: clock,
            fed: clock,
        }
    }

    pub fn header(&self) -> &Header {
        &self.place.header
    }

    /// Keeps `row` unless it only repeats a good one.
    pub fn add(&mut self, row: Row, clock: u64) {
        let Sighting { at, label, arrival, digest } = row.sighting;
        self.place.add(&row.sighting);
        self.fed = clock;
        let is_new = self.present.insert(label.index);
        let is_better = arrival.is_confirmed() && self.confirmed.insert(label.index);
        if is_new {
            self.count += 1;
            self.labelled += usize::from(!row.is_guessed);
            self.positions += u128::from(at);
        }
        // Room is made at once, but only after a frame has proved more than a claim.
        if self.rows.len() == self.header().rows() / 256 {
            self.rows.reserve(self.header().rows() - self.rows.len());
        }
        if is_new || is_better {
            self.rows.push(Kept { index: label.index, at, digest, arrival, bytes: row.bytes });
        }
    }

    /// The mean position of the rows, which a few misplaced ones hardly move.
    pub fn centre(&self) -> u64 {
        (self.positions / self.count as u128) as u64
    }

    pub fn is_complete(&self) -> bool {
        self.count == self.header().rows()
    }

    /// Whether there are enough rows that decoding might succeed.
    pub fn is_viable(&self) -> bool {
        self.count >= self.header().data_rows()
    }

    /// Whether it is viable with most of its rows, so more than a stray row of a tiny frame.
    pub fn is_substantial(&self) -> bool {
        self.is_viable() && 2 * self.count > self.header().rows()
    }

    /// Whether most of its rows were found by their labels.
    pub fn has_majority(&self) -> bool {
        2 * self.labelled > self.header().rows()
    }

    /// Whether every table has enough confirmed rows that decoding will succeed.
    pub fn is_certain(&self) -> bool {
        let header = self.header();
        let good_in = |table| {
            (table..header.rows()).step_by(header.depth).filter(|&row| self.confirmed.contains(row))
        };
        self.is_viable()
            && (0..header.depth).all(|table| good_in(table).count() >= header.data_rows_in(table))
    }
}

struct RowSet(Vec<u64>);

impl RowSet {
    fn new(rows: usize) -> Self {
        Self(vec![0; rows.div_ceil(64)])
    }

    fn contains(&self, row: usize) -> bool {
        self.0[row / 64] >> (row % 64) & 1 == 1
    }

    /// Returns whether the row is new.
    fn insert(&mut self, row: usize) -> bool {
        let is_new = !self.contains(row);
        self.0[row / 64] |= 1 << (row % 64);
        is_new
    }
}
