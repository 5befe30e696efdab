//! Works out, without writing, what is wrong with a file and its sidecar and whether it can be mended.

use super::file::SidecarFile;
use super::place::Place;
use super::trial::{Extent, Trial};
use crate::format::journal::Journal;
use crate::io::medium::Purpose;
use crate::parity::survey::survey;
use crate::report::{Severity, SidecarReport};
use crate::rewrite::journal::JournalFile;
use crate::rewrite::target::Target;
use crate::{Error, Options, Report};

pub(super) struct Examination {
    pub store: SidecarFile,
    pub target: Target,
    pub trial: Trial,
    pub journal: JournalFile,
    /// The journal of an interrupted repair that explains all that is wrong.
    pub interrupted: Option<Journal>,
    /// Whether the file's time is the one that was protected, or is explained.
    pub has_known_time: bool,
    /// Whether the file goes on past its length with more than padding.
    pub has_content_after: bool,
    pub pair: SidecarReport,
}

impl Examination {
    pub fn of(
        place: &Place,
        options: &Options,
        purpose: Purpose,
        extent: Extent,
    ) -> Result<Self, Error> {
        let mut target = Target::open(place.file, options, purpose)?;
        target.medium = target.medium.with_bad_blocks(options.bad_blocks.clone());
        Self::with(
            place,
            SidecarFile::open(&place.sidecar, options, purpose)?,
            target,
            extent,
            options,
        )
    }

    /// Only a file with a new time is examined to less than its whole `extent`.
    pub fn with(
        place: &Place,
        store: SidecarFile,
        target: Target,
        extent: Extent,
        options: &Options,
    ) -> Result<Self, Error> {
        let (shape, medium) = (store.shape, &target.medium);
        let journal = place.journal(&shape);
        let (mut unfinished, mut has_known_time) = (None, shape.time.matches(target.time()));
        let mut seen_whole = store.metadata.changed;
        match journal.read().map_err(Error::ReadSidecar)? {
            // With nothing wrong, it says only that the file was whole with this time.
            Some((note, metadata)) if note.wrong.is_empty() && note.len == shape.len => {
                has_known_time |= note.time.matches(target.time());
                seen_whole = seen_whole.max(metadata.changed);
            }
            found => unfinished = found.map(|(journal, _)| journal),
        }
        let extent = if has_known_time || unfinished.is_some() { Extent::Whole } else { extent };

        let survey = target.unless_changed(survey(&store, medium, options))?;
        let all_damaged = survey.damaged_tables.iter().map(|run| run.end - run.start).sum::<u64>()
            == shape.tables;
        let trial = Trial::best(&store, medium, &survey, extent, options);
        let has_content_after = target.has_content_after(shape.len);
        let (mut trial, has_content_after) =
            target.unless_changed(trial.and_then(|trial| Ok((trial, has_content_after?))))?;

        let Trial { report, shifts, wrong, .. } = &mut trial;
        (report.input_bytes, report.data_bytes, report.frames) = (target.len(), shape.len, 1);
        report.skipped_bytes = target.len().saturating_sub(shape.len);
        report.slips = shifts.slips();
        if shifts.is_none() {
            report.map.mark(shape.len..target.len(), Severity::Rebuilt);
        }
        report.mending.verdicts.clean = shape.rows() - report.mending.verdicts.damaged();
        let is_prefix_whole = wrong.is_empty() && shifts.is_none();
        let data_damaged = !is_prefix_whole || target.len() != shape.len;

        let interrupted = unfinished.filter(|journal| journal.explains(wrong, target.len()));
        let has_rescued_len =
            target.len() == shape.len || options.is_rescued && target.len() < shape.len;
        // All that is wrong could not be read, here or by the program that rescued the file.
        let is_only_unread = has_rescued_len && shifts.is_none() && !trial.is_altered;
        // A rescued copy has a new time.
        let is_rescued = is_only_unread && data_damaged && options.is_rescued;
        has_known_time |= interrupted.is_some() || is_rescued;
        let is_touched = data_damaged
            && (target.metadata.changed >= seen_whole || target.is_disk() || target.has_writer());
        let pair = SidecarReport {
            data_damaged,
            parity_damaged: survey.damaged_records > 0 || !store.is_in_place(),
            records: shape.records(),
            damaged_records: survey.damaged_records,
            edited: data_damaged && !has_known_time,
            unrelated: all_damaged
                && !trial.has_related
                && trial.has_unrelated
                && interrupted.is_none()
                && !is_rescued,
            appended: is_prefix_whole && has_content_after,
            maybe_written: data_damaged && (!has_known_time || is_touched && !is_only_unread),
        };
        Ok(Self {
            store,
            target,
            trial,
            journal,
            interrupted,
            has_known_time,
            has_content_after,
            pair,
        })
    }

    /// Whether the file holds all that was protected, in its place, and perhaps more.
    pub fn is_prefix_whole(&self) -> bool {
        self.trial.wrong.is_empty() && self.trial.shifts.is_none()
    }

    pub fn report(&self) -> Report {
        Report { sidecar: Some(self.pair), ..self.trial.report.clone() }
    }

    /// The report, as an error if anything is lost.
    pub fn outcome(&self) -> Result<Report, Error> {
        self.report().into_outcome()
    }
}
