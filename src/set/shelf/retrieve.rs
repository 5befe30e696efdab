//! Getting a kept version back: from a file that has it, from packs, from the set's parity or from a
//! kept generation.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use super::packs::Sources;
use crate::format::set::kept::Storage;
use crate::format::set::{Entry, Version};
use crate::io::medium::Purpose;
use crate::set::census::{Census, FoundId, State};
use crate::set::content::Content;
use crate::set::globs::Globs;
use crate::set::home::Stored;
use crate::set::open::Set;
use crate::set::packed::StandIns;
use crate::set::recover::Decoding;
use crate::set::volumes;
use crate::{Error, Options};

pub(in crate::set) type Retrieved = BTreeMap<Version, Content>;

/// What can be read without decoding.
struct AtHand<'a> {
    set: &'a Set,
    census: &'a Census,
    sources: Arc<Sources>,
    whole_files: HashMap<Version, FoundId>,
}

impl<'a> AtHand<'a> {
    fn new(
        set: &'a Set,
        census: &'a Census,
        sources: Sources,
        versions: impl Iterator<Item = Version>,
    ) -> Self {
        let whole_files = census.whole_files(set.shelf.with_bases(versions).into_iter());
        Self { set, census, sources: sources.into(), whole_files }
    }

    /// It is not confirmed.
    fn content(&self, version: Version) -> Option<Content> {
        let (layers, rest) =
            self.set.shelf.layers(version, |version| self.whole_files.contains_key(&version));
        let file = |version| {
            let path = self.census.disk().path(*self.whole_files.get(&version)?);
            Some((version, Content::of_file(self.census.root(), path)))
        };
        let under = match rest {
            Some(version) => Some(file(version)?),
            None => None,
        };
        Some(self.sources.assemble(&layers, under))
    }
}

impl Set {
    /// Those of `versions` that can be had, each confirmed by its fingerprint.
    pub fn retrieve(
        &self,
        census: &Census,
        versions: &BTreeSet<Version>,
        options: &Options,
    ) -> Result<Retrieved, Error> {
        let mut retrieved = Retrieved::new();
        if versions.is_empty() {
            return Ok(retrieved);
        }
        let at_hand = AtHand::new(self, census, self.shelf.sources(), versions.iter().copied());
        let mut rest = Vec::new();
        for &version in versions {
            match at_hand.content(version) {
                Some(content) if content.is(version, options)? => {
                    _ = retrieved.insert(version, content)
                }
                _ => rest.push(version),
            }
        }
        if rest.is_empty() {
            return Ok(retrieved);
        }
        // A file or a pack has rotted, or the version is known only to some parity.
        let is_in_a_pack = rest.iter().any(|&version| self.shelf.packed(version).is_some());
        let sources =
            if is_in_a_pack { self.shelf.mended_sources(options)? } else { self.shelf.sources() };
        let sources = Arc::new(sources);
        let lowest = |version| self.shelf.layers(version, |_| false);
        let decoded = self.decode(
            census,
            rest.iter().filter_map(|&version| lowest(version).1).collect(),
            options,
        )?;
        for version in rest {
            let (layers, under) = lowest(version);
            let under = under.map(|under| Some((under, decoded.get(&under)?.clone())));
            if !matches!(under, Some(None)) {
                let content = sources.assemble(&layers, under.flatten());
                retrieved.extend(content.is(version, options)?.then_some((version, content)));
            }
        }
        Ok(retrieved)
    }

    /// Decodes with the set's own parity, and then with each generation that was kept for some version.
    fn decode(
        &self,
        census: &Census,
        mut versions: BTreeSet<Version>,
        options: &Options,
    ) -> Result<Retrieved, Error> {
        let mut decoded =
            self.decode_with(&self.stored, census, &versions, &StandIns::new(), options)?;
        versions.retain(|version| !decoded.contains_key(version));
        for id in self.shelf.generations() {
            let is_here = |version: &&Version| {
                self.shelf.list.stores.get(version) == Some(&Storage::Generation(id))
            };
            let wanted: BTreeSet<_> = versions.iter().filter(is_here).copied().collect();
            let stored = (!wanted.is_empty())
                .then(|| self.shelf.open_generation(id, options))
                .transpose()?;
            let Some(stored) = stored.flatten().filter(|stored| self.is_backed(stored, census))
            else {
                continue;
            };
            let mut earlier = census.against(stored.index.tree.clone(), &Globs::new(&[])?);
            earlier.detect_edits_by_sampling(options)?;
            earlier.find_moves(Purpose::Decode, options)?;
            let stand_ins = self.stand_ins(census, &earlier, &wanted);
            decoded.extend(self.decode_with(&stored, &earlier, &wanted, &stand_ins, options)?);
        }
        Ok(decoded)
    }

    /// What is at hand for the files of an `earlier` generation that have changed since.
    fn stand_ins(&self, census: &Census, earlier: &Census, wanted: &BTreeSet<Version>) -> StandIns {
        let changed = earlier.old().iter().filter(|&(id, entry)| {
            entry.has_content()
                && earlier.state(id) != State::Same
                && !wanted.contains(&entry.version())
        });
        let at_hand = AtHand::new(
            self,
            census,
            self.shelf.sources(),
            changed.clone().map(|(_, entry)| entry.version()),
        );
        changed.filter_map(|(id, entry)| Some((id, at_hand.content(entry.version())?))).collect()
    }

    fn decode_with(
        &self,
        stored: &Stored,
        census: &Census,
        versions: &BTreeSet<Version>,
        stand_ins: &StandIns,
        options: &Options,
    ) -> Result<Retrieved, Error> {
        let old = census.old();
        let is_wanted = |entry: &Entry| entry.has_content() && versions.contains(&entry.version());
        let ids: Vec<_> = old.ids().filter(|&id| is_wanted(&old[id])).collect();
        let mut decoded = Retrieved::new();
        if ids.is_empty() {
            return Ok(decoded);
        }
        let purpose = Purpose::Decode;
        let store = &volumes::open(&self.home, stored, purpose, options)?;
        let spool = self.spool();
        let recovery = Decoding { census, store, stand_ins, spool: Some(&spool), purpose }
            .recover(&ids, options)?;
        for id in ids {
            let version = old[id].version();
            if let Some(right) =
                recovery.right(census, id).filter(|_| !decoded.contains_key(&version))
                && right.content.is(version, options)?
            {
                decoded.insert(version, right.content);
            }
        }
        Ok(decoded)
    }
}
