//! Keep first: what an update gives up goes on the shelf before the new index is written.

use std::collections::{BTreeMap, BTreeSet};

use super::census::{Census, OldId, State};
use super::content::Content;
use super::draft::Draft;
use super::findings::{Finding, Witness, has_come_back};
use super::globs::Globs;
use super::mend::cannot_be_kept;
use super::open::Set;
use super::recover::Right;
use super::report::{Entry, Status};
use super::root::is_as_seen;
use super::shelf::{self, NewContent};
use super::update::{Plan, Refill};
use crate::format::journal::Journal;
use crate::format::set::kept::{Item, KeptList, Standing};
use crate::format::set::{self, EntryKind, Version};
use crate::format::sidecar::ROW_LEN;
use crate::ranges::RangeSet;
use crate::sys::stat::Look;
use crate::verdict::{self, Action, Command, Evidence, Keep, Mtime, Reason};
use crate::{Error, Options};

/// A shorter file is kept whole, so that it rests on nothing else.
const LEAST_PATCHED_LEN: u64 = if cfg!(test) { 64 << 10 } else { 4 << 20 };

/// What one update puts on the shelf.
pub(super) struct Aside {
    items: Vec<Item>,
    contents: Vec<NewContent>,
    /// The versions that are needed, and could not be decoded.
    lost: Vec<Version>,
    entries: Vec<Entry>,
}

/// How an old content stands once `command` has protected the file that differs from it. `None` if
/// there is nothing to keep.
fn standing_after(command: Command, evidence: &Evidence) -> Option<Standing> {
    match verdict::decide(command, evidence) {
        Action::TakeIn(Keep::Nothing) => None,
        Action::TakeIn(Keep::ForAWhile) => Some(Standing::Edited),
        Action::TakeIn(Keep::UntilSettled) => Some(Standing::Doubtful),
        // A program is still at work on it, so nobody need be asked yet.
        Action::Leave(Reason::Busy) if evidence.mtime == Mtime::New => Some(Standing::Doubtful),
        Action::Leave(_) | Action::Mend => Some(Standing::Disputed),
    }
}

impl Plan<'_> {
    /// How an old entry stands once it is given up. `None` if it is not to be listed.
    fn standing(&self, census: &Census, id: OldId, finding: &Finding) -> Option<Standing> {
        let standing = match (census.state(id), self.refill(census, id)) {
            (State::Dropped | State::Appended, _) | (_, Some(Refill::KeptByRepair)) => None,
            (_, Some(Refill::Other)) => Some(Standing::Edited),
            _ if census.is_superseded(id) => Some(Standing::Edited),
            _ if self.swapped.contains(&id) => Some(Standing::Doubtful),
            (State::Missing, None) => {
                let is_settled = self.is_settled_as_deleted(census, &finding.path);
                Some(if is_settled { Standing::Deleted } else { Standing::Missing })
            }
            (_, None) => match self.evidence(census, id, Some(finding)).filter(|_| self.chosen[id])
            {
                Some(evidence) => standing_after(self.request.command, &evidence),
                None => Some(Standing::Disputed),
            },
        };
        standing.filter(|standing| self.keeps_edits || !standing.expires())
    }

    /// What cannot be listed or read may well be there.
    fn is_settled_as_deleted(&self, census: &Census, path: &[u8]) -> bool {
        self.request.settles_deletions
            && self.request.scope.includes(path)
            && !census.is_hidden(path)
    }
}

impl Aside {
    /// For the old entries in `given_up`, when the set becomes `draft`.
    pub fn plan(
        set: &Set,
        census: &Census,
        plan: &Plan,
        draft: &Draft,
        given_up: BTreeMap<OldId, Finding>,
        options: &Options,
    ) -> Result<Self, Error> {
        let mut aside =
            Self { items: Vec::new(), contents: Vec::new(), lost: Vec::new(), entries: Vec::new() };
        let step = Some(set.next_step()?);
        let since = shelf::now();
        let standings: BTreeMap<_, _> = given_up
            .iter()
            .map(|(&id, finding)| (id, plan.standing(census, id, finding)))
            .collect();
        for (id, finding) in &given_up {
            aside.items.extend(standings[id].map(|standing| Item {
                path: finding.path.clone(),
                entry: named_for(&finding.entry, &finding.path),
                standing,
                since,
                // What follows from a repair is undone with that repair.
                step: step.filter(|_| !standing.is_wanted() && plan.refill(census, *id).is_none()),
                guardian: finding.guardian,
            }));
        }
        let mut needed =
            set.shelf.needed_by(still_kept(&set.shelf.list, draft).chain(&aside.items));
        let leaving: BTreeSet<_> =
            given_up.values().map(|finding| finding.entry.version()).collect();
        let held = draft
            .tree
            .entries()
            .iter()
            .filter(|entry| entry.has_content())
            .map(set::Entry::version);
        let mut safe: BTreeSet<_> =
            held.filter(|version| leaving.contains(version) || needed.contains(version)).collect();
        let successors: BTreeMap<_, _> = draft
            .fresh()
            .filter_map(|(id, _)| Some((draft.origins[id].old?, &draft.tree[id])))
            .collect();
        for (&id, finding) in given_up.iter().filter(|(_, finding)| finding.entry.has_content()) {
            let version = finding.entry.version();
            let is_wanted = needed.contains(&version)
                || plan.helpful.contains(&version) && !set.shelf.generations().is_empty();
            if !is_wanted || safe.contains(&version) || set.shelf.has_whole(version) {
                continue;
            }
            if let Some(content) =
                new_content(census, id, finding, successors.get(&id).copied(), options)?
            {
                safe.insert(version);
                aside.contents.push(content);
            }
        }
        // Of two twins, the second may have been got back where the first was not.
        needed.retain(|version| leaving.contains(version) && !safe.contains(version));
        needed.retain(|&version| !set.shelf.has_packed(version, |base| safe.contains(&base)));
        for (id, finding) in given_up {
            let is_kept = !needed.contains(&finding.entry.version()) && standings[&id].is_some();
            let finding = Finding { is_mendable: is_kept, ..finding };
            aside.entries.extend(describe(set, census, plan, id, &finding, standings[&id]));
        }
        aside.lost = needed.into_iter().collect();
        Ok(aside)
    }

