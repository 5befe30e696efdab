//! Reads the sender's input, cuts it between rows, and gives it to the feeder.
//!
//! A file's length is known. A pipe is read ahead of the wire, to learn in time which block is the last. A live
//! input is passed on as it comes, and flushed.
//!
//! Invariant: after a request to stop, what was taken from a pipe is still sent, since it exists nowhere else.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Controls;
use super::feeder::{Extent, Feeder};
use super::plan::Plan;
use crate::format::datagram::PREFIX_LEN;
use crate::format::{hash, hash_words};
use crate::io::feed::{self, ReadStrategy, Request};
use crate::io::input::Source;
use crate::io::reader::{Event, Filler, Pace, PlainBytes, Reader};
use crate::io::snapshot::Snapshot;
use crate::progress::CANCEL_POLL;
use crate::sys::memory::{Pool, SLAB_LEN, Span, pages};
use crate::sys::udp;
use crate::{Error, Options};

/// The time on the wire after which a request to stop is looked for.
const STOP_POLL: Duration = Duration::from_millis(100);

/// How long a full block waits for a slow pipe to show whether another full one follows.
const LOOKAHEAD_PATIENCE: Duration = Duration::from_secs(1);

/// More blocks than a reader's queue and its thread can hold.
const READER_BLOCKS: usize = 12;

/// How the data came to an end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Whole,
    Stopped,
}

pub(super) struct Supply {
    pub feeder: Feeder,
    pub plan: Plan,
    pub controls: Controls,
    /// Muted, since progress counts what has been sent.
    pub options: Options,
    /// Whether the input is made of files. What has been read ahead of those need not be sent after a stop.
    pub is_run: bool,
}

impl Supply {
    pub fn send_all(mut self, source: Source) -> Result<Ending, Error> {
        let ending = match (source.remaining(), self.options.flush) {
            (Some(len), _) => self.send_file(source, len),
            (None, Some(interval)) => self.send_live(source, interval),
            (None, None) => self.send_pipe(source),
        }?;
        match ending {
            Ending::Whole => self.feeder.finish()?,
            Ending::Stopped => self.feeder.flush()?,
        }
        Ok(ending)
    }

    /// The most whole batches of rows within `len` bytes.
    fn whole_batches(&self, len: usize) -> usize {
        let row_len = self.plan.row_len;
        len - len % (udp::max_segments(PREFIX_LEN + row_len) * row_len)
    }

    /// Bytes of whole rows that are sent between two looks for a request to stop.
    fn slice_len(&self) -> usize {
        self.plan.rows_within(STOP_POLL, self.plan.row_len).min(SLAB_LEN) * self.plan.row_len
    }

    fn send_file(&mut self, source: Source, len: u64) -> Result<Ending, Error> {
        // A cached file is read a little at a time on this thread, and so is sent from the CPU's cache. Any other
        // may stall, and is read well ahead.
        let is_cached = matches!(&source, Source::Seekable { medium, .. } if ReadStrategy::of(medium) == ReadStrategy::Cached);
        let most = if is_cached { feed::CHUNK_LEN } else { SLAB_LEN - feed::PADDING };
        let chunk_len = self.whole_batches(most);
        let pool = Pool::new();
        let slabs = || Slabs::new(&pool, chunk_len);
        let mut snapshot = Snapshot::before_reading(&source)?;
        match source {
            Source::Seekable { mut medium, start } if is_cached => {
                let mut room = pages(chunk_len);
                for Request { len: size, tag: at, .. } in feed::cut(start..medium.len, chunk_len) {
                    medium.read(&mut room[..size], at, |_| {}).map_err(Error::Read)?;
                    if self.send_chunk(&room[..size], len, &mut snapshot)? == Ending::Stopped {
                        return Ok(Ending::Stopped);
                    }
                }
            }
            source => {
                let with_a_helper = self.options.clone().threads(self.options.workers().max(2));
                let mut reader = Reader::start(source, &with_a_helper, Pace::Bulk, slabs)?;
                while let Event::Block(chunk) = reader.next(None)? {
                    if self.send_chunk(&chunk, len, &mut snapshot)? == Ending::Stopped {
                        return Ok(Ending::Stopped);
                    }
                }
            }
        }
        let digest = |chunk: &Span| hash_words(&[], chunk.chunks(self.plan.row_len).map(hash));
        snapshot.confirm(&self.options, slabs, digest).map(|()| Ending::Whole)
    }

