//! Looking after a set with nobody watching.

use super::census::{Census, State};
use super::examine::{Aim, Examination};
use super::findings::{Finding, Witness};
use super::mend::Work;
use super::open::Set;
use super::prepare::Settings;
use super::repair::{as_if, refilled};
use super::report::{Entries, Entry, SetReport, Status};
use super::update::Request;
use crate::format::set::EntryKind;
use crate::io::medium::Purpose;
use crate::io::place::Folder;
use crate::rewrite::lock::Mode;
use crate::verdict::{self, Action, Command, Difference, Reason};
use crate::{Error, Options};

pub(crate) fn scrub(top: &Folder, options: &Options) -> Result<SetReport, Error> {
    let options = &options.clone().force(false);
    let mut set = Set::open(top, Mode::of(options), Purpose::check(options), options)?;
    let found = Examination::of(&mut set, Aim::Scrub, options)?;
    let mut report = found.report();
    report.mostly_overwritten = is_mostly_overwritten(&found);
    let mut entries = found.changes(&set);
    let Examination { mut census, findings, scope, stale, is_shelf_damaged, .. } = found;

    let (rotten, others): (Vec<_>, Vec<_>) =
        findings.iter().partition(|finding| action(finding) == Some(Action::Mend));
    entries.extend(others.iter().map(|finding| describe(&set, &census, finding)));
    if options.dry_run {
        entries.extend(rotten.iter().map(|finding| as_if(&set, &census, finding, Status::Mended)));
        let is_change = |entry: &mut Entry| {
            matches!(entry.status, Status::New | Status::Edited | Status::Moved)
        };
        let has_changes =
            entries.iter_mut().any(is_change) || census.in_state(State::Missing).next().is_some();
        report.updated = !report.mostly_overwritten && (report.parity_damaged || has_changes);
        return conclude(report, entries, &set);
    }
    let mut work = Work::default();
    set.mend(&census, &rotten, &set.step_for(&rotten)?, &mut work, options)?;
    entries.extend(std::mem::take(&mut work.entries));
    let refilled = refilled(&mut set, &census, &work);
    note_mended(&mut census, &work);

    let mut is_updated = false;
    if !report.mostly_overwritten && !is_only_unmounted(&census) {
        let mended: std::collections::BTreeSet<_> =
            work.whole.iter().map(|(finding, _)| &finding.path).collect();
        let is_mended = |finding: &&Finding| mended.contains(&finding.path);
        let left: Vec<_> = others
            .into_iter()
            .chain(rotten.iter().copied().filter(|finding| !is_mended(finding)))
            .cloned()
            .collect();
        let request = Request {
            command: Command::Scrub,
            scope: &scope,
            settings: Settings::of(&set.stored.index),
            stale: &stale,
            findings: &left,
            refilled,
            settles_deletions: false,
            builds_anew: false,
        };
        set.shelf.set_keep(options.keep);
        let mend_shelf = |set: &Set| {
            is_shelf_damaged.then(|| set.shelf.mend_packs(options)).transpose()?;
            set.shelf.mend_generations(options)
        };
        match mend_shelf(&set).and_then(|()| set.update(&mut census, &request, options)) {
            Ok(updated) => {
                is_updated = true;
                report.updated = updated.has_changed;
                report.kept_old_parity = updated.kept_old_parity;
                entries.add_unless_told(updated.entries);
            }
            Err(error) => entries.note_failed_update(error)?,
        }
    }
    if !is_updated && std::sync::Arc::ptr_eq(census.old(), &set.stored.index.tree) {
        let chosen = census.chosen(&scope);
        let missing: Vec<_> = census.in_state(State::Missing).filter(|&id| chosen[id]).collect();
        let (missing, _) = set.find_indexed(&census, &missing, None, Purpose::Decode, options)?;
        entries.extend(missing.iter().map(|finding| finding.describe(&set, &census)));
    }
    set.remove_journals(&census, &work)?;
    conclude(report, entries, &set)
}

fn action(finding: &Finding) -> Option<Action> {
    Some(verdict::decide(Command::Scrub, &finding.present.as_ref()?.evidence))
}

