//! The interleaver: packs the input into rows, and deals the rows into frames and tables.
//!
//! Rows lie in memory as they will on the wire. A table is a list of addresses, not a copy.

use std::collections::VecDeque;

use darn_kernels::copy;
use memmap2::MmapMut;

use crate::Backend;
use crate::format::{Layout, hash};
use crate::io::reader::{Filler, PIECE_LEN};
use crate::sys::memory::{BumpAllocator, Pool, SLAB_LEN, Span, pages};
use crate::table::deal_to_tables;

/// Consecutive data rows, with their payloads in place.
pub(crate) struct Batch {
    pub rows: Span,
    pub digests: Vec<u64>,
    /// Bytes of data. Only a batch that ends a frame can have a row that is not full.
    pub len: usize,
}

/// Puts bytes in the payloads of rows, and takes each row's digest.
pub(crate) struct RowPacker {
    backend: Backend,
    layout: Layout,
    pool: Pool,
    /// The batch in the making, and the rest of its slab.
    rows: Option<Span>,
    digests: Vec<u64>,
    len: usize,
    /// Where a reader puts bytes to be packed.
    piece: Option<MmapMut>,
    /// Bytes that may yet be packed before the rows are too many to stay in any cache.
    cache_left: usize,
}

impl RowPacker {
    pub fn new(backend: Backend, layout: Layout, pool: Pool) -> Self {
        Self {
            backend,
            layout,
            pool,
            rows: None,
            digests: Vec::new(),
            len: 0,
            piece: None,
            cache_left: 4 << 20,
        }
    }

    /// Makes one for each reader thread.
    pub fn maker(backend: Backend, layout: Layout, pool: Pool) -> impl Fn() -> Self {
        move || Self::new(backend, layout, pool.clone())
    }

    /// The bytes that still fit in the batch.
    fn space(&self) -> usize {
        let rows = self.rows.as_ref().map_or(SLAB_LEN, |rows| rows.len()) / self.layout.row_len();
        rows * self.layout.payload_len() - self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Packs as many of `bytes` as fit in the batch, and returns the others.
    pub fn pack<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let (mut bytes, others) = bytes.split_at(bytes.len().min(self.space()));
        let (layout, rows) = (&self.layout, self.rows.get_or_insert_with(|| self.pool.slab()));
        let payload_len = layout.payload_len();
        while !bytes.is_empty() {
            let rest = &mut rows[self.digests.len() * layout.row_len()..][layout.payload().start..];
            let (filled, part) = (self.len - self.digests.len() * payload_len, bytes.len());
            let part = if filled == 0 && part >= payload_len {
                let whole = &bytes[..part - part % payload_len];
                self.cache_left = self.cache_left.saturating_sub(whole.len());
                let backend = if self.cache_left > 0 { Backend::SCALAR } else { self.backend };
                copy::scatter(backend, whole, payload_len, rest, layout.row_len(), |payload| {
                    self.digests.push(hash(payload))
                });
                whole.len()
            } else {
                let part = part.min(payload_len - filled);
                rest[filled..filled + part].copy_from_slice(&bytes[..part]);
                self.digests
                    .extend((filled + part == payload_len).then(|| hash(&rest[..payload_len])));
                part
            };
            self.len += part;
            bytes = &bytes[part..];
        }
        others
    }
}

impl Filler for RowPacker {
    type Block = Batch;

    fn block_len(&self) -> usize {
        SLAB_LEN / self.layout.row_len() * self.layout.payload_len()
    }

    fn room(&mut self) -> &mut [u8] {
        let payload_len = self.layout.payload_len();
        let len = self.space().min(PIECE_LEN / payload_len * payload_len - self.len % payload_len);
        &mut self.piece.get_or_insert_with(|| pages(PIECE_LEN))[..len]
    }

    fn filled(&mut self, len: usize) {
        if let Some(piece) = self.piece.take() {
            self.pack(&piece[..len]);
            self.piece = Some(piece);
        }
    }

    fn is_full(&self) -> bool {
        self.space() == 0
    }

    fn absorb(&mut self, bytes: Span) -> Batch {
        self.pack(&bytes);
        self.take()
    }

    /// The batch so far, of at least one row, with zeros after the last byte.
    fn take(&mut self) -> Batch {
        let (layout, mut rest) =
            (&self.layout, self.rows.take().unwrap_or_else(|| self.pool.slab()));
        let count = layout.data_rows(self.len as u64) as usize;
        let mut rows = rest.split_to(count * layout.row_len());
        if self.digests.len() < count {
            let row = &mut rows[self.digests.len() * layout.row_len()..];
            row[layout.payload()][self.len % layout.payload_len()..].fill(0);
            self.digests.push(layout.digest(row));
        }
        self.rows = Some(rest).filter(|rest| rest.len() >= layout.row_len());
        Batch {
            rows,
            digests: std::mem::take(&mut self.digests),
            len: std::mem::take(&mut self.len),
        }
    }
}

/// The rows of a frame in wire order, and the digests of its data rows.
pub(crate) struct FrameRows {
    pub rows: Vec<Span>,
    pub digests: Vec<u64>,
}

impl FrameRows {
    /// The rows of each of `depth` tables. Neighbours on the wire go to different tables, so that
    /// a long hole takes only a few rows from each.
    pub fn tables(&mut self, depth: usize, row_len: usize) -> (Vec<Vec<&mut [u8]>>, &[u64]) {
        let rows = self.rows.iter_mut().flat_map(|span| span.chunks_mut(row_len));
        (deal_to_tables(rows, depth), &self.digests)
    }
}

/// Holds batches until they make a frame.
pub(crate) struct Interleaver {
    layout: Layout,
    batches: VecDeque<Batch>,
    len: u64,
    parity: BumpAllocator,
}

impl Interleaver {
    pub fn new(layout: Layout, pool: Pool) -> Self {
        Self { layout, batches: VecDeque::new(), len: 0, parity: BumpAllocator::new(pool) }
    }

    /// Bytes of data held.
    pub fn len(&self) -> u64 {
        self.len
    }

    pub fn push(&mut self, batch: Batch) {
        self.len += batch.len as u64;
        self.batches.push_back(batch);
    }

    /// Takes the first `data_rows`, and adds room for `parity_rows`.
    pub fn take_frame(&mut self, data_rows: usize, parity_rows: usize) -> FrameRows {
        let row_len = self.layout.row_len();
        let mut frame = FrameRows { rows: Vec::new(), digests: Vec::with_capacity(data_rows) };
        while frame.digests.len() < data_rows {
            let batch =
                self.batches.front_mut().expect("a frame is taken only when its rows are here");
            let count = batch.digests.len().min(data_rows - frame.digests.len());
            let len = batch.len.min(count * self.layout.payload_len());
            frame.rows.push(batch.rows.split_to(count * row_len));
            frame.digests.extend(batch.digests.drain(..count));
            batch.len -= len;
            self.len -= len as u64;
            if batch.digests.is_empty() {
                self.batches.pop_front();
            }
        }
        for _ in 0..parity_rows {
            let row = self.parity.allocate(row_len);
            let apart = frame.rows.last_mut().and_then(|last| last.join(row));
            frame.rows.extend(apart);
        }
        frame
    }
}
