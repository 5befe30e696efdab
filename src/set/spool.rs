//! The right bytes of damaged files, held from when they are decoded until they are used.
//!
//! A table's rows belong to many files, so that no file is complete before all its tables are. Only
//! the pieces that are wrong are held: in memory, and past a limit in a temporary file.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

use super::content::Content;
use crate::format::block::Fields;
use crate::format::sidecar::ROW_LEN;
use crate::io::device::{ReadAt, read_up_to};
use crate::io::place::Folder;
use crate::ranges::RangeSet;
use crate::sys::crew::lock;
use crate::sys::errors::is_bad_sector;
use crate::sys::files;

const MEMORY: usize = 16 << 20;

/// The most of a file that one batch of pieces spans.
const BATCH_SPAN: u64 = 256 << 10;

pub(super) struct Spool {
    /// Where the temporary file may go, the best first. The last resort is the system's own folder.
    folders: Vec<Folder>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    file: Option<File>,
    /// The bytes in the file, and those that follow them.
    written: u64,
    held: Vec<u8>,
}

/// The pieces of one file: for each batch, the part of the file that it spans, and its place in the spool.
#[derive(Clone, Default)]
pub(super) struct Pieces(Vec<(Range<u64>, Range<u64>)>);

impl Spool {
    pub fn new(folders: Vec<Folder>) -> Arc<Self> {
        Arc::new(Self { folders, state: Mutex::default() })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Adds the right bytes for `offset` in a file.
    pub fn add(&self, pieces: &mut Pieces, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let mut state = self.state();
        let start = state.written + state.held.len() as u64;
        state.held.extend([offset, bytes.len() as u64].map(u64::to_le_bytes).as_flattened());
        state.held.extend(bytes);
        let span = offset..offset + bytes.len() as u64;
        let place = start..start + 16 + bytes.len() as u64;
        // Rows come a band at a time, and a batch must not reach over those of another band.
        let is_next = |last: &Range<u64>| {
            (last.end..=last.end.next_multiple_of(ROW_LEN as u64) + ROW_LEN as u64 - 1)
                .contains(&offset)
        };
        match pieces.0.last_mut() {
            Some((last, at))
                if at.end == start && is_next(last) && span.end - last.start <= BATCH_SPAN =>
            {
                last.end = span.end;
                at.end = place.end;
            }
            _ => pieces.0.push((span, place)),
        }
        if state.held.len() >= MEMORY {
            let State { file, written, held } = &mut *state;
            let create = || {
                self.folders
                    .iter()
                    .find_map(|folder| scratch_file(folder).ok())
                    .map_or_else(tempfile::tempfile, Ok)
            };
            let file = match file {
                Some(file) => file,
                None => file.insert(create()?),
            };
            files::write_all_at(file, held, *written)?;
            *written += held.len() as u64;
            held.clear();
        }
        Ok(())
    }

    /// Shows `visit` the pieces that may lie within `bytes`.
    fn visit(
        &self,
        pieces: &Pieces,
        bytes: Range<u64>,
        mut visit: impl FnMut(u64, &[u8]),
    ) -> io::Result<()> {
        let first = pieces.0.partition_point(|(span, _)| span.end <= bytes.start);
        for (_, place) in pieces.0[first..].iter().take_while(|(span, _)| span.start < bytes.end) {
            let state = self.state();
            let mut batch = vec![0; (place.end - place.start) as usize];
            let (in_file, in_memory) = batch
                .split_at_mut((state.written.clamp(place.start, place.end) - place.start) as usize);
            state.file.iter().try_for_each(|file| {
                read_up_to(in_file, place.start, |into, at| files::read_at(file, into, at))
            })?;
            in_memory.copy_from_slice(
                &state.held[place.start.saturating_sub(state.written) as usize..]
                    [..in_memory.len()],
            );
            drop(state);
            let mut fields = Fields(&batch);
            while fields.0.len() >= 16 {
                let offset = fields.take(8);
                let len = fields.take(8);
                visit(
                    offset,
                    fields.0.split_off(..len as usize).ok_or(io::ErrorKind::InvalidData)?,
                );
            }
        }
        Ok(())
    }
}

/// A private file that goes when it is closed.
fn scratch_file(folder: &Folder) -> io::Result<File> {
    let staged = crate::StagedFile::create_at(folder.at("spool"))?;
    crate::sys::access::Access::of(staged.file())?.private().give_to(staged.file())?;
    staged.file().try_clone()
}

impl Pieces {
    /// The file's rows that have pieces.
    pub fn rows(&self) -> Vec<Range<u64>> {
        let mut rows = RangeSet::new(usize::MAX);
        for (span, _) in &self.0 {
            rows.insert(span.start / ROW_LEN as u64..span.end.div_ceil(ROW_LEN as u64));
        }
        rows.into_sorted()
    }

    /// A file as it should be: what is there of it, if anything, with these pieces over that.
    pub fn over(mut self, base: Option<Content>, spool: &Arc<Spool>) -> Content {
        self.0.sort_unstable_by_key(|(span, _)| span.start);
        Content::new(Mended { base, spool: spool.clone(), pieces: self })
    }
}

struct Mended {
    base: Option<Content>,
    spool: Arc<Spool>,
    pieces: Pieces,
}

impl ReadAt for Mended {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        match &self.base {
            Some(base) => base.read(into, offset)?,
            None => into.fill(0),
        }
        let bytes = offset..offset + into.len() as u64;
        let overlay = |at: u64, piece: &[u8]| {
            let start = at.max(bytes.start);
            let end = (at + piece.len() as u64).min(bytes.end);
            if start < end {
                into[(start - offset) as usize..(end - offset) as usize]
                    .copy_from_slice(&piece[(start - at) as usize..(end - at) as usize]);
            }
        };
        match self.spool.visit(&self.pieces, bytes.clone(), overlay) {
            // A fault of the spool is no sector of the file's.
            Err(error) if is_bad_sector(&error) => Err(io::Error::other(error)),
            outcome => outcome.map(|()| into.len()),
        }
    }
}
