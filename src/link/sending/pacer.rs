//! Makes datagrams of rows, and lets them out evenly.
//!
//! Each of the sender's two threads has a pacer. A pacer fills a batch, books a **turn** on the wire that is as long
//! as the batch takes at the rate, and sleeps until then. So the threads share the rate, and neither holds the
//! wire's lock while it hashes or sleeps.

use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use darn_kernels::copy;
use memmap2::MmapMut;

use super::plan::Plan;
use super::wire::Wire;
use super::{Controls, Identity};
use crate::format::datagram::{Block, Content, Head, Note, PREFIX_LEN};
use crate::format::hash;
use crate::link::HEARTBEAT;
use crate::progress::CANCEL_POLL;
use crate::sys::crew::lock;
use crate::sys::memory::pages;
use crate::sys::udp::{self, MAX_BATCH_LEN};
use crate::{Backend, Error};

/// The time on the wire of one batch. Sleeping is not much finer.
const BATCH_TIME: Duration = Duration::from_micros(250);

/// A file's name is repeated for a receiver that starts late: at most this often, and in 1% of the wire's time.
const NAME_INTERVAL: Duration = Duration::from_secs(1);
const NAME_SHARE: u32 = 100;

pub(super) struct Pacer {
    wire: Arc<Mutex<Wire>>,
    plan: Plan,
    identity: Identity,
    controls: Controls,
    backend: Backend,
    batch: MmapMut,
    name_sent: Instant,
}

impl Pacer {
    pub fn new(
        wire: &Arc<Mutex<Wire>>,
        plan: Plan,
        identity: &Identity,
        controls: &Controls,
        backend: Backend,
    ) -> Self {
        Self {
            wire: wire.clone(),
            plan,
            identity: identity.clone(),
            controls: controls.clone(),
            backend,
            batch: pages(MAX_BATCH_LEN),
            name_sent: Instant::now(),
        }
    }

    /// Sends the next rows of the data, copies them to `kept`, and returns their digests. That is one pass, since
    /// the copy mostly waits for memory while the hash keeps the core busy.
    pub fn send_data(&mut self, data: &[u8], kept: &mut [u8]) -> Result<Vec<u64>, Error> {
        let row_len = self.plan.row_len;
        let batch_len = self.batch_rows(row_len) * row_len;
        let (mut offset, floor) = self.position();
        let mut digests = Vec::with_capacity(data.len().div_ceil(row_len));
        for (rows, kept) in data.chunks(batch_len).zip(kept.chunks_mut(batch_len)) {
            let first = digests.len();
            // Each row is hashed while the next is being copied.
            let mut unhashed = None;
            let datagrams = self.batch.chunks_mut(PREFIX_LEN + row_len);
            let mut pieces = rows.chunks(row_len).zip(datagrams).map(|(row, datagram)| {
                digests.extend(unhashed.replace(row).map(hash));
                (row, Some(&mut datagram[PREFIX_LEN..][..row.len()]))
            });
            copy::gather(self.backend, &mut pieces, kept);
            digests.extend(unhashed.map(hash));
            let content = |row| Content::Data { offset: offset + (row * row_len) as u64, floor };
            self.send_batch(row_len, rows.len(), &digests[first..], content)?;
            offset += rows.len() as u64;
        }
        lock(&self.wire).sent.data_bytes = offset;
        Ok(digests)
    }

    /// Sends the data rows of `block` again, for a later pass.
    pub fn resend_data(&mut self, block: Block, rows: &[&[u8]]) -> Result<(), Error> {
        let content =
            |row| Content::Data { offset: block.bytes_of(row).start, floor: block.offset };
        self.send_rows(block.row_len, rows.len(), |row| rows[row], content)
    }

