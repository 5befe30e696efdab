//! What the shelf says of a census, before anything is judged.
//!
//! A rebuild takes in a file that is in doubt, and shelves what was protected as disputed. The index then
//! holds what may be the damage, and must not be taken for the last word on that file.

use std::collections::{BTreeMap, BTreeSet};

use super::aside::named_for;
use super::census::{Census, Reading, State, TRIES};
use super::open::Set;
use super::scope::lineage;
use crate::format::set::kept::{Item, Standing};
use crate::format::set::{Entry, EntryKind};
use crate::io::medium::Purpose;
use crate::{Error, Options};

impl Set {
    pub fn reconcile(&mut self, census: &mut Census, options: &Options) -> Result<(), Error> {
        if self.shelf.list.items.is_empty() {
            return Ok(());
        }
        self.follow_moves(census);
        self.follow_missing(census);
        self.note_returns(census, options)
    }

    /// The earlier versions of a file go where it has been moved.
    fn follow_moves(&mut self, census: &Census) {
        let moved = census.old().ids().filter(|&id| census.has_moved(id));
        let moved: BTreeMap<_, _> = moved.map(|id| (census.old().path(id), id)).collect();
        for item in self
            .shelf
            .list
            .items
            .iter_mut()
            .filter(|item| !matches!(item.standing, Standing::Missing | Standing::Deleted))
        {
            if let Some(&id) = moved.get(&item.path).filter(|_| census.find(&item.path).is_none()) {
                item.path = census.path(id);
                item.entry = named_for(&item.entry, &item.path);
            }
        }
    }

    /// A missing file that returns under another path is known by its length, its mtime and most of its
    /// samples, so that it is checked. Files with whole seconds often share those, and need their name too.
    fn follow_missing(&mut self, census: &Census) {
        let clue = |entry: &Entry| {
            (entry.len, entry.modified, (entry.modified.1 == 0).then(|| entry.name().to_vec()))
        };
        let items = &mut self.shelf.list.items;
        let is_away =
            |item: &Item| item.standing == Standing::Missing && census.find(&item.path).is_none();
        let mut by_clue = BTreeMap::<_, Vec<usize>>::new();
        for (place, item) in
            items.iter().enumerate().filter(|(_, item)| item.entry.has_content() && is_away(item))
        {
            by_clue.entry(clue(&item.entry)).or_default().push(place);
        }
        if by_clue.is_empty() {
            return;
        }
        let owners = census.owners();
        let taken: BTreeSet<_> = items
            .iter()
            .filter(|item| item.standing.is_wanted())
            .map(|item| item.path.clone())
            .collect();
        let mut left = BTreeSet::new();
        for (found, seen) in census
            .disk()
            .iter()
            .filter(|&(found, seen)| owners[found].is_none() && seen.has_content())
        {
            let Some(places) = by_clue.get_mut(&clue(seen)) else { continue };
            let path = census.disk().path(found);
            let is_it = |&place: &usize| {
                !taken.contains(&path) && census.has_most_samples(&items[place].entry, found)
            };
            let Some(at) = places.iter().take(TRIES).position(is_it) else { continue };
            let item = &mut items[places.remove(at)];
            left.extend(lineage(&item.path).skip(1).map(<[u8]>::to_vec));
            item.entry = named_for(&item.entry, &path);
            item.path = path;
        }
        // A folder is not missed if nothing in it is.
        for item in items.iter().filter(|item| is_away(item)) {
            if !left.contains(&item.path) || item.entry.kind != EntryKind::Folder {
                lineage(&item.path).for_each(|above| _ = left.remove(above));
            }
        }
        items.retain(|item| !(is_away(item) && left.contains(&item.path)));
    }

    /// A file that holds just what the shelf wants is right, whatever the index has for it.
    fn note_returns(&self, census: &mut Census, options: &Options) -> Result<(), Error> {
        let owners = census.owners();
        let wanted = self
            .shelf
            .list
            .items
            .iter()
            .filter(|item| item.standing.is_wanted() && item.entry.kind == EntryKind::File);
        let suspects = wanted.filter_map(|item| {
            let found = census
                .find(&item.path)
                .filter(|&found| census.disk()[found].len == item.entry.len)?;
            let id = owners[found].filter(|&id| {
                census.source(id) == Some(found) && census.state(id) != State::Same
            })?;
            (census.old()[id].version() != item.entry.version())
                .then_some(((found, item.entry.len), (id, item.entry.fingerprint)))
        });
        let (files, expected): (Vec<_>, Vec<_>) = suspects.unzip();
        for ((id, fingerprint), reading) in
            expected.into_iter().zip(census.readings(&files, Purpose::Decode, options)?)
        {
            if matches!(reading, Reading::Whole(found) if found == fingerprint) {
                census.note_superseded(id);
            }
        }
        Ok(())
    }
}
