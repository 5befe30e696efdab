//! A stream that can be read anywhere, on the caller's thread.

use std::io::{self, Read, Seek, SeekFrom};
use std::ops::{ControlFlow, Range};

use crate::io::device::read_up_to;
use crate::io::medium::{Absence, Medium};
use crate::io::reader::Filler;
use crate::pipeline::scanner::{RowScanner, Scanned};
use crate::sys::errors::is_bad_sector;
use crate::sys::memory::Pool;
use crate::{Error, Options};

const SECTOR: usize = 4096;

pub(crate) trait Seekable {
    fn len(&self) -> u64;

    /// Fills `into` from `at`, with zeros for what is not there, and returns how much was unreadable.
    fn fill(&mut self, at: i64, into: &mut [u8]) -> Result<u64, Error>;

    /// Shows `visit` these bytes a block at a time, until it breaks. Returns how many were unreadable.
    fn scan(
        &mut self,
        bytes: Range<u64>,
        pool: &Pool,
        options: &Options,
        visit: &mut dyn FnMut(Scanned) -> Result<ControlFlow<()>, Error>,
    ) -> Result<u64, Error> {
        let (mut scanner, mut at, mut unreadable) =
            (RowScanner::new(pool.clone(), options.backend), bytes.start, 0);
        while at < bytes.end {
            let room = scanner.room();
            let len = (bytes.end - at).min(room.len() as u64) as usize;
            unreadable += self.fill(at as i64, &mut room[..len])?;
            scanner.filled(len);
            at += len as u64;
            if (scanner.is_full() || at == bytes.end) && visit(scanner.take())?.is_break() {
                break;
            }
        }
        Ok(unreadable)
    }
}

/// A medium from some position on.
pub(crate) struct Stretch(pub Medium, pub u64);

impl Seekable for Stretch {
    fn len(&self) -> u64 {
        self.0.len - self.1
    }

    fn fill(&mut self, at: i64, into: &mut [u8]) -> Result<u64, Error> {
        let mut unreadable = 0;
        let count = |part: Range<usize>, why| {
            unreadable += if why == Absence::Unreadable { part.len() as u64 } else { 0 }
        };
        self.0.read_around(into, self.1 as i64 + at, count).map_err(Error::Read)?;
        Ok(unreadable)
    }
}

/// A caller's reader, from where it stood.
pub(crate) struct Seeker<R> {
    pub reader: R,
    bytes: Range<u64>,
}

impl<R: Read + Seek> Seeker<R> {
    pub fn new(mut reader: R) -> io::Result<Self> {
        let start = reader.stream_position()?;
        Ok(Self { bytes: start..reader.seek(SeekFrom::End(0))?.max(start), reader })
    }

    fn read(&mut self, at: u64, into: &mut [u8]) -> io::Result<()> {
        self.reader.seek(SeekFrom::Start(self.bytes.start + at))?;
        read_up_to(into, 0, |into, _| self.reader.read(into))
    }
}

impl<R: Read + Seek> Seekable for Seeker<R> {
    fn len(&self) -> u64 {
        self.bytes.end - self.bytes.start
    }

    fn fill(&mut self, at: i64, into: &mut [u8]) -> Result<u64, Error> {
        let (before, into) =
            into.split_at_mut(at.min(0).unsigned_abs().min(into.len() as u64) as usize);
        before.fill(0);
        let at = at.max(0) as u64;
        match self.read(at, into) {
            Err(error) if is_bad_sector(&error) => {}
            outcome => return outcome.map(|()| 0).map_err(Error::Read),
        }
        let mut unreadable = 0;
        let (first, rest) =
            into.split_at_mut((at.wrapping_neg() as usize % SECTOR).min(into.len()));
        let places = [at].into_iter().chain((at + first.len() as u64..).step_by(SECTOR));
        for (at, sector) in places.zip([first].into_iter().chain(rest.chunks_mut(SECTOR))) {
            match self.read(at, sector) {
                Err(error) if is_bad_sector(&error) => {
                    sector.fill(0);
                    unreadable += sector.len() as u64;
                }
                outcome => outcome.map_err(Error::Read)?,
            }
        }
        Ok(unreadable)
    }
}
