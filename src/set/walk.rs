//! Listing a set's folder. What cannot be listed is noted, and stops nothing else.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::vec;

use super::globs::Globs;
use super::root::{Root, overtaken};
use crate::format::Fingerprint;
use crate::format::set::{Entry, EntryKind, Id, MAX_DEPTH, Side, Tree, is_valid_name};
use crate::io::place::{Folder, Place, join_within};
use crate::rewrite::names::is_own;
use crate::rewrite::trust;
use crate::sys::stat::{FileKind, Look, Stat};
use crate::sys::{Right, names};
use crate::{Error, Options, Phase};

/// Folders that are held open, one within another. Those that lie deeper are opened again when needed.
const HELD_DEPTH: usize = 64;

/// The tree that a walk finds on the disk.
#[derive(Clone, Copy, Debug, Hash, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Found {}

impl Side for Found {}

#[derive(Default)]
pub(super) struct Listing {
    pub tree: Tree<Found>,
    /// The paths of devices, sockets and the like.
    pub passed_over: Vec<Vec<u8>>,
    /// What could not be looked at or listed, by path.
    pub failures: BTreeMap<Vec<u8>, io::Error>,
}

/// A folder on the way, and what is left to visit in it.
struct Level {
    id: Option<Id<Found>>,
    path: Vec<u8>,
    folder: Option<Folder>,
    metadata: Stat,
    rest: vec::IntoIter<Entry>,
}

struct Walk<'a> {
    root: &'a Root,
    exclude: &'a Globs,
    /// The folder that holds the parity, which may lie among the data.
    home: &'a Stat,
    listing: Listing,
    options: Options,
}

/// Lists all but what is excluded, darn's own files, and the folder `home`.
pub(super) fn walk(
    root: &Root,
    exclude: &Globs,
    home: &Stat,
    options: &Options,
) -> Result<Listing, Error> {
    let options = options.begin(Phase::Listing, None);
    let mut walk = Walk { root, exclude, home, listing: Listing::default(), options };
    let mut levels = vec![walk.list(root.top.clone(), Vec::new(), 0).map_err(Error::Read)?];
    loop {
        walk.options.progress.check()?;
        let depth = levels.len();
        let Some(level) = levels.last_mut() else { break };
        let Some(entry) = level.rest.next() else {
            levels.pop();
            continue;
        };
        let is_folder = entry.kind == EntryKind::Folder;
        let id = walk.listing.tree.push(level.id, entry);
        if is_folder {
            let path = join_within(&level.path, walk.listing.tree[id].name());
            match walk.enter(level, id, path.clone(), depth) {
                Ok(inner) => levels.push(inner),
                Err(error) => _ = walk.listing.failures.insert(path, error),
            }
        }
    }
    walk.listing.tree.shrink_to_fit();
    Ok(walk.listing)
}

impl Walk<'_> {
    fn enter(
        &mut self,
        outer: &Level,
        id: Id<Found>,
        path: Vec<u8>,
        depth: usize,
    ) -> io::Result<Level> {
        if depth >= MAX_DEPTH {
            return Err(io::Error::other("folders are nested more than 1023 deep there"));
        }
        let parent = match &outer.folder {
            Some(folder) => folder.clone(),
            None => {
                let again = self.root.top.beneath(&outer.path)?;
                again
                    .dir()
                    .stat()?
                    .is_same_file(&outer.metadata)
                    .then_some(again)
                    .ok_or_else(overtaken)?
            }
        };
        let folder = parent.at(names::to_name(self.listing.tree[id].name())?).enter()?;
        // The entry must describe the folder that is listed, which may not be the one that was seen.
        let entry = &mut self.listing.tree[id];
        let has_acl = trust::access_of(&folder)?.has_acl();
        *entry = Entry {
            has_acl,
            ..describe(entry.text.to_vec(), EntryKind::Folder, &folder.dir().stat()?)
        };
        Ok(Level { id: Some(id), ..self.list(folder, path, depth)? })
    }

    fn list(&mut self, folder: Folder, path: Vec<u8>, depth: usize) -> io::Result<Level> {
        if self.root.acts_for.is_some() {
            let access = trust::access_of(&folder)?;
            self.root.require(&access, Right::Read)?;
            self.root.require(&access, Right::Search)?;
        }
        let mut entries = Vec::new();
        for (name, _) in folder.dir().list()? {
            let place = folder.at(name);
            let name = names::to_bytes(place.name());
            if !is_valid_name(name) || self.exclude.exclude(&path, name) {
                continue;
            }
            match self.look(&place, &path) {
                Ok(entry) => entries.extend(entry),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => _ = self.listing.failures.insert(join_within(&path, name), error),
            }
        }
        self.options.progress.tell_watcher(entries.len() as u64);
        entries.sort_unstable_by(|a: &Entry, b| a.name().cmp(b.name()));
        let metadata = folder.dir().stat()?;
        let folder = (depth < HELD_DEPTH).then_some(folder);
        Ok(Level { id: None, path, folder, metadata, rest: entries.into_iter() })
    }

    /// `None` for what a set does not hold.
    fn look(&mut self, place: &Place, folder: &[u8]) -> io::Result<Option<Entry>> {
        let found = place.stat()?;
        let mut text = names::to_bytes(place.name()).to_vec();
        let is_ours = if found.is_dir() {
            found.is_same_file(self.home)
        } else {
            is_own(place.name().as_ref())
        };
        if is_ours {
            return Ok(None);
        }
        let kind = match found.kind {
            FileKind::File => EntryKind::File,
            FileKind::Folder => EntryKind::Folder,
            FileKind::Symlink => EntryKind::Symlink,
            FileKind::Pipe | FileKind::Disk(_) | FileKind::Other => {
                self.listing.passed_over.push(join_within(folder, &text));
                return Ok(None);
            }
        };
        if kind == EntryKind::Symlink {
            text.push(0);
            text.extend(names::target_bytes(&place.dir().read_link(place.name())?));
        }
        Ok(Some(describe(text, kind, &found)))
    }
}

fn describe(text: Vec<u8>, kind: EntryKind, found: &Stat) -> Entry {
    Entry {
        text: text.into(),
        kind,
        mode: found.mode,
        has_acl: false,
        owner: found.owner,
        group: found.group,
        modified: found.modified,
        changed: found.changed,
        len: if kind == EntryKind::File { found.size() } else { 0 },
        offset: 0,
        fingerprint: Fingerprint::default(),
        sketch: 0,
    }
}
