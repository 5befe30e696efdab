//! The files that hold a set's records.
//!
//! An update writes its records to a patch, and copies them into the volumes only once the new index
//! is on the disk. Until then, and after a crash, readers take them from the patch.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use super::home::{self, Home, Stored};
use crate::format::block;
use crate::format::sidecar::{Reading, Shape};
use crate::io::device::{Device, DiskSpan, ReadAt, read_up_to};
use crate::io::disk::{self, Step};
use crate::io::medium::{Medium, Purpose};
use crate::io::staged::Commit;
use crate::parity::encoder::spare_the_cache;
use crate::parity::store::Store;
use crate::sys::access::Access;
use crate::sys::crew::lock;
use crate::sys::files;
use crate::sys::partial::Listing;
use crate::{Error, Options, StagedFile};

/// The records of a set, as one run of bytes. What is missing of them reads as zeros.
struct Volumes {
    paths: Vec<PathBuf>,
    volume_len: u64,
    record_len: u64,
    patch: Option<Patch>,
}

struct Patch {
    file: File,
    /// Where each record lies in it, by number.
    places: BTreeMap<u64, u64>,
}

impl Patch {
    fn open(home: &Home, stored: &Stored) -> io::Result<Option<Self>> {
        let file = match files::open_itself(&home.patch(stored.generation)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        let (shape, mut places) = (stored.index.shape, BTreeMap::new());
        let mut label = [0; block::LEN];
        for at in (0..file.metadata()?.len()).step_by(shape.record_len()) {
            read_up_to(&mut label, at, |into, at| files::read_at(&file, into, at))?;
            match Shape::read_label(&label) {
                Some(Reading::Label(found, number)) if found == shape => {
                    _ = places.insert(number, at)
                }
                _ => {}
            }
        }
        Ok(Some(Self { file, places }))
    }
}

impl Volumes {
    fn read(
        &self,
        into: &mut [u8],
        offset: u64,
        mut read: impl FnMut(&Device, &mut [u8], u64) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let (skip, mut len) = (offset % self.volume_len, into.len() as u64);
        if let Some(Patch { file, places }) = &self.patch {
            let within = offset % self.record_len;
            len = len.min(self.record_len - within);
            if let Some(at) = places.get(&(offset / self.record_len)) {
                return files::read_at(file, &mut into[..len as usize], at + within);
            }
        }
        let into = &mut into[..len.min(self.volume_len - skip) as usize];
        match files::open_itself(&self.paths[(offset / self.volume_len) as usize]).map(Device::new)
        {
            Err(error) if error.kind() == ErrorKind::NotFound => into.fill(0),
            device => {
                let device = device?;
                read_up_to(into, skip, |into, at| read(&device, into, at))?;
            }
        }
        Ok(into.len())
    }
}

impl ReadAt for Volumes {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        self.read(into, offset, Device::read_at)
    }

    fn read_uncached(
        &self,
        into: &mut [u8],
        offset: u64,
        bounce: &mut Vec<u8>,
    ) -> io::Result<usize> {
        self.read(into, offset, |device, into, at| device.read_uncached(into, at, bounce))
    }

    fn span_at(self: Arc<Self>, offset: u64) -> Option<DiskSpan> {
        let (path, at) =
            (self.paths.get((offset / self.volume_len) as usize)?, offset % self.volume_len);
        let len = if self.patch.is_some() { 0 } else { self.volume_len - at };
        Some(DiskSpan { device: Device::new(files::open_itself(path).ok()?).into(), at, len })
    }
}

/// Whether every volume is there, with its length.
pub(super) fn are_in_place(home: &Home, shape: &Shape) -> bool {
    shape.volumes().enumerate().all(|(number, bytes)| {
        home.volume(shape, number)
            .symlink_metadata()
            .is_ok_and(|found| found.is_file() && found.len() == bytes.end - bytes.start)
    })
}

pub(super) fn open(
    home: &Home,
    stored: &Stored,
    purpose: Purpose,
    options: &Options,
) -> Result<Store, Error> {
    let (shape, record_len) = (stored.index.shape, stored.index.shape.record_len() as u64);
    let paths = (0..shape.volumes().count()).map(|number| home.volume(&shape, number)).collect();
    let patch = Patch::open(home, stored).map_err(Error::ReadSidecar)?;
    let volumes =
        Volumes { paths, volume_len: shape.volume_records() * record_len, record_len, patch };
    let medium = Medium::new(Arc::new(volumes), shape.sidecar_len(), options.io, purpose);
    Ok(Store::new(medium, shape, are_in_place(home, &shape), options)?
        .with_table_hashes(stored.index.table_hashes.clone()))
}

