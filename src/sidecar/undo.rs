//! Taking back the latest repair of a file, or the replacement of its sidecar.

use std::io::ErrorKind;
use std::time::{Duration, SystemTime};

use super::file::SidecarFile;
use super::pair::{Locked, Pair};
use super::{UndoInfo, Undone};
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::io::place::Place;
use crate::parity::survey::survey;
use crate::rewrite::history::StepKind;
use crate::rewrite::journal::JournalFile;
use crate::rewrite::lock::Mode;
use crate::rewrite::undo;
use crate::{Error, Options};

pub(crate) fn undo(pair: &Pair, options: &Options) -> Result<Undone, Error> {
    let pair = pair.lock(Mode::Write, options)?;
    let history = pair.records.history()?;
    let latest = history.steps.last().ok_or(Error::NothingToUndo)?;
    let undone = match latest.kind {
        StepKind::Repair => {
            undo::repair(pair.file, &latest.place, options).map(|()| Undone::Repair)
        }
        StepKind::OldSidecar => {
            restore_sidecar(&pair, &latest.place, options).map(|()| Undone::Protect)
        }
    }?;
    JournalFile::beside(&pair.records.base, &[]).remove().map(|()| undone).map_err(Error::Write)
}

/// Drops the steps that are `older_than` this, or all of them.
pub(crate) fn forget(
    pair: &Pair,
    older_than: Option<Duration>,
    options: &Options,
) -> Result<UndoInfo, Error> {
    let pair = pair.lock(Mode::Write, options)?;
    let history = pair.records.history()?;
    let count = match older_than {
        Some(age) => {
            SystemTime::now().checked_sub(age).map_or(0, |time| history.count_before(time))
        }
        None => history.steps.len(),
    };
    history.forget_first(count).map_err(Error::Write)?;
    Ok(UndoInfo::of(&history.steps[..count]))
}

fn restore_sidecar(pair: &Locked, old: &Place, options: &Options) -> Result<(), Error> {
    let kept = SidecarFile::open(old, options, Purpose::Decode).map_err(|error| match error {
        Error::NotSidecar => Error::DamagedRecord,
        other => other,
    })?;
    let current = match pair.open_sidecar(options, Purpose::Decode) {
        Ok(current) => Some(current),
        Err(Error::ReadSidecar(error)) if error.kind() == ErrorKind::NotFound => None,
        Err(_) if options.force => None,
        Err(error) => return Err(error),
    };
    // The run that kept the old sidecar may have been interrupted before it replaced it.
    if current.as_ref().is_some_and(|current| current.metadata.is_same_file(&kept.metadata)) {
        return disk::remove(old)
            .and_then(|()| disk::sync_folder(old.folder()))
            .map_err(Error::Write);
    }
    if let Some(current) = current.filter(|_| !options.force) {
        refuse_if_needed(pair, &current, &kept, options)?;
    }
    disk::rename(old, &pair.records.sidecar)
        .and_then(|()| disk::sync_folder(old.folder()))
        .map_err(Error::Write)
}

/// The sidecar that would go may be the only one that can mend the file, or the only one that counts.
fn refuse_if_needed(
    pair: &Locked,
    current: &SidecarFile,
    kept: &SidecarFile,
    options: &Options,
) -> Result<(), Error> {
    let target = pair.open_file(options, Purpose::check(options))?;
    if !pair.trust(kept, &target)?.is_obeyed {
        return Err(Error::Untrusted);
    }
    let survey = target.unless_changed(survey(current, &target.medium, options))?;
    let is_whole = target.len() == current.shape.len && survey.damaged_tables.is_empty();
    if is_whole { Ok(()) } else { Err(Error::ChangedSince) }
}
