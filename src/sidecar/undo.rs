//! Taking back the latest repair of a file, or the replacement of its sidecar.

use std::io::ErrorKind;
use std::path::Path;

use super::Undone;
use super::file::SidecarFile;
use super::place::Place;
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::parity::survey::survey;
use crate::rewrite::history::Kind;
use crate::rewrite::journal::JournalFile;
use crate::rewrite::target::Target;
use crate::rewrite::undo;
use crate::{Error, Options};

pub(super) fn undo(place: &Place, options: &Options) -> Result<Undone, Error> {
    let undone = match place.history()?.records.last().ok_or(Error::NothingToUndo)? {
        (Kind::Repair, record) => {
            undo::repair(place.file, record, options).map(|()| Undone::Repair)
        }
        (Kind::Parity, old) => restore_sidecar(place, old, options).map(|()| Undone::Protect),
    }?;
    JournalFile::beside(&place.base, &[]).remove().map(|()| undone).map_err(Error::Write)
}

fn restore_sidecar(place: &Place, old: &Path, options: &Options) -> Result<(), Error> {
    let kept = SidecarFile::open(old, options, Purpose::Decode).map_err(|error| match error {
        Error::NotSidecar => Error::DamagedRecord,
        other => other,
    })?;
    let restored = match SidecarFile::open(&place.sidecar, options, Purpose::Decode) {
        // The run that kept it was interrupted before it replaced it.
        Ok(current) if current.metadata.is_same_file(&kept.metadata) => disk::remove(old),
        // The sidecar that would go may be the only one that can mend the file.
        Ok(current) if !options.force && !matches(place, &current, options)? => {
            return Err(Error::ChangedSince);
        }
        Err(Error::ReadSidecar(error)) if error.kind() == ErrorKind::NotFound => {
            disk::rename(old, &place.sidecar)
        }
        Err(error) if !options.force => return Err(error),
        _ => disk::rename(old, &place.sidecar),
    };
    restored.and_then(|()| disk::sync_name(old)).map_err(Error::Write)
}

fn matches(place: &Place, store: &SidecarFile, options: &Options) -> Result<bool, Error> {
    let target = Target::open(place.file, options, Purpose::check(options))?;
    let survey = target.unless_changed(survey(store, &target.medium, options))?;
    Ok(target.len() == store.shape.len && survey.damaged_tables.is_empty())
}
