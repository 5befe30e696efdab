//! Files and disks that can be read anywhere, and may have bad sectors.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::sync::Arc;

use super::bad_blocks::state_at;
use super::device::{DiskSpan, ReadAt};
use crate::sys::errors::is_bad_sector;
use crate::sys::{mapped, uring};
use crate::{IoMode, Options, ranges};

/// The unit in which a failed read is retried by `O_DIRECT`. A cached read fails for a whole folio of up to 2 MiB.
const SECTOR: u64 = 4096;

/// What the bytes are read for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// To protect them. A bad sector ends the run.
    Protect,
    /// To get the data. A bad sector gives zeros, for the codes to make good.
    Decode,
    /// As for decoding, but to learn the state of the medium, and so bypassing the page cache.
    Check,
}

impl Purpose {
    /// [`Self::Check`], unless the options are content with the cache.
    pub fn check(options: &Options) -> Self {
        if options.cached { Self::Decode } else { Self::Check }
    }
}

/// Why some bytes were not read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Absence {
    Unreadable,
    /// They lie before the start of the file, or past its end.
    Outside,
}

/// One thread's way of reading.
enum Method {
    Plain,
    Mapped(mapped::Window),
    Uring(Box<uring::Ring>),
}

impl Method {
    fn new(mode: IoMode) -> Self {
        match mode {
            IoMode::Mmap => Self::Mapped(mapped::Window::default()),
            IoMode::Uring => Self::Uring(Box::new(uring::Ring::new())),
            // Plain reads measure best on what is in the cache: see docs/performance.md.
            _ => Self::Plain,
        }
    }
}

/// A file or disk of known length. Each thread reads through a clone of its own.
pub(crate) struct Medium {
    device: Arc<dyn ReadAt>,
    /// The length when it was opened. Anything added later is not read.
    pub len: u64,
    pub mode: IoMode,
    method: Method,
    pub purpose: Purpose,
    bad_blocks: Arc<[Range<u64>]>,
    bounce: Vec<u8>,
}

impl Clone for Medium {
    fn clone(&self) -> Self {
        self.for_purpose(self.purpose).with_bad_blocks(self.bad_blocks.clone())
    }
}

impl Medium {
    pub fn new(device: Arc<dyn ReadAt>, len: u64, mode: IoMode, purpose: Purpose) -> Self {
        let method = if purpose == Purpose::Check { Method::Plain } else { Method::new(mode) };
        Self { device, len, mode, method, purpose, bad_blocks: Arc::default(), bounce: Vec::new() }
    }

    /// These are not read, and count as bad sectors.
    pub fn with_bad_blocks(self, bad_blocks: Arc<[Range<u64>]>) -> Self {
        Self { bad_blocks, ..self }
    }

    /// The same bytes, with none known to be bad.
    pub fn for_purpose(&self, purpose: Purpose) -> Self {
        Self::new(self.device.clone(), self.len, self.mode, purpose)
    }

    pub fn through_cache(&self) -> Self {
        self.for_purpose(Purpose::Decode).with_bad_blocks(self.bad_blocks.clone())
    }

    pub fn has_bad_blocks(&self) -> bool {
        !self.bad_blocks.is_empty()
    }

    /// Whether all of `bytes` are among the bad blocks.
    pub fn is_known_bad(&self, bytes: Range<u64>) -> bool {
        ranges::contains(&self.bad_blocks, bytes)
    }

    pub fn as_file(&self) -> Option<&File> {
        self.device.as_file()
    }

    /// Where `bytes` start, if they are within the length and none is known to be bad.
    pub fn span_at(&self, bytes: Range<u64>) -> Option<DiskSpan> {
        let (is_bad, until) = state_at(&self.bad_blocks, bytes.start);
        (!is_bad && bytes.end <= until.min(self.len))
            .then(|| self.device.clone().span_at(bytes.start))?
    }

    /// Fills `into` from `offset`, all within the length. Bytes that cannot be read are zeros, and
    /// `unreadable` is told where in `into` they are.
    pub fn read(
        &mut self,
        into: &mut [u8],
        offset: u64,
        mut unreadable: impl FnMut(Range<usize>),
    ) -> io::Result<()> {
        let mut done = 0;
        // Up to here, a read has failed and sectors are taken one by one.
        let mut careful_until = 0;
        while done < into.len() {
            let at = offset + done as u64;
            let (is_bad, same_until) = state_at(&self.bad_blocks, at);
            let until = if at < careful_until {
                same_until.min((at / SECTOR + 1) * SECTOR)
            } else {
                same_until
            };
            let rest = &mut into[done..];
            let len = (until - at).min(rest.len() as u64) as usize;
            match (!is_bad).then(|| self.read_once(&mut rest[..len], at, at < careful_until)) {
                Some(Ok(0)) => return Err(shrank()),
                Some(Ok(len)) => done += len,
                Some(Err(error)) if error.kind() == ErrorKind::Interrupted => {}
                Some(Err(error)) if self.purpose == Purpose::Protect || !is_bad_sector(&error) => {
                    return Err(error);
                }
                Some(Err(_)) if at >= careful_until => careful_until = at + len as u64,
                _ => {
                    rest[..len].fill(0);
                    unreadable(done..done + len);
                    done += len;
                }
            }
        }
        Ok(())
    }

    /// Fills `into` from `offset`, with zeros for what is absent, and tells `absent` where that is.
    pub fn read_around(
        &mut self,
        into: &mut [u8],
        offset: i64,
        mut absent: impl FnMut(Range<usize>, Absence),
    ) -> io::Result<()> {
        let within = |at: i64| (at - offset).clamp(0, into.len() as i64) as usize;
        let start = within(0);
        let end = within(self.len as i64);
        for outside in [0..start, end..into.len()].into_iter().filter(|range| !range.is_empty()) {
            into[outside.clone()].fill(0);
            absent(outside, Absence::Outside);
        }
        let unreadable =
            |bad: Range<usize>| absent(start + bad.start..start + bad.end, Absence::Unreadable);
        self.read(&mut into[start..end], (offset + start as i64).max(0) as u64, unreadable)
    }

    fn read_once(&mut self, into: &mut [u8], offset: u64, is_retry: bool) -> io::Result<usize> {
        if is_retry || self.purpose == Purpose::Check {
            return self.device.read_uncached(into, offset, &mut self.bounce);
        }
        let read = match (&mut self.method, self.device.as_file()) {
            (Method::Mapped(window), Some(file)) => window.read_at(file, self.len, into, offset),
            (Method::Uring(ring), Some(file)) => ring.read(file, into, Some(offset)),
            _ => None,
        };
        read.map_or_else(|| self.device.read_at(into, offset), Ok)
    }
}

pub(crate) fn shrank() -> io::Error {
    io::Error::new(ErrorKind::UnexpectedEof, "the file shrank while it was being read")
}