    /// Sends the next chunk of a file of `len` bytes, unless a request to stop comes first.
    fn send_chunk(
        &mut self,
        chunk: &[u8],
        len: u64,
        snapshot: &mut Snapshot,
    ) -> Result<Ending, Error> {
        let mut digests = Vec::new();
        for rows in chunk.chunks(self.slice_len()) {
            if self.controls.is_stopped() {
                return Ok(Ending::Stopped);
            }
            digests.extend(self.feeder.push(rows, Extent::Exactly(len))?);
        }
        snapshot.add(|| hash_words(&[], digests));
        Ok(Ending::Whole)
    }

    fn send_pipe(&mut self, source: Source) -> Result<Ending, Error> {
        let chunk_len = self.whole_batches(SLAB_LEN);
        let pool = Pool::new();
        let pace = if self.is_run { Pace::Bulk } else { Pace::Prompt };
        let reader = Reader::start(source, &self.options, pace, || Slabs::new(&pool, chunk_len))?;
        let mut pipe = ReadAhead { reader, chunks: VecDeque::new(), read: 0, has_ended: false };
        let mut cutter = RowCutter::new(self.plan.row_len);
        let mut taken = 0;
        while !pipe.is_exhausted() && !self.controls.is_stopped() {
            pipe.read_to(taken + 1, CANCEL_POLL, &self.controls)?;
            pipe.read_to(taken + self.plan.lookahead(), Duration::ZERO, &self.controls)?;
            let Some(bytes) = pipe.take(self.slice_len()) else { continue };
            let end = taken + bytes.len() as u64;
            if let Some(needed) = self.plan.extent_to_shape(taken..end) {
                pipe.read_to(needed, LOOKAHEAD_PATIENCE, &self.controls)?;
            }
            cutter.push(&bytes, &mut self.feeder, pipe.extent())?;
            taken = end;
        }
        // The end of a pipe is no proof after a stop, since the same signal may have ended the program that fed it.
        let ending = if self.controls.is_stopped() { Ending::Stopped } else { Ending::Whole };
        if ending == Ending::Stopped && !self.is_run {
            if !pipe.has_ended {
                let rest = drain(&mut pipe.reader)?;
                pipe.read += rest.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
                pipe.chunks.extend(rest);
            }
            while let Some(bytes) = pipe.chunks.pop_front() {
                cutter.push(&bytes, &mut self.feeder, pipe.extent())?;
            }
        }
        cutter.push_short_row(&mut self.feeder, pipe.extent()).map(|()| ending)
    }

    /// A live stream has no other end than that of its input or a request to stop, so either leaves it whole.
    fn send_live(&mut self, source: Source, interval: Duration) -> Result<Ending, Error> {
        // A flush can end a block anywhere, so no block is shaped ahead.
        const UNKNOWN: Extent = Extent::AtLeast(0);
        let mut reader = Reader::start(source, &self.options, Pace::Live, PlainBytes::default)?;
        let mut cutter = RowCutter::new(self.plan.row_len);
        let mut flush_due: Option<Instant> = None;
        loop {
            if self.controls.is_stopped() {
                for bytes in drain(&mut reader)? {
                    cutter.push(&bytes, &mut self.feeder, UNKNOWN)?;
                }
                break;
            }
            let poll = Instant::now() + STOP_POLL;
            match reader.next(Some(flush_due.map_or(poll, |due| due.min(poll))))? {
                Event::Block(bytes) => {
                    flush_due = flush_due.or_else(|| Instant::now().checked_add(interval));
                    cutter.push(&bytes, &mut self.feeder, UNKNOWN)?;
                }
                Event::Lull => {}
                Event::End => break,
            }
            if flush_due.take_if(|due| *due <= Instant::now()).is_some() {
                cutter.push_short_row(&mut self.feeder, UNKNOWN)?;
                self.feeder.flush()?;
            }
        }
        cutter.push_short_row(&mut self.feeder, UNKNOWN).map(|()| Ending::Whole)
    }
}

/// Takes what a reader has read already. The count is bounded, since its input may be endless.
fn drain<B: Send + 'static>(reader: &mut Reader<B>) -> Result<Vec<B>, Error> {
    let mut blocks = Vec::new();
    while blocks.len() < READER_BLOCKS
        && let Event::Block(block) = reader.next(Some(Instant::now() + CANCEL_POLL))?
    {
        blocks.push(block);
    }
    Ok(blocks)
}

