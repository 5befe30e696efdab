//! Writing a mended copy of a set's files elsewhere, as one must from a read-only disc.

use std::collections::{BTreeMap, BTreeSet};
use std::io::ErrorKind;
use std::path::Path;

use super::census::State;
use super::content::Content;
use super::examine::{Aim, Examination};
use super::findings::Finding;
use super::mend::Work;
use super::open::Set;
use super::report::{Entries, Entry, SetReport, Status};
use super::restore::{Existing, Restorer};
use super::root::Root;
use crate::format::set::EntryKind;
use crate::io::medium::Purpose;
use crate::io::place::{Folder, Place};
use crate::rewrite::lock::Mode;
use crate::rewrite::trust;
use crate::sidecar::place_of_copy;
use crate::sys::access::Access;
use crate::sys::names;
use crate::sys::stat::Look;
use crate::{Error, Options};

/// Writes the files as they were protected: to the file `output` if [`Options::only`] names just one,
/// and else into the folder `output`. Nothing in the set is changed.
pub(crate) fn repair_to(
    top: &Folder,
    output: &Path,
    options: &Options,
) -> Result<SetReport, Error> {
    let mut set = Set::open(top, Mode::Read, Purpose::check(options), options)?;
    let found = Examination::of(&mut set, Aim::Revert, options)?;
    let census = &found.census;
    let chosen = census.chosen(&found.scope);
    let wrong: BTreeSet<_> = found.findings.iter().map(|finding| &finding.path).collect();
    let whole = census
        .in_state(State::Same)
        .filter(|&id| chosen[id])
        .map(|id| Finding::of_indexed(census, id));
    let whole = whole.filter(|finding| !wrong.contains(&finding.path)).map(|finding| {
        let content = Content::of_file(&set.root, finding.path.clone());
        finding.with_content(content)
    });
    let mut all: Vec<_> = whole.chain(found.findings.iter().cloned()).collect();
    all.sort_by(|a, b| a.path.cmp(&b.path));

    let existing = if options.force { Existing::IsReplaced } else { Existing::Stays };
    let mut work = Work::default();
    let is_single = |finding: &&Finding| {
        found.scope.single() == Some(&finding.path) && finding.entry.kind == EntryKind::File
    };
    if let Some(finding) = all.iter().find(is_single) {
        let place = place_of_copy(output)?;
        refuse_own_file(&set, finding, &place)?;
        let made = Restorer::new(&set, &set.root, existing).restore_at(finding, &place, options)?;
        work.note(
            finding,
            Entry { status: Status::Restored, ..finding.describe(&set, census) },
            Ok(made),
        )?;
    } else {
        let root = Root { top: make_output(top, output, existing)?, acts_for: None };
        Restorer::new(&set, &root, existing).restore(
            census,
            &all.iter().collect::<Vec<_>>(),
            &mut work,
            options,
        )?;
    }

    let mut entries = Entries::of_troubles(census, &found.scope);
    let was_present: BTreeMap<_, _> = found
        .findings
        .iter()
        .map(|finding| (names::to_path(&finding.path), finding.present.is_some()))
        .collect();
    for entry in work.entries {
        match (entry.status, was_present.get(&*entry.path)) {
            // Nothing was replaced, so there is nothing that a program may have written.
            (Status::Restored, Some(true)) => {
                entries.put(Entry { status: Status::Mended, maybe_written: false, ..entry })
            }
            (Status::Restored, None) => {}
            _ => entries.put(entry),
        }
    }
    found.report().conclude(entries, &set)
}

fn refuse_own_file(set: &Set, finding: &Finding, output: &Place) -> Result<(), Error> {
    let own = set.root.place(&finding.path).ok().and_then(|place| place.look().ok()?);
    let existing = output.look().map_err(Error::Write)?;
    if own.zip(existing).is_some_and(|(own, existing)| own.is_same_file(&existing)) {
        return Err(Error::Unsuitable("its copy must be another regular file"));
    }
    Ok(())
}

/// The folder for the copy, as private as the set's own. It must not lie in the set or hold it, where
/// the copy could replace the files that it is made from.
fn make_output(top: &Folder, output: &Path, existing: Existing) -> Result<Folder, Error> {
    let make = || {
        let place = Place::named(output.components().as_path())?;
        if place.look()?.is_some() && existing == Existing::Stays {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let own = top.dir().stat()?;
        let access =
            trust::behind(Access::new(own.owner, own.group, own.mode & 0o755 | 0o700), top)?;
        Ok((place.look()?.is_some(), super::home::subfolder(&place, &access)?))
    };
    let (was_there, folder) = make().map_err(Error::Write)?;
    let lies_in = |inner: &Folder, outer: &Folder| {
        std::iter::successors(Some(inner.clone()), |folder| folder.parent().ok()?)
            .any(|above| above.is_same_as(outer))
    };
    if was_there && (lies_in(&folder, top) || lies_in(top, &folder)) {
        return Err(Error::Unsuitable("its copy must be a folder apart from the set"));
    }
    Ok(folder)
}
