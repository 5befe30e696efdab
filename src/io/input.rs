//! An input, opened in the way that suits its kind.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::sync::Arc;

use super::device::Device;
use super::medium::{Medium, Purpose};
use super::sequential::Sequential;
use crate::sys::stat::Look;
use crate::sys::{devices, pipe};
use crate::{Error, Options};

/// Files that the kernel makes up claim no bytes, or one page, whatever they hold.
const MADE_UP_LEN: u64 = 4096;

/// The input of [`encode`](crate::encode) or [`decode`](crate::decode).
///
/// A [`File`] converts into one, and is read from its position on. If it can seek, several threads
/// read it at once, and a decoder steps over sectors that give read errors.
pub struct Input(Unopened);

enum Unopened {
    File(File),
    Reader(Box<dyn Read + Send>),
}

impl Input {
    /// Standard input, without the standard library's buffer.
    ///
    /// # Errors
    /// If the process can open no more files.
    pub fn stdin() -> io::Result<Self> {
        pipe::stdin().map(Self::from)
    }

    /// Any reader.
    pub fn reader(reader: impl Read + Send + 'static) -> Self {
        Self(Unopened::Reader(Box::new(reader)))
    }

    /// `options`, with what they leave to the kind of input decided.
    pub(crate) fn suit(&self, options: &Options) -> Options {
        let is_reused = |file: &File| {
            devices::has_records(file) || file.stat().is_ok_and(|found| found.is_block_device())
        };
        options.clone().first(
            options
                .first
                .unwrap_or_else(|| matches!(&self.0, Unopened::File(file) if is_reused(file))),
        )
    }

    pub(crate) fn open(self, options: &Options, purpose: Purpose) -> Result<Source, Error> {
        let bad_blocks =
            if purpose == Purpose::Protect { Arc::default() } else { options.bad_blocks.clone() };
        let sequential = match self.0 {
            Unopened::Reader(reader) => Sequential::of_reader(reader, bad_blocks),
            Unopened::File(file) => {
                if let Some(range) = seekable_range(&file).map_err(Error::Read)? {
                    let medium =
                        Medium::new(Arc::new(Device::new(file)), range.end, options.io, purpose);
                    let medium = medium.with_bad_blocks(bad_blocks);
                    return Ok(Source::Seekable { medium, start: range.start });
                }
                Sequential::of_file(file, options.io, bad_blocks)
            }
        };
        Ok(Source::Sequential(sequential))
    }
}

impl From<File> for Input {
    fn from(file: File) -> Self {
        Self(Unopened::File(file))
    }
}

impl std::fmt::Debug for Input {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Input").finish_non_exhaustive()
    }
}

/// From the position to the end of a disk, or of a file that knows its length. The position is
/// left at the end, as reading would leave it.
fn seekable_range(mut file: &File) -> io::Result<Option<Range<u64>>> {
    let metadata = file.stat()?;
    if !(metadata.is_file() && metadata.size() > MADE_UP_LEN || metadata.is_block_device()) {
        return Ok(None);
    }
    let Some(len) = devices::len(file)? else { return Ok(None) };
    let start = file.stream_position()?;
    file.seek(SeekFrom::Start(len))?;
    Ok(Some(start..len.max(start)))
}

pub(crate) enum Source {
    Seekable { medium: Medium, start: u64 },
    Sequential(Sequential),
}

impl Source {
    /// The bytes to come, if that is known.
    pub fn remaining(&self) -> Option<u64> {
        match self {
            Self::Seekable { medium, start } => Some(medium.len - start),
            Self::Sequential(_) => None,
        }
    }
}

/// All of a file or disk, however short, to decode from.
pub(crate) fn open_seekable(file: File, options: &Options) -> io::Result<Medium> {
    let len = devices::len(&file)?.unwrap_or(0);
    Ok(Medium::new(Arc::new(Device::new(file)), len, options.io, Purpose::Decode))
}
