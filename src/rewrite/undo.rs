//! Bringing a file back to what it was before a repair.

use super::overwrite::Overwrite;
use super::record::{Record, read_rows};
use super::replace::{NewFile, write_sparsely};
use super::target::{Reading, Target};
use crate::format::sidecar::ROW_LEN;
use crate::format::undo::{Entry, MAX_BYTES};
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::io::place::Place;
use crate::{Error, Options, StagedFile};

/// Undoes the repair of `file` whose undo record is at `kept`, and then removes the record. If it is
/// interrupted, the next call finishes it.
pub(crate) fn repair(file: &Place, kept: &Place, options: &Options) -> Result<(), Error> {
    let (record, target) = open(file, kept, options)?;
    if record.head.is_in_place {
        in_place(&target, &record, options)?;
    } else {
        by_replacing(&target, &record, options)?;
    }
    disk::remove(kept).and_then(|()| disk::sync_folder(kept.folder())).map_err(Error::Write)
}

fn open(file: &Place, kept: &Place, options: &Options) -> Result<(Record, Target), Error> {
    let mut target = Target::open(file, options, Purpose::Decode)?;
    let (record, trust) = Record::open_for(kept, &target)?;
    if !trust.is_obeyed && !options.force {
        return Err(Error::Untrusted);
    }
    target.keeps_privileges = trust.keeps_privileges;
    Ok((record, target))
}

/// Fails if [`repair`] would refuse.
pub(crate) fn check(file: &Place, kept: &Place, options: &Options) -> Result<(), Error> {
    let (record, target) = open(file, kept, options)?;
    let head = record.head;
    let foot = record.foot;
    let is_unchanged = if head.is_in_place {
        record.fit(&target.medium, options)?.is_exact()
    } else {
        let found =
            (target.len(), Reading::of(&target.medium, 0..target.len(), options)?.fingerprint);
        [(head.len, foot.before), (head.mended_len, foot.after)].contains(&found)
    };
    if is_unchanged { Ok(()) } else { Err(Error::ChangedSince) }
}

fn in_place(target: &Target, record: &Record, options: &Options) -> Result<(), Error> {
    let head = record.head;
    let fits = |target: &Target| {
        target.unless_changed(record.fit(&target.medium, options)).map(|fit| fit.is_exact())
    };
    let is_unchanged = fits(target)?;
    if !is_unchanged && !options.force {
        return Err(Error::ChangedSince);
    }
    let mut file = Overwrite::open(target)?;
    let mut entries = record.entries()?;
    let mut row_bytes = Vec::new();
    let mut tail = head.mended_len;
    while let Some(entry) = entries.next()? {
        match entry {
            // A row that could not be read stays mended, and one past the end is about to be cut.
            Entry::Row { row, .. }
                if row.before.is_none() || row.number * ROW_LEN as u64 >= head.len => {}
            Entry::Row { row, skip, bytes } => {
                let at = row.number * ROW_LEN as u64;
                let len = (head.mended_len - at).min(ROW_LEN as u64) as usize;
                read_rows(&mut file.medium, at, len, &mut row_bytes)?;
                row_bytes[skip..skip + bytes.len()].copy_from_slice(bytes);
                row_bytes[(head.len - at).min(len as u64) as usize..].fill(0);
                row_bytes.truncate(
                    target.len().max(head.len).saturating_sub(at).min(len as u64) as usize
                );
                file.write_rows(at, &row_bytes, &[is_unchanged.then_some(row.after)])?;
            }
            Entry::Bytes(bytes) => {
                file.write(tail, bytes)?;
                tail += bytes.len() as u64;
            }
            Entry::Zeros(len) | Entry::Copy { len, .. } => tail += len,
        }
    }
    if is_unchanged && target.len() > head.len {
        file.barrier()?;
        if !fits(&target.afresh(options)?)? {
            return Err(Error::Changed);
        }
    }
    // Forced on a file that has changed, it cuts only what the repair added.
    let keeps_len = !is_unchanged && target.len() > head.len.max(head.mended_len);
    file.set_len(if keeps_len { target.len() } else { head.len })?;
    file.finish(head.time)?;
    if is_unchanged && fits(&target.afresh(options)?)? {
        return Ok(());
    }
    // It is not the file that had that time.
    file.leave_at(None);
    if is_unchanged { Err(Error::Changed) } else { Ok(()) }
}

fn by_replacing(target: &Target, record: &Record, options: &Options) -> Result<(), Error> {
    let head = record.head;
    let foot = record.foot;
    let found =
        target.unless_changed(Reading::of(&target.medium, 0..target.len(), options))?.fingerprint;
    if (target.len(), found) == (head.len, foot.before) {
        return Ok(());
    }
    let is_unchanged = (target.len(), found) == (head.mended_len, foot.after);
    if !is_unchanged && !options.force {
        return Err(Error::ChangedSince);
    }
    let staged = StagedFile::create_at(target.place.clone()).map_err(Error::Write)?;
    let mut medium = target.medium.clone();
    let mut entries = record.entries()?;
    let mut chunk = Vec::new();
    let mut at = 0;
    while let Some(entry) = entries.next()? {
        at += match entry {
            Entry::Row { .. } => 0,
            Entry::Bytes(bytes) => {
                write_sparsely(&staged, at, bytes).map(|()| bytes.len() as u64)?
            }
            Entry::Zeros(len) => len,
            Entry::Copy { offset, len } => {
                for skip in (0..len).step_by(MAX_BYTES) {
                    chunk.resize((len - skip).min(MAX_BYTES as u64) as usize, 0);
                    medium
                        .read_around(&mut chunk, (offset + skip) as i64, |_, _| {})
                        .map_err(Error::Read)?;
                    write_sparsely(&staged, at + skip, &chunk)?;
                }
                len
            }
        };
    }
    let old = NewFile::confirm(staged, head.len, is_unchanged.then_some(foot.before), options)?;
    old.prepare_to_replace(target, if is_unchanged { head.time } else { target.time() }, options)?;
    old.take_place_of(target, found, options).map(drop)
}
