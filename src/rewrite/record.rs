//! An undo record, and how far a file is still what it describes.

use std::fs::File;
use std::io::{Read, Seek, Write};
use std::ops::Range;

use super::history::{self, History, StepKind};
use super::own;
use super::target::{Reading, Target};
use super::trust::Trust;
use crate::format::sidecar::ROW_LEN;
use crate::format::undo::{Entry, Fault, Foot, Head, MAX_BYTES, Reader, Writer};
use crate::format::{Fingerprint, row_digest};
use crate::io::medium::{Absence, Medium};
use crate::io::place::Place;
use crate::io::staged::Commit;
use crate::sys::access::Access;
use crate::{Error, Options, StagedFile};

pub(super) type Entries<'a> = Reader<Box<dyn Read + 'a>>;
pub(super) type Sink<'a> = Writer<&'a mut dyn Write>;

pub(super) struct Record {
    pub head: Head,
    pub foot: Foot,
    bytes: Bytes,
}

enum Bytes {
    File(File),
    /// Only a plan for the repair to follow, where there is no room for a record.
    Memory(Vec<u8>),
}

/// A record that is not yet part of the file's history.
pub(super) struct Draft {
    pub record: Record,
    staged: StagedFile,
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Damaged => Self::DamagedRecord,
            Fault::Newer { version } => Self::NewerFormat { version },
            Fault::Io(error) => Self::Read(error),
        }
    }
}

/// Whether a repair that has failed to keep a record may go on without.
pub(super) fn can_do_without(error: &Error, is_dispensable: bool, options: &Options) -> bool {
    let Error::NoWayBack(cause) = error else { return false };
    history::is_no_room(cause) && (is_dispensable || options.force)
}

impl Draft {
    /// The next record of `history`, with the entries that `fill` gives it.
    pub fn write(
        history: &History,
        head: Head,
        fill: impl FnOnce(&mut Sink) -> Result<Foot, Error>,
    ) -> Result<Self, Error> {
        let place = history.next_place(StepKind::Repair).map_err(Error::NoWayBack)?;
        let staged = StagedFile::create_at(place).map_err(Error::NoWayBack)?;
        let foot = write(&mut staged.file(), &head, fill)?;
        let bytes = Bytes::File(staged.file().try_clone().map_err(Error::NoWayBack)?);
        Ok(Self { record: Record { head, foot, bytes }, staged })
    }

    /// Waits until it is on the disk under its name.
    pub fn keep(self, target: &Target) -> Result<(Record, Place), Error> {
        let place = self.staged.target().clone();
        let access = target.access_for_own_file(&place).map_err(Error::Read)?;
        let commit = Commit { access: Some(&access), sync: true, ..Commit::default() };
        commit.apply(self.staged).map_err(Error::NoWayBack)?;
        Ok((self.record, place))
    }
}

fn write(
    output: &mut dyn Write,
    head: &Head,
    fill: impl FnOnce(&mut Sink) -> Result<Foot, Error>,
) -> Result<Foot, Error> {
    let mut sink = Writer::new(output, head).map_err(Error::NoWayBack)?;
    let foot = fill(&mut sink)?;
    sink.finish(foot).map(|()| foot).map_err(Error::NoWayBack)
}

/// Adds these bytes of a file to a record, as the next in order.
pub(super) fn keep_bytes(
    medium: &mut Medium,
    bytes: Range<u64>,
    sink: &mut Sink,
) -> Result<(), Error> {
    let mut chunk = Vec::new();
    for at in bytes.clone().step_by(MAX_BYTES) {
        chunk.resize((bytes.end - at).min(MAX_BYTES as u64) as usize, 0);
        medium.read(&mut chunk, at, drop).map_err(Error::Read)?;
        let is_zeros = chunk.iter().all(|&byte| byte == 0);
        sink.add(if is_zeros { Entry::Zeros(chunk.len() as u64) } else { Entry::Bytes(&chunk) })
            .map_err(Error::NoWayBack)?;
    }
    Ok(())
}

/// How a file compares with the record of a repair in place.
pub(super) struct Fit {
    /// Outside the rows that the repair writes, it is as the repair found it.
    pub rest: bool,
    /// Each of those rows is as before the repair, or as after it.
    pub rows: bool,
    pub has_unreadable: bool,
}

impl Fit {
    /// Whether nothing but the repair, or undoing it, has changed the file.
    pub fn is_exact(&self) -> bool {
        self.rest && self.rows
    }
}

