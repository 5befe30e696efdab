//! Making the parity of a draft: by amending the tables that have changed, or by building it anew.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use super::amend::Amendment;
use super::census::{Census, OldId, State};
use super::copies::Durability;
use super::draft::{Draft, NewId};
use super::findings::twins;
use super::home::{Home, Stored};
use super::intake::Intake;
use super::keeper::Keeper;
use super::packed::Members;
use super::recover::Recovery;
use super::root::{is_as_seen, is_overtaken};
use super::volumes::{self, NewPatch};
use super::{layout, report};
use crate::format::hash_words;
use crate::format::set::{Entry, EntryKind, Index};
use crate::format::sidecar::{Shape, record};
use crate::io::medium::{Medium, Purpose};
use crate::parity::encoder;
use crate::ranges::RangeSet;
use crate::sys::stat::Look;
use crate::{Error, Options, Phase};

/// In hundredths. With more of the tables to make, building anew reads less.
const MOST_AMENDED: u64 = 85;

/// What a set remembers of how it is to be made.
#[derive(Clone, PartialEq, Eq)]
pub(super) struct Settings {
    pub overhead: u64,
    pub exclude: Vec<String>,
}

impl Settings {
    pub fn of(index: &Index) -> Self {
        Self { overhead: index.overhead, exclude: index.exclude.clone() }
    }

    /// The most bytes of records that `draft` may have, in so many `tables`.
    fn budget(&self, draft: &Draft, tables: u64) -> u64 {
        let globs: usize = self.exclude.iter().map(|glob| glob.len() + 2).sum();
        layout::budget(
            &draft.tree,
            Index::len_for(&draft.tree) + globs as u64 + 8 * tables,
            self.overhead,
        )
    }
}

/// Entries that were not taken in whole: with the error, or none if they changed meanwhile.
type Torn = Vec<(NewId, Option<io::Error>)>;

/// New parity that is on the disk, and not yet the set's.
pub(super) struct Prepared {
    pub draft: Draft,
    shape: Shape,
    hashes: TableHashes,
    parity: Parity,
    torn: Torn,
    /// Old entries that were carried over as they were protected, and were found wrong on the way.
    pub damaged: Vec<OldId>,
}

enum Parity {
    Unchanged,
    Patch(NewPatch),
    Volumes(volumes::Writer),
}

/// Whether changing this many bytes would touch so many tables that the set is built anew.
pub(super) fn is_large_change(bytes: u64, shape: &Shape) -> bool {
    100 * bytes.div_ceil(record::ROW_LEN as u64) > MOST_AMENDED * shape.tables
}

/// Places the fresh files, and returns the tables to make again, `stale` ones included. `None` if the set
/// would then be too full, too large or too uneven.
pub(super) fn tables_to_amend(
    draft: &mut Draft,
    stored: &Stored,
    stale: &[Range<u64>],
) -> Option<Vec<Range<u64>>> {
    let Index { shape, tree: old, overhead, .. } = &stored.index;
    let earlier_offset =
        |id: NewId| draft.origins[id].old.filter(|&id| old[id].len > 0).map(|id| old[id].offset);
    let fresh = draft.fresh().filter(|&(id, _)| draft.tree[id].len > 0);
    let fresh: Vec<_> = fresh.map(|(id, _)| (id, earlier_offset(id))).collect();
    let fresh_len = fresh.iter().map(|&(id, _)| draft.tree[id].len).sum();
    if is_large_change(fresh_len, shape) || !layout::place(&mut draft.tree, &fresh, shape) {
        return None;
    }
    let carried = draft.carried(old);
    let vacated = old.ids().filter(|&id| !carried[id]).map(|id| old[id].rows());
    let changed =
        layout::tables_of(vacated.chain(fresh.iter().map(|&(id, _)| draft.tree[id].rows())), shape);
    let count: u64 = changed.iter().map(|run| run.end - run.start).sum();
    let is_in_place =
        |new: &Entry, old: &Entry| (&new.text, new.bytes()) == (&old.text, old.bytes());
    let is_same_layout = count == 0 && draft.tree.matches(old, is_in_place);
    let is_sound = is_same_layout
        || 100 * count <= MOST_AMENDED * shape.tables
            && shape.sidecar_len() <= Settings::of(&stored.index).budget(draft, shape.tables)
            && layout::is_spread_well(&draft.tree, shape, *overhead);
    let mut tables = RangeSet::new(usize::MAX);
    changed.into_iter().chain(stale.iter().cloned()).for_each(|run| tables.insert(run));
    is_sound.then(|| tables.into_sorted())
}