    pub fn needs_old_parity(&self) -> bool {
        !self.lost.is_empty()
    }

    /// Puts it all on the disk, and returns what there is to say.
    pub fn apply(
        self,
        set: &mut Set,
        census: &Census,
        plan: &Plan,
        draft: &Draft,
        options: &Options,
    ) -> Result<Vec<Entry>, Error> {
        let Self { items, contents, lost, mut entries } = self;
        let before = set.shelf.list.clone();
        let keep = || {
            let mut settled = set.settle_in_memory(census, plan, draft)?;
            set.shelf.add_items(items);
            set.shelf.add_pack(&set.home, &contents, options)?;
            if !lost.is_empty() {
                set.shelf.add_generation(&set.home, &set.stored, &lost, options)?;
            }
            set.shelf.save(&set.home, options)?;
            settled.append(&mut entries);
            Ok(settled)
        };
        let kept = { keep }();
        if kept.is_err() {
            set.shelf.list = before;
        }
        let is_forced = plan.request.command == Command::Protect { is_forced: true };
        match kept {
            Err(Error::Write(error)) if is_forced && cannot_be_kept(&error) => Ok(entries),
            kept => kept,
        }
    }
}

/// A file that has moved is kept under its new name.
pub(super) fn named_for(entry: &set::Entry, path: &[u8]) -> set::Entry {
    let name = crate::io::place::split_within(path).1;
    if entry.name() == name {
        entry.clone()
    } else {
        set::Entry { text: name.into(), ..entry.clone() }
    }
}

fn describe(
    set: &Set,
    census: &Census,
    plan: &Plan,
    id: OldId,
    finding: &Finding,
    standing: Option<Standing>,
) -> Option<Entry> {
    let told = finding.describe(set, census);
    let plain = |status| Entry {
        from: told.from.clone(),
        repairable: told.repairable,
        ..Entry::new(&finding.path, status)
    };
    if !plan.chosen[id] || plan.refill(census, id).is_some() {
        return None;
    }
    match (census.state(id), standing) {
        (State::Dropped | State::Appended, _) => None,
        (State::Replaced, standing) if standing != Some(Standing::Doubtful) => None,
        // A person is told by `protect` that it stays missing, and by `scrub` whether it can come back.
        (State::Missing, Some(Standing::Missing)) if plan.request.command == Command::Scrub => {
            Some(told)
        }
        (State::Missing, Some(Standing::Missing)) => {
            Some(Entry { status: Status::Missing, ..told })
        }
        (State::Missing, _) => Some(plain(Status::Deleted)),
        (_, Some(Standing::Disputed)) => Some(told),
        (_, standing) => Some(Entry {
            kept_old_content: standing == Some(Standing::Doubtful),
            ..plain(Status::Edited)
        }),
    }
}

/// What to keep of a file, or `None` if its old content is lost. Of a large file whose `successor` differs
/// little, that is only the rows that differ.
fn new_content(
    census: &Census,
    id: OldId,
    finding: &Finding,
    successor: Option<&set::Entry>,
    options: &Options,
) -> Result<Option<NewContent>, Error> {
    if census.state(id) == State::Replaced && !finding.is_mendable {
        return Ok(None);
    }
    let version = finding.entry.version();
    let appended = (census.state(id) == State::Appended).then(|| Right {
        content: Content::of_file(census.root(), finding.path.clone()),
        rows: Vec::new(),
    });
    let Some(Right { content, rows }) = appended.or_else(|| finding.right.clone()) else {
        return Ok(None);
    };
    if !content.is(version, options)? {
        return Ok(None);
    }
    let mut ranges = RangeSet::new(Journal::MAX_RANGES);
    rows.iter().for_each(|rows| {
        ranges.insert(rows.start * ROW_LEN as u64..version.len.min(rows.end * ROW_LEN as u64))
    });
    let ranges = ranges.into_sorted();
    let changed: u64 = ranges.iter().map(|range| range.end - range.start).sum();
    let is_worth_it =
        changed == 0 || version.len >= LEAST_PATCHED_LEN && changed <= version.len / 4;
    // The content was confirmed over the file as it is now, which must be what went into the parity.
    let is_unchanged = |successor: &&set::Entry| {
        let now = census.root().open(&finding.path).and_then(|file| file.stat());
        successor.has_content()
            && census.source(id).is_some()
            && now.is_ok_and(|now| is_as_seen(successor, &now))
    };
    Ok(Some(match successor.filter(|_| is_worth_it).filter(is_unchanged) {
        Some(successor) => NewContent { version, content, ranges, base: Some(successor.version()) },
        None => NewContent::whole(version, content),
    }))
}

