//! The sender's middle stage: passes the data on at once, and each block's parity after it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Sender;
use darn_kernels::copy;
use memmap2::MmapMut;

use super::plan::Plan;
use crate::codes::column::{ColumnCode, Scratch};
use crate::format::datagram::{Block, MAX_OFFSET};
use crate::format::{hash, hash_words};
use crate::io::input::Source;
use crate::io::live::{self, Moment};
use crate::io::reader::{Event, Filler, PIECE_LEN, Pace, Reader};
use crate::io::snapshot::Snapshot;
use crate::io::{feed, workers};
use crate::sys::memory::{BumpAllocator, Pool, SLAB_LEN, Span, pages};
use crate::{Backend, Error, Options};

pub(super) enum Parcel {
    /// The next data, whole rows unless it ends a block, and their digests.
    Data(Arc<Span>, Vec<u64>),
    /// Each parity row, padded to the block's width, and its digest.
    Parity(Block, Vec<(Span, u64)>),
}

/// Reads whole rows into slabs, and hashes them while they are in cache.
struct Rows {
    backend: Backend,
    pool: Pool,
    row_len: usize,
    /// Where they are read to. It starts with a row.
    stage: MmapMut,
    bytes: Option<Span>,
    len: usize,
    digests: Vec<u64>,
}

impl Filler for Rows {
    type Block = (Span, Vec<u64>);

    fn block_len(&self) -> usize {
        (SLAB_LEN - feed::PADDING) / self.row_len * self.row_len
    }

    fn room(&mut self) -> &mut [u8] {
        let len = (self.block_len() - self.len)
            .min(PIECE_LEN / (2 * self.row_len) * 2 * self.row_len - self.len % self.row_len);
        &mut self.stage[self.len % self.row_len..][..len]
    }

    fn filled(&mut self, len: usize) {
        let (staged, start) = (self.len % self.row_len + len, self.digests.len() * self.row_len);
        let (rows, whole) = (
            self.bytes.get_or_insert_with(|| self.pool.slab()),
            staged / self.row_len * self.row_len,
        );
        let mut unhashed = self.stage[..whole].chunks(self.row_len);
        // Pieces of whole cache lines, whatever the length of a row.
        let piece_len = self.row_len.next_multiple_of(128) * 2;
        copy::scatter(
            self.backend,
            &self.stage[..staged],
            piece_len,
            &mut rows[start..],
            piece_len,
            |_| {
                self.digests.extend(unhashed.by_ref().take(2).map(hash));
            },
        );
        self.digests.extend(unhashed.map(hash));
        self.stage.copy_within(whole..staged, 0);
        self.len += len;
    }

    fn is_full(&self) -> bool {
        self.len == self.block_len()
    }

    fn absorb(&mut self, rows: Span) -> Self::Block {
        self.digests
            .extend(rows[self.digests.len() * self.row_len..].chunks(self.row_len).map(hash));
        (rows, std::mem::take(&mut self.digests))
    }

    fn take(&mut self) -> Self::Block {
        let rows = self
            .bytes
            .take()
            .unwrap_or_else(|| self.pool.slab())
            .split_to(std::mem::take(&mut self.len));
        self.absorb(rows)
    }
}

pub(super) struct Coder {
    plan: Plan,
    backend: Backend,
    scratches: Vec<Scratch>,
    pool: Pool,
    memory: BumpAllocator,
    /// The data whose parity is yet to be made, and where that lies in the stream.
    held: VecDeque<(Arc<Span>, Range<usize>)>,
    bytes: Range<u64>,
    /// The length of the whole input, if known. It spares holding a second block to see whether this one is the last.
    total: Option<u64>,
    outlet: Sender<Parcel>,
}

impl Coder {
    pub fn run(
        source: Source,
        plan: Plan,
        options: &Options,
        outlet: Sender<Parcel>,
    ) -> Result<(), Error> {
        let (pool, scratches) =
            (Pool::new(), (0..options.workers()).map(|_| Scratch::default()).collect());
        let (memory, total) = (BumpAllocator::new(pool.clone()), source.remaining());
        let mut coder = Self {
            plan,
            backend: options.backend,
            scratches,
            pool,
            memory,
            held: VecDeque::new(),
            bytes: 0..0,
            total,
            outlet,
        };
        match options.flush {
            Some(interval) => coder.read_live(source, interval, options),
            None => coder.read_in_bulk(source, options),
        }?;
        coder.end_block(coder.held_len(), true)
    }