/// Makes these `tables` again. `earlier` is shown their old rows. It fails with [`Error::NeedsRepair`]
/// if a file that is carried over is beyond repair there.
pub(super) fn amend(
    home: &Home,
    stored: &Stored,
    census: &Census,
    draft: Draft,
    tables: &[Range<u64>],
    earlier: &mut Recovery,
    options: &Options,
) -> Result<Prepared, Error> {
    let shape = stored.index.shape;
    let hashes = TableHashes::of(stored.index.table_hashes.iter().copied());
    let mut prepared = Prepared {
        draft,
        shape,
        hashes,
        parity: Parity::Unchanged,
        torn: Vec::new(),
        damaged: Vec::new(),
    };
    if tables.is_empty() {
        return Ok(prepared);
    }
    let patch = NewPatch::create(home, stored.generation.wrapping_add(1)).map_err(Error::Write)?;
    let store = &volumes::open(home, stored, Purpose::Decode, options)?;
    let carried = prepared.draft.carried(census.old());
    let options = &options.begin(Phase::Protecting, None);
    let Prepared { draft, hashes, damaged, .. } = &mut prepared;
    let torn = take_in(census, draft, Reads::FreshFiles, |intake| {
        let mut amendment = Amendment {
            census,
            store,
            stand_ins: &twins(census),
            carried: Members::new(census.old(), |id| carried[id]),
            intake,
            earlier,
            damaged: Vec::new(),
        };
        amendment.run(
            tables,
            &|first, records| patch.add(hashes.note(&shape, first, records)),
            options,
        )?;
        *damaged = amendment.damaged;
        Ok(())
    })?;
    damaged.sort_unstable();
    damaged.dedup();
    Ok(Prepared { parity: Parity::Patch(patch), torn, ..prepared })
}

