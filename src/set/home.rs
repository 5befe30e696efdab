//! The folder that holds a set's parity, and the copies of its index there.
//!
//! A set is whichever complete index has the highest generation, so that the first copy to be renamed
//! switches from the old set to the new. What only the old one needs stays until all have been.

use std::fs::{self};
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::layout;
use crate::format::set::words::{self, Gatherer};
use crate::format::set::{Index, Kind, Tree};
use crate::format::sidecar::Shape;
use crate::io::device::Device;
use crate::io::disk;
use crate::io::medium::{Medium, Purpose};
use crate::io::staged;
use crate::rewrite::lock::{Lock, Mode};
use crate::sys::access::{self, Access};
use crate::sys::stat::{Look, Stat};
use crate::sys::{files, names};
use crate::{Error, Options, StagedFile};

pub(super) const USUAL_NAME: &str = ".dpar";

const COPIES: [&str; 3] = ["index-1", "index-2", "index-3"];

pub(super) struct Home {
    pub path: PathBuf,
    pub metadata: Stat,
    _lock: Lock,
}

/// A set, as its index was found.
pub(super) struct Stored {
    pub index: Index,
    pub generation: u64,
    /// Whether every copy of the index is there and right.
    pub has_all_copies: bool,
}

pub(super) fn path_of(folder: &Path, options: &Options) -> PathBuf {
    options.parity.clone().unwrap_or_else(|| folder.join(USUAL_NAME))
}

/// Whether there is any copy of an index in `home`.
pub(super) fn has_index(home: &Path) -> bool {
    COPIES.iter().any(|name| home.join(name).stat_itself().is_ok())
}

impl Home {
    /// Waits until no other run is in the way. With `creates`, the folder is made if need be.
    pub fn lock(
        folder: &Path,
        mode: Mode,
        creates: bool,
        options: &Options,
    ) -> Result<Self, Error> {
        let (path, data) = (path_of(folder, options), folder.stat().map_err(Error::Read)?);
        if !data.is_dir() {
            return Err(Error::Unsuitable("only a folder can have a set"));
        }
        if mode == Mode::Write && options.parity.is_none() && path.is_symlink() {
            return Err(Error::Unsuitable(
                "its .dpar is a symbolic link, which is not written through; name the place as its parity",
            ));
        }
        match creates.then(|| fs::create_dir(&path)) {
            Some(Err(error)) if error.kind() != ErrorKind::AlreadyExists => {
                return Err(Error::Write(error));
            }
            _ => {}
        }
        let metadata = match path.stat() {
            Err(error) if error.kind() == ErrorKind::NotFound => return Err(Error::NoSet),
            found => found.map_err(Error::ReadSidecar)?,
        };
        if !metadata.is_dir() || metadata.is_same_file(&data) {
            return Err(Error::Unsuitable(
                "the parity of a set needs a folder, other than the set's own",
            ));
        }
        Ok(Self { _lock: Lock::take(&path, mode).map_err(Error::ReadSidecar)?, path, metadata })
    }

    /// With [`Purpose::Protect`], no more of the copies is read than it takes to get the index.
    pub fn load(&self, purpose: Purpose, options: &Options) -> Result<Stored, Error> {
        let (mut copies, mut failure) = (Vec::new(), None);
        for name in COPIES {
            let open = |file: fs::File| Ok((file.stat()?, file));
            match files::open_itself(&self.path.join(name)).and_then(open) {
                // An empty one is what a power cut leaves of a new set.
                Ok((found, file)) if found.is_file() && found.size() > 0 => {
                    copies.push((found.size(), file))
                }
                Err(error) if error.kind() != ErrorKind::NotFound => failure = Some(error),
                _ => {}
            }
        }
        let Some(longest) = copies.iter().map(|(len, _)| *len).max() else {
            return Err(failure.map_or(Error::NoSet, Error::ReadSidecar));
        };
        let (mut gatherer, mut heads, checks_all) =
            (Gatherer::default(), Vec::new(), purpose != Purpose::Protect);
        for (len, file) in copies {
            let medium = Medium::new(
                Arc::new(Device::new(file)),
                len,
                options.io,
                if checks_all { purpose } else { Purpose::Decode },
            );
            let copy = io::BufReader::with_capacity(64 << 10, InOrder(medium, 0));
            heads.push(
                gatherer
                    .add(copy, len, longest, checks_all, options.backend)
                    .map_err(Error::ReadSidecar)?,
            );
        }
        let unreadable =
            gatherer.newer.map_or(Error::NotIndex, |version| Error::NewerFormat { version });
        let Some((head, bytes)) = gatherer.finish() else { return Err(unreadable) };
        let index = Index::parse(&bytes).ok_or(Error::NotIndex)?;
        let has_all_copies =
            heads == vec![Some(head); layout::index_copies(bytes.len() as u64, index.tree.files())];
        Ok(Stored { index, generation: head.generation, has_all_copies })
    }

