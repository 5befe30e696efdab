//! Telling, from the four samples of 32 bytes in a file's sketch, whether it is worth reading in full.

use std::fs::File;
use std::io;
use std::ops::Range;

use super::{Census, FoundId, State};
use crate::format::is_blank;
use crate::format::set::{Entry, sketch_of, windows};
use crate::io::device::read_up_to;
use crate::sys::errors::is_bad_sector;
use crate::sys::files;
use crate::{Error, Options};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::set) enum Likeness {
    /// No damage could have made it of what was protected.
    Unlike,
    Like,
    /// It is like that, with a few bytes dropped or inserted.
    Shifted,
}

/// What lies where one of a sketch's samples was taken.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sample {
    Same,
    /// Zeros or ones, as failed media return.
    Blank,
    Other,
    Absent,
}

/// Compares the samples of `entry` with `file`, which has `len` bytes, each `shift` bytes from its place.
fn samples(entry: &Entry, file: &File, len: u64, shift: i64) -> io::Result<[Sample; 4]> {
    let sample = |number: usize, window: Range<u64>| {
        let bytes = &mut [0; 32][..(window.end - window.start) as usize];
        let start = window.start.checked_add_signed(shift);
        let Some(start) = start.filter(|start| start + bytes.len() as u64 <= len) else {
            return Ok(Sample::Absent);
        };
        read_up_to(bytes, start, |into, at| files::read_at(file, into, at))?;
        Ok::<_, io::Error>(if sketch_of(number, bytes) == entry.sketch & 0xffff << (16 * number) {
            Sample::Same
        } else if is_blank(bytes) && matches!(bytes.first(), Some(0 | 0xff)) {
            Sample::Blank
        } else {
            Sample::Other
        })
    };
    let mut found = [Sample::Absent; 4];
    for (number, window) in windows(entry.len).into_iter().enumerate() {
        found[number] = sample(number, window)?;
    }
    Ok(found)
}

impl Census {
    /// Sets apart the files with a new mtime that are unlike what was protected.
    pub fn detect_edits_by_sampling(&mut self, options: &Options) -> Result<(), Error> {
        for id in self.old.ids() {
            let Some(found) = self.source(id).filter(|_| self.state(id) == State::Unread) else {
                continue;
            };
            options.progress.check()?;
            if !self.has_known_time(id) && self.likeness(&self.old[id], found) == Likeness::Unlike {
                self.note(id, State::Replaced);
            }
        }
        Ok(())
    }

    /// Whether `found`, which has the length of `entry`, has most of its samples too.
    pub fn has_most_samples(&self, entry: &Entry, found: FoundId) -> bool {
        let file = self.root.open(&self.disk.path(found));
        match file.and_then(|file| samples(entry, &file, entry.len, 0)) {
            Ok(found) => found.iter().filter(|&&sample| sample == Sample::Same).count() >= 3,
            Err(error) => is_bad_sector(&error),
        }
    }

    /// After an error it is [`Likeness::Like`], since reading the file in full will tell.
    pub fn likeness(&self, entry: &Entry, found: FoundId) -> Likeness {
        let len = self.disk[found].len;
        if len == 0 || entry.len == 0 {
            return Likeness::Like;
        }
        let file = self.root.open(&self.disk.path(found));
        file.and_then(|file| likeness(entry, &file, len)).unwrap_or(Likeness::Like)
    }
}

fn likeness(entry: &Entry, file: &File, len: u64) -> io::Result<Likeness> {
    let in_place = samples(entry, file, len, 0)?;
    let count =
        |wanted: &[Sample]| in_place.iter().filter(|sample| wanted.contains(sample)).count();
    let alike = count(&[Sample::Same, Sample::Blank]);
    if len == entry.len {
        return Ok(if alike > 0 { Likeness::Like } else { Likeness::Unlike });
    }
    let moved = samples(entry, file, len, len as i64 - entry.len as i64)?;
    let found = (0..4).filter(|&n| in_place[n] == Sample::Same || moved[n] == Sample::Same).count();
    let is_near = len.abs_diff(entry.len) <= entry.len / 64;
    let has_slipped = len < entry.len || found > count(&[Sample::Same]);
    // Only in a large file can rows that have slipped several times be searched for.
    let may_be_found = entry.is_large() && found >= if is_near { 1 } else { 2 };
    let present = 4 - count(&[Sample::Absent]);
    Ok(if is_near && has_slipped && found >= 3 {
        Likeness::Shifted
    } else if may_be_found || 2 * alike > present || present == 0 {
        Likeness::Like
    } else {
        Likeness::Unlike
    })
}
