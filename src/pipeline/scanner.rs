//! Checks rows in the reader's threads, while their bytes are in cache.
//!
//! This is all the work that a clean stream needs. It only saves the finder time: whatever a
//! scan passes over, the finder looks at for itself.

use darn_kernels::{copy, distance};
use memmap2::MmapMut;

use crate::Backend;
use crate::codes::hamming::Hamming;
use crate::codes::row::MAX_ROW_LEN;
use crate::format::block::MARKER_ERRORS;
use crate::format::{Label, MARKER, MAX_LABEL_LEN, Reading};
use crate::io::reader::{Filler, PIECE_LEN};
use crate::sys::memory::{Pool, SLAB_LEN, Span, pages};
use crate::table::Arrival;

/// Copies are fastest between places that lie alike within their pages.
const PAGE: usize = 4096;

/// A row that has been looked at.
#[derive(Clone, Copy)]
pub(crate) struct Sighting {
    /// Where it starts: in its block, and once the finder has it, in the input.
    pub at: u64,
    pub label: Label,
    pub digest: u64,
    pub arrival: Arrival,
}

impl Sighting {
    pub fn examine(backend: Backend, at: u64, label: Label, row: &[u8]) -> Self {
        let layout = &label.header.layout;
        let digest = layout.digest(row);
        let arrival = match label.confirms(row, digest) {
            false => Arrival::Suspect,
            // Other codes work on many rows at once, so their parity is looked at table by table.
            true if layout.code.is_none()
                && Hamming::new(backend, row.len()).bad_lanes(row) == 0 =>
            {
                Arrival::Clean
            }
            true => Arrival::Checked,
        };
        Self { at, label, digest, arrival }
    }
}

/// The first label, or sign of a newer format, that starts within the first `limit` of `bytes`.
pub(crate) fn search(backend: Backend, bytes: &[u8], limit: usize) -> Option<(usize, Reading)> {
    let markers = &bytes[..bytes.len().min(limit + MARKER.len() - 1)];
    let mut from = 0;
    loop {
        let at = from + distance::find(backend, markers.get(from..)?, MARKER, MARKER_ERRORS)?;
        match Label::read(&bytes[at..]) {
            Reading::Nothing => from = at + 1,
            reading => return Some((at, reading)),
        }
    }
}

/// Bytes of a stream, and the rows seen in them.
pub(crate) struct Scanned {
    pub bytes: Span,
    pub sightings: Vec<Sighting>,
}

/// The search of one block, as its bytes come.
struct Scan {
    backend: Backend,
    /// No more rows start before this.
    done: usize,
    sightings: Vec<Sighting>,
}

impl Scan {
    /// `bytes` are all that the block has from `start` on, which is not past `done`.
    fn run(&mut self, start: usize, bytes: &[u8]) {
        while let Some(limit) = (start + bytes.len() - self.done).checked_sub(MAX_LABEL_LEN) {
            let rest = &bytes[self.done - start..];
            let foreseen = self.sightings.last().and_then(|last| last.label.next());
            let label = match foreseen.filter(|label| label.begins(rest)) {
                Some(label) => label,
                None => {
                    let Some((skip, reading)) = search(self.backend, rest, limit) else {
                        self.done += limit;
                        return;
                    };
                    self.done += skip;
                    let Some(label) = reading.label() else {
                        self.done += 1;
                        continue;
                    };
                    label
                }
            };
            let Some(row) = bytes[self.done - start..].get(..label.header.layout.row_len()) else {
                return;
            };
            self.sightings.push(Sighting::examine(self.backend, self.done as u64, label, row));
            self.done += row.len();
        }
    }

    fn finish(&mut self, bytes: Span) -> Scanned {
        self.done = 0;
        let room = Vec::with_capacity(self.sightings.len());
        Scanned { bytes, sightings: std::mem::replace(&mut self.sightings, room) }
    }
}

pub(crate) struct RowScanner {
    pool: Pool,
    /// The block in the making, and the rest of its slab.
    bytes: Option<Span>,
    len: usize,
    scan: Scan,
    /// Memory that stays in cache, for reading and scanning, and where in the block it starts.
    stage: Option<(MmapMut, usize)>,
}

impl RowScanner {
    pub fn new(pool: Pool, backend: Backend) -> Self {
        Self {
            pool,
            bytes: None,
            len: 0,
            scan: Scan { backend, done: 0, sightings: Vec::new() },
            stage: None,
        }
    }

    /// For a long input, whose slabs are in no cache. The system copies to those more slowly than it takes to
    /// copy twice, if the second time passes the cache by.
    pub fn staged(self) -> Self {
        let stage = || (pages(PIECE_LEN + MAX_ROW_LEN + 2 * PAGE), 0);
        Self { stage: copy::spares_the_cache(self.scan.backend).then(stage), ..self }
    }
}

impl Filler for RowScanner {
    type Block = Scanned;

    fn block_len(&self) -> usize {
        SLAB_LEN
    }

    fn room(&mut self) -> &mut [u8] {
        let rest = &mut self.bytes.get_or_insert_with(|| self.pool.slab())[self.len..];
        let len = rest.len().min(PIECE_LEN);
        &mut self.stage.as_mut().map_or(rest, |(stage, start)| &mut stage[self.len - *start..])
            [..len]
    }

    fn filled(&mut self, len: usize) {
        self.len += len;
        let Some(bytes) =
            self.bytes.as_mut().filter(|_| len > 0).map(|bytes| &mut bytes[..self.len])
        else {
            return;
        };
        let Some((stage, start)) = &mut self.stage else { return self.scan.run(0, bytes) };
        let staged = &mut stage[..self.len - *start];
        let mut end = staged.len() - len;
        copy::scatter(
            self.scan.backend,
            &staged[end..],
            PAGE,
            &mut bytes[self.len - len..],
            PAGE,
            |page| {
                end += page.len();
                self.scan.run(*start, &staged[..end]);
            },
        );
        let passed = self.scan.done / PAGE * PAGE - *start;
        staged.copy_within(passed.., 0);
        *start += passed;
    }

    fn is_full(&self) -> bool {
        self.bytes.as_ref().is_some_and(|bytes| bytes.len() == self.len)
    }

    fn absorb(&mut self, bytes: Span) -> Scanned {
        self.scan.run(0, &bytes);
        self.scan.finish(bytes)
    }

    fn take(&mut self) -> Scanned {
        let mut rest = self.bytes.take().unwrap_or_else(|| self.pool.slab());
        let bytes = rest.split_to(std::mem::take(&mut self.len));
        self.bytes = Some(rest).filter(|rest| !rest.is_empty());
        self.stage.iter_mut().for_each(|(_, start)| *start = 0);
        self.scan.finish(bytes)
    }
}