    /// Writes every copy of `index`, so that no want of room can come between their renamings.
    pub fn stage(
        &self,
        index: &Index,
        generation: u64,
        sync: bool,
        options: &Options,
    ) -> Result<StagedIndex, Error> {
        let (bytes, access) = (index.to_bytes(), access_for(&index.tree));
        let (wanted, spare) =
            COPIES.split_at(layout::index_copies(bytes.len() as u64, index.tree.files()));
        let write = |name: &&str| {
            let staged = StagedFile::create_in_place(self.path.join(name))?;
            words::write(&bytes, generation, options.backend, staged.file())?;
            staged.complete(Some(&access), None)?;
            sync.then(|| disk::sync(staged.file())).transpose().map(|_| staged)
        };
        let copies = wanted.iter().map(write).collect::<io::Result<_>>().map_err(Error::Write)?;
        Ok(StagedIndex {
            copies,
            spare: spare.iter().map(|name| self.path.join(name)).collect(),
            sync,
        })
    }

    pub fn volume(&self, shape: &Shape, number: usize) -> PathBuf {
        self.path.join(format!("parity-{:016x}-{}", shape.time.0, number + 1))
    }

    /// The records of this generation that have yet to be put in the volumes.
    pub fn patch(&self, generation: u64) -> PathBuf {
        self.path.join(format!("patch-{generation:016x}"))
    }

    pub fn names(&self) -> io::Result<Vec<String>> {
        let names =
            fs::read_dir(&self.path)?.map(|entry| Ok(entry?.file_name().into_string().ok()));
        names.filter_map(Result::transpose).collect()
    }

    /// Removes the volumes and patches of other sets than this one, which has no patch left.
    pub fn tidy(&self, shape: &Shape) -> Result<(), Error> {
        let own = format!("parity-{:016x}-", shape.time.0);
        let is_stale = |name: &&String| {
            let id = name
                .strip_prefix("parity-")
                .or(name.strip_prefix("patch-"))
                .and_then(|rest| rest.get(..16));
            id.is_some_and(|id| u64::from_str_radix(id, 16).is_ok()) && !name.starts_with(&own)
                || staged::is_temporary(names::to_bytes(name))
        };
        let tidy = || {
            self.names()?
                .iter()
                .filter(is_stale)
                .try_for_each(|name| remove_any(&self.path.join(name)))
        };
        tidy().map_err(Error::Write)
    }
}

pub(super) struct StagedIndex {
    copies: Vec<StagedFile>,
    spare: Vec<PathBuf>,
    sync: bool,
}

impl StagedIndex {
    /// Makes it the set.
    pub fn commit(self) -> Result<(), Error> {
        let renamed = self.copies.into_iter().try_for_each(|copy| copy.take_name(true, self.sync));
        renamed
            .and_then(|()| self.spare.iter().try_for_each(|path| remove_any(path)))
            .map_err(Error::Write)
    }
}

pub(super) fn remove_any(path: &Path) -> io::Result<()> {
    match disk::remove(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome,
    }
}

/// Parity tells of every file's content, so it is for those who may read them all: everyone, or their
/// one owner, or else whoever made it.
pub(super) fn access_for(tree: &Tree) -> Access {
    let mut entries = tree.0.iter().filter(|entry| entry.kind != Kind::Link);
    let is_public = entries.clone().all(|entry| {
        let needed = if entry.kind == Kind::Folder { 0o055 } else { 0o044 };
        entry.mode & needed == needed && !entry.has_acl
    });
    let first = entries.next().filter(|first| entries.all(|entry| entry.owner == first.owner));
    let (owner, group) = first.map_or_else(access::own_ids, |first| (first.owner, first.group));
    Access::new(owner, group, if is_public { 0o644 } else { 0o600 })
}

/// Reads a medium from its start, with zeros for bad sectors.
struct InOrder(Medium, u64);

impl Read for InOrder {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = (self.0.len - self.1).min(into.len() as u64) as usize;
        self.0.read(&mut into[..len], self.1, drop)?;
        self.1 += len as u64;
        Ok(len)
    }
}