/// The items that are still of use once the set is `draft`. One that is gone or disputed is not, if the
/// set holds it again: under its own path, or as a new file under another.
fn still_kept<'a>(list: &'a KeptList, draft: &Draft) -> impl Iterator<Item = &'a Item> {
    let tree = &draft.tree;
    let is_gone = |item: &Item| item.standing.is_wanted() || item.standing == Standing::Deleted;
    let by_name = list.items.iter().any(is_gone).then(|| tree.by_name());
    let new =
        draft.fresh().filter(|&(id, _)| draft.origins[id].old.is_none() && tree[id].has_content());
    let new: BTreeSet<_> =
        new.filter(|_| by_name.is_some()).map(|(id, _)| tree[id].version()).collect();
    let is_back = |item: &Item| {
        let held = by_name.as_ref().and_then(|by_name| tree.find_path(by_name, &item.path));
        held.is_some_and(|id| tree[id].holds_the_same_as(&item.entry))
            || held.is_none()
                && item.standing == Standing::Missing
                && new.contains(&item.entry.version())
    };
    list.items
        .iter()
        .filter(|item| !(is_gone(item) && is_back(item)))
        .collect::<Vec<_>>()
        .into_iter()
}

impl Set {
    /// Settles the shelf where the index does not change, and returns what there is to say.
    pub fn settle(
        &mut self,
        census: &Census,
        plan: &Plan,
        draft: &Draft,
        options: &Options,
    ) -> Result<Vec<Entry>, Error> {
        let entries = self.settle_in_memory(census, plan, draft)?;
        self.shelf.list.items = self.items_after(draft);
        self.shelf.save(&self.home, options).map(|()| entries)
    }

    /// What stays on the shelf once the set is `draft`.
    pub fn items_after(&self, draft: &Draft) -> Vec<Item> {
        still_kept(&self.shelf.list, draft).cloned().collect()
    }

    /// Gives the items on the shelf the standings that they have once the set is `draft`.
    fn settle_in_memory(
        &mut self,
        census: &Census,
        plan: &Plan,
        draft: &Draft,
    ) -> Result<Vec<Entry>, Error> {
        let step = Some(self.next_step()?);
        let exclude = Globs::new(&plan.request.settings.exclude)?;
        let differing = plan.request.findings.iter().filter_map(|finding| match finding.witness {
            Witness::Shelf(place) => Some((place, finding.present.as_ref()?.evidence)),
            Witness::Index(_) => None,
        });
        let differing: BTreeMap<_, _> = differing.collect();
        let owners = census.owners();
        let since = shelf::now();
        let mut entries = Vec::new();
        for place in 0..self.shelf.list.items.len() {
            let item = &self.shelf.list.items[place];
            let found = census.find(&item.path);
            let is_back = found.is_some_and(|found| {
                owners[found].is_none() && has_come_back(&item.entry, &census.disk()[found])
            });
            let is_checked =
                item.standing.is_wanted() || item.standing == Standing::Deleted && is_back;
            let standing = match (differing.get(&place), plan.request.command) {
                _ if !is_checked => continue,
                (Some(evidence), command @ Command::Protect { .. }) => {
                    standing_after(command, evidence).unwrap_or(Standing::Edited)
                }
                _ if found.is_some() => Standing::Disputed,
                _ if plan.is_settled_as_deleted(census, &item.path)
                    || exclude.exclude_path(&item.path) =>
                {
                    Standing::Deleted
                }
                _ => continue,
            };
            // It may be back whole, and is then about to be dropped.
            if standing == Standing::Disputed && item.standing.is_wanted() {
                continue;
            }
            let repairable = item.entry.kind != EntryKind::File
                || !self.shelf.is_only_in_old_parity(item.entry.version());
            let told = |status| Entry { repairable, ..Entry::new(&item.path, status) };
            entries.extend(match standing {
                Standing::Deleted => Some(told(Status::Deleted)),
                Standing::Edited => Some(told(Status::Edited)),
                Standing::Doubtful => {
                    Some(Entry { kept_old_content: true, ..told(Status::Edited) })
                }
                Standing::Missing | Standing::Disputed => None,
            });
            let item = &mut self.shelf.list.items[place];
            item.standing = standing;
            item.since = since;
            item.step = step.filter(|_| !standing.is_wanted());
        }
        for (id, _) in draft.fresh().filter(|&(_, found)| census.is_open(found)) {
            self.shelf.note_open(&draft.tree[id]);
        }
        Ok(entries)
    }
}
