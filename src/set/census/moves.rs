//! Finding the files that are gone from their own names, among those that are new or replaced.

use std::collections::{BTreeSet, HashMap};

use super::{Census, FoundId, OldId, Owners, Reading, State};
use crate::format::Fingerprint;
use crate::format::set::{Entry, EntryKind, Version};
use crate::io::medium::Purpose;
use crate::time::Time;
use crate::{Error, Options};

/// How many files are tried for one. Those that were unpacked together may share a length and an mtime by
/// the thousand.
pub(in crate::set) const TRIES: usize = 8;

/// What a moved entry is known by: its content, and among several alike, its mtime or its name.
#[derive(PartialEq, Eq, Hash)]
struct Key {
    kind: EntryKind,
    version: Version,
    target: Vec<u8>,
    modified: Option<Time>,
    name: Option<Vec<u8>>,
}

/// The best first. What has no content is known only by its mtime or its name.
fn keys(entry: &Entry, fingerprint: Fingerprint) -> impl Iterator<Item = Key> + use<> {
    let key = |modified, name| Key {
        kind: entry.kind,
        version: Version::new(entry.len, fingerprint),
        target: entry.target().into(),
        modified,
        name,
    };
    let by_content = (entry.len > 0).then(|| key(None, None));
    [key(Some(entry.modified), None), key(None, Some(entry.name().into()))]
        .into_iter()
        .chain(by_content)
}

impl Census {
    pub fn find_moves(&mut self, purpose: Purpose, options: &Options) -> Result<(), Error> {
        let gone: Vec<_> = self.old.ids().rev().filter(|&id| self.may_have_moved(id)).collect();
        if !gone.is_empty() {
            let owners = self.owners();
            let candidates = self.candidates(&gone, &owners);
            let unmatched = self.match_by_content(&gone, &candidates, &owners, purpose, options)?;
            self.match_damaged(&gone, &unmatched);
            self.match_rotated(&gone, purpose, options)?;
        }
        self.drop_emptied_folders();
        Ok(())
    }

    fn may_have_moved(&self, id: OldId) -> bool {
        match self.state(id) {
            State::Unread => {
                self.source(id).is_some_and(|found| self.disk[found].len != self.old[id].len)
            }
            State::Differs => !self.has_known_time(id),
            State::Missing | State::Replaced => {
                self.old[id].kind != EntryKind::Torn && self.old.is_leaf(id)
            }
            State::Same | State::Appended | State::Busy | State::Dropped => false,
        }
    }

    /// The entries on the disk that have the kind and length of one that is `gone`.
    fn candidates(&self, gone: &[OldId], owners: &Owners) -> Vec<(FoundId, u64)> {
        // For each kind and length, whether any of that is missing, and not merely replaced.
        let mut is_any_missing = HashMap::<_, bool>::new();
        for &id in gone {
            *is_any_missing.entry((self.old[id].kind, self.old[id].len)).or_default() |=
                self.state(id) == State::Missing;
        }
        let is_candidate = |&(found, entry): &(FoundId, &Entry)| {
            let Some(&is_missing) = is_any_missing.get(&(entry.kind, entry.len)) else {
                return false;
            };
            match owners[found] {
                None => self.disk.is_leaf(found) && self.is_usable(found),
                Some(owner) => {
                    is_missing && matches!(self.state(owner), State::Replaced | State::Differs)
                }
            }
        };
        self.disk.iter().filter(is_candidate).map(|(found, entry)| (found, entry.len)).collect()
    }

    /// Returns the new files that are like none.
    fn match_by_content(
        &mut self,
        gone: &[OldId],
        candidates: &[(FoundId, u64)],
        owners: &Owners,
        purpose: Purpose,
        options: &Options,
    ) -> Result<Vec<FoundId>, Error> {
        let mut by_key = HashMap::<_, Vec<OldId>>::new();
        for &id in gone.iter().filter(|_| !candidates.is_empty()) {
            keys(&self.old[id], self.old[id].fingerprint)
                .for_each(|key| by_key.entry(key).or_default().push(id));
        }
        let mut unmatched = Vec::new();
        for (&(found, _), reading) in
            candidates.iter().zip(self.readings(candidates, purpose, options)?)
        {
            let mut take = |key| {
                let ids = by_key.get_mut(&key)?;
                std::iter::from_fn(|| ids.pop()).find(|&id| self.state(id) != State::Same)
            };
            let moved = match reading {
                Reading::Whole(fingerprint) => {
                    keys(&self.disk[found], fingerprint).find_map(&mut take)
                }
                Reading::HasBadSectors | Reading::Failed(_) => None,
            };
            let Some(id) = moved else {
                unmatched.extend(owners[found].is_none().then_some(found));
                continue;
            };
            self.note_moved(id, found, State::Same, owners);
        }
        Ok(unmatched)
    }

