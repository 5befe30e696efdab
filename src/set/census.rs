//! What has become of each of a set's files.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use memmap2::MmapMut;

use super::folder::{Folder, Globs, Listing};
use super::history;
use crate::Options;
use crate::format::set::{Entry, Id, Kind, ROOT, Tree, sketch_of, windows};
use crate::format::{Fingerprint, is_blank};
use crate::io::device::{Device, ReadAt, read_up_to};
use crate::io::feed::SHORT;
use crate::io::medium::{Medium, Purpose};
use crate::io::workers;
use crate::rewrite::target::{Reading, Target};
use crate::sys::memory::pages;

/// Stands for no entry.
pub(super) const NONE: Id = ROOT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// Its content is what was protected, under its own name or, if it has moved, another.
    Same,
    /// Its times say that it may not be, and it has not been read.
    Unread,
    /// Its content is not, and the reason has yet to be found.
    Differs,
    Edited,
    Missing,
    /// It is of no more concern: excluded, never protected whole, or a folder whose content has moved.
    Dropped,
    /// It cannot be opened.
    Failed,
}

pub(super) struct Census {
    pub folder: Folder,
    /// As protected, and as found.
    pub old: Arc<Tree>,
    pub disk: Arc<Tree>,
    pub passed_over: Vec<Vec<u8>>,
    /// For each old entry: the one found under its name, and the one that has its content now.
    pub twins: Vec<Id>,
    pub sources: Vec<Id>,
    pub states: Vec<State>,
    pub failures: HashMap<Id, io::Error>,
    /// The names in the parity's folder that are journals.
    journals: Vec<String>,
}

/// What reading a file's first bytes gave.
pub(super) enum Content {
    Read(Fingerprint),
    Unreadable,
    Failed(io::Error),
}

impl Census {
    /// Compares by names, lengths and times alone.
    pub fn take(
        folder: Folder,
        old: Arc<Tree>,
        listing: Listing,
        exclude: &Globs,
        journals: Vec<String>,
    ) -> Self {
        let Listing { tree: mut disk, passed_over } = listing;
        let (by_name, mut twins, mut states) =
            (disk.by_name(), Vec::with_capacity(old.0.len()), Vec::with_capacity(old.0.len()));
        for (_, entry) in old.iter() {
            let parent = (entry.parent != ROOT)
                .then(|| (twins[entry.parent as usize], states[entry.parent as usize]));
            let twin = match parent {
                Some((NONE, _)) => None,
                parent => disk.find(&by_name, parent.map_or(ROOT, |(twin, _)| twin), entry.name()),
            };
            let is_excluded = || {
                let folder = parent.map_or_else(Vec::new, |_| old.path(entry.parent));
                parent.is_some_and(|(_, state)| state == State::Dropped)
                    || !exclude.is_empty() && exclude.match_entry(&folder, entry.name())
            };
            states.push(match twin.map(|twin| &mut disk.0[twin as usize]) {
                None if entry.kind == Kind::Torn || is_excluded() => State::Dropped,
                None => State::Missing,
                Some(found) if found.kind != entry.kind || found.text != entry.text => {
                    State::Edited
                }
                Some(found) => {
                    found.text = entry.text.clone();
                    let is_untouched = (found.len, found.modified, found.changed)
                        == (entry.len, entry.modified, entry.changed);
                    if is_untouched || entry.kind != Kind::File {
                        State::Same
                    } else {
                        State::Unread
                    }
                }
            });
            twins.push(twin.unwrap_or(NONE));
        }
        let is_file = |&twin: &Id| twin != NONE && disk[twin].kind == Kind::File;
        let sources = twins
            .iter()
            .zip(&states)
            .map(|(twin, state)| if *state == State::Same || is_file(twin) { *twin } else { NONE })
            .collect();
        Self {
            folder,
            old,
            disk: disk.into(),
            passed_over,
            twins,
            sources,
            states,
            failures: HashMap::new(),
            journals,
        }
    }

    pub fn state(&self, id: Id) -> State {
        self.states[id as usize]
    }

    pub fn in_state(&self, state: State) -> impl Iterator<Item = Id> {
        self.old.ids().filter(move |&id| self.state(id) == state)
    }

    /// Where the content of an old entry now is, whole or not.
    pub fn source(&self, id: Id) -> Option<Id> {
        Some(self.sources[id as usize]).filter(|&source| source != NONE)
    }

    pub fn has_moved(&self, id: Id) -> bool {
        self.state(id) == State::Same && self.sources[id as usize] != self.twins[id as usize]
    }

    /// Whether a repair of it was interrupted, so that its time says nothing.
    pub fn has_journal(&self, id: Id) -> bool {
        !self.journals.is_empty()
            && self.journals.contains(&history::journal_name(&self.old.path(id)))
    }

