//! Noticing that a file was rewritten while it was being encoded.
//!
//! Timestamps cannot tell a rewrite from a log that grew, or from a change of mode, which do no harm. So if
//! they have moved, the file is read again. If both readings agree, it held just those bytes at some
//! moment between them.

use std::io;

use super::reader::{Event, Filler, Pace, Reader};
use crate::checksum::hash_words;
use crate::io::input::Source;
use crate::io::medium::{self, Medium};
use crate::sys::stat::{Look, Stat};
use crate::{Error, Options};

/// What was read of an input that can be read again.
pub(crate) struct Snapshot {
    file: Option<(Medium, u64, Stat)>,
    digest: u64,
}

impl Snapshot {
    pub fn before_reading(source: &Source) -> Result<Self, Error> {
        let file = match source {
            Source::Seekable { medium, start } => metadata(medium)
                .map_err(Error::Read)?
                .filter(Stat::is_file)
                .map(|before| (medium.clone(), *start, before)),
            Source::Sequential(_) => None,
        };
        Ok(Self { file, digest: 0 })
    }

    /// Notes the next block, by its hash.
    pub fn add(&mut self, hash: impl FnOnce() -> u64) {
        if self.file.is_some() {
            self.digest = hash_words(&[], [self.digest, hash()]);
        }
    }

    /// Fails unless the blocks, as `filler` makes them, were those of one version of the file.
    pub fn confirm<F: Filler>(
        self,
        options: &Options,
        filler: impl Fn() -> F,
        hash: impl Fn(&F::Block) -> u64,
    ) -> Result<(), Error> {
        let Some((medium, start, before)) = self.file else { return Ok(()) };
        let has_moved = |medium: &Medium| match metadata(medium)? {
            // A map shows zeros, not a fault, in the rest of the page where the file now ends.
            Some(now) if now.size() < medium.len => Err(medium::shrank()),
            now => Ok(now.is_some_and(|now| !before.is_untouched(&now))),
        };
        if !has_moved(&medium).map_err(Error::Read)? {
            return Ok(());
        }
        let source = Source::Seekable { medium: medium.clone(), start };
        let quiet = options.muted();
        let mut reader = Reader::start(source, &quiet, Pace::Bulk, filler)?;
        let mut digest = 0;
        while let Event::Block(block) = reader.next(None)? {
            digest = hash_words(&[], [digest, hash(&block)]);
        }
        has_moved(&medium).map_err(Error::Read)?;
        if digest == self.digest { Ok(()) } else { Err(Error::Changed) }
    }
}

fn metadata(medium: &Medium) -> io::Result<Option<Stat>> {
    medium.as_file().map(Look::stat).transpose()
}
