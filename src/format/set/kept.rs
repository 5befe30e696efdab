//! The list of what a set has put aside. Nothing in one is trusted.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::index::Previous;
use super::numbers::{Input, Output};
use super::tree::{Entry, EntryKind, MAX_DEPTH, Version, is_valid_name};
use crate::format::Fingerprint;

const MARKER: u64 = u64::from_le_bytes(*b"darnkept");
const FORMAT: u64 = 1;

/// The longest file.
const MAX_LEN: u64 = 1 << 50;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct KeptList {
    /// How long deletions and clear edits are kept, if that has been chosen.
    pub keep_seconds: Option<u64>,
    /// The oldest is first.
    pub items: Vec<Item>,
    /// Where the content is that items need and the set's own files no longer hold.
    pub stores: BTreeMap<Version, Storage>,
    /// Files that a program had open for writing when they were taken in, with the seconds of their mtimes.
    pub were_open: BTreeSet<(Version, u64)>,
    pub restored: Vec<Restored>,
}

/// A file, folder or symbolic link as it once was.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Item {
    pub path: Vec<u8>,
    pub entry: Entry,
    pub standing: Standing,
    /// When it got its standing, in seconds since 1970.
    pub since: u64,
    /// The step of `undo` that makes it wanted again.
    pub step: Option<u64>,
    /// The owner of the nearest folder above it that was not open to everyone.
    pub guardian: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// It is gone, and nobody has said whether that was meant.
    Missing,
    /// Another content has its name, and nobody has said which is right.
    Disputed,
    /// A person has settled that it was deleted.
    Deleted,
    /// A program has clearly edited it.
    Edited,
    /// It was replaced by a content that could be damage.
    Doubtful,
}

const STANDINGS: [Standing; 5] = [
    Standing::Missing,
    Standing::Disputed,
    Standing::Deleted,
    Standing::Edited,
    Standing::Doubtful,
];

impl Standing {
    /// Whether the set still expects it in the folder, so that it is reported and a repair brings it back.
    pub fn is_wanted(self) -> bool {
        matches!(self, Self::Missing | Self::Disputed)
    }

    pub fn expires(self) -> bool {
        matches!(self, Self::Deleted | Self::Edited)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Storage {
    Packed(Packed),
    /// Only the old generation of parity with this id knows of it.
    Generation(u64),
}

/// Some ranges of a content, end to end in a pack.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Packed {
    pub pack: u64,
    pub offset: u64,
    /// In order, and apart.
    pub ranges: Vec<Range<u64>>,
    /// The content that has all the other bytes, if the ranges are not the whole.
    pub base: Option<Version>,
}

impl Packed {
    pub fn len(&self) -> u64 {
        self.ranges.iter().map(|range| range.end - range.start).sum()
    }
}

/// A file that a repair brought back, and that `undo` can take away again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Restored {
    pub path: Vec<u8>,
    pub version: Version,
    pub since: u64,
    pub step: u64,
}

/// Why a list cannot be read.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Damaged,
    Newer(u8),
}

impl Output {
    fn optional(&mut self, number: Option<u64>) {
        self.number(number.map_or(0, |number| number.saturating_add(1)));
    }

    fn version(&mut self, version: Version) {
        self.number(version.len);
        self.word(version.fingerprint().0);
    }

    fn each<T>(
        &mut self,
        all: impl ExactSizeIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        self.number(all.len() as u64);
        all.for_each(|one| write(self, one));
    }

    fn path(&mut self, path: &[u8]) {
        let names: Vec<_> =
            path.split(|&byte| byte == b'/').filter(|name| !name.is_empty()).collect();
        self.each(names.into_iter(), Self::text);
    }
}

