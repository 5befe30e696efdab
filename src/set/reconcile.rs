//! What the shelf says of a census, before anything is judged.
//!
//! A rebuild takes in a file that is in doubt, and shelves what was protected as disputed. The index then
//! holds what may be the damage, and must not be taken for the last word on that file.

use std::collections::BTreeMap;

use super::aside::named_for;
use super::census::{Census, Reading, State};
use super::open::Set;
use crate::format::set::EntryKind;
use crate::format::set::kept::Standing;
use crate::io::medium::Purpose;
use crate::{Error, Options};

impl Set {
    pub fn reconcile(&mut self, census: &mut Census, options: &Options) -> Result<(), Error> {
        if !self.shelf.list.items.iter().any(|item| item.standing.is_wanted()) {
            return Ok(());
        }
        self.follow_moves(census);
        self.note_returns(census, options)
    }

    /// A disputed item goes where its file has been moved.
    fn follow_moves(&mut self, census: &Census) {
        let moved = census.old().ids().filter(|&id| census.has_moved(id));
        let moved: BTreeMap<_, _> = moved.map(|id| (census.old().path(id), id)).collect();
        for item in
            self.shelf.list.items.iter_mut().filter(|item| item.standing == Standing::Disputed)
        {
            if let Some(&id) = moved.get(&item.path).filter(|_| census.find(&item.path).is_none()) {
                item.path = census.path(id);
                item.entry = named_for(&item.entry, &item.path);
            }
        }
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
