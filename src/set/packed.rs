//! A set's files as one run of bytes, as the parity knows them.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use super::census::{Census, NONE, State};
use super::folder::Folder;
use crate::Options;
use crate::format::set::{Id, Tree};
use crate::io::device::{Device, DiskSpan, ReadAt, read_up_to};
use crate::io::medium::{Medium, Purpose};
use crate::ranges::RangeSet;
use crate::sys::errors::is_bad_sector;

/// Some entries of a tree, in the order in which their bytes lie.
pub(super) struct Members {
    pub tree: Arc<Tree>,
    ids: Vec<Id>,
}

/// The part of one file that lies within some bytes of the set.
pub(super) struct Overlap {
    pub id: Id,
    /// Where it starts in the file, and where it lies among those bytes.
    pub at: u64,
    pub part: Range<usize>,
}

impl Members {
    pub fn new(tree: &Arc<Tree>, is_wanted: impl Fn(Id) -> bool) -> Self {
        let mut ids = tree.by_offset();
        ids.retain(|&id| is_wanted(id));
        Self { tree: tree.clone(), ids }
    }

    pub fn rows(&self) -> impl Iterator<Item = Range<u64>> {
        self.ids.iter().map(|&id| self.tree[id].rows())
    }

    /// The member at `offset`, where that is in it, and the bytes from there on if it is a large one.
    pub fn span_at(&self, offset: u64) -> Option<(Id, u64, u64)> {
        let Overlap { id, at, .. } = self.within(offset, 1).next()?;
        Some((
            id,
            at,
            if self.tree[id].is_large() { self.tree[id].len.saturating_sub(at) } else { 0 },
        ))
    }

    pub fn within(&self, offset: u64, len: usize) -> impl Iterator<Item = Overlap> {
        let (tree, end) = (&self.tree, offset + len as u64);
        let first = self.ids.partition_point(|&id| tree[id].bytes().end <= offset);
        self.ids[first..].iter().take_while(move |&&id| tree[id].offset < end).map(move |&id| {
            let (start, stop) = (tree[id].offset.max(offset), tree[id].bytes().end.min(end));
            Overlap {
                id,
                at: start - tree[id].offset,
                part: (start - offset) as usize..(stop - offset) as usize,
            }
        })
    }
}

/// The protected files as they are now, each cut or padded to the length that it had.
struct Packed {
    folder: Folder,
    members: Members,
    disk: Arc<Tree>,
    sources: Vec<Id>,
}

impl Packed {
    fn read(
        &self,
        into: &mut [u8],
        offset: u64,
        mut read: impl FnMut(&Device, &mut [u8], u64) -> io::Result<usize>,
    ) -> io::Result<usize> {
        let mut done = 0;
        for Overlap { id, at, part } in self.members.within(offset, into.len()) {
            let file = self.folder.open(&self.disk, self.sources[id as usize]).map(Device::new);
            match file.and_then(|file| {
                read_up_to(&mut into[part.clone()], at, |into, at| read(&file, into, at))
            }) {
                Ok(()) => {
                    into[done..part.start].fill(0);
                    done = part.end;
                }
                Err(error) if is_bad_sector(&error) => return Err(error),
                // A file that has gone since the walk is one more for the codes to make good.
                Err(_) => {}
            }
        }
        into[done..].fill(0);
        Ok(into.len())
    }
}

impl ReadAt for Packed {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        self.read(into, offset, Device::read_at)
    }

    fn read_uncached(
        &self,
        into: &mut [u8],
        offset: u64,
        bounce: &mut Vec<u8>,
    ) -> io::Result<usize> {
        self.read(into, offset, |device, into, at| device.read_uncached(into, at, bounce))
    }

    fn span_at(self: Arc<Self>, offset: u64) -> Option<DiskSpan> {
        let (id, at, len) = self.members.span_at(offset)?;
        let file = self.folder.open(&self.disk, self.sources[id as usize]).ok()?;
        Some(DiskSpan { device: Device::new(file).into(), at, len })
    }
}

/// The `len` bytes of the set. Those of a file that is not there, or `is_erased`, count as unreadable.
pub(super) fn medium(
    census: &Census,
    len: u64,
    is_erased: impl Fn(Id) -> bool,
    purpose: Purpose,
    options: &Options,
) -> Medium {
    let is_absent = |id: Id| {
        census.sources[id as usize] == NONE || census.state(id) == State::Failed || is_erased(id)
    };
    let mut absent = RangeSet::new(usize::MAX);
    for (id, entry) in census.old.iter() {
        let present = if is_absent(id) {
            0
        } else {
            census.disk[census.sources[id as usize]].len.min(entry.len)
        };
        absent.insert(entry.offset + present..entry.bytes().end);
    }
    let members = Members::new(&census.old, |id| !is_absent(id));
    let packed = Packed {
        folder: census.folder.clone(),
        members,
        disk: census.disk.clone(),
        sources: census.sources.clone(),
    };
    Medium::new(Arc::new(packed), len, options.io, purpose)
        .with_bad_blocks(absent.into_sorted().into())
}
