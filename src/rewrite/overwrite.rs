//! Writing in a user's file while watching for other writers.
//!
//! No system lets one program look and write in a single step. So each write comes right after a
//! look at the file's length and time, and at the very bytes that it replaces.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;

use super::record::read_rows;
use super::target::Target;
use crate::Error;
use crate::format::row_digest;
use crate::format::sidecar::ROW_LEN;
use crate::io::disk;
use crate::io::medium::{Absence, Medium, Purpose};
use crate::sys::access::{self, Attributes};
use crate::sys::errors::{if_supported, is_bad_sector};
use crate::sys::stat::Look;
use crate::sys::{cache, files, times};
use crate::time::Time;

pub(super) struct Overwrite<'a> {
    target: &'a Target,
    file: File,
    /// Writing drops a file's capabilities, which are among these.
    attributes: Attributes,
    /// Through the cache, which is where another program's writes are.
    pub medium: Medium,
    /// The length and time that the file has if nothing else has written it.
    len: u64,
    time: Time,
    /// A time to put back after every change.
    resting_time: Option<Time>,
    /// The mode that the file is to be left with.
    mode: u16,
    /// Whether every sector that cannot be read is about to be mended, so that zeros may stand in for it.
    pub may_blank_unreadable: bool,
    /// Whether the content or the time has been set.
    pub has_written: bool,
}