/// Writes records where they belong in the volumes.
pub(super) struct Writer<'a> {
    home: &'a Home,
    shape: Shape,
    /// The volumes of a set that has no index yet. They go if it does not get one.
    unfinished: Vec<(PathBuf, Listing)>,
}

impl<'a> Writer<'a> {
    pub fn for_new_set(home: &'a Home, shape: Shape) -> io::Result<Self> {
        let mut writer = Self { home, shape, unfinished: Vec::new() };
        for number in 0..shape.volumes().count() {
            let path = home.volume(&shape, number);
            writer.unfinished.push((
                path.clone(),
                crate::io::place::Place::named(&path)
                    .and_then(|place| Listing::new(place.dir(), place.name()))?,
            ));
            disk::announce(Step::Allocate)
                .and_then(|()| home::remove_any(&path))
                .and_then(|()| files::create_private(&path))?;
        }
        Ok(writer)
    }

    pub fn put(&self, mut number: u64, mut records: &[u8]) -> io::Result<()> {
        let (each, record_len) = (self.shape.volume_records(), self.shape.record_len() as u64);
        while !records.is_empty() {
            let (part, rest) = records
                .split_at((records.len() as u64).min((each - number % each) * record_len) as usize);
            let file = self.open((number / each) as usize)?;
            disk::write_at(&file, part, number % each * record_len)?;
            spare_the_cache(&file, &self.shape, part);
            files::close(file)?;
            (number, records) = (number + part.len() as u64 / record_len, rest);
        }
        Ok(())
    }

    fn open(&self, number: usize) -> io::Result<File> {
        let path = self.home.volume(&self.shape, number);
        path.is_symlink().then(|| disk::remove(&path)).transpose()?;
        files::open_own(&path)
    }

    /// Gives every volume its length, and `access`.
    pub fn complete(&self, access: &Access, sync: bool) -> io::Result<()> {
        for (number, bytes) in self.shape.volumes().enumerate() {
            let file = self.open(number)?;
            file.set_len(bytes.end - bytes.start).and_then(|()| access.give_to(&file))?;
            sync.then(|| disk::sync(&file)).transpose()?;
        }
        sync.then(|| disk::sync_name(&self.home.volume(&self.shape, 0))).transpose().map(drop)
    }

    /// From here on an index may name the volumes, so they stay.
    pub fn keep(mut self) {
        self.unfinished.clear();
    }
}

impl Drop for Writer<'_> {
    fn drop(&mut self) {
        self.unfinished.iter().for_each(|(path, _)| _ = std::fs::remove_file(path));
    }
}

/// The patch of an update that is being made.
pub(super) struct NewPatch {
    staged: StagedFile,
    len: Mutex<u64>,
}

impl NewPatch {
    pub fn create(home: &Home, generation: u64) -> io::Result<Self> {
        Ok(Self { staged: StagedFile::create_in_place(home.patch(generation))?, len: 0.into() })
    }

    pub fn add(&self, records: &[u8]) -> io::Result<()> {
        let mut len = lock(&self.len);
        files::write_all_at(self.staged.file(), records, *len)
            .map(|()| *len += records.len() as u64)
    }

    pub fn commit(self, access: &Access) -> io::Result<()> {
        Commit { access: Some(access), time_of: None, replace: true, sync: true }.apply(self.staged)
    }
}

/// Copies any patch into the volumes, and removes it. Every copy of the index must be this one.
pub(super) fn apply_patch(home: &Home, stored: &Stored) -> io::Result<()> {
    let (shape, access) = (stored.index.shape, home::access_for(&stored.index.tree));
    let Some(Patch { file, places }) = Patch::open(home, stored)? else { return Ok(()) };
    let (writer, mut record) =
        (Writer { home, shape, unfinished: Vec::new() }, vec![0; shape.record_len()]);
    // First, since the new records may tell of a file that is more private than any before.
    writer.complete(&access, false)?;
    for (number, at) in places {
        read_up_to(&mut record, at, |into, at| files::read_at(&file, into, at))?;
        writer.put(number, &record)?;
    }
    writer.complete(&access, true)?;
    disk::remove(&home.patch(stored.generation))
}

/// Gives the volumes the access that the files now call for.
pub(super) fn restrict(home: &Home, shape: &Shape, access: &Access) -> io::Result<()> {
    let open = |number| files::open_itself(&home.volume(shape, number));
    (0..shape.volumes().count()).flat_map(open).try_for_each(|file| access.give_to(&file).map(drop))
}
