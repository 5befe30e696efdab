//! Bringing a set up to date: by making again the tables that have changed, or by building it anew.

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, SystemTime};

use super::amend::Amendment;
use super::census::{Census, NONE, State};
use super::draft::Draft;
use super::folder::{about, is_as_seen};
use super::home::{self, Home, Stored};
use super::intake::Intake;
use super::layout;
use super::packed::Members;
use super::recover::Recovery;
use super::spool::{Mended, Spool};
use super::volumes::{self, NewPatch};
use crate::format::hash_words;
use crate::format::set::{Entry, Id, Index, Kind, Tree};
use crate::format::sidecar::{Shape, record};
use crate::io::medium::{Medium, Purpose};
use crate::parity::encoder;
use crate::parity::store::Store;
use crate::ranges::RangeSet;
use crate::sys::stat::Look;
use crate::time::Time;
use crate::{Error, Options};

/// In hundredths. With more of the tables to make, building anew reads less.
const MOST_AMENDED: u64 = 85;

pub(super) struct Update<'h, 'a> {
    pub home: &'h Home,
    pub census: &'a mut Census,
    pub stored: Option<&'a Stored>,
    pub draft: Draft,
    /// The settings that the set is to have.
    pub overhead: u64,
    pub exclude: Vec<String>,
    /// Tables whose records are damaged.
    pub stale: Vec<Range<u64>>,
    /// Fresh entries that are not to be read as they stand.
    pub mended: BTreeMap<Id, Mended>,
    /// Whether to build anew, and take as it is whatever is beyond repair.
    pub is_forced: bool,
    pub options: &'a Options,
}

/// New parity that is on the disk, and not yet the set's.
pub(super) struct Prepared<'a> {
    home: &'a Home,
    pub next: Stored,
    parity: Parity<'a>,
    /// What the old parity says of the fresh files that differ from their earlier versions.
    pub earlier: Recovery,
    /// Old entries that were carried over as they were protected, and not as they were found.
    pub damaged: Vec<Id>,
    /// New entries that were not taken in whole: with the error, or none if they changed meanwhile.
    pub torn: Vec<(Id, Option<io::Error>)>,
    is_first: bool,
}

enum Parity<'a> {
    Unchanged,
    Patch(NewPatch),
    Volumes(volumes::Writer<'a>),
}

impl Prepared<'_> {
    pub fn commit(self, options: &Options) -> Result<Stored, Error> {
        let Self { home, next, parity, is_first, .. } = self;
        let access = home::access_for(&next.index.tree);
        let index = home.stage(&next.index, next.generation, !is_first, options)?;
        match parity {
            // One that an interrupted update left would be taken for this generation's.
            Parity::Unchanged => home::remove_any(&home.patch(next.generation))
                .and_then(|()| volumes::restrict(home, &next.index.shape, &access)),
            Parity::Patch(patch) => patch.commit(&access),
            Parity::Volumes(writer) => writer.complete(&access, !is_first).map(|()| writer.keep()),
        }
        .map_err(Error::Write)?;
        index.commit()?;
        volumes::apply_patch(home, &next).map_err(Error::Write)?;
        home.tidy(&next.index.shape).map(|()| next)
    }
}

/// Finishes an update that was interrupted after its index was written.
pub(super) fn finish_earlier(
    home: &Home,
    stored: &mut Stored,
    options: &Options,
) -> Result<(), Error> {
    if !stored.has_all_copies {
        home.stage(&stored.index, stored.generation, true, options)?.commit()?;
        stored.has_all_copies = true;
    }
    volumes::apply_patch(home, stored)
        .map_err(Error::Write)
        .and_then(|()| home.tidy(&stored.index.shape))
}

/// Whether changing this many bytes would touch so many tables that the set is built anew.
pub(super) fn is_large_change(bytes: u64, shape: &Shape) -> bool {
    100 * bytes.div_ceil(record::ROW_LEN as u64) > MOST_AMENDED * shape.tables
}