    pub fn has_its_time(&self, id: Id) -> bool {
        self.source(id)
            .is_some_and(|found| self.old[id].modified.matches(self.disk[found].modified))
    }

    /// Sets apart the files with a new time that a glance shows to have been edited.
    pub fn glance(&mut self) {
        for id in self.old.ids() {
            if self.state(id) == State::Unread && !self.has_its_time(id) && !self.has_journal(id) {
                // After an error, reading it in full will tell.
                if matches!(self.resembles(&self.old[id], self.sources[id as usize]), Ok(false)) {
                    self.states[id as usize] = State::Edited;
                }
            }
        }
    }

    /// Whether damage could have made the file `found` of what was protected as `entry`.
    fn resembles(&self, entry: &Entry, found: Id) -> io::Result<bool> {
        let len = self.disk[found].len;
        if len > entry.len || len == 0 {
            return Ok(len == 0);
        }
        let device = Device::new(self.folder.open(&self.disk, found)?);
        let (mut present, mut alike) = (0, 0);
        for (number, window) in
            windows(entry.len).into_iter().enumerate().filter(|(_, window)| window.end <= len)
        {
            let bytes = &mut [0; 32][..(window.end - window.start) as usize];
            read_up_to(bytes, window.start, |into, at| device.read_at(into, at))?;
            let is_decayed = is_blank(bytes) && matches!(bytes[0], 0 | 0xff);
            present += 1;
            alike += usize::from(
                is_decayed || sketch_of(number, bytes) == entry.sketch & 0xffff << (16 * number),
            );
        }
        Ok(if len == entry.len { alike > 0 } else { 2 * alike > present || present == 0 })
    }

    /// Reads the files that are `wanted`, and finds which have the content that was protected.
    pub fn read(
        &mut self,
        wanted: impl Fn(&Self, Id) -> bool,
        purpose: Purpose,
        options: &Options,
    ) {
        let mut files = Vec::new();
        for id in self
            .old
            .ids()
            .filter(|&id| self.old[id].kind == Kind::File && wanted(self, id))
            .collect::<Vec<_>>()
        {
            match self.source(id).map(|found| (found, self.disk[found].len)) {
                Some((found, len)) if len >= self.old[id].len => {
                    files.push((id, (found, self.old[id].len)))
                }
                _ => self.states[id as usize] = State::Differs,
            }
        }
        let contents = self.contents(files.iter().map(|(_, file)| *file), purpose, options);
        for ((id, (found, len)), content) in files.into_iter().zip(contents) {
            self.states[id as usize] = match content {
                Content::Read(fingerprint) if fingerprint != self.old[id].fingerprint => {
                    State::Differs
                }
                Content::Read(_) if self.disk[found].len == len => State::Same,
                Content::Read(_)
                    if !self.has_journal(id) && self.has_content_after(id, options) =>
                {
                    State::Edited
                }
                Content::Read(_) | Content::Unreadable => State::Differs,
                Content::Failed(error) => {
                    self.failures.insert(id, error);
                    State::Failed
                }
            };
        }
    }

    /// Whether the file goes on past its old length with more than padding, or may.
    pub fn has_content_after(&self, id: Id, options: &Options) -> bool {
        let (path, len) =
            (self.folder.path(&self.disk.path(self.sources[id as usize])), self.old[id].len);
        Target::open(&path, options, Purpose::Decode)
            .and_then(|target| target.has_content_after(len))
            .unwrap_or(true)
    }

    /// Looks among the new and the edited for what is gone from its own name.
    pub fn find_moves(&mut self, purpose: Purpose, options: &Options) {
        let (old, disk) = (self.old.clone(), self.disk.clone());
        let mut gone = HashMap::<_, Vec<Id>>::new();
        let may_have_moved = |&id: &Id| match self.state(id) {
            State::Unread => self.source(id).is_some_and(|found| disk[found].len != old[id].len),
            State::Differs => !self.has_its_time(id) && !self.has_journal(id),
            state => {
                matches!(state, State::Missing | State::Edited)
                    && old[id].kind != Kind::Torn
                    && old.is_leaf(id)
            }
        };
        for id in old.ids().rev().filter(may_have_moved) {
            gone.entry((old[id].kind, old[id].len)).or_default().push(id);
        }
        let owners = self.owners();
        let is_candidate = |&(found, entry): &(Id, &Entry)| match (
            owners[found as usize],
            gone.get(&(entry.kind, entry.len)),
        ) {
            (_, None) => false,
            (NONE, _) => disk.is_leaf(found),
            (owner, Some(ids)) => {
                matches!(self.state(owner), State::Edited | State::Differs)
                    && ids.iter().any(|&id| self.state(id) == State::Missing)
            }
        };
        let candidates: Vec<_> =
            disk.iter().filter(is_candidate).map(|(found, entry)| (found, entry.len)).collect();

        // What has no content is known by its time, or failing that its name.
        let keys = |entry: &Entry, fingerprint| {
            let key = |time, name: &[u8]| {
                (entry.kind, entry.len, fingerprint, entry.target().to_vec(), time, name.to_vec())
            };
            let by_content = (entry.len > 0).then(|| key(None, b""));
            [Some(key(Some(entry.modified), b"")), Some(key(None, entry.name())), by_content]
                .into_iter()
                .flatten()
                .collect::<Vec<_>>()
        };
        let mut by_key = HashMap::<_, Vec<Id>>::new();
        for &id in gone.values().flatten().filter(|_| !candidates.is_empty()) {
            keys(&old[id], old[id].fingerprint)
                .into_iter()
                .for_each(|key| by_key.entry(key).or_default().push(id));
        }
        for (&(found, _), content) in
            candidates.iter().zip(self.contents(candidates.iter().copied(), purpose, options))
        {
            let Content::Read(fingerprint) = content else { continue };
            let mut take = |key| {
                let ids = by_key.get_mut(&key)?;
                std::iter::from_fn(|| ids.pop()).find(|&id| self.state(id) != State::Same)
            };
            let Some(id) = keys(&disk[found], fingerprint).into_iter().find_map(&mut take) else {
                continue;
            };
            if let Some(state) = self
                .states
                .get_mut(owners[found as usize] as usize)
                .filter(|state| **state == State::Differs)
            {
                *state = State::Edited;
            }
            (self.states[id as usize], self.sources[id as usize]) = (State::Same, found);
        }
        self.drop_emptied_folders();
    }