/// Reads every file of `draft` once, as it is. What that shows of the old entries is noted in `census`.
pub(super) fn build(
    home: &Home,
    census: &mut Census,
    mut draft: Draft,
    settings: &Settings,
    options: &Options,
) -> Result<Prepared, Error> {
    let len = layout::pack(&mut draft.tree);
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
    let id = hash_words(&[], [len, now, std::process::id().into()]);
    let budget = settings.budget(&draft, len / (400 << 10) + 1);
    let shape =
        layout::plan(len, id, budget).ok_or(Error::Unsuitable("it is too large for a set"))?;
    let writer = volumes::Writer::for_new_set(home, shape).map_err(Error::Write)?;
    let hashes = TableHashes::of((0..shape.tables).map(|_| 0));
    let options = &options.begin(Phase::Protecting, Some(len));
    let torn = take_in(census, &mut draft, Reads::AllFiles, |intake| {
        let medium = Medium::new(intake.clone(), len, options.io, Purpose::Protect);
        let observe = |offset, rows: &[u8], digests: &[u64]| intake.observe(offset, rows, digests);
        let keep = |first, records: &[u8]| writer.put(first, hashes.note(&shape, first, records));
        encoder::encode(&medium, &shape, 0..shape.tables, &observe, &keep, options)
    })?;
    for id in draft.tree.ids() {
        let Some(old) = draft.origins[id].old else { continue };
        if matches!(census.state(old), State::Same | State::Unread | State::Busy) {
            let is_same = draft.tree[id].holds_the_same_as(&census.old()[old]);
            census.note(old, if is_same { State::Same } else { State::Differs });
            draft.origins[id].fresh = census.source(old).filter(|_| !is_same);
        }
    }
    Ok(Prepared {
        draft,
        shape,
        hashes,
        parity: Parity::Volumes(writer),
        torn,
        damaged: Vec::new(),
    })
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reads {
    FreshFiles,
    AllFiles,
}

/// Has `read` take files of the draft into new parity, and gives them the fingerprints of what went in.
fn take_in(
    census: &Census,
    draft: &mut Draft,
    reads: Reads,
    read: impl FnOnce(&Arc<Intake>) -> Result<(), Error>,
) -> Result<Torn, Error> {
    let origins = &draft.origins;
    let is_read = |id: NewId| reads == Reads::AllFiles || origins[id].fresh.is_some();
    let source = |id: NewId| origins[id].fresh.or_else(|| census.source(origins[id].old?));
    let tree = Arc::new(std::mem::take(&mut draft.tree));
    let barred =
        tree.ids().filter(|&id| source(id).is_some_and(|found| !census.is_steady(found))).collect();
    let intake = Intake::new(census.root(), Members::new(&tree, is_read), barred);
    read(&intake)?;
    let mut taken = intake.finish();
    let mut tree = Arc::unwrap_or_clone(tree);
    let mut torn = Vec::new();
    for id in tree.ids().filter(|&id| is_read(id)) {
        let (fingerprint, sketch) = taken.digests[id];
        let mut failure = taken.failures.remove(&id);
        let is_as_carried =
            origins[id].fresh.is_none() && failure.is_none() && fingerprint == tree[id].fingerprint;
        if tree[id].len == 0 || is_as_carried {
            continue;
        }
        let is_still =
            match census.root().top.open_beneath(&tree.path(id)).and_then(|file| file.stat()) {
                Ok(now) => is_as_seen(&tree[id], &now),
                Err(error) => !is_overtaken(failure.get_or_insert(error)),
            };
        let entry = &mut tree[id];
        entry.fingerprint = fingerprint;
        entry.sketch = sketch;
        if !is_still || failure.is_some() {
            entry.kind = EntryKind::Torn;
            torn.push((id, failure.filter(|error| is_still && !is_overtaken(error))));
        }
    }
    draft.tree = tree;
    Ok(torn)
}

impl Prepared {
    pub fn is_built_anew(&self) -> bool {
        matches!(self.parity, Parity::Volumes(_))
    }

    pub fn describe_torn(&self) -> impl Iterator<Item = report::Entry> {
        self.torn.iter().map(|(id, failure)| {
            let path = self.draft.tree.path(*id);
            match failure {
                Some(error) => report::Entry::failed(&path, format_args!("cannot read: {error}")),
                None => report::Entry::new(&path, report::Status::Busy),
            }
        })
    }

    /// Makes it the set, in place of `earlier`. Killed at any point, it leaves the old set or the new one.
    pub fn commit(
        self,
        home: &Home,
        earlier: Option<&Stored>,
        keeper: Keeper,
        settings: Settings,
        options: &Options,
    ) -> Result<Stored, Error> {
        let Self { draft, shape, hashes, parity, .. } = self;
        let Settings { overhead, exclude } = settings;
        let table_hashes = hashes.0.into_iter().map(AtomicU64::into_inner).collect();
        let next = Stored {
            index: Index {
                shape,
                overhead,
                exclude,
                table_hashes,
                tree: draft.tree.into_side().into(),
            },
            generation: earlier.map_or(1, |earlier| earlier.generation.wrapping_add(1)),
            has_all_copies: true,
            access: keeper.access(),
            keeper,
        };
        let durability = if earlier.is_some() { Durability::Synced } else { Durability::Unsynced };
        home.give_to(&keeper).map_err(Error::Write)?;
        let index = home.stage(&next, durability, options)?;
        // A patch that an interrupted update left would be taken for this generation's.
        crate::io::disk::remove_if_there(&home.patch(next.generation)).map_err(Error::Write)?;
        let placed = match parity {
            Parity::Unchanged => volumes::restrict(home, &next),
            Parity::Patch(patch) => patch.commit(&keeper),
            Parity::Volumes(writer) => {
                writer.complete(Some(&keeper), durability).map(|()| writer.keep())
            }
        };
        placed.map_err(Error::Write)?;
        index.commit()?;
        volumes::apply_patch(home, &next).map(|()| next).map_err(Error::Write)
    }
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