impl<'h> Update<'h, '_> {
    /// `None` if the set is up to date.
    pub fn prepare(mut self) -> Result<Option<Prepared<'h>>, Error> {
        let Some(stored) = self.stored.filter(|_| !self.is_forced) else {
            return self.build().map(Some);
        };
        let Index { shape, overhead, exclude, tree, .. } = &stored.index;
        if self.stale.is_empty()
            && self.draft.tree == **tree
            && (*overhead, exclude) == (self.overhead, &self.exclude)
        {
            return Ok(None);
        }
        match self
            .tables_to_amend(shape)
            .filter(|_| *overhead == self.overhead && !self.has_unread())
        {
            Some(tables) => self.amend(stored, &tables),
            None => self.build(),
        }
        .map(Some)
    }

    /// Whether files have been left unread because the set was sure to be built anew.
    fn has_unread(&self) -> bool {
        let is_unread = |old| old != NONE && self.census.state(old) == State::Unread;
        self.draft.origins.iter().any(|origin| origin.is_fresh && is_unread(origin.old))
    }

    /// Places the fresh files, unless the set would then be too full, too large or too uneven.
    fn tables_to_amend(&mut self, shape: &Shape) -> Option<Vec<Range<u64>>> {
        let (old, draft) = (&self.census.old, &mut self.draft);
        let fresh =
            draft.tree.ids().filter(|&id| draft.origin(id).is_fresh && draft.tree[id].len > 0);
        let earlier = |id| {
            Some(draft.origin(id).old)
                .filter(|&id| id != NONE && old[id].len > 0)
                .map(|id| old[id].offset)
        };
        let fresh: Vec<_> = fresh.map(|id| (id, earlier(id))).collect();
        let carried = draft.carried(old.0.len());
        let vacated = old.ids().filter(|&id| !carried[id as usize]).map(|id| old[id].rows());
        let fresh_len = fresh.iter().map(|&(id, _)| draft.tree[id].len).sum();
        if is_large_change(fresh_len, shape) || !layout::place(&mut draft.tree, &fresh, shape) {
            return None;
        }
        let changed = layout::tables_of(
            vacated.chain(fresh.iter().map(|&(id, _)| draft.tree[id].rows())),
            shape,
        );
        let count: u64 = changed.iter().map(|run| run.end - run.start).sum();
        let mut tables = RangeSet::new(usize::MAX);
        changed.into_iter().chain(self.stale.iter().cloned()).for_each(|run| tables.insert(run));
        let is_same_layout = count == 0
            && self.draft.tree.0.iter().map(Entry::place).eq(self
                .census
                .old
                .0
                .iter()
                .map(Entry::place));
        let is_sound = is_same_layout
            || 100 * count <= MOST_AMENDED * shape.tables
                && shape.sidecar_len() <= self.budget(shape.tables)
                && layout::is_spread_well(&self.draft.tree, shape, self.overhead);
        is_sound.then(|| tables.into_sorted())
    }

    fn budget(&mut self, tables: u64) -> u64 {
        let shape = Shape { len: u64::MAX, time: Time(0, 0), tables: u64::MAX, parity: 128 };
        let index = self.index(shape, Arc::default());
        let len = index.to_bytes().len() as u64 + 8 * tables;
        self.draft.tree = Arc::unwrap_or_clone(index.tree);
        layout::budget(&self.draft.tree, len, self.overhead)
    }

    /// It takes the draft's tree.
    fn index(&mut self, shape: Shape, table_hashes: Arc<[u64]>) -> Index {
        let tree = Arc::new(std::mem::take(&mut self.draft.tree));
        Index { shape, overhead: self.overhead, exclude: self.exclude.clone(), table_hashes, tree }
    }

    fn generation(&self) -> u64 {
        self.stored.map_or(1, |stored| stored.generation.wrapping_add(1))
    }

    fn spool(&self) -> Arc<Spool> {
        Spool::new(vec![self.home.path.clone()])
    }

    fn store(&self) -> Result<Store, Error> {
        volumes::open(self.home, self.stored.ok_or(Error::NoSet)?, Purpose::Decode, self.options)
    }

    /// The old entries that are being replaced by something that could be rot.
    fn differing(&self) -> Vec<Id> {
        let replaced = self
            .draft
            .origins
            .iter()
            .filter(|origin| origin.is_fresh && origin.old != NONE && !self.is_forced);
        let mut ids: Vec<_> = replaced
            .map(|origin| origin.old)
            .filter(|&id| self.census.state(id) == State::Differs)
            .collect();
        ids.sort_unstable();
        ids
    }

    /// Reads these entries of the draft, by `read`, and gives them their fingerprints. Returns those that
    /// changed or failed meanwhile, and the carried ones that are not what was protected.
    fn take_in(
        &mut self,
        all: bool,
        read: impl FnOnce(&mut Self, &Arc<Intake>) -> Result<(), Error>,
    ) -> Result<Taken, Error> {
        wait_for_the_clock(&self.draft.tree);
        let tree = Arc::new(std::mem::take(&mut self.draft.tree));
        let members = Members::new(&tree, |id| all || self.draft.origin(id).is_fresh);
        let intake = Intake::new(&self.census.folder, members, self.mended.clone());
        read(self, &intake)?;
        let (tallies, mut failures) = intake.finish();
        let (mut tree, mut taken) = (Arc::unwrap_or_clone(tree), Taken::default());
        for id in tree.ids() {
            let ((fingerprint, sketch), origin) = (tallies[id as usize], self.draft.origin(id));
            let mut failure = failures.remove(&id);
            let is_as_carried = !origin.is_fresh
                && (!all || failure.is_none() && fingerprint == tree[id].fingerprint);
            if tree[id].len == 0 || is_as_carried {
                continue;
            }
            let path = tree.path(id);
            let now = (!self.mended.contains_key(&id))
                .then(|| self.census.folder.path(&path).stat_itself());
            let is_still = match now.transpose() {
                Ok(now) => now.is_none_or(|now| is_as_seen(&tree[id], &now)),
                Err(error)
                    if matches!(
                        error.kind(),
                        io::ErrorKind::NotFound | io::ErrorKind::NotADirectory
                    ) =>
                {
                    false
                }
                Err(error) => {
                    failure.get_or_insert(error);
                    true
                }
            };
            // What cannot be read may be rot, which only the parity that would be replaced can mend.
            let needs_old_parity = origin.is_fresh
                && is_still
                && !self.is_forced
                && origin.old != NONE
                && matches!(self.census.state(origin.old), State::Unread | State::Differs);
            if let (true, Some(error)) =
                (self.mended.contains_key(&id) || needs_old_parity, &failure)
            {
                return Err(Error::Read(about(
                    &path,
                    io::Error::new(error.kind(), error.to_string()),
                )));
            }
            let entry = &mut tree.0[id as usize];
            if origin.is_fresh {
                (entry.fingerprint, entry.sketch) = (fingerprint, sketch);
                if !is_still || failure.is_some() {
                    entry.kind = Kind::Torn;
                    taken.torn.push((id, failure.filter(|_| is_still)));
                }
            } else {
                taken.wrong.push(id);
            }
        }
        self.draft.tree = tree;
        Ok(taken)
    }

    fn amend(mut self, stored: &Stored, tables: &[Range<u64>]) -> Result<Prepared<'h>, Error> {
        let (shape, hashes) =
            (stored.index.shape, TableHashes::of(stored.index.table_hashes.iter().copied()));
        let (mut earlier, mut damaged) =
            (Recovery::new(self.census, &self.differing(), Some(&self.spool())), Vec::new());
        let (mut parity, mut torn) = (Parity::Unchanged, Vec::new());
        if !tables.is_empty() {
            let (patch, store) = (
                NewPatch::create(self.home, self.generation()).map_err(Error::Write)?,
                self.store()?,
            );
            let carried = self.draft.carried(self.census.old.0.len());
            let taken = self.take_in(false, |update, intake| {
                let (census, earlier) = (&*update.census, &mut earlier);
                let carried = Members::new(&census.old, |id| carried[id as usize]);
                let mut amendment = Amendment {
                    census,
                    store: &store,
                    carried,
                    intake,
                    earlier,
                    damaged: Vec::new(),
                };
                amendment.run(
                    tables,
                    &|first, records| patch.add(hashes.note(&shape, first, records)),
                    update.options,
                )?;
                damaged = amendment.damaged;
                Ok(())
            })?;
            (parity, torn) = (Parity::Patch(patch), taken.torn);
        }
        Ok(self.prepared(shape, hashes, parity, earlier, damaged, torn))
    }

    fn build(mut self) -> Result<Prepared<'h>, Error> {
        let mut damaged = Vec::new();
        let is_in_doubt = |update: &Self, id: Id| {
            let origin = update.draft.origin(id);
            !origin.is_fresh
                && update.draft.tree[id].len > 0
                && update.census.state(origin.old) != State::Same
        };
        let mut wrong: Vec<_> =
            self.draft.tree.ids().filter(|&id| is_in_doubt(&self, id)).collect();
        // A file that turns out not to be what was protected is had back, and all is read again.
        for _ in 0..3 {
            damaged.extend(wrong.iter().map(|&id| self.draft.origin(id).old));
            self.recover(&wrong)?;
            let len = layout::pack(&mut self.draft.tree);
            let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
            let (id, budget) = (
                hash_words(&[], [self.generation(), len, now]),
                self.budget(len / (400 << 10) + 1),
            );
            let shape = layout::plan(len, id, budget)
                .ok_or(Error::Unsuitable("it is too large for a set"))?;
            let (writer, hashes) = (
                volumes::Writer::for_new_set(self.home, shape).map_err(Error::Write)?,
                TableHashes::of((0..shape.tables).map(|_| 0)),
            );
            let taken = self.take_in(true, |update, intake| {
                let medium = Medium::new(intake.clone(), len, update.options.io, Purpose::Protect);
                let observe =
                    |offset, rows: &[u8], digests: &[u64]| intake.observe(offset, rows, digests);
                let keep =
                    |first, records: &[u8]| writer.put(first, hashes.note(&shape, first, records));
                encoder::encode(&medium, &shape, 0..shape.tables, &observe, &keep, update.options)
            })?;
            wrong = taken.wrong;
            if wrong.is_empty() {
                let earlier = self.recover_earlier()?;
                return Ok(self.prepared(
                    shape,
                    hashes,
                    Parity::Volumes(writer),
                    earlier,
                    damaged,
                    taken.torn,
                ));
            }
            for (id, _) in taken.torn {
                self.draft.tree.0[id as usize].kind = Kind::File;
            }
        }
        Err(Error::Changed)
    }

    /// Has these carried entries of the draft read as they were protected.
    fn recover(&mut self, ids: &[Id]) -> Result<(), Error> {
        if ids.is_empty() {
            return Ok(());
        }
        let mut old: Vec<_> = ids.iter().map(|&id| self.draft.origin(id).old).collect();
        old.sort_unstable();
        let recovery = Recovery::run(
            self.census,
            &self.store()?,
            &old,
            Some(&self.spool()),
            Purpose::Decode,
            self.options,
        )?;
        for &id in ids {
            let origin = &mut self.draft.origins[id as usize];
            match recovery.mended(self.census, origin.old, self.options)? {
                Some(mended) => _ = self.mended.insert(id, mended),
                None if self.is_forced || self.draft.tree[id].kind == Kind::Torn => {
                    origin.is_fresh = true
                }
                None => return Err(Error::NeedsRepair),
            }
        }
        Ok(())
    }

    /// Now that the fresh files have been read: which are what they were, and what the others held.
    fn recover_earlier(&mut self) -> Result<Recovery, Error> {
        for (id, entry) in self.draft.tree.iter() {
            let old = self.draft.origin(id).old;
            if old != NONE && self.census.state(old) == State::Unread {
                let is_same = (entry.len, entry.fingerprint)
                    == (self.census.old[old].len, self.census.old[old].fingerprint);
                self.census.states[old as usize] =
                    if is_same { State::Same } else { State::Differs };
            }
        }
        match &self.differing()[..] {
            [] => Ok(Recovery::new(self.census, &[], None)),
            ids => Recovery::run(
                self.census,
                &self.store()?,
                ids,
                Some(&self.spool()),
                Purpose::Decode,
                self.options,
            ),
        }
    }

    fn prepared(
        mut self,
        shape: Shape,
        hashes: TableHashes,
        parity: Parity<'h>,
        earlier: Recovery,
        mut damaged: Vec<Id>,
        torn: Vec<(Id, Option<io::Error>)>,
    ) -> Prepared<'h> {
        let index = self.index(shape, hashes.0.into_iter().map(AtomicU64::into_inner).collect());
        let next = Stored { index, generation: self.generation(), has_all_copies: true };
        damaged.sort_unstable();
        damaged.dedup();
        Prepared {
            home: self.home,
            next,
            parity,
            earlier,
            damaged,
            torn,
            is_first: self.stored.is_none(),
        }
    }
}

#[derive(Default)]
struct Taken {
    torn: Vec<(Id, Option<io::Error>)>,
    wrong: Vec<Id>,
}

/// The hash of each table, from the records as they are made.
struct TableHashes(Vec<AtomicU64>);

impl TableHashes {
    fn of(hashes: impl Iterator<Item = u64>) -> Self {
        Self(hashes.map(AtomicU64::new).collect())
    }

    fn note<'r>(&self, shape: &Shape, first: u64, records: &'r [u8]) -> &'r [u8] {
        for (hash, record) in
            self.0.iter().skip(first as usize).zip(records.chunks(shape.record_len()))
        {
            hash.store(record::table_hash(record), Ordering::Relaxed);
        }
        records
    }
}

/// A write within the same tick of the clock as the last would leave a file's times as they are, and
/// pass for rot. So nothing is read until that tick is over.
fn wait_for_the_clock(tree: &Tree) {
    const TICK: Duration = Duration::from_millis(12);
    let latest = tree.0.iter().filter(|entry| entry.len > 0).map(|entry| entry.changed).max();
    let age = latest.and_then(Time::to_system).and_then(|latest| latest.elapsed().ok());
    std::thread::sleep(TICK.saturating_sub(age.unwrap_or(TICK)));
}
