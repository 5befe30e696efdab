//! The bytes that a file should have, wherever they come from.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::root::Root;
use crate::format::Fingerprint;
use crate::format::set::{Entry, Version, sketch_of, windows};
use crate::format::sidecar::ROW_LEN;
use crate::io::device::{Device, ReadAt};
use crate::io::medium::{Medium, Purpose};
use crate::rewrite::Visit;
use crate::rewrite::target::Reading;
use crate::sys::stat::Look;
use crate::{Error, IoMode, Options};

/// Some bytes, followed by zeros for ever. They may be wrong until [`is`](Self::is) has confirmed them.
#[derive(Clone)]
pub(super) struct Content(Arc<dyn ReadAt>);

impl Content {
    /// `bytes` must fill all that it is asked for.
    pub fn new(bytes: impl ReadAt + 'static) -> Self {
        Self(Arc::new(bytes))
    }

    pub fn empty() -> Self {
        Self::new(Zeros)
    }

    /// What is there of the file at `path`, with zeros for bad sectors.
    pub fn of_file(root: &Root, path: Vec<u8>) -> Self {
        Self::new(OnDisk { root: root.clone(), path })
    }

    pub fn read(&self, into: &mut [u8], offset: u64) -> io::Result<()> {
        self.0.read_at(into, offset).map(drop)
    }

    /// Whether it begins with just this version. Bytes that cannot be read are not that.
    pub fn is(&self, version: Version, options: &Options) -> Result<bool, Error> {
        match self.fingerprint(version.len, options) {
            Ok(fingerprint) => Ok(fingerprint == version.fingerprint()),
            Err(Error::Read(error)) if super::root::is_overtaken(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    fn fingerprint(&self, len: u64, options: &Options) -> Result<Fingerprint, Error> {
        let medium = Medium::new(self.0.clone(), len, IoMode::Plain, Purpose::Decode);
        Ok(Reading::of(&medium, 0..len, &options.muted())?.fingerprint)
    }

    /// `entry`, with the fingerprint and the sketch of this content.
    pub fn describe(&self, entry: Entry, options: &Options) -> Result<Entry, Error> {
        let mut sketch = 0;
        for (number, window) in windows(entry.len).into_iter().enumerate().filter(|_| entry.len > 0)
        {
            let mut bytes = vec![0; (window.end - window.start) as usize];
            self.read(&mut bytes, window.start).map_err(Error::Read)?;
            sketch |= sketch_of(number, &bytes);
        }
        Ok(Entry { fingerprint: self.fingerprint(entry.len, options)?, sketch, ..entry })
    }

    /// Shows `visit` these rows of its first `len` bytes.
    pub fn visit_rows(&self, rows: &[Range<u64>], len: u64, visit: Visit) -> Result<(), Error> {
        const AT_ONCE: u64 = 256;
        let mut bytes = Vec::new();
        for run in rows {
            for first in run.clone().step_by(AT_ONCE as usize) {
                let at = first * ROW_LEN as u64;
                let end = len.min(run.end.min(first + AT_ONCE) * ROW_LEN as u64);
                bytes.resize((end - at) as usize, 0);
                self.read(&mut bytes, at).map_err(Error::Read)?;
                let mut rows = (at..).step_by(ROW_LEN).zip(bytes.chunks(ROW_LEN));
                rows.try_for_each(|(at, row)| visit(at, row))?;
            }
        }
        Ok(())
    }

    /// Shows `visit` every row of its first `len` bytes.
    pub fn visit_all(&self, len: u64, visit: Visit) -> Result<(), Error> {
        self.visit_rows(std::slice::from_ref(&(0..len.div_ceil(ROW_LEN as u64))), len, visit)
    }
}

struct Zeros;

impl ReadAt for Zeros {
    fn read_at(&self, into: &mut [u8], _: u64) -> io::Result<usize> {
        into.fill(0);
        Ok(into.len())
    }
}

struct OnDisk {
    root: Root,
    path: Vec<u8>,
}

impl ReadAt for OnDisk {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        let file = self.root.open(&self.path)?;
        let len = file.stat()?.size();
        let mut medium =
            Medium::new(Arc::new(Device::new(file)), len, IoMode::Plain, Purpose::Decode);
        medium.read_around(into, offset as i64, |_, _| {}).map(|()| into.len())
    }
}