impl Input<'_> {
    fn optional(&mut self) -> Option<Option<u64>> {
        self.number().map(|number| number.checked_sub(1))
    }

    fn version(&mut self) -> Option<Version> {
        let len = self.number().filter(|&len| len <= MAX_LEN)?;
        Some(Version::new(len, Fingerprint(self.word()?)))
    }

    fn each<T, C: FromIterator<T>>(
        &mut self,
        mut read: impl FnMut(&mut Self) -> Option<T>,
    ) -> Option<C> {
        (0..self.number()?).map(|_| read(self)).collect()
    }

    fn names(&mut self) -> Option<Vec<Vec<u8>>> {
        let name =
            |input: &mut Self| input.text().filter(|name| is_valid_name(name)).map(Vec::from);
        self.each(name).filter(|names: &Vec<_>| names.len() <= MAX_DEPTH)
    }

    fn item(&mut self) -> Option<Item> {
        let mut names = self.names()?;
        let entry = Previous::default()
            .read(self, MAX_LEN)
            .filter(|entry| entry.kind != EntryKind::Torn)?;
        names.push(entry.name().into());
        Some(Item {
            path: names.join(&b'/'),
            entry,
            standing: *STANDINGS.get(self.narrow::<usize>()?)?,
            since: self.number()?,
            step: self.optional()?,
            guardian: self.optional()?.map(u32::try_from).transpose().ok()?,
        })
    }

    fn storage(&mut self, version: Version) -> Option<Storage> {
        let base = match self.number()? {
            0 => return self.word().map(Storage::Generation),
            1 => None,
            2 => Some(self.version()?),
            _ => return None,
        };
        let pack = self.number()?;
        let offset = self.number().filter(|&offset| offset < 1 << 62)?;
        let mut end: u64 = 0;
        let ranges = self.each(|input| {
            let start = end.checked_add(input.number()?)?;
            end = start.checked_add(input.number()?).filter(|&end| end <= version.len)?;
            Some(start..end)
        })?;
        Some(Storage::Packed(Packed { pack, offset, ranges, base }))
    }
}

impl KeptList {
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut out = Output(Vec::new());
        out.word(MARKER);
        out.number(FORMAT);
        out.optional(self.keep_seconds);
        out.each(self.items.iter(), |out, item| {
            out.path(&item.path[..item.path.len() - item.entry.name().len()]);
            Previous::default().write(&Entry { offset: 0, ..item.entry.clone() }, out);
            out.number(item.standing as u64);
            out.number(item.since);
            out.optional(item.step);
            out.optional(item.guardian.map(u64::from));
        });
        out.each(self.stores.iter(), |out, (&version, storage)| {
            out.version(version);
            write_storage(storage, out);
        });
        out.each(self.were_open.iter(), |out, &(version, seconds)| {
            out.version(version);
            out.number(seconds);
        });
        out.each(self.restored.iter(), |out, restored| {
            out.path(&restored.path);
            out.version(restored.version);
            out.number(restored.since);
            out.number(restored.step);
        });
        out.0
    }

    /// It takes memory in proportion to `bytes`.
    pub fn parse(bytes: &[u8]) -> Result<Self, Fault> {
        let mut input = Input(bytes);
        match input.word().filter(|&marker| marker == MARKER).and_then(|_| input.number()) {
            Some(FORMAT) => {
                Self::read(&mut input).filter(|_| input.0.is_empty()).ok_or(Fault::Damaged)
            }
            Some(newer @ 2..=255) => Err(Fault::Newer(newer as u8)),
            _ => Err(Fault::Damaged),
        }
    }

    fn read(input: &mut Input) -> Option<Self> {
        Some(Self {
            keep_seconds: input.optional()?,
            items: input.each(Input::item)?,
            stores: input.each(|input| {
                let version = input.version()?;
                Some((version, input.storage(version)?))
            })?,
            were_open: input.each(|input| Some((input.version()?, input.number()?)))?,
            restored: input.each(|input| {
                Some(Restored {
                    path: input.names().filter(|names| !names.is_empty())?.join(&b'/'),
                    version: input.version()?,
                    since: input.number()?,
                    step: input.number()?,
                })
            })?,
        })
    }
}

fn write_storage(storage: &Storage, out: &mut Output) {
    let packed = match storage {
        Storage::Packed(packed) => packed,
        Storage::Generation(id) => {
            out.number(0);
            return out.word(*id);
        }
    };
    out.number(1 + u64::from(packed.base.is_some()));
    packed.base.into_iter().for_each(|base| out.version(base));
    out.number(packed.pack);
    out.number(packed.offset);
    let mut end = 0;
    out.each(packed.ranges.iter(), |out, range| {
        out.number(range.start - end);
        out.number(range.end - range.start);
        end = range.end;
    });
}
