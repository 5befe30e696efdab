//! Writing a set's files as they were protected: in place if they are there, and else anew.

use std::collections::BTreeSet;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::PathBuf;

use super::examine::Examination;
use super::folder::is_as_seen;
use super::history::{self, Step};
use super::home;
use super::report::{Entry, Status};
use super::spool::Mended;
use crate::format::set::{self, Id, Kind};
use crate::format::sidecar::ROW_LEN;
use crate::io::device::ReadAt;
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::parity::Cause;
use crate::rewrite::Visit;
use crate::rewrite::history::is_no_room;
use crate::rewrite::patch::Patch;
use crate::rewrite::replace::NewFile;
use crate::rewrite::target::{Reading, Target};
use crate::sidecar::Undone;
use crate::sys::access::Access;
use crate::sys::stat::{Look, Stat};
use crate::sys::{files, names};
use crate::time::Time;
use crate::{Error, Options};

/// What has been done to a set's files.
#[derive(Default)]
pub(super) struct Work {
    pub entries: Vec<Entry>,
    /// The files that are now whole, with their times of modification and of change.
    pub whole: Vec<(Id, Time, Time)>,
}

impl Work {
    fn note(&mut self, id: Id, entry: Entry, outcome: Result<Option<(Time, Time)>, Error>) {
        let path = names::to_bytes(&entry.path).to_vec();
        self.entries.push(match outcome {
            Ok(Some((modified, changed))) => {
                self.whole.push((id, modified, changed));
                entry
            }
            Ok(None) => Entry { status: Status::Lost, ..entry },
            Err(Error::Changed) => Entry::new(&path, Status::Busy),
            Err(error) => Entry::failed(&path, error),
        });
    }
}

fn times(metadata: &Stat) -> (Time, Time) {
    (metadata.modified, metadata.changed)
}

/// Shows `visit` these rows of a file of `len` bytes.
fn visit_rows(mended: &Mended, rows: &[Range<u64>], len: u64, visit: Visit) -> Result<(), Error> {
    const AT_ONCE: usize = 256;
    let mut bytes = Vec::new();
    for (first, end) in rows.iter().flat_map(|rows| {
        rows.clone().step_by(AT_ONCE).map(|first| (first, rows.end.min(first + AT_ONCE as u64)))
    }) {
        let at = first * ROW_LEN as u64;
        bytes.resize((len.min(end * ROW_LEN as u64) - at) as usize, 0);
        mended.read_at(&mut bytes, at).map_err(Error::Read)?;
        (at..)
            .step_by(ROW_LEN)
            .zip(bytes.chunks(ROW_LEN))
            .try_for_each(|(at, row)| visit(at, row))?;
    }
    Ok(())
}

/// An index may come from anyone, so nothing that is restored gets a set-id bit. Its access control
/// list is not kept, and without that its mode would grant too much.
fn access_of(entry: &set::Entry) -> Access {
    let allowed = if entry.has_acl {
        0o700
    } else if entry.kind == Kind::Folder {
        0o1777
    } else {
        0o777
    };
    Access::new(entry.owner, entry.group, entry.mode & allowed)
}

impl Examination {
    /// The step that a repair adds its records to: that of an interrupted one, or else a new one.
    pub fn step(&self) -> Result<Step, Error> {
        let is_resumed = self.judgements.values().any(|judgement| judgement.interrupted.is_some());
        let latest = history::steps(&self.home).map_err(Error::ReadSidecar)?.pop();
        match latest.filter(|latest| is_resumed && latest.kind == Undone::Repair) {
            Some(latest) => Ok(latest),
            None => Step::next(&self.home, Undone::Repair).map_err(Error::ReadSidecar),
        }
    }

    /// Mends these files where they are. One that fails does not stop the others.
    pub fn mend(&self, ids: &[Id], work: &mut Work, options: &Options) -> Result<(), Error> {
        if ids.is_empty() {
            return Ok(());
        }
        let (step, old) = (self.step()?, &self.census.old);
        match step.list(ids.iter().map(|&id| old.path(id)), &home::access_for(old)) {
            // With no folder for them, each record fails, and only what is plainly rot is mended.
            Err(error)
                if is_no_room(&error) || error.kind() == io::ErrorKind::ReadOnlyFilesystem =>
            {
                step.remove_if_empty().map_err(Error::Write)?
            }
            listed => listed.map_err(Error::Write)?,
        }
        for &id in ids {
            work.note(
                id,
                self.judgements[&id].entry(&old.path(id), Status::Mended),
                self.mend_one(id, &step, options),
            );
        }
        step.remove_if_empty().map_err(Error::Write)
    }