    /// Sends one pass of the parity of `block`. `row` gives each row by its number.
    pub fn send_parity<'a>(
        &mut self,
        block: Block,
        has_next_pass: bool,
        row: impl Fn(usize) -> &'a [u8],
    ) -> Result<(), Error> {
        let content = |number| Content::Parity { block, number, has_next_pass };
        self.send_rows(block.row_len, block.parity_rows(), row, content)?;
        if !has_next_pass {
            lock(&self.wire).floor = block.end();
        }
        Ok(())
    }

    /// Sends the name of the stream's file, if it has one.
    pub fn send_name(&mut self) -> Result<(), Error> {
        if self.identity.name.is_empty() { Ok(()) } else { self.send_note(Note::Name) }
    }

    /// Sends enough copies of a note for one to arrive.
    pub fn send_note(&mut self, note: Note) -> Result<(), Error> {
        self.send_copies(note, self.plan.note_copies())
    }

    /// Sends a heartbeat if the wire has long been idle, and the name if that is due. Returns when to call it again.
    pub fn keep_alive(&mut self) -> Result<Instant, Error> {
        if lock(&self.wire).free_at.elapsed() >= HEARTBEAT {
            let (offset, floor) = self.position();
            self.send_batch(0, 0, &[hash(&[])], |_| Content::Data { offset, floor })?;
        }
        let name_len = self.identity.name.len();
        let name_time = self.plan.wire_time(1, PREFIX_LEN + name_len);
        if name_len > 0 && self.name_sent.elapsed() > NAME_INTERVAL.max(name_time * NAME_SHARE) {
            self.send_copies(Note::Name, 1)?;
        }
        Ok(lock(&self.wire).free_at + HEARTBEAT)
    }

    fn send_copies(&mut self, note: Note, copies: usize) -> Result<(), Error> {
        let name = self.identity.name.clone();
        self.name_sent = Instant::now();
        // One at a time, since a batch is often lost whole.
        (0..copies)
            .try_for_each(|_| self.send_rows(name.len(), 1, |_| &name, |_| Content::Note(note)))
    }

    /// How far the data has been sent, and the floor.
    fn position(&self) -> (u64, u64) {
        let wire = lock(&self.wire);
        (wire.sent.data_bytes, wire.floor)
    }

    /// How many rows of this length leave together.
    fn batch_rows(&self, row_len: usize) -> usize {
        self.plan.rows_within(BATCH_TIME, row_len).min(udp::max_segments(PREFIX_LEN + row_len))
    }

    /// Sends `count` rows, of which only the last may be shorter than `row_len`.
    fn send_rows<'a>(
        &mut self,
        row_len: usize,
        count: usize,
        row: impl Fn(usize) -> &'a [u8],
        content: impl Fn(usize) -> Content,
    ) -> Result<(), Error> {
        let batch_rows = self.batch_rows(row_len);
        let mut digests = Vec::with_capacity(batch_rows);
        for first in (0..count).step_by(batch_rows) {
            let numbers = first..count.min(first + batch_rows);
            let mut len = 0;
            digests.clear();
            for (number, datagram) in numbers.zip(self.batch.chunks_mut(PREFIX_LEN + row_len)) {
                copy::prefetch(self.backend, row((number + 2) % count));
                let payload = row(number);
                datagram[PREFIX_LEN..][..payload.len()].copy_from_slice(payload);
                digests.push(hash(payload));
                len += payload.len();
            }
            self.send_batch(row_len, len, &digests, |row| content(first + row))?;
        }
        Ok(())
    }

    /// Puts a prefix before each payload in the batch, and sends it in its turn. The payloads have `len` bytes in all.
    fn send_batch(
        &mut self,
        row_len: usize,
        len: usize,
        digests: &[u64],
        content: impl Fn(usize) -> Content,
    ) -> Result<(), Error> {
        let segment_size = PREFIX_LEN + row_len;
        let batch = &mut self.batch[..len + digests.len() * PREFIX_LEN];
        let Identity { stream, is_run, .. } = self.identity;
        for (row, (datagram, &digest)) in batch.chunks_mut(segment_size).zip(digests).enumerate() {
            let head = Head { stream, is_live: self.plan.is_live, is_run, content: content(row) };
            datagram[..PREFIX_LEN].copy_from_slice(&head.prefix(digest));
        }
        let turn = lock(&self.wire).book(self.plan.wire_time(digests.len(), batch.len()));
        while let Some(wait) = turn.checked_duration_since(Instant::now()) {
            self.controls.check()?;
            thread::sleep(wait.min(CANCEL_POLL));
        }
        lock(&self.wire).send(batch, batch.len().min(segment_size))
    }
}
