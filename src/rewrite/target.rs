//! A user's file, as it was when it was opened.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use crate::format::{Fingerprint, is_blank};
use crate::io::device::Device;
use crate::io::feed;
use crate::io::medium::{Medium, Purpose};
use crate::sys::access::Access;
use crate::sys::stat::{Look, Stat};
use crate::sys::{devices, files};
use crate::time::Time;
use crate::{Error, Options};

pub(crate) struct Target {
    pub path: PathBuf,
    device: Arc<Device>,
    pub metadata: Stat,
    pub medium: Medium,
}

impl Target {
    /// A file that may have a sidecar.
    pub fn open(path: &Path, options: &Options, purpose: Purpose) -> Result<Self, Error> {
        let refusal = Error::Unsuitable(
            "only a regular file can have a sidecar, or a disk if that is kept elsewhere",
        );
        match Self::open_file_or_disk(path, options, purpose) {
            Err(Error::Unsuitable(_)) => Err(refusal),
            Ok(target) if target.is_disk() && options.parity.is_none() => Err(refusal),
            outcome => outcome,
        }
    }

    pub fn open_file_or_disk(
        path: &Path,
        options: &Options,
        purpose: Purpose,
    ) -> Result<Self, Error> {
        // Opening a FIFO would wait for a writer.
        let found = path.stat().map_err(Error::Read)?;
        if !(found.is_file() || found.is_block_device()) {
            return Err(Error::Unsuitable("only a file or a disk can be mended where it lies"));
        }
        File::open(path)
            .and_then(|file| Self::of(path, file, options, purpose))
            .map_err(Error::Read)
    }

    pub fn of(path: &Path, file: File, options: &Options, purpose: Purpose) -> io::Result<Self> {
        let (metadata, device) = (file.stat()?, Arc::new(Device::new(file)));
        let len = if metadata.is_file() {
            metadata.size()
        } else {
            devices::len(&device.file)?.unwrap_or(0)
        };
        let medium = Medium::new(device.clone(), len, options.io, purpose);
        Ok(Self { path: path.into(), device, metadata, medium })
    }

    /// The same file as it is now, to be read from the medium.
    pub fn afresh(&self, options: &Options) -> Result<Self, Error> {
        let file = self.file().try_clone();
        file.and_then(|file| Self::of(&self.path, file, options, Purpose::Check))
            .map_err(Error::Read)
    }

    pub fn file(&self) -> &File {
        &self.device.file
    }

    pub fn len(&self) -> u64 {
        self.medium.len
    }

    pub fn is_disk(&self) -> bool {
        !self.metadata.is_file()
    }

    /// A disk has none of its own.
    pub fn time(&self) -> Time {
        if self.is_disk() { Time(0, 0) } else { self.metadata.modified }
    }

    /// Who may use a file of darn's that tells of this one's content.
    pub fn access_for_own_files(&self) -> io::Result<Access> {
        Access::of(self.file()).map(Access::without_privilege)
    }

    /// Passes `outcome` on, unless the file has been changed or replaced since it was opened.
    pub fn unless_changed<T>(&self, outcome: Result<T, Error>) -> Result<T, Error> {
        let named = match self.path.stat() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Err(Error::Changed),
            named => named.map_err(Error::Read)?,
        };
        let is_same = self.metadata.is_same_file(&named) && self.metadata.is_untouched(&named);
        if is_same { outcome } else { Err(Error::Changed) }
    }

    /// Whether it goes on past `len` with more than the zeros or ones that media and copiers pad with.
    pub fn has_content_after(&self, len: u64) -> Result<bool, Error> {
        self.has_content_within(len..self.len())
    }

    pub fn has_content_within(&self, bytes: Range<u64>) -> Result<bool, Error> {
        const CHUNK_LEN: u64 = 1 << 20;
        let (mut medium, mut chunk) = (self.medium.clone(), Vec::new());
        for at in bytes.clone().step_by(CHUNK_LEN as usize) {
            chunk.resize((bytes.end - at).min(CHUNK_LEN) as usize, 0);
            medium.read(&mut chunk, at, drop).map_err(Error::Read)?;
            if !is_blank(&chunk) || !matches!(chunk[0], 0 | 0xff) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Whether a program has it open for writing, as far as the system tells.
    pub fn has_writer(&self) -> bool {
        // A process that is being started holds its parent's files for a moment.
        [0, 5, 50].into_iter().all(|millis| {
            std::thread::sleep(Duration::from_millis(millis));
            files::has_writer(self.file())
        })
    }
}

/// What a pass over some rows of a file found.
#[derive(Clone, Copy, Default)]
pub(crate) struct Reading {
    /// With zeros for what is unreadable, or past the end.
    pub fingerprint: Fingerprint,
    pub has_unreadable: bool,
}

impl Reading {
    /// Reads `bytes`, whose rows are counted from their start.
    pub fn of(medium: &Medium, bytes: Range<u64>, options: &Options) -> Result<Self, Error> {
        let shares = feed::sweep(
            medium,
            feed::cut(bytes.clone(), feed::CHUNK_LEN),
            options,
            |share: &mut Self, chunk| {
                share.fingerprint += Fingerprint::of_rows(chunk.request.tag - bytes.start, chunk);
                share.has_unreadable |= chunk.unreadable() > 0;
                options.progress.advance(chunk.len());
            },
        );
        let shares = shares.map_err(Error::Read)?;
        Ok(Self {
            fingerprint: shares.iter().map(|share| share.fingerprint).sum(),
            has_unreadable: shares.iter().any(|share| share.has_unreadable),
        })
    }
}

/// The error for what was written and synced, and is not on the medium.
pub(crate) fn did_not_stick() -> Error {
    Error::Write(io::Error::other("what was written does not read back from the medium"))
}