    fn mend_one(
        &self,
        id: Id,
        step: &Step,
        options: &Options,
    ) -> Result<Option<(Time, Time)>, Error> {
        let (census, damage, judgement) =
            (&self.census, &self.recovery.damages[&id], &self.judgements[&id]);
        let (entry, path) = (&census.old[id], census.old.path(id));
        let target = &Target::open(
            &census.folder.path_to_write(&path).map_err(Error::Write)?,
            options,
            Purpose::Decode,
        )?;
        if !is_as_seen(&census.disk[census.sources[id as usize]], &target.metadata) {
            // It may have been mended just now, under another of its names.
            let reading = Reading::of(&target.medium, 0..target.len(), options)?;
            let is_whole = (target.len(), reading.fingerprint) == (entry.len, entry.fingerprint);
            return if is_whole {
                target.unless_changed(Ok(Some(times(&target.metadata))))
            } else {
                Err(Error::Changed)
            };
        }
        let Some(mended) = self.recovery.mended(census, id, options)? else { return Ok(None) };
        let (history, is_plain_rot) =
            (&step.history(&path).map_err(Error::ReadSidecar)?, judgement.cause == Cause::Rot);
        let (len, fingerprint) = (entry.len, Some(entry.fingerprint));
        let whole = match &damage.shifts {
            Some(shifts) => {
                let first = entry.rows().start;
                let shifts = |row| [Some(shifts.of(first + row)), shifts.next_after(first + row)];
                whole_file(&mended, entry, &target.path, options)?.replace(
                    target,
                    shifts,
                    is_plain_rot,
                    history,
                    options,
                )?
            }
            None => {
                let (journal, wrong, rows) =
                    (&history::journal(&self.home, &path, entry), &damage.wrong(), mended.rows());
                let rows = &|visit: Visit| visit_rows(&mended, &rows, len, visit);
                let interrupted = judgement.interrupted.as_ref().map(|journal| journal.time);
                Patch {
                    target,
                    rows,
                    wrong,
                    len,
                    fingerprint,
                    interrupted,
                    is_plain_rot,
                    is_judged_by_time: true,
                    journal,
                    history,
                    options,
                }
                .apply()?
            }
        };
        Ok(Some(times(&whole.metadata)))
    }

    /// Brings back what is missing. Links come last, so that nothing is made through one.
    pub fn restore(&self, ids: &[Id], work: &mut Work, options: &Options) {
        let old = &self.census.old;
        let of_kind = |kind| ids.iter().copied().filter(move |&id| old[id].kind == kind);
        let place = |id| self.census.folder.path_to_write(&old.path(id)).map_err(Error::Write);
        let (mut made, mut parents) = (Vec::new(), BTreeSet::new());
        for id in of_kind(Kind::Folder).chain(of_kind(Kind::File)).chain(of_kind(Kind::Link)) {
            let outcome = place(id).and_then(|path| {
                parents.insert(disk::folder_of(&path).to_path_buf());
                self.restore_one(id, path, options)
            });
            match outcome {
                Ok(_) if old[id].kind == Kind::Folder => made.push(id),
                outcome => work.note(id, Entry::new(&old.path(id), Status::Restored), outcome),
            }
        }
        // A folder gets its mode and time once all is in it.
        for id in made.into_iter().rev() {
            let complete = |folder: File| {
                access_of(&old[id])
                    .give_to(&folder)
                    .and_then(|_| disk::set_time(&folder, old[id].modified))?;
                folder.stat().map(|found| Some(times(&found)))
            };
            let outcome = place(id).and_then(|path| {
                files::open_folder(&path).and_then(complete).map_err(Error::Write)
            });
            work.note(id, Entry::new(&old.path(id), Status::Restored), outcome);
        }
        for parent in parents {
            if let Err(error) = disk::sync_name(&parent.join("any")) {
                work.entries.push(Entry::failed(names::to_bytes(&parent), Error::Write(error)));
            }
        }
    }

    fn restore_one(
        &self,
        id: Id,
        path: PathBuf,
        options: &Options,
    ) -> Result<Option<(Time, Time)>, Error> {
        let entry = &self.census.old[id];
        match entry.kind {
            Kind::Folder => names::make_private_folder(&path),
            Kind::Link => {
                names::make_link(entry.target(), &path, (entry.owner, entry.group), entry.modified)
            }
            Kind::File | Kind::Torn => {
                let Some(mended) = self.recovery.mended(&self.census, id, options)? else {
                    return Ok(None);
                };
                whole_file(&mended, entry, &path, options)?
                    .save_as_new(&access_of(entry), entry.modified)
            }
        }
        .and_then(|()| path.stat_itself())
        .map(|found| Some(times(&found)))
        .map_err(Error::Write)
    }
}

fn whole_file(
    mended: &Mended,
    entry: &set::Entry,
    path: &std::path::Path,
    options: &Options,
) -> Result<NewFile, Error> {
    let all = 0..entry.len.div_ceil(ROW_LEN as u64);
    let rows = |visit: Visit| visit_rows(mended, std::slice::from_ref(&all), entry.len, visit);
    NewFile::of_rows(path, entry.len, &rows, Some(entry.fingerprint), options)
}
