//! Mending a file in place.
//!
//! The rows are asked for twice. The first pass keeps what they will replace. The second writes the
//! rows of that record and no others, so that nothing is overwritten that has not been kept.

use std::cell::RefCell;
use std::collections::VecDeque;

use super::history;
use super::mend::{Mend, is_half_mended};
use super::overwrite::Overwrite;
use super::record::{self, Draft, Entries, Record, Sink};
use super::target::{Reading, Target, did_not_stick};
use super::{Visit, runs};
use crate::format::journal::Journal;
use crate::format::sidecar::ROW_LEN;
use crate::format::undo::{Change, Entry, Foot, Head};
use crate::format::{Fingerprint, row_digest};
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::io::place::Place;
use crate::ranges::difference;
use crate::sys::errors::is_bad_sector;
use crate::time::Time;
use crate::{Error, Options, Phase};

impl Mend<'_> {
    pub(super) fn patch(&self, options: &Options) -> Result<Target, Error> {
        let time = self.interrupted.unwrap_or(self.target.time());
        let has_journal = self.write_journal(time)?;
        let (record, kept_at) = self.record(options).inspect_err(|_| self.withdraw(None))?;
        let mut file =
            Overwrite::open(self.target).inspect_err(|_| self.withdraw(kept_at.as_ref()))?;
        file.may_blank_unreadable = self.fingerprint.is_some();
        let mut write = || {
            let keeps_time = has_journal || file.rest_at(time)?;
            if !keeps_time && self.is_judged_by_time && !options.force {
                return Err(Error::Unsuitable(
                    "this user can keep neither its time nor a journal, so it would look edited once mended",
                ));
            }
            self.write(&mut file, &record, options)?;
            file.finish(time)?;
            self.read_back(&record, options)
        };
        write().map_err(|error| {
            if file.has_written {
                return self.after_failure(error, &file, &record, time, options);
            }
            self.withdraw(kept_at.as_ref());
            error
        })
    }

    /// Returns whether there is one.
    fn write_journal(&self, time: Time) -> Result<bool, Error> {
        let mut wrong = self.wrong.to_vec();
        // The last row may have to be written whole.
        if let Some(last) = wrong.last_mut().filter(|last| last.end == self.len) {
            last.end = last.end.next_multiple_of(ROW_LEN as u64);
        }
        match self.journal.write(&Journal { time, len: self.target.len(), wrong }, self.target) {
            Err(error) if history::is_no_room(&error) => Ok(self.interrupted.is_some()),
            outcome => outcome.map(|()| true).map_err(Error::Write),
        }
    }

    /// Takes back the journal and record of a repair that has written nothing.
    fn withdraw(&self, record: Option<&Place>) {
        let _ = record.map(disk::remove);
        let _ = self.interrupted.is_none().then(|| self.journal.remove());
    }

    /// The record to follow, and its name if it has been added to the history.
    fn record(&self, options: &Options) -> Result<(Record, Option<Place>), Error> {
        let Self { target, history, .. } = *self;
        let head = Head {
            is_in_place: true,
            len: target.len(),
            time: target.time(),
            mended_len: self.len,
        };
        let mut holds_anything = target.len() != self.len;
        // An interrupted repair has its record already, and undoing should take one step.
        let is_kept = self.interrupted.is_some() && is_half_mended(target, history, options)?;
        let fill = |sink: &mut Sink| self.fill(sink, Some(&mut holds_anything), options);
        let on_disk = Draft::write(history, head, fill).and_then(|draft| {
            if !holds_anything || is_kept {
                return Ok((draft.record, None));
            }
            let (record, place) = target.unless_changed(Ok(draft))?.keep(target)?;
            Ok((record, Some(place)))
        });
        let is_dispensable = self.needs_no_way_back || is_kept;
        if on_disk
            .as_ref()
            .is_err_and(|error| record::can_do_without(error, is_dispensable, options))
        {
            return Ok((Record::in_memory(head, |sink| self.fill(sink, None, options))?, None));
        }
        on_disk
    }

    /// Lists the rows. With `holds_anything` it keeps their bytes too, and says there if any differ.
    fn fill(
        &self,
        sink: &mut Sink,
        mut holds_anything: Option<&mut bool>,
        options: &Options,
    ) -> Result<Foot, Error> {
        let target = self.target;
        // The fingerprint of a file that stays damaged must be worked out from the medium.
        let purpose = if self.fingerprint.is_some() { Purpose::Decode } else { Purpose::Check };
        let mut medium = target.medium.for_purpose(purpose);
        let mut found = Vec::new();
        let mut gain = Fingerprint::default();
        runs::for_each(self.wrong_rows, &mut |offset, rows| {
            let digests = record::read_rows(&mut medium, offset, rows.len(), &mut found)?;
            let pairs = found.chunks(ROW_LEN).zip(rows.chunks(ROW_LEN));
            for ((number, before), (old, new)) in
                (offset / ROW_LEN as u64..).zip(digests).zip(pairs)
            {
                let row = Change { number, before, after: row_digest(new) };
                gain += Fingerprint::of_row(number, row.after);
                gain -= Fingerprint::of_row(number, before.unwrap_or_else(|| row_digest(old)));
                let present =
                    target.len().saturating_sub(number * ROW_LEN as u64).min(old.len() as u64)
                        as usize;
                let mut kept = 0..0;
                if let Some(holds_anything) =
                    holds_anything.as_deref_mut().filter(|_| before.is_some())
                {
                    kept = difference(&old[..present], &new[..present]);
                    *holds_anything |= !kept.is_empty();
                }
                sink.add(Entry::Row { row, skip: kept.start, bytes: &old[kept] })
                    .map_err(Error::NoWayBack)?;
            }
            Ok(())
        })?;
        let tail = self.len..target.len();
        let mut cached = target.medium.for_purpose(Purpose::Decode);
        if holds_anything.is_some() {
            record::keep_bytes(&mut cached, tail.clone(), sink)?;
        } else {
            sink.add(Entry::Zeros(tail.end.saturating_sub(tail.start)))
                .map_err(Error::NoWayBack)?;
        }
        let after = match self.fingerprint {
            Some(fingerprint) => fingerprint,
            None => {
                [Reading::of(&medium, 0..self.len, options)?.fingerprint, gain].into_iter().sum()
            }
        };
        Ok(Foot { before: Reading::of(&cached, tail, options)?.fingerprint, after })
    }

    fn write(&self, file: &mut Overwrite, record: &Record, options: &Options) -> Result<(), Error> {
        if self.target.len() < self.len {
            match file.set_len(self.len) {
                // The block where it ends now cannot be read, until it has been written.
                Err(Error::Write(error)) if is_bad_sector(&error) => {}
                grown => grown.and_then(|()| file.barrier())?,
            }
        }
        let entries = RefCell::new(record.entries()?);
        // What the rows on their way to being written should now hold.
        let expected = RefCell::new(VecDeque::new());
        let recorded_rows = |visit: Visit| {
            let mut next = next_row(&mut entries.borrow_mut())?;
            (self.wrong_rows)(&mut |offset, bytes| {
                let Some(row) = next.filter(|row| row.number * ROW_LEN as u64 == offset) else {
                    return Ok(());
                };
                if row_digest(bytes) != row.after {
                    return Err(Error::Changed);
                }
                next = next_row(&mut entries.borrow_mut())?;
                expected.borrow_mut().push_back(row.before);
                visit(offset, bytes)
            })?;
            // A failing disk can give other bytes on a second reading.
            if next.is_none() { Ok(()) } else { Err(Error::Changed) }
        };
        runs::for_each(&recorded_rows, &mut |offset, rows| {
            let expected: Vec<_> =
                expected.borrow_mut().drain(..rows.len().div_ceil(ROW_LEN)).collect();
            options.progress.check()?;
            file.write_rows(offset, rows, &expected)
        })?;
        let tail = Reading::of(&file.medium, self.len..self.target.len(), options)?;
        if tail.fingerprint == record.foot.before {
            file.set_len(self.len)
        } else {
            Err(Error::Changed)
        }
    }

    /// The mtime is back by now. Another program's write from before then shows in the content, and any
    /// later one in the times.
    fn read_back(&self, record: &Record, options: &Options) -> Result<Target, Error> {
        let mended = self.target.afresh(options)?;
        mended.settle();
        let options = &options.begin(Phase::Confirming, Some(self.len));
        let reading = mended.unless_changed(Reading::of(&mended.medium, 0..self.len, options))?;
        let is_right = (reading.fingerprint, mended.len()) == (record.foot.after, self.len)
            && !(reading.has_unreadable && self.fingerprint.is_some());
        if is_right { Ok(mended) } else { Err(did_not_stick()) }
    }

    /// Leaves the file looking edited if another program has written it, and otherwise not.
    fn after_failure(
        &self,
        error: Error,
        file: &Overwrite,
        record: &Record,
        time: Time,
        options: &Options,
    ) -> Error {
        // The journal explains a cancelled repair as it does one that was killed.
        if matches!(error, Error::Cancelled) {
            return error;
        }
        let options = &options.uncancellable();
        file.forget_cache();
        let fit = self.target.afresh(options).and_then(|now| record.fit(&now.medium, options));
        let Ok(fit) = fit else { return error };
        let is_changed = matches!(error, Error::Changed);
        let is_written_elsewhere = !fit.rest && !fit.has_unreadable;
        let is_written_in_our_rows = is_changed && !fit.rows;
        if !file.has_own_len() || is_written_elsewhere || is_written_in_our_rows {
            file.leave_at(None);
            let _ = self.journal.remove();
            return Error::Changed;
        }
        // A row that is neither as it was nor as it was written may be the disk's doing, or a program's.
        if !is_changed {
            file.leave_at((fit.rows || fit.has_unreadable).then_some(time));
        }
        error
    }
}

fn next_row(entries: &mut Entries) -> Result<Option<Change>, Error> {
    Ok(entries
        .next()?
        .and_then(|entry| if let Entry::Row { row, .. } = entry { Some(row) } else { None }))
}
