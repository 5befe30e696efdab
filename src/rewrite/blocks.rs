//! Turns stretches of a file, at any offsets, into the rows of 4 KiB that it is written in.

use super::Visit;
use super::record::read_rows;
use crate::Error;
use crate::format::sidecar::ROW_LEN;
use crate::io::medium::Medium;

/// Bytes that are gathered, and compared, at a time.
const SPAN: u64 = 1 << 20;

pub(crate) struct Blocks<'a> {
    /// What is there now. Without it, every byte must be given, and every row is shown.
    existing: Option<Medium>,
    len: u64,
    visit: Visit<'a>,
    /// The stretch in hand: where it starts, as it is, which of its rows are unreadable, and as it should be.
    start: u64,
    found: Vec<u8>,
    digests: Vec<Option<u64>>,
    right: Vec<u8>,
    /// The rows of it that have been given.
    is_given: Vec<bool>,
}

impl<'a> Blocks<'a> {
    /// Shows `visit` every row of a file of `len` bytes.
    pub fn all(len: u64, visit: Visit<'a>) -> Self {
        Self {
            existing: None,
            len,
            visit,
            start: 0,
            found: Vec::new(),
            digests: Vec::new(),
            right: Vec::new(),
            is_given: Vec::new(),
        }
    }

    /// Shows it only the rows that are not right in `existing`, or are not there.
    pub fn that_differ_from(existing: Medium, len: u64, visit: Visit<'a>) -> Self {
        Self { existing: Some(existing), ..Self::all(len, visit) }
    }

    /// The stretches must come in order.
    pub fn put(&mut self, mut at: u64, mut bytes: &[u8]) -> Result<(), Error> {
        while !bytes.is_empty() {
            if self.right.is_empty() || at >= self.start + SPAN {
                self.turn_to(at / SPAN * SPAN)?;
            }
            let skip = (at - self.start) as usize;
            let (part, rest) = bytes.split_at(bytes.len().min(self.right.len() - skip));
            self.right[skip..skip + part.len()].copy_from_slice(part);
            self.is_given[skip / ROW_LEN..(skip + part.len()).div_ceil(ROW_LEN)].fill(true);
            at += part.len() as u64;
            bytes = rest;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Result<(), Error> {
        self.show()
    }

    fn turn_to(&mut self, start: u64) -> Result<(), Error> {
        self.show()?;
        let len = (self.len - start).min(SPAN) as usize;
        self.found.resize(len, 0);
        if let Some(existing) = &mut self.existing {
            self.digests = read_rows(existing, start, len, &mut self.found)?;
        }
        self.right.clone_from(&self.found);
        self.start = start;
        self.is_given = vec![false; len.div_ceil(ROW_LEN)];
        Ok(())
    }

    fn show(&mut self) -> Result<(), Error> {
        for (row, (right, found)) in
            self.right.chunks(ROW_LEN).zip(self.found.chunks(ROW_LEN)).enumerate()
        {
            let is_right = self.existing.is_some() && self.digests[row].is_some() && right == found;
            if self.is_given[row] && !is_right {
                (self.visit)(self.start + (row * ROW_LEN) as u64, right)?;
            }
        }
        Ok(())
    }
}