/// What has been read of a pipe, and not yet sent.
struct ReadAhead {
    reader: Reader<Span>,
    chunks: VecDeque<Span>,
    read: u64,
    has_ended: bool,
}

impl ReadAhead {
    /// Reads until `offset` is reached or the pipe ends, and waits for at most `patience` in all.
    fn read_to(
        &mut self,
        offset: u64,
        patience: Duration,
        controls: &Controls,
    ) -> Result<(), Error> {
        let deadline = Instant::now() + patience;
        while self.read < offset && !self.has_ended {
            match self.reader.next(Some(deadline.min(Instant::now() + STOP_POLL)))? {
                Event::Block(chunk) => {
                    self.read += chunk.len() as u64;
                    let apart = match self.chunks.back_mut() {
                        Some(last) => last.join(chunk),
                        None => Some(chunk),
                    };
                    self.chunks.extend(apart);
                }
                Event::End => self.has_ended = true,
                Event::Lull if Instant::now() >= deadline || controls.is_stopped() => break,
                Event::Lull => {}
            }
        }
        Ok(())
    }

    /// The next bytes, at most `len` of them.
    fn take(&mut self, len: usize) -> Option<Span> {
        let first = self.chunks.front_mut()?;
        let bytes = first.split_to(len.min(first.len()));
        self.chunks.pop_front_if(|rest| rest.is_empty());
        Some(bytes)
    }

    fn is_exhausted(&self) -> bool {
        self.has_ended && self.chunks.is_empty()
    }

    fn extent(&self) -> Extent {
        if self.has_ended { Extent::Exactly(self.read) } else { Extent::AtLeast(self.read) }
    }
}

/// Makes whole rows of bytes that come in any lengths.
struct RowCutter {
    row_len: usize,
    /// The start of the next row.
    short_row: Vec<u8>,
}

impl RowCutter {
    fn new(row_len: usize) -> Self {
        Self { row_len, short_row: Vec::new() }
    }

    fn push(&mut self, mut bytes: &[u8], feeder: &mut Feeder, extent: Extent) -> Result<(), Error> {
        if !self.short_row.is_empty() {
            let (start, rest) =
                bytes.split_at(bytes.len().min(self.row_len - self.short_row.len()));
            self.short_row.extend(start);
            if self.short_row.len() < self.row_len {
                return Ok(());
            }
            self.push_short_row(feeder, extent)?;
            bytes = rest;
        }
        let (rows, rest) = bytes.split_at(bytes.len() - bytes.len() % self.row_len);
        self.short_row.extend(rest);
        feeder.push(rows, extent).map(drop)
    }

    fn push_short_row(&mut self, feeder: &mut Feeder, extent: Extent) -> Result<(), Error> {
        feeder.push(&self.short_row, extent)?;
        self.short_row.clear();
        Ok(())
    }
}

/// Reads into slabs. After a short chunk the next follows in the same slab, so a slow pipe wastes no memory.
struct Slabs {
    pool: Pool,
    chunk_len: usize,
    /// What is left of the current slab, and how much of that has been read into.
    rest: Option<Span>,
    len: usize,
}

impl Slabs {
    fn new(pool: &Pool, chunk_len: usize) -> Self {
        Self { pool: pool.clone(), chunk_len, rest: None, len: 0 }
    }

    fn rest(&mut self) -> &mut Span {
        self.rest.get_or_insert_with(|| self.pool.slab().split_to(self.chunk_len))
    }
}

impl Filler for Slabs {
    type Block = Span;

    fn block_len(&self) -> usize {
        self.chunk_len
    }
    fn room(&mut self) -> &mut [u8] {
        let len = self.len;
        &mut self.rest()[len..]
    }
    fn filled(&mut self, len: usize) {
        self.len += len;
    }
    fn is_full(&self) -> bool {
        self.rest.as_ref().is_some_and(|rest| rest.len() == self.len)
    }
    fn take(&mut self) -> Span {
        let len = std::mem::take(&mut self.len);
        let chunk = self.rest().split_to(len);
        self.rest.take_if(|rest| rest.is_empty());
        chunk
    }
    fn absorb(&mut self, bytes: Span) -> Span {
        bytes
    }
}
