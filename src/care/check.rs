//! Verifying and repairing.

use std::io::ErrorKind::NotFound;
use std::path::Path;

use super::member::Member;
use super::outcome::{Details, Doubt, Failure, Job, Outcome, PassedOver, Saved, Status};
use super::requests::{Reading, Repair};
use super::subject::{Call, Form, Origin, Subject};
use crate::set::{self, Presence};
use crate::sidecar::pair::Pair;
use crate::sidecar::{self, UndoInfo};
use crate::stored::heal;
use crate::sys::stat::Look;
use crate::verdict::Command;
use crate::{Error, Options};

impl Subject {
    /// Checks it and its parity on the medium, and writes nothing.
    ///
    /// # Errors
    /// [`Error::Unprotected`], and those of [`verify`](crate::verify), [`sidecar::verify`] and [`set::verify`].
    pub fn verify(&self, reading: &Reading) -> Result<Outcome, Failure> {
        let call = self.call(Job::Verify, |options| reading.apply(options), Self::form)?;
        call.finish(call.verify())
    }

    /// Mends it and its parity, and restores what is missing from a set. What is overwritten is first kept
    /// for [`undo`](Self::undo). A symbolic link that a walk has found is only checked.
    ///
    /// # Errors
    /// [`Error::Unprotected`], and those of [`heal`](crate::heal), [`sidecar::repair`] and [`set::repair`].
    pub fn repair(&self, request: &Repair) -> Result<Outcome, Failure> {
        let call = self.call(Job::Repair, |options| request.apply(options), Self::form)?;
        call.finish(call.repair(request.output.as_deref()))
    }
}

impl Call<'_> {
    /// Why there is nothing to check a found subject against, if that is so.
    fn unchecked(&self) -> Option<Details> {
        match self.form {
            Form::Passed(reason) => Some(reason.into()),
            _ if self.subject.was_named() => None,
            Form::Set(_, Presence::Gone) => Some(Doubt::SetGone.into()),
            Form::Bare if !self.subject.is_named_as_stream() => Some(PassedOver::NoSidecar.into()),
            Form::Bare | Form::Sidecar(_) | Form::Link(_) | Form::Set(..) | Form::Member(_) => None,
        }
    }

    fn verify(&self) -> Result<Outcome, Error> {
        if let Some(details) = self.unchecked() {
            return Ok(self.outcome(details));
        }
        match &self.form {
            Form::Set(top, _) | Form::Member(Member { top, .. }) => {
                Details::of_set(set::repair::verify(top, &self.options))
                    .map(|details| self.outcome(details))
            }
            Form::Sidecar(pair) | Form::Link(pair) => self.verify_pair(pair),
            Form::Bare | Form::Passed(_) => self.verify_stream(),
        }
    }

    fn verify_pair(&self, pair: &Pair) -> Result<Outcome, Error> {
        let details = Details::checked(sidecar::repair::verify(pair, &self.options))?;
        let outcome = Outcome { undo: Some(undo_info(pair)?), ..self.outcome(details) };
        let status =
            if outcome.status == Status::Mended { Status::Repairable } else { outcome.status };
        Ok(Outcome { status, ..outcome })
    }

    fn verify_stream(&self) -> Result<Outcome, Error> {
        let Self { subject, options, .. } = self;
        let file = subject.open()?;
        let is_stored =
            !matches!(subject.origin, Origin::Stdin) && file.stat().map_err(Error::Read)?.is_file();
        let details = match Details::checked(crate::verify(file, options)) {
            Err(Error::NotDarn { .. }) if is_stored && !subject.is_named_as_stream() => {
                Err(Error::Unprotected)
            }
            checked => checked,
        }?;
        // A name such as /dev/fd/3 may stand for a file that has no place.
        let pair = is_stored.then(|| subject.pair().ok()).flatten();
        Ok(Outcome { undo: pair.as_ref().map(undo_info).transpose()?, ..self.outcome(details) })
    }

    fn repair(&self, output: Option<&Path>) -> Result<Outcome, Error> {
        if let Some(details) = self.unchecked() {
            return Ok(self.outcome(details));
        }
        let options = &self.options;
        let details = match (&self.form, output) {
            (Form::Set(top, _) | Form::Member(Member { top, .. }), _) => {
                Details::of_set(match output {
                    Some(output) => set::copy::repair_to(top, output, options),
                    None => set::repair::repair(top, options),
                })
            }
            (Form::Link(pair), _) => return self.verify_pair(pair),
            (Form::Sidecar(pair), _) if is_disk_without_sidecar(pair, options) => {
                return self.heal(pair, output);
            }
            (Form::Sidecar(pair), None) => return self.repair_pair(pair),
            (Form::Sidecar(pair), Some(output)) => Details::checked(sidecar::repair::repair_to(
                pair,
                &sidecar::place_of_copy(output)?,
                options,
            )),
            (Form::Bare | Form::Passed(_), _) => return self.heal(&self.subject.pair()?, output),
        };
        Ok(self.outcome(details?))
    }

    fn repair_pair(&self, pair: &Pair) -> Result<Outcome, Error> {
        let options = self.options.clone().keep_appended(!self.subject.was_named());
        let before = undo_info(pair)?;
        let details = Details::checked(sidecar::repair::repair(pair, &options))?;
        let undo = undo_info(pair)?;
        let may_be_writing = matches!(&details, Details::Checked(report) if report.sidecar.is_some_and(|pair| pair.maybe_written));
        let saved =
            (may_be_writing && undo.undo_records > before.undo_records).then_some(Saved::Replaced);
        Ok(Outcome { undo: Some(undo), saved, ..self.outcome(details) })
    }

    /// A file that is not named as a stream may only have one in it, and what is around that is kept.
    fn heal(&self, pair: &Pair, output: Option<&Path>) -> Result<Outcome, Error> {
        let is_stream = self.subject.is_named_as_stream();
        let options = &self.options.clone().keep_appended(!is_stream || !self.subject.was_named());
        let len = || pair.file.stat().map_or(0, |found| found.size());
        let old_len = len();
        let before = undo_info(pair)?;
        let healed = match output {
            Some(output) => heal::copy(&pair.file, &sidecar::place_of_copy(output)?, options),
            None => heal::in_place(pair, Command::repair(options), options),
        };
        let details = match Details::checked(healed) {
            Err(Error::NotDarn { .. } | Error::Appended) if !is_stream => Err(Error::Unprotected),
            checked => checked,
        }?;
        let undo = undo_info(pair)?;
        let saved =
            (len() < old_len && undo.undo_records > before.undo_records).then_some(Saved::CutOff);
        Ok(Outcome { undo: Some(undo), saved, ..self.outcome(details) })
    }
}

pub(super) fn undo_info(pair: &Pair) -> Result<UndoInfo, Error> {
    Ok(UndoInfo::of(&pair.records.history()?.steps))
}

/// Such a disk holds a stream, and the place of its parity is that of its undo record.
fn is_disk_without_sidecar(pair: &Pair, options: &Options) -> bool {
    let is_missing = |error| matches!(error, Error::ReadSidecar(cause) if cause.kind() == NotFound);
    pair.records.is_elsewhere
        && pair.file.stat().is_ok_and(|found| !found.is_file())
        && sidecar::info_of(&pair.records, options).is_err_and(is_missing)
}
