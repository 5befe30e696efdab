//! Writing to a file, pipe or tape, each in the way that suits it.

use std::fs::File;
use std::io::{self, ErrorKind, IoSlice, Seek, SeekFrom, Write};

use crate::checksum::is_blank;
use crate::sys::appending::is_appending;
use crate::sys::pipe::Waiting;
use crate::sys::stat::{Look, Stat};
use crate::sys::{cache, devices, files};

/// A record that every tape drive takes.
const RECORD_LEN: usize = 64 << 10;

/// A shorter run of zeros is not worth a system call of its own.
const MIN_HOLE: usize = 16 << 10;

/// The most of a long output that is left in the cache, where it takes the room of other programs' pages.
const CACHED_LEN: u64 = 8 << 30;

/// Writes to a file at its position. Call [`finish`](Self::finish) at the end.
pub struct Writer<'a> {
    file: &'a File,
    /// The length of each write, where that matters, and the bytes that wait to make one.
    record_len: Option<usize>,
    held: Vec<u8>,
    is_live: bool,
    is_stream: bool,
    reserves: bool,
    /// For a file that is left sparse, the zeros that have yet to be skipped.
    zeros: Option<u64>,
    /// Bytes written since the output was last dropped from the page cache.
    unreleased: u64,
}

impl<'a> Writer<'a> {
    /// With a `record_len`, or to a device that has records, every write but the last has one length.
    pub fn new(file: &'a File, record_len: Option<usize>) -> Self {
        let record_len = record_len.or_else(|| devices::has_records(file).then_some(RECORD_LEN));
        Self {
            file,
            record_len,
            held: Vec::new(),
            is_live: false,
            is_stream: false,
            reserves: false,
            zeros: None,
            unreleased: 0,
        }
    }

    /// For a darn stream. If it `is_live`, a flush ends a record early.
    ///
    /// Space is preallocated on ext4, which otherwise allocates each block as it is written. After a power
    /// cut, reserved blocks that were never written read as zeros. To a stream that is a hole like any
    /// other, but decoded data would be wrong unnoticed.
    pub fn for_stream(self, is_live: bool) -> Self {
        let is_file = self.file.stat().is_ok_and(|found| found.is_file());
        Self { is_live, is_stream: true, reserves: is_file && files::is_on_ext4(self.file), ..self }
    }

    /// Leaves long runs of zeros as holes, in a file that is written from its end. A file opened to append
    /// gets none: setting its length would cut off what another program has added.
    pub fn sparse(self) -> Self {
        let is_at_end = |found: Stat| {
            found.is_file() && { self.file }.stream_position().is_ok_and(|at| at == found.size())
        };
        Self {
            zeros: (self.record_len.is_none()
                && !is_appending(self.file)
                && self.file.stat().is_ok_and(is_at_end))
            .then_some(0),
            ..self
        }
    }

    /// Writes the last record, or hole.
    ///
    /// # Errors
    /// If the write fails.
    pub fn finish(mut self) -> io::Result<()> {
        self.end_hole().and_then(|()| self.end_record())
    }

    fn end_hole(&mut self) -> io::Result<()> {
        let Some(zeros) = self.zeros.as_mut().filter(|zeros| **zeros > 0) else { return Ok(()) };
        let end = { self.file }
            .seek(SeekFrom::Current(std::mem::take(zeros).try_into().map_err(io::Error::other)?))?;
        self.file.set_len(end)
    }

    /// Skips the zeros that `slices` start with, or else writes up to the next long run of them.
    fn write_sparsely(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        let mut run = 0;
        let mut run_len = 0;
        for (i, slice) in slices.iter().enumerate() {
            if slice.first().is_none_or(|&first| first == 0) && is_blank(slice) {
                run_len += slice.len();
            } else if run_len >= MIN_HOLE || run == 0 && run_len > 0 {
                break;
            } else {
                run = i + 1;
                run_len = 0;
            }
        }
        if run == 0 {
            self.zeros = self.zeros.map(|zeros| zeros + run_len as u64);
            return Ok(run_len);
        }
        self.end_hole().and_then(|()| Waiting(self.file).write_vectored(&slices[..run]))
    }

    fn end_record(&mut self) -> io::Result<()> {
        let mut outcome = Waiting(self.file).write_all(&self.held);
        // A drive that is set to fixed blocks takes no short one. A stream can bear zeros after it.
        if let (Err(error), Some(len), true) = (&outcome, self.record_len, self.is_stream)
            && error.kind() == ErrorKind::InvalidInput
            && self.held.len() < len
        {
            self.held.resize(len, 0);
            outcome = Waiting(self.file).write_all(&self.held);
        }
        self.held.clear();
        outcome
    }
}

impl Write for Writer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.write_vectored(&[IoSlice::new(bytes)])
    }

    fn write_vectored(&mut self, slices: &[IoSlice]) -> io::Result<usize> {
        if let Some(record_len) = self.record_len {
            let before = self.held.len();
            for slice in slices {
                self.held.extend(&slice[..slice.len().min(record_len - self.held.len())]);
            }
            let taken = self.held.len() - before;
            return if self.held.len() == record_len { self.end_record() } else { Ok(()) }
                .map(|()| taken);
        }
        let len: u64 = slices.iter().map(|slice| slice.len() as u64).sum();
        self.unreleased += len;
        if self.unreleased > CACHED_LEN / 8 {
            self.unreleased = 0;
            cache::release(
                self.file,
                0..{ self.file }.stream_position().unwrap_or(0).saturating_sub(CACHED_LEN),
            );
        }
        if self.zeros.is_some() {
            return self.write_sparsely(slices);
        }
        if self.reserves && len >= 1 << 20 {
            // If there is no room, the write will say so.
            self.reserves = files::reserve(self.file, len).is_ok();
        }
        Waiting(self.file).write_vectored(slices)
    }

    fn flush(&mut self) -> io::Result<()> {
        if self.is_live { self.end_record() } else { self.end_hole() }
    }
}
