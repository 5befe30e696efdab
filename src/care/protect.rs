//! Protecting.

use std::borrow::Cow;
use std::path::Path;

use super::member::Member;
use super::outcome::{Details, Doubt, Failure, Job, Outcome, PassedOver};
use super::requests::Protect;
use super::subject::{Call, Form, Found, Origin, Subject, has_sidecar};
use crate::set::{self, Presence};
use crate::{Error, Options, sidecar};

impl Subject {
    /// Writes the sidecar of a file, or makes or updates the set of a folder. What is named gets parity of
    /// its own, even if it lies in a set, unless that set finds it damaged.
    ///
    /// What a walk has found unrecognisable, such as a `*.darn` with no row, is in doubt and is not protected.
    ///
    /// # Errors
    /// Those of [`sidecar::protect`] and [`set::protect`].
    pub fn protect(&self, request: &Protect) -> Result<Outcome, Failure> {
        let call =
            self.call(Job::Protect, |options| request.apply(options), Self::form_to_protect)?;
        call.finish(call.protect().map(|details| call.outcome(details)))
    }

    fn form_to_protect(&self, options: &Options) -> Result<(Cow<'_, Path>, Form), Error> {
        let form = match self.origin {
            Origin::Found(Found::Remains(_)) => Form::Passed(PassedOver::NothingToDo),
            Origin::Found(_) | Origin::Stdin => return self.form(options),
            Origin::Named if self.is_folder(options) => {
                let top = set::open_named(&self.path)?;
                let presence = set::presence(&top, options);
                Form::Set(top, presence)
            }
            // `darn protect *` names the sidecars too, the second time.
            Origin::Named if sidecar::is_own(&self.path) && !options.force => {
                Form::Passed(PassedOver::Own)
            }
            Origin::Named => Form::Sidecar(self.pair()?),
        };
        Ok((Cow::Borrowed(&self.path), form))
    }
}

impl Call<'_> {
    fn protect(&self) -> Result<Details, Error> {
        let Self { subject, options, .. } = self;
        if subject.was_named() && !options.force && self.would_protect_damage() {
            return Err(Error::Unsuitable(
                "the set that it lies in finds it damaged or in doubt; repair it first, or add -f",
            ));
        }
        match &self.form {
            Form::Passed(reason) => Ok((*reason).into()),
            Form::Link(_) => Ok(PassedOver::Link.into()),
            Form::Sidecar(pair) => sidecar::protect::protect(pair, options).map(Details::Protected),
            Form::Bare if subject.is_in_set() => Ok(PassedOver::NothingToDo.into()),
            Form::Bare if !options.force && self.is_wrecked_stream() => {
                Ok(Doubt::StreamWrecked.into())
            }
            Form::Bare => {
                sidecar::protect::protect(&subject.pair()?, options).map(Details::Protected)
            }
            Form::Set(_, Presence::Gone) if !subject.was_named() && !options.force => {
                Ok(Doubt::SetGone.into())
            }
            Form::Set(top, _) | Form::Member(Member { top, .. }) => {
                Details::of_set(set::protect::protect(top, options))
            }
        }
    }

    /// Whether this is the first parity of a part of a set, which that set does not find whole.
    fn would_protect_damage(&self) -> bool {
        let is_first = match &self.form {
            Form::Sidecar(pair) => !has_sidecar(&pair.records.base),
            Form::Set(_, presence) => *presence != Presence::There,
            Form::Link(_) | Form::Bare | Form::Member(_) | Form::Passed(_) => false,
        };
        let mut options = self.subject.setup.options.clone();
        let Some(member) = is_first.then(|| Member::around(&self.path, &options)).flatten() else {
            return false;
        };
        member.narrow(&mut options);
        let differs = |entry: &set::Entry| {
            matches!(entry.status, set::Status::Damaged | set::Status::InDoubt | set::Status::Lost)
        };
        matches!(Details::of_set(set::repair::verify(&member.top, &options)), Ok(Details::Set(report, _)) if report.entries.iter().any(differs))
    }

    fn is_wrecked_stream(&self) -> bool {
        let search = || crate::stream_info(self.subject.open()?, &self.options.muted());
        self.subject.is_named_as_stream() && matches!(search(), Err(Error::NotDarn { .. }))
    }
}
