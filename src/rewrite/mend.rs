//! The one way in which a file is mended, whether its right bytes come from a stream, a sidecar or a set.

use std::ops::Range;

use super::history::{History, StepKind};
use super::journal::JournalFile;
use super::own;
use super::record::Record;
use super::replace::NewFile;
use super::target::Target;
use super::{Rows, Shifts};
use crate::format::Fingerprint;
use crate::io::medium::Purpose;
use crate::time::Time;
use crate::{Error, Options, Phase};

pub(crate) struct Mend<'a> {
    pub target: &'a Target,
    /// The rows that must be written, if the others are in their places.
    pub wrong_rows: Rows<'a>,
    /// Every row of the mended file.
    pub all_rows: Rows<'a>,
    /// In order. They hold all the bytes that are wrong, whether or not they can be mended.
    pub wrong: &'a [Range<u64>],
    /// `None` if no byte has shifted.
    pub shifts: Option<Shifts<'a>>,
    /// The file's right length, and its fingerprint once mended. That is `None` if it is not known, or
    /// some of the file stays wrong.
    pub len: u64,
    pub fingerprint: Option<Fingerprint>,
    /// The mtime from the journal, if this finishes a repair that was interrupted.
    pub interrupted: Option<Time>,
    /// Whether no program can have written what is wrong, so that an undo record may be done without.
    pub needs_no_way_back: bool,
    /// Whether a new mtime would make the file look edited.
    pub is_judged_by_time: bool,
    pub journal: &'a JournalFile,
    pub history: &'a History,
}

impl Mend<'_> {
    /// Writes the wrong rows in place, or if bytes have shifted, a new file that takes the old one's name.
    /// Returns the mended file. Its journal is left for the caller to remove.
    pub fn apply(&self, options: &Options) -> Result<Target, Error> {
        let target = self.target;
        if target.is_disk() && (self.shifts.is_some() || self.len != target.len()) {
            return Err(Error::Unsuitable(
                "a disk whose length differs or whose bytes have shifted can only be mended into a copy",
            ));
        }
        let options = &options.begin(Phase::Mending, None);
        let Some(shifts) = self.shifts else { return self.patch(options) };
        let new =
            NewFile::of_rows(&target.place, self.len, self.all_rows, self.fingerprint, options);
        target.unless_changed(new)?.replace(self, shifts, options)
    }
}

/// Whether `target` is just what the latest repair of `history` has left of its work.
pub(crate) fn is_half_mended(
    target: &Target,
    history: &History,
    options: &Options,
) -> Result<bool, Error> {
    let Some(latest) = history.steps.last().filter(|step| step.kind == StepKind::Repair) else {
        return Ok(false);
    };
    match Record::open_for(&latest.place, target) {
        Ok((record, trust)) => {
            // A forged length would have terabytes of nothing read.
            let is_plausible = own::is_plausible(record.head.mended_len, 0, target.len());
            let medium = target.medium.for_purpose(Purpose::Decode);
            Ok(record.head.is_in_place
                && trust.is_obeyed
                && is_plausible
                && record.fit(&medium, options)?.is_exact())
        }
        Err(error @ Error::Read(_)) => Err(error),
        _ => Ok(false),
    }
}
