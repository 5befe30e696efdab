//! Undoing, and dropping what is kept for that.

use super::check::undo_info;
use super::member::Member;
use super::outcome::{Details, Failure, Job, Outcome, PassedOver};
use super::requests::{Forget, Undo};
use super::subject::{Call, Form, Found, Origin, Subject};
use crate::Error;
use crate::set::{self, Presence};
use crate::sidecar::pair::Pair;
use crate::sidecar::{self, UndoInfo};
use crate::sys::stat::Look;

impl Subject {
    /// Takes back the latest repair, or the latest update that put something aside. Each call goes one
    /// step further.
    ///
    /// # Errors
    /// Those of [`sidecar::undo`] and [`set::undo`].
    pub fn undo(&self, request: &Undo) -> Result<Outcome, Failure> {
        let call = self.call(Job::Undo, |options| request.apply(options), Self::form)?;
        let details = match call.undo() {
            Err(Error::NothingToUndo) if !self.was_named() => Ok(PassedOver::NothingToDo.into()),
            details => details,
        };
        call.finish(details.map(|details| call.outcome(details)))
    }

    /// Drops what is kept for [`undo`](Self::undo), and changes nothing else. A folder whose set has gone
    /// is no longer expected to have one.
    ///
    /// # Errors
    /// Those of [`sidecar::forget`] and [`set::forget`].
    pub fn forget(&self, request: &Forget) -> Result<Outcome, Failure> {
        let call = self.call(Job::Forget, |options| request.apply(options), Self::form)?;
        let dropped = match &call.form {
            Form::Set(_, Presence::Gone) if !self.was_named() => Ok(None),
            Form::Set(top, Presence::Gone) => set::disown(top).map(|()| Some(UndoInfo::default())),
            Form::Set(top, _) | Form::Member(Member { top, .. }) => {
                set::undo::forget(top, request.older_than, &call.options).map(Some)
            }
            Form::Sidecar(_) | Form::Link(_) | Form::Bare | Form::Passed(_) => {
                call.pair_to_undo().and_then(|pair| {
                    pair.map(|pair| sidecar::undo::forget(&pair, request.older_than, &call.options))
                        .transpose()
                })
            }
        };
        let details = dropped
            .map(|dropped| dropped.map_or(PassedOver::NothingToDo.into(), Details::Forgotten));
        call.finish(details.map(|details| call.outcome(details)))
    }
}

impl Call<'_> {
    fn undo(&self) -> Result<Details, Error> {
        match &self.form {
            Form::Set(_, Presence::Gone) if !self.subject.was_named() => Err(Error::NothingToUndo),
            Form::Set(top, _) | Form::Member(Member { top, .. }) => {
                match set::undo::undo(top, &self.options) {
                    Ok((step, report)) => Ok(Details::Set(report.into(), Some(step))),
                    Err(error) => Details::of_set(Err(error)),
                }
            }
            Form::Link(_) | Form::Passed(_) => Err(Error::NothingToUndo),
            Form::Sidecar(_) | Form::Bare => {
                let pair = self.pair_to_undo()?.ok_or(Error::NothingToUndo)?;
                sidecar::undo::undo(&pair, &self.options).map(Details::Undone)
            }
        }
    }

    /// `None` for a found file that has no records. A named one without any must at least exist.
    fn pair_to_undo(&self) -> Result<Option<Pair>, Error> {
        let pair = match (&self.form, &self.subject.origin) {
            (_, Origin::Found(Found::Special)) => return Ok(None),
            (Form::Sidecar(pair), _) => pair.clone(),
            _ => self.subject.pair()?,
        };
        if undo_info(&pair)?.undo_records > 0 {
            Ok(Some(pair))
        } else if self.subject.was_named() {
            pair.file.stat().map(|_| Some(pair)).map_err(Error::Read)
        } else {
            Ok(None)
        }
    }
}
