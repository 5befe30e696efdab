//! Writing what an examination found to be mendable.

use std::io;
use std::path::Path;

use super::cause;
use super::examine::Examination;
use super::file::SidecarFile;
use super::file::{self, Known};
use super::place::Place;
use super::trial::Extent;
use crate::format::journal::Journal;
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::parity::band::{BandDecoder, Row};
use crate::rewrite::Visit;
use crate::rewrite::patch::Patch;
use crate::rewrite::replace::NewFile;
use crate::rewrite::target::{Target, did_not_stick};
use crate::sys::access::Attributes;
use crate::sys::stat::Look;
use crate::table::Cure;
use crate::{Error, Options, Report, StagedFile};

pub(super) fn in_place(place: &mut Place, options: &Options) -> Result<Report, Error> {
    let found = Examination::of(place, options, Purpose::check(options), Extent::Whole)?;
    refuse_unrelated(&found, options)?;
    match (found.pair.edited, found.pair.appended && options.keep_appended) {
        (true, _) if !options.force => Err(Error::Edited),
        (_, true) if !options.force => Err(Error::Appended),
        _ => mend(place, &found, options).and_then(|()| found.outcome()),
    }
}

fn refuse_unrelated(found: &Examination, options: &Options) -> Result<(), Error> {
    let is_refused = found.pair.unrelated && (found.pair.edited || found.trial.is_recoverable());
    if is_refused && !options.force { Err(Error::Unrelated) } else { Ok(()) }
}

/// Mends what can be, in the file and then in its sidecar.
pub(super) fn mend(place: &mut Place, found: &Examination, options: &Options) -> Result<(), Error> {
    let mended = mend_file(place, found, options)?;
    let target = mended.as_ref().unwrap_or(&found.target);
    match found.trial.fingerprint() {
        Some(fingerprint) if found.pair.parity_damaged => {
            let known = Known { len: found.store.shape.len, fingerprint };
            mend_sidecar(place, &found.store, target, known, options)
        }
        // What stays wrong is as much rot as it was before.
        whole if mended.is_some() && (whole.is_some() || !found.pair.maybe_written) => {
            place.vouch(&found.store, target)
        }
        _ => Ok(()),
    }
}

/// Returns the file as it now is, if it was written.
fn mend_file(
    place: &Place,
    found: &Examination,
    options: &Options,
) -> Result<Option<Target>, Error> {
    let Examination { store, target, trial, journal, interrupted, pair, .. } = found;
    let (shape, mending) = (&store.shape, &trial.report.mending);
    let has_mended_rows =
        mending.rows_rebuilt + mending.rows_mended_by_row_code + mending.rows_mended_by_columns > 0;
    // Past the limit, bytes that are out of place may be good ones, and are not written over.
    let has_work = match trial.is_recoverable() {
        true => pair.data_damaged || interrupted.is_some(),
        false => {
            trial.shifts.is_none()
                && target.len() == shape.len
                && (has_mended_rows || interrupted.is_some())
        }
    };
    if !has_work {
        return Ok(None);
    }
    if target.is_disk() && !(trial.shifts.is_none() && target.len() == shape.len) {
        return Err(Error::Unsuitable(
            "a disk whose length differs or whose bytes have shifted can only be mended into a copy",
        ));
    }
    let (history, is_plain_rot) = (&place.history()?, found.is_plain_rot());
    let mended = if trial.shifts.is_none() {
        let is_mended =
            |row: &Row| !row.notes.wrong.is_empty() && row.notes.account.cure != Cure::Lost;
        let rows = &|visit: Visit| {
            let mut decoder = BandDecoder::new(store, &target.medium, &trial.shifts, options);
            decoder.decode(&trial.tables, |row| {
                if is_mended(&row) { visit(row.offset, row.bytes) } else { Ok(()) }
            })
        };
        let (wrong, len, fingerprint) = (&trial.wrong, shape.len, trial.fingerprint());
        let interrupted = interrupted.as_ref().map(|journal| journal.time);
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
    } else {
        let shifts = |row| [Some(trial.shifts.of(row)), trial.shifts.next_after(row)];
        copy(found, place.file, options)?.replace(target, shifts, is_plain_rot, history, options)?
    };
    // A time that could not be kept, or a rescued copy's, must not make the next damage look like an edit.
    if found.has_known_time && !shape.time.matches(mended.time()) {
        journal.write(&Journal { time: mended.time(), len: shape.len, wrong: Vec::new() }, &mended)
    } else {
        journal.remove()
    }
    .map(|()| Some(mended))
    .map_err(Error::Write)
}

/// Writes the sidecar anew from the file, which is `whole`, and reads it back.
fn mend_sidecar(
    place: &mut Place,
    old: &SidecarFile,
    whole: &Target,
    known: Known,
    options: &Options,
) -> Result<(), Error> {
    let staged = StagedFile::create_in_place(place.sidecar.clone()).map_err(Error::Write)?;
    whole.unless_changed(file::write(
        &whole.medium,
        &old.shape,
        Some(known),
        staged.file(),
        options,
    ))?;
    let complete = || {
        Attributes::of(old.file())?.give_to(staged.file())?;
        staged.complete(Some(&whole.access_for_own_files()?), Some(old.metadata.modified))?;
        disk::sync(staged.file()).and_then(|()| staged.file().try_clone())
    };
    let new = SidecarFile::of(complete().map_err(Error::Write)?, options, Purpose::Check);
    let new =
        new.and_then(|new| if new.is_whole(options)? { Ok(new) } else { Err(did_not_stick()) })?;
    place
        .lock
        .extend_to(new.file())
        .and_then(|()| staged.take_name(true, true))
        .map_err(Error::Write)?;
    cause::vouch(new.file(), whole)
}

pub(super) fn to_copy(place: &Place, output: &Path, options: &Options) -> Result<Report, Error> {
    let found = Examination::of(place, options, Purpose::check(options), Extent::Whole)?;
    refuse_unrelated(&found, options)?;
    match output.stat() {
        Err(error) if error.kind() != io::ErrorKind::NotFound => return Err(Error::Write(error)),
        Ok(existing)
            if !existing.is_file()
                || [&found.target.metadata, &found.store.metadata]
                    .iter()
                    .any(|own| own.is_same_file(&existing)) =>
        {
            return Err(Error::Unsuitable(
                "its copy must be a regular file other than the file and its sidecar",
            ));
        }
        _ => {}
    }
    copy(&found, output, options)?.save_as_copy_of(&found.target, options.force)?;
    found.outcome()
}

fn copy(found: &Examination, output: &Path, options: &Options) -> Result<NewFile, Error> {
    let Examination { store, target, trial, .. } = found;
    let rows = |visit: Visit| {
        let (mut decoder, all) = (
            BandDecoder::new(store, &target.medium, &trial.shifts, options),
            0..store.shape.tables,
        );
        decoder.decode(&[all], |row| visit(row.offset, row.bytes))
    };
    target.unless_changed(NewFile::of_rows(
        output,
        store.shape.len,
        &rows,
        trial.fingerprint(),
        options,
    ))
}