    /// A folder is not missed if nothing in it is.
    fn drop_emptied_folders(&mut self) {
        let mut is_missed = vec![None; self.old.0.len()];
        for (id, entry) in self.old.clone().iter().rev() {
            if self.state(id) == State::Missing && is_missed[id as usize] == Some(false) {
                self.states[id as usize] = State::Dropped;
            }
            if let Some(parent) = is_missed.get_mut(entry.parent as usize) {
                *parent = Some(*parent == Some(true) || self.state(id) == State::Missing);
            }
        }
    }

    /// For each entry found, the old one whose content it has or should have.
    pub fn owners(&self) -> Vec<Id> {
        let mut owners = vec![NONE; self.disk.0.len()];
        let by_name = self
            .old
            .ids()
            .filter(|&id| !self.has_moved(id))
            .map(|id| (id, self.twins[id as usize]));
        let by_content = self
            .old
            .ids()
            .filter(|&id| self.has_moved(id))
            .map(|id| (id, self.sources[id as usize]));
        by_name
            .chain(by_content)
            .filter(|(_, found)| *found != NONE)
            .for_each(|(id, found)| owners[found as usize] = id);
        owners
    }

    /// Reads so many bytes of each of these entries that were found.
    pub fn contents(
        &self,
        files: impl Iterator<Item = (Id, u64)> + Clone,
        purpose: Purpose,
        options: &Options,
    ) -> Vec<Content> {
        const JOBS_AT_ONCE: usize = 1 << 14;
        let read = |(found, len), buffer: &mut [u8]| {
            let device = Arc::new(Device::new(self.folder.open(&self.disk, found)?));
            let mut medium = Medium::new(device, len, options.io, purpose);
            let Some(bytes) = usize::try_from(len).ok().and_then(|len| buffer.get_mut(..len))
            else {
                return Reading::of(&medium, 0..len, options).map_err(io::Error::from);
            };
            let mut has_unreadable = false;
            medium.read(bytes, 0, |_| has_unreadable = true)?;
            options.progress.advance(bytes.len());
            Ok(Reading { fingerprint: Fingerprint::of_rows(0, bytes), has_unreadable })
        };
        let read = |buffer: &mut MmapMut, (file, content): (_, &mut Content)| {
            *content = match read(file, buffer) {
                Ok(Reading { fingerprint, has_unreadable: false }) => Content::Read(fingerprint),
                Ok(_) => Content::Unreadable,
                Err(error) => Content::Failed(error),
            };
        };
        let mut contents: Vec<_> =
            files.clone().map(|_| Content::Read(Fingerprint::default())).collect();
        let mut buffers: Vec<_> = (0..options.workers()).map(|_| pages(SHORT as usize)).collect();
        let mut jobs = files.zip(&mut contents).filter(|((_, len), _)| *len > 0).peekable();
        while jobs.peek().is_some() {
            // Threads share the short files, and each long one in turn, so that a disk need not seek.
            let (short, long): (Vec<_>, Vec<_>) =
                jobs.by_ref().take(JOBS_AT_ONCE).partition(|((_, len), _)| *len <= SHORT);
            workers::for_each(&mut buffers, short.into_iter(), read);
            long.into_iter().for_each(|job| read(&mut buffers[0], job));
        }
        contents
    }
}

/// Whether reading failed only because a program has removed or cut the file since the walk.
pub(super) fn is_overtaken(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof)
}