/// What a scrub says of a file that it does not mend.
fn describe(set: &Set, census: &Census, finding: &Finding) -> Entry {
    let told = finding.describe(set, census);
    let status = match (action(finding), finding.witness) {
        (None | Some(Action::Mend), _) => told.status,
        (Some(Action::TakeIn(_)), Witness::Index(_)) => {
            return Entry { from: told.from, ..Entry::new(&finding.path, Status::Edited) };
        }
        (Some(Action::Leave(Reason::Busy)), _) => Status::Busy,
        (Some(Action::Leave(Reason::Lost)), _) => Status::Lost,
        (Some(Action::TakeIn(_) | Action::Leave(_)), _) => Status::InDoubt,
    };
    Entry { status, ..told }
}

fn conclude(report: SetReport, mut entries: Entries, set: &Set) -> Result<SetReport, Error> {
    for entry in
        entries.iter_mut().filter(|entry| matches!(entry.status, Status::New | Status::Edited))
    {
        if report.mostly_overwritten && entry.status == Status::Edited {
            *entry = Entry {
                status: Status::InDoubt,
                edited: true,
                maybe_written: true,
                ..entry.clone()
            };
        } else if entry.was_open {
            entry.status = Status::Busy;
        }
    }
    // What has been overwritten under another name is no more lost than the rest.
    for entry in
        entries.iter_mut().filter(|entry| report.mostly_overwritten && entry.status == Status::Lost)
    {
        entry.status = Status::Missing;
    }
    report.conclude(entries, set)
}

/// Tells the census of the files that have just been mended.
fn note_mended(census: &mut Census, work: &Work) {
    let owners = census.owners();
    for (finding, metadata) in &work.whole {
        let Some(present) = &finding.present else { continue };
        census.note_written(present.found, metadata);
        match (finding.witness, owners[present.found]) {
            (Witness::Index(id), _) => census.note(id, State::Same),
            // The index holds what was wrong, which the shelf's content has replaced.
            (Witness::Shelf(_), Some(owner)) if census.old()[owner].kind == EntryKind::File => {
                census.note(owner, State::Differs)
            }
            (Witness::Shelf(_), _) => {}
        }
    }
}

/// Whether most files have been overwritten, under their own names or under new ones.
fn is_mostly_overwritten(found: &Examination) -> bool {
    let census = &found.census;
    let old = census.old();
    let is_overwritten = |finding: &&Finding| {
        let difference = finding.present.as_ref().map(|present| present.evidence.difference);
        matches!(difference, Some(Difference::Overwritten | Difference::Rewritten))
    };
    let differing = found.findings.iter().filter(is_overwritten).filter_map(Finding::indexed);
    let owners = census.owners();
    let new = census
        .disk()
        .iter()
        .filter(|&(found, entry)| owners[found].is_none() && entry.has_content());
    let renamed =
        census.in_state(State::Missing).filter(|&id| old[id].has_content()).take(new.count());
    let overwritten = census
        .in_state(State::Replaced)
        .filter(|&id| !census.is_superseded(id))
        .chain(differing)
        .chain(renamed)
        .filter(|&id| old[id].has_content());
    let (files, bytes) =
        overwritten.fold((0, 0), |(files, bytes), id| (files + 1, bytes + old[id].len));
    let all_files = old.entries().iter().filter(|entry| entry.has_content()).count() as u64;
    found.scope.is_whole()
        && verdict::is_mostly_overwritten((files, all_files), (bytes, old.data_len()))
}

/// Whether most of the bytes are gone and nothing is new, as when a disk is not mounted. Two rebuilds
/// are then spared by waiting for it.
fn is_only_unmounted(census: &Census) -> bool {
    let old = census.old();
    let gone: u64 = census.in_state(State::Missing).map(|id| old[id].len).sum();
    let owners = census.owners();
    let is_taken = |(found, entry): (_, &crate::format::set::Entry)| {
        entry.len > 0 && owners[found].is_none_or(|id| census.state(id) != State::Same)
    };
    gone > old.data_len() / 2 && !census.disk().iter().any(is_taken)
}
