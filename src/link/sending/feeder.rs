//! The sender's first thread: sends the data as it is read, divides it into blocks, and hands it on to the coder.
//!
//! The **open block** is the one that the next row belongs to. It is **shaped** once its length is decided, and only
//! then can its stripes go to the coder.
//!
//! Invariants:
//! - `handed <= sent`, and `held` is the data between the two. Until the open block is shaped it starts at `handed`.
//! - The last block is completed only by [`Feeder::finish`]. So a receiver never takes data for whole that the
//!   sender has not read to its end, and found unchanged.

use std::collections::VecDeque;

use super::coder::{self, Job, Queue};
use super::pacer::Pacer;
use super::plan::Plan;
use crate::Error;
use crate::format::datagram::{Block, MAX_OFFSET};
use crate::progress::Monitor;
use crate::sys::memory::{BumpAllocator, Pool, Span};

/// What is known of the length of the stream.
#[derive(Clone, Copy)]
pub(super) enum Extent {
    AtLeast(u64),
    Exactly(u64),
}

pub(super) struct Feeder {
    plan: Plan,
    pacer: Pacer,
    coder: Queue,
    progress: Monitor,
    memory: BumpAllocator,
    held: VecDeque<Span>,
    /// How much of the data the coder has been given.
    handed: u64,
    /// How much of the data has been sent.
    sent: u64,
    /// The open block, if it is shaped.
    block: Option<Block>,
}

impl Feeder {
    pub fn start(
        plan: Plan,
        mut pacer: Pacer,
        coder: Queue,
        progress: Monitor,
    ) -> Result<Self, Error> {
        pacer.send_name()?;
        Ok(Self {
            plan,
            pacer,
            coder,
            progress,
            memory: BumpAllocator::new(Pool::of_small_pages()),
            held: VecDeque::new(),
            handed: 0,
            sent: 0,
            block: None,
        })
    }

    /// Sends whole rows, and returns their digests. The last may be short if a flush or the end comes next.
    pub fn push(&mut self, mut rows: &[u8], extent: Extent) -> Result<Vec<u64>, Error> {
        if self.sent + rows.len() as u64 >= MAX_OFFSET {
            return Err(Error::Unsuitable("a link carries less than 2^56 bytes in one stream"));
        }
        let mut digests = Vec::new();
        while !rows.is_empty() {
            self.shape_open_block(extent);
            let block_end = self.block.map_or(self.handed + self.plan.block_len(), |b| b.end());
            let len = (block_end - self.sent).min(rows.len() as u64) as usize;
            let (within, rest) = rows.split_at(len);
            digests.extend(self.send(within)?);
            self.shape_open_block(extent);
            self.hand_over_stripes()?;
            rows = rest;
        }
        Ok(digests)
    }

    /// Ends the open block at what has been sent, so that its parity follows now.
    pub fn flush(&mut self) -> Result<(), Error> {
        let block = match self.block.filter(|block| block.offset < self.handed) {
            // The coder has begun its sums, so the tables stay as they are.
            Some(begun) => {
                Block { len: (self.sent - begun.offset) as usize, is_last: false, ..begun }
            }
            None if self.sent == self.handed => return Ok(()),
            None => Block { is_last: false, ..self.block_of_what_is_held() },
        };
        self.hand_over(block, block.end())
    }

    /// Completes the last block, which tells a receiver that the data is whole.
    pub fn finish(mut self) -> Result<(), Error> {
        let block = self.block.unwrap_or_else(|| self.block_of_what_is_held());
        debug_assert!(block.is_last && block.end() == self.sent);
        self.hand_over(block, self.sent)
    }

    fn block_of_what_is_held(&self) -> Block {
        self.plan.last_block(self.handed, (self.sent - self.handed) as usize)
    }

    fn send(&mut self, rows: &[u8]) -> Result<Vec<u64>, Error> {
        self.sent += rows.len() as u64;
        self.coder.await_blocks_before(self.sent.saturating_sub(self.plan.lead))?;
        let mut kept = self.memory.allocate_lines(rows.len());
        let digests = self.pacer.send_data(rows, &mut kept)?;
        self.held.push_back(kept);
        self.progress.advance(rows.len());
        Ok(digests)
    }

    fn shape_open_block(&mut self, extent: Extent) {
        if self.block.is_some() {
            return;
        }
        let (Extent::AtLeast(known) | Extent::Exactly(known)) = extent;
        let left = known.saturating_sub(self.handed);
        let full_block = || Some(self.plan.full_block(self.handed));
        self.block = match extent {
            _ if left >= self.plan.lookahead() => full_block(),
            Extent::Exactly(_) => Some(self.plan.last_block(self.handed, left as usize)),
            // The block's parity cannot wait for a slow input, although the block may turn out to be the last full one.
            Extent::AtLeast(_) if self.sent - self.handed == self.plan.block_len() => full_block(),
            Extent::AtLeast(_) => None,
        };
    }

    fn hand_over_stripes(&mut self) -> Result<(), Error> {
        while let Some(block) = self.block {
            let end = block.end().min(self.handed + coder::stripe_len(&block));
            let would_end_stream = block.is_last && end == block.end();
            if end > self.sent || would_end_stream {
                break;
            }
            self.hand_over(block, end)?;
        }
        Ok(())
    }

    /// Gives the coder the data up to `end`.
    fn hand_over(&mut self, block: Block, end: u64) -> Result<(), Error> {
        let bytes = self.handed..end;
        let mut data = Vec::new();
        let mut left = (end - self.handed) as usize;
        while let Some(first) = self.held.front_mut().filter(|_| left > 0) {
            let rows = first.split_to(left.min(first.len()));
            left -= rows.len();
            data.push(rows);
            self.held.pop_front_if(|rest| rest.is_empty());
        }
        self.handed = end;
        self.block = (end < block.end()).then_some(block);
        self.coder.add(Job { block, bytes, data })
    }
}