    fn read_in_bulk(&mut self, source: Source, options: &Options) -> Result<(), Error> {
        let (pool, row_len) = (self.pool.clone(), self.plan.row_len);
        let rows = || Rows {
            backend: options.backend,
            pool: pool.clone(),
            row_len,
            stage: pages(PIECE_LEN),
            bytes: None,
            len: 0,
            digests: Vec::new(),
        };
        let hash = |(_, digests): &(Span, Vec<u64>)| hash_words(&[], digests.iter().copied());
        let (mut snapshot, mut reader) =
            (Snapshot::before_reading(&source)?, Reader::start(source, options, Pace::Bulk, rows)?);
        while let Event::Block(block) = reader.next(None)? {
            snapshot.add(|| hash(&block));
            self.push(block.0, block.1)?;
        }
        snapshot.confirm(options, rows, hash)
    }

    fn read_live(
        &mut self,
        source: Source,
        interval: Duration,
        options: &Options,
    ) -> Result<(), Error> {
        let mut rest = Vec::new();
        live::read(source, Pace::Live, interval, options, |bytes, moment| {
            rest.extend(bytes);
            let len = rest.len()
                - if moment == Moment::Early { rest.len() % self.plan.row_len } else { 0 };
            if len > 0 {
                let rows = self.memory.copy(rest.drain(..len).as_slice());
                let digests = rows.chunks(self.plan.row_len).map(hash).collect();
                self.push(rows, digests)?;
            }
            if moment == Moment::Due && self.held_len() > 0 {
                self.end_block(self.held_len(), false)
            } else {
                Ok(())
            }
        })
    }

    fn held_len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    fn send(&self, parcel: Parcel) -> Result<(), Error> {
        self.outlet.send(parcel).map_err(|_| Error::Stage("pacer"))
    }

    fn push(&mut self, rows: Span, digests: Vec<u64>) -> Result<(), Error> {
        let (len, rows, block_len) = (rows.len(), Arc::new(rows), self.plan.block_len());
        self.bytes.end += len as u64;
        if self.bytes.end >= MAX_OFFSET {
            return Err(Error::Unsuitable("a link carries less than 2^56 bytes in one stream"));
        }
        self.held.push_back((rows.clone(), 0..len));
        self.send(Parcel::Data(rows, digests))?;
        while self.held_len() >= block_len
            && self.total.unwrap_or(self.bytes.end) - self.bytes.start >= 2 * block_len
        {
            self.end_block(block_len, false)?;
        }
        Ok(())
    }

    fn end_block(&mut self, len: u64, is_last: bool) -> Result<(), Error> {
        let block = self.plan.block(self.bytes.start, len as usize, is_last);
        let mut parity: Vec<_> = (0..block.parity_rows())
            .map(|_| (self.memory.allocate(block.width()), hash(&[])))
            .collect();
        let rows =
            self.held.iter().flat_map(|(span, part)| span[part.clone()].chunks(self.plan.row_len));
        let (mut rows, mut padded): (Vec<_>, _) =
            (rows.take(block.data_rows()).collect(), vec![0; block.width()]);
        if let Some(last) = rows.last_mut() {
            padded[..last.len()].copy_from_slice(last);
            *last = &padded;
            encode(&block, &rows, &mut parity, &mut self.scratches, self.backend);
        }
        let mut left = block.len;
        while let Some((_, part)) = self.held.front_mut().filter(|_| left > 0) {
            let len = left.min(part.len());
            (part.start, left) = (part.start + len, left - len);
            self.held.pop_front_if(|(_, part)| part.start == part.end);
        }
        self.bytes.start = block.end();
        self.send(Parcel::Parity(block, parity))
    }
}

fn encode(
    block: &Block,
    rows: &[&[u8]],
    parity: &mut [(Span, u64)],
    scratches: &mut [Scratch],
    backend: Backend,
) {
    let mut tables: Vec<_> = (0..block.depth).map(|_| Vec::with_capacity(block.parity)).collect();
    (rows.len()..).zip(parity).for_each(|(index, row)| tables[index % block.depth].push(row));
    workers::for_each(
        scratches,
        tables.into_iter().enumerate(),
        |scratch, (table, mut parity): (_, Vec<&mut (Span, u64)>)| {
            let data: Vec<_> = rows[table..].iter().step_by(block.depth).copied().collect();
            let mut rows: Vec<_> = parity.iter_mut().map(|(row, _)| &mut row[..]).collect();
            rows.iter_mut().for_each(|row| row.fill(0));
            ColumnCode { backend, data: data.len(), parity: block.parity }
                .add_parity(0, &data, &mut rows, scratch);
            parity.into_iter().for_each(|(row, digest)| *digest = hash(&row[..block.row_len]));
        },
    );
}