impl Record {
    pub fn in_memory(
        head: Head,
        fill: impl FnOnce(&mut Sink) -> Result<Foot, Error>,
    ) -> Result<Self, Error> {
        let mut bytes = Vec::new();
        write(&mut bytes, &head, fill).map(|foot| Self { head, foot, bytes: Bytes::Memory(bytes) })
    }

    /// Reads a record through, to check it. It also returns who may use the record's file.
    pub fn open(place: &Place) -> Result<(Self, Access), Error> {
        let refused =
            |error| if own::is_refusal(&error) { Error::DamagedRecord } else { Error::Read(error) };
        let file = own::open(place).map_err(refused)?.file;
        let access = Access::of(&file).map_err(Error::Read)?;
        let mut entries = Reader::new(&file)?;
        while entries.next()?.is_some() {}
        let head = entries.head;
        let foot = entries.foot.ok_or(Error::DamagedRecord)?;
        Ok((Self { head, foot, bytes: Bytes::File(file) }, access))
    }

    /// As [`open`](Self::open), with how far the record counts for `target`.
    pub fn open_for(place: &Place, target: &Target) -> Result<(Self, Trust), Error> {
        let (record, access) = Self::open(place)?;
        Ok((record, Trust::of(&access, target).map_err(Error::Read)?))
    }

    /// One reader may be in use at a time.
    pub fn entries(&self) -> Result<Entries<'_>, Error> {
        let bytes: Box<dyn Read> = match &self.bytes {
            Bytes::File(file) => Box::new({ file }.rewind().map(|()| file).map_err(Error::Read)?),
            Bytes::Memory(bytes) => Box::new(&bytes[..]),
        };
        Ok(Reader::new(bytes)?)
    }

    pub fn fit(&self, medium: &Medium, options: &Options) -> Result<Fit, Error> {
        let Head { len, mended_len, .. } = self.head;
        let Reading { mut fingerprint, has_unreadable } =
            Reading::of(medium, 0..mended_len, options)?;
        let has_len = (len.min(mended_len)..=len.max(mended_len)).contains(&medium.len);
        let mut fit = Fit { rest: has_len, rows: true, has_unreadable };
        let mut medium = medium.clone();
        let mut entries = self.entries()?;
        let mut found = Vec::new();
        let mut tail = mended_len;
        while let Some(entry) = entries.next()? {
            let mut read = |at: u64, len: u64, found: &mut Vec<u8>| {
                read_rows(&mut medium, at, len as usize, found)
                    .map(|digests| digests.contains(&None))
            };
            // What is there of a tail is right, or zeros that a power cut left in its place.
            let mut compare_tail = |len: u64, kept: &[u8]| {
                read(tail, len.min(MAX_BYTES as u64), &mut found)?;
                let kept = kept.iter().chain(std::iter::repeat(&0));
                tail += len;
                Ok::<_, Error>(
                    found.iter().zip(kept).all(|(found, kept)| found == kept || *found == 0),
                )
            };
            match entry {
                Entry::Bytes(kept) => fit.rest &= compare_tail(kept.len() as u64, kept)?,
                Entry::Zeros(len) | Entry::Copy { len, .. } => fit.rest &= compare_tail(len, &[])?,
                Entry::Row { row, .. } => {
                    let at = row.number * ROW_LEN as u64;
                    let is_unreadable =
                        read(at, (mended_len - at).min(ROW_LEN as u64), &mut found)?;
                    let digest = row_digest(&found);
                    fit.rows &= digest == row.after
                        || row.before.map_or(is_unreadable, |before| before == digest);
                    fingerprint -= Fingerprint::of_row(row.number, digest);
                    fingerprint += Fingerprint::of_row(row.number, row.after);
                }
            }
        }
        fit.rest &= fingerprint == self.foot.after;
        Ok(fit)
    }
}

/// Makes `into` the rows from `at`, and returns each one's digest, or `None` if it is unreadable.
pub(super) fn read_rows(
    medium: &mut Medium,
    at: u64,
    len: usize,
    into: &mut Vec<u8>,
) -> Result<Vec<Option<u64>>, Error> {
    let mut is_read = vec![true; len.div_ceil(ROW_LEN)];
    into.resize(len, 0);
    let absent = |part: Range<usize>, why| {
        if why == Absence::Unreadable {
            is_read[part.start / ROW_LEN..part.end.div_ceil(ROW_LEN)].fill(false);
        }
    };
    medium.read_around(into, at as i64, absent).map_err(Error::Read)?;
    Ok(into
        .chunks(ROW_LEN)
        .zip(is_read)
        .map(|(row, is_read)| is_read.then(|| row_digest(row)))
        .collect())
}