impl<'a> Overwrite<'a> {
    pub fn open(target: &'a Target) -> Result<Self, Error> {
        let attributes = target.attributes().map_err(Error::Read)?;
        target.unless_changed(Ok(()))?;
        let file = open_for_writing(target).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => Error::Changed,
            _ => Error::Write(error),
        })?;
        if !target.metadata.is_same_file(&file.stat().map_err(Error::Read)?) {
            return Err(Error::Changed);
        }
        // Root's writes leave the set-id bits alone, so they must go before the first.
        let mode = target.metadata.mode & if target.keeps_privileges { 0o7777 } else { 0o1777 };
        if mode != target.metadata.mode {
            if_supported(access::set_mode(&file, mode)).map_err(Error::Write)?;
        }
        let medium = target.medium.for_purpose(Purpose::Decode);
        let len = target.len();
        let time = target.time();
        Ok(Self {
            target,
            file,
            attributes,
            medium,
            len,
            time,
            resting_time: None,
            mode,
            may_blank_unreadable: false,
            has_written: false,
        })
    }

    /// Keeps the file at `time` between writes, for want of a journal. Returns whether it can.
    pub fn rest_at(&mut self, time: Time) -> Result<bool, Error> {
        self.look()?;
        let is_allowed = disk::set_time(&self.file, time).map_err(Error::Write)?;
        self.resting_time = is_allowed.then_some(time);
        self.has_written = is_allowed;
        self.note_time().map(|()| is_allowed)
    }

    /// Writes rows, each of which must now have its digest in `expected`, or be right already. One that
    /// is `None` there was unreadable, and may hold anything.
    pub fn write_rows(
        &mut self,
        offset: u64,
        rows: &[u8],
        expected: &[Option<u64>],
    ) -> Result<(), Error> {
        let found = read_rows(&mut self.medium, offset, rows.len(), &mut Vec::new())?;
        let is_known = |((found, expected), row): ((Option<u64>, &Option<u64>), _)| {
            found
                .zip(*expected)
                .is_none_or(|(found, expected)| found == expected || found == row_digest(row))
        };
        if !found.into_iter().zip(expected).zip(rows.chunks(ROW_LEN)).all(is_known) {
            return Err(Error::Changed);
        }
        match self.write(offset, rows) {
            Err(Error::Write(error)) if is_bad_sector(&error) => {
                self.write_whole_blocks(offset, rows)?.then_some(()).ok_or(Error::Write(error))
            }
            outcome => outcome,
        }
    }

    /// To write part of a block, the file system first reads it, which a bad sector fails. A whole block
    /// needs no reading. Its other bytes are read past the cache, a sector at a time. Returns whether
    /// that could be done.
    fn write_whole_blocks(&mut self, offset: u64, rows: &[u8]) -> Result<bool, Error> {
        /// The longest record of ZFS.
        const MAX_BLOCK_LEN: u64 = 16 << 20;
        let block_len = self.target.metadata.block_len.clamp(ROW_LEN as u64, MAX_BLOCK_LEN);
        let end = offset + rows.len() as u64;
        let start = offset / block_len * block_len;
        let mut blocks = vec![0; (end.next_multiple_of(block_len) - start) as usize];
        if blocks.len() == rows.len() {
            return Ok(false);
        }
        let ours = (offset - start) as usize..(end - start) as usize;
        let mut would_blank = false;
        let note = |part: Range<usize>, why| {
            let is_ours = ours.start <= part.start && part.end <= ours.end;
            would_blank |= why == Absence::Unreadable && !is_ours;
        };
        self.medium.read_around(&mut blocks, start as i64, note).map_err(Error::Read)?;
        if would_blank && !self.may_blank_unreadable {
            return Ok(false);
        }
        blocks[ours].copy_from_slice(rows);
        let len = self.len.max(end);
        self.write(start, &blocks).and_then(|()| self.set_len(len)).map(|()| true)
    }

    pub fn write(&mut self, offset: u64, bytes: &[u8]) -> Result<(), Error> {
        let end = offset + bytes.len() as u64;
        self.change(self.len.max(end), |file| disk::write_at(file, bytes, offset))
    }

    pub fn set_len(&mut self, len: u64) -> Result<(), Error> {
        if len == self.len { Ok(()) } else { self.change(len, |file| disk::set_len(file, len)) }
    }

    /// Waits until what has been done is on the disk. Otherwise a power cut could leave a last row with
    /// the new bytes and the old length, which no record describes.
    pub fn barrier(&self) -> Result<(), Error> {
        disk::sync(&self.file).map_err(Error::Write)
    }

    /// Gives the file `time` if that is allowed, and waits until it is all on the disk.
    pub fn finish(&mut self, time: Time) -> Result<(), Error> {
        self.look()?;
        self.has_written = true;
        let finish = || {
            files::late_errors(&self.file)?;
            self.attributes.give_to(&self.file)?;
            // Writing drops the set-id bits too.
            if self.file.stat()?.mode != self.mode {
                if_supported(access::set_mode(&self.file, self.mode))?;
            }
            if !self.target.is_disk() {
                disk::set_time(&self.file, time)?;
            }
            disk::sync(&self.file)
        };
        finish().map_err(Error::Write)
    }

    /// Whether the file has the length that these writes gave it.
    pub fn has_own_len(&self) -> bool {
        self.file.stat().is_ok_and(|now| now.size() == self.len || self.target.is_disk())
    }

    /// After a failure, the cache may hold bytes that the disk does not.
    pub fn forget_cache(&self) {
        let _ = disk::sync(&self.file);
        cache::evict(&self.file);
    }

    /// Gives the file `time`, or with `None` the present, to show that it has been written.
    pub fn leave_at(&self, time: Option<Time>) {
        let _ = match time {
            Some(time) => disk::set_time(&self.file, time).map(drop),
            None => times::touch(&self.file),
        };
    }

    fn change(
        &mut self,
        len: u64,
        change: impl FnOnce(&File) -> io::Result<()>,
    ) -> Result<(), Error> {
        self.look()?;
        self.has_written = true;
        let outcome = change(&self.file).map_err(Error::Write);
        // A write that fails may have been done in part.
        let partial = || {
            self.file
                .stat()
                .map_or(len, |now| now.size().clamp(len.min(self.len), len.max(self.len)))
        };
        self.len = if outcome.is_ok() { len } else { partial() };
        self.medium.len = self.len;
        if let Some(time) = self.resting_time {
            disk::set_time(&self.file, time).map_err(Error::Write)?;
        }
        self.note_time().and(outcome)
    }

    fn note_time(&mut self) -> Result<(), Error> {
        self.file.stat().map(|now| self.time = now.modified).map_err(Error::Read)
    }

    fn look(&self) -> Result<(), Error> {
        let now = self.file.stat().map_err(Error::Read)?;
        if self.target.is_disk() || (now.size(), now.modified) == (self.len, self.time) {
            Ok(())
        } else {
            Err(Error::Changed)
        }
    }
}

/// Opens even a file that its owner has made read-only, as archives often are.
fn open_for_writing(target: &Target) -> io::Result<File> {
    let open = || target.place.dir().open_to_mend(target.place.name(), &target.metadata);
    let mode = target.metadata.mode;
    match open() {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {
            access::set_mode(target.file(), mode | 0o200).map_err(|_| error)?;
            let file = open();
            access::set_mode(target.file(), mode).and(file)
        }
        other => other,
    }
}