    /// A file that has moved and rotted has its length and most of its samples. It also has its mtime,
    /// or else its name in another case.
    fn match_damaged(&mut self, gone: &[OldId], new: &[FoundId]) {
        let clues = |entry: &Entry, path: Vec<u8>| {
            let name = entry.name().to_vec();
            let path = String::from_utf8_lossy(&path).to_lowercase().into_bytes();
            [
                (entry.len, Some(entry.modified), name),
                (entry.len, Some(entry.modified), Vec::new()),
                (entry.len, None, path),
            ]
        };
        let mut by_clue = HashMap::<_, Vec<OldId>>::new();
        let is_missing =
            |&&id: &&OldId| self.state(id) == State::Missing && self.old[id].has_content();
        for &id in gone.iter().filter(|_| !new.is_empty()).filter(is_missing) {
            for clue in clues(&self.old[id], self.old.path(id)) {
                by_clue.entry(clue).or_default().push(id);
            }
        }
        for &found in new {
            let path = self.disk.path(found);
            let suspects = clues(&self.disk[found], path.clone()).map(|clue| by_clue.get(&clue));
            let mut suspects =
                suspects.into_iter().flatten().flat_map(|ids| ids.iter().take(TRIES));
            let is_it = |&&id: &&OldId| {
                self.state(id) == State::Missing && self.has_most_samples(&self.old[id], found)
            };
            if let Some(&id) = suspects.find(is_it) {
                self.tracked[id].state = State::Differs;
                self.tracked[id].source = Some(found);
            }
        }
    }

    /// The replaced entries that may lie damaged under the name of another, as after a swap of names.
    pub fn damaged_under_other_names(&self, options: &Options) -> Result<BTreeSet<OldId>, Error> {
        let replaced = || self.in_state(State::Replaced).filter(|&id| self.old[id].has_content());
        let mut by_len = HashMap::<_, Vec<FoundId>>::new();
        for id in replaced() {
            if let Some(found) =
                self.source(id).filter(|&found| self.disk[found].len != self.old[id].len)
            {
                by_len.entry(self.disk[found].len).or_default().push(found);
            }
        }
        let mut damaged = BTreeSet::new();
        for id in replaced() {
            let entry = &self.old[id];
            let mut suspects = by_len.get(&entry.len).into_iter().flatten().take(TRIES);
            let Some(&found) = suspects.find(|&&found| self.has_most_samples(entry, found)) else {
                continue;
            };
            let readings = self.readings(&[(found, entry.len)], Purpose::Decode, options)?;
            let is_whole =
                matches!(readings[..], [Reading::Whole(whole)] if whole == entry.fingerprint);
            damaged.extend((!is_whole).then_some(id));
        }
        Ok(damaged)
    }

    /// A log that has grown and been rotated is the start of `NAME.1` or `NAME-DATE`.
    fn match_rotated(
        &mut self,
        gone: &[OldId],
        purpose: Purpose,
        options: &Options,
    ) -> Result<(), Error> {
        let is_unmatched = |&&id: &&OldId| {
            self.old[id].has_content() && self.state(id) != State::Same && !self.has_moved(id)
        };
        let by_path: HashMap<_, _> =
            gone.iter().filter(is_unmatched).map(|&id| (self.old.path(id), id)).collect();
        if by_path.is_empty() {
            return Ok(());
        }
        let owners = self.owners();
        let is_free = |found| {
            owners[found].is_none_or(|owner| {
                matches!(self.state(owner), State::Replaced | State::Differs)
                    && !self.has_known_time(owner)
            })
        };
        let free = self.disk.iter().filter(|&(found, entry)| {
            entry.has_content() && self.is_usable(found) && is_free(found)
        });
        let suspects = free.filter_map(|(found, entry)| {
            let path = self.disk.path(found);
            let cuts = (path.len() - entry.name().len()..path.len())
                .filter(|&at| b".-_".contains(&path[at]));
            let id = { cuts }.find_map(|at| by_path.get(&path[..at]).copied())?;
            (self.old[id].len < entry.len).then_some(((found, self.old[id].len), id))
        });
        let (files, ids): (Vec<_>, Vec<_>) = suspects.unzip();
        for ((&(found, _), id), reading) in
            files.iter().zip(ids).zip(self.readings(&files, purpose, options)?)
        {
            if matches!(reading, Reading::Whole(start) if start == self.old[id].fingerprint)
                && !self.has_moved(id)
            {
                self.note_moved(id, found, State::Appended, &owners);
            }
        }
        Ok(())
    }

    /// The file that this one was renamed over has no source left, and is not to be reverted.
    fn note_moved(&mut self, id: OldId, found: FoundId, state: State, owners: &Owners) {
        if let Some(displaced) = owners[found].filter(|&owner| self.source(owner) == Some(found)) {
            self.tracked[displaced].state = State::Replaced;
            self.tracked[displaced].source = None;
        }
        self.tracked[id].state = state;
        self.tracked[id].source = Some(found);
    }

    /// A folder is not missed if nothing in it is.
    fn drop_emptied_folders(&mut self) {
        let mut holds_missing = self.old.map(|_| None);
        for id in self.old.ids().rev() {
            if self.state(id) == State::Missing && holds_missing[id] == Some(false) {
                self.note(id, State::Dropped);
            }
            if let Some(parent) = self.old.parent(id) {
                *holds_missing[parent].get_or_insert(false) |= self.state(id) == State::Missing;
            }
        }
    }
}
