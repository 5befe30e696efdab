//! What a power cut may leave of a folder: all that was synced, and any part of the rest.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use rand::Rng;

use crate::io::disk::Step;
use crate::rewrite::names::is_own;
use crate::sys::stat::Look;
use crate::sys::times::mark_changed;
use crate::testing::wait;
use crate::time::Time;

type Inode = u64;
type Content = (Vec<u8>, SystemTime);

pub struct Disk {
    folder: PathBuf,
    /// Kept open, so that their numbers are not used again, with their content when last synced.
    inodes: BTreeMap<Inode, (File, Option<Content>)>,
    synced_names: BTreeMap<OsString, Inode>,
    /// The changes of name since then. Each happens whole or not at all.
    renamings: Vec<Vec<(OsString, Option<Inode>)>>,
    names: BTreeMap<OsString, Inode>,
}

fn content(file: &File) -> Content {
    let metadata = file.metadata().unwrap();
    let mut bytes = vec![0; metadata.len() as usize];
    file.read_exact_at(&mut bytes, 0).unwrap();
    (bytes, metadata.modified().unwrap())
}

pub fn lay(path: &Path, bytes: &[u8], time: SystemTime) {
    fs::write(path, bytes).unwrap();
    File::open(path).unwrap().set_modified(time).unwrap();
}

pub fn changed(path: &Path) -> Time {
    path.stat().unwrap().changed
}

/// Files that are laid one after the other may or may not share a tick of the clock.
pub fn make_newer(path: &Path, than: &Path) {
    wait::until("the clock has moved on", || {
        let is_newer = changed(path) > changed(than);
        if !is_newer {
            mark_changed(&File::open(path).unwrap()).unwrap();
        }
        is_newer
    });
}

impl Disk {
    /// All that is in `folder` now counts as synced.
    pub fn new(folder: &Path) -> Self {
        let (inodes, names) = Default::default();
        let mut disk = Self {
            folder: folder.into(),
            inodes,
            synced_names: BTreeMap::new(),
            renamings: Vec::new(),
            names,
        };
        disk.note(Step::SyncFolder);
        disk.inodes.values_mut().for_each(|(file, synced)| *synced = Some(content(file)));
        disk
    }

    pub fn note(&mut self, step: Step) {
        let mut names = BTreeMap::new();
        for entry in fs::read_dir(&self.folder).unwrap().flatten() {
            names.insert(entry.file_name(), self.open(&entry.path()));
        }
        let changed = names
            .keys()
            .chain(self.names.keys())
            .filter(|name| names.get(*name) != self.names.get(*name));
        self.renamings.push(changed.map(|name| (name.clone(), names.get(name).copied())).collect());
        self.names = names;
        match step {
            Step::Sync(file) => {
                let inode = self.open(
                    format!("/proc/self/fd/{}", std::os::fd::AsRawFd::as_raw_fd(file)).as_ref(),
                );
                self.inodes.entry(inode).and_modify(|(file, synced)| *synced = Some(content(file)));
            }
            Step::SyncFolder => {
                (self.synced_names, self.renamings) = (self.names.clone(), Vec::new())
            }
            _ => {}
        }
    }

    fn open(&mut self, path: &Path) -> Inode {
        let inode = path.metadata().unwrap().ino();
        self.inodes.entry(inode).or_insert_with(|| (File::open(path).unwrap(), None));
        inode
    }

    pub fn cut_power(&mut self, rng: &mut impl Rng) {
        self.note(Step::Change);
        let mut names = self.synced_names.clone();
        for (name, inode) in self.renamings.iter().filter(|_| rng.random()).flatten() {
            _ = match inode {
                Some(inode) => names.insert(name.clone(), *inode),
                None => names.remove(name),
            };
        }
        let mut files: Vec<_> =
            names.iter().map(|(name, inode)| (name, &self.inodes[inode])).collect();
        // Times of change cannot be set, so their order is kept. A file that ties with one of darn's
        // own counts as the newer, and must not come out older.
        files.sort_by_key(|(name, (file, _))| {
            (file.stat().unwrap().changed, !is_own(name.as_ref()))
        });
        self.names.keys().for_each(|name| fs::remove_file(self.folder.join(name)).unwrap());
        let mut previous: Option<PathBuf> = None;
        for (name, (file, synced)) in files {
            let now = content(file);
            let versions = [synced.clone().unwrap_or((Vec::new(), now.1)), now];
            let mut pick = || &versions[rng.random_range(0..2)];
            let mut bytes = vec![0; pick().0.len()];
            for (at, page) in (0..).step_by(4096).zip(bytes.chunks_mut(4096)) {
                page.iter_mut()
                    .zip(pick().0.iter().skip(at))
                    .for_each(|(byte, kept)| *byte = *kept);
            }
            let path = self.folder.join(name);
            lay(&path, &bytes, pick().1);
            if let Some(previous) = previous.replace(path.clone()) {
                make_newer(&path, &previous);
            }
        }
        *self = Self::new(&self.folder);
    }
}
