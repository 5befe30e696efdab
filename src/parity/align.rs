//! Finding a file's rows again after slips.
//!
//! A sample of rows serve as anchors. Those that are not in their places are searched for by a
//! rolling hash, and each find is confirmed by the row's check. The rows between two anchors are
//! taken to have moved as one of the two did.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;

use super::shifts::Shifts;
use super::store::{Integrity, Store};
use crate::codes::row::RowCode;
use crate::format::block::Fields;
use crate::format::hash;
use crate::format::sidecar::record::{self, ANCHOR_BASE, ANCHOR_WINDOW, Entry, TAG_LEN, WORD_LEN};
use crate::format::sidecar::{ROW_LEN, Shape};
use crate::io::medium::Medium;
use crate::{Backend, Error, Options};

/// Two slips between the same two anchors lose the rows between them: a tiny share of the file.
const MAX_ANCHORS: u64 = 1 << 15;

/// Anchors in a row that may be damaged before a shift is taken to have ended.
const MAX_MISSES: usize = 8;

/// Bytes that must be searched for each false find that is looked into, to keep the time linear.
const BYTES_PER_TRY: u64 = 256;

const CHUNK_LEN: usize = 1 << 20;

struct Anchor {
    row: u64,
    entry: Entry,
    shift: Option<i64>,
}

impl Anchor {
    fn hash(&self) -> u32 {
        Fields(&self.entry[TAG_LEN..]).take(4) as u32
    }

    fn position(&self, shift: i64) -> i64 {
        (self.row * ROW_LEN as u64) as i64 + shift
    }
}

/// How the rows of `medium` have moved.
pub(crate) fn align(store: &Store, medium: &Medium, options: &Options) -> Result<Shifts, Error> {
    // It reads a row at a time, which would be slow past the cache.
    let (shape, len, backend) = (&store.shape, medium.len, options.backend);
    let medium = medium.through_cache();
    let mut search =
        Search { shape, medium, backend, anchors: sample(store, options)?, lost: BTreeSet::new() };
    search.run(options).map_err(Error::Read)?;
    options.progress.check()?;
    let mut shifts = Shifts::default();
    search
        .anchors
        .iter()
        .filter_map(|a| Some((a.row, a.shift?)))
        .for_each(|(row, shift)| shifts.note(row, shift));
    // The rows after the last anchor may have moved as the end did.
    if !shifts.is_none() {
        shifts.note(shape.rows(), len as i64 - shape.len as i64);
    }
    Ok(shifts)
}

/// One anchor from each of evenly spaced runs of rows, in order.
fn sample(store: &Store, options: &Options) -> Result<Vec<Anchor>, Error> {
    let shape = &store.shape;
    let spacing = shape.rows().div_ceil(MAX_ANCHORS).max(1);
    let mut anchors: Vec<_> = (0..shape.rows().div_ceil(spacing)).map(|_| None::<Anchor>).collect();
    let band_len = shape.band_len(shape.parity * shape.record_len());
    let mut records = store.records(band_len, options);
    for band in shape.bands(band_len) {
        options.progress.check()?;
        records.load(&band)?;
        for stripe in 0..shape.stripes() {
            for (row, table) in shape.rows_of(stripe, &band).zip(band.clone()) {
                let (slot, (entry, integrity)) =
                    (&mut anchors[(row / spacing) as usize], records.entry(stripe, table));
                if slot.is_none() && integrity != Integrity::Missing {
                    let anchor =
                        entry.try_into().ok().map(|entry| Anchor { row, entry, shift: None });
                    *slot = anchor.filter(|anchor| anchor.hash() != 0);
                }
            }
        }
    }
    Ok(anchors.into_iter().flatten().collect())
}

/// A Bloom filter that keeps both bits of a hash in one word, since it is asked at every byte.
struct Filter(Box<[u64; 1 << 15]>);

impl Filter {
    fn of(hashes: impl Iterator<Item = u32>) -> Self {
        let mut words: Box<[u64; 1 << 15]> = Box::new([0; _]);
        hashes.map(Self::place).for_each(|(word, bits)| words[word] |= bits);
        Self(words)
    }

    fn place(hash: u32) -> (usize, u64) {
        ((hash >> 17) as usize, 1 << (hash >> 11 & 63) | 1 << (hash >> 5 & 63))
    }

    fn may_have(&self, hash: u32) -> bool {
        let (word, bits) = Self::place(hash);
        self.0[word] & bits == bits
    }
}

struct Search<'a> {
    shape: &'a Shape,
    medium: Medium,
    backend: Backend,
    anchors: Vec<Anchor>,
    /// The hash and index of each anchor not yet found.
    lost: BTreeSet<(u32, usize)>,
}

impl Search<'_> {
    /// It stops early if the caller cancels.
    fn run(&mut self, options: &Options) -> io::Result<()> {
        self.lost = self.anchors.iter().map(Anchor::hash).zip(0..).collect();
        // The stretches of the file that anchors in their places account for.
        let mut known: Vec<Range<u64>> = Vec::new();
        for index in 0..self.anchors.len() {
            if self.try_anchor(index, 0)? {
                let at = self.anchors[index].position(0) as u64;
                match known
                    .last_mut()
                    .filter(|_| index > 0 && self.anchors[index - 1].shift.is_some())
                {
                    Some(last) => last.end = at + 1,
                    None => known.push(at..at + 1),
                }
            }
        }
        known.push(self.medium.len..self.medium.len);

        let filter = Filter::of(self.lost.iter().map(|(hash, _)| *hash));
        let (mut at, mut shift, mut chunk) = (0, 0, Vec::new());
        for next in known {
            while at < next.start && !self.lost.is_empty() && options.progress.check().is_ok() {
                chunk.resize((next.start - at).min(CHUNK_LEN as u64) as usize + ANCHOR_WINDOW, 0);
                self.medium.read_around(&mut chunk, at as i64, |_, _| {})?;
                at = self.roll(&chunk, at, &filter, &mut shift)?;
            }
            at = at.max(next.end);
        }
        Ok(())
    }

    /// Searches a chunk read at `start`, and returns where to go on.
    fn roll(
        &mut self,
        chunk: &[u8],
        start: u64,
        filter: &Filter,
        shift: &mut i64,
    ) -> io::Result<u64> {
        let step = |hash: u32, byte: u8| hash.wrapping_add(byte.into()).wrapping_mul(ANCHOR_BASE);
        let oldest = ANCHOR_BASE.wrapping_pow(ANCHOR_WINDOW as u32);
        let mut hash = chunk[..ANCHOR_WINDOW].iter().copied().fold(0, step);
        let (mut resume, mut tries) = (start, 0);
        for (at, (&leaving, &entering)) in (start..).zip(chunk.iter().zip(&chunk[ANCHOR_WINDOW..]))
        {
            if filter.may_have(hash) && at >= resume && tries < 64 + (at - start) / BYTES_PER_TRY {
                for index in self.nearest(hash, at as i64 - *shift).into_iter().flatten() {
                    tries += 1;
                    let found = at as i64 - self.anchors[index].position(0);
                    if self.try_anchor(index, found)? {
                        (*shift, resume) = (found, self.spread(index, found)?);
                        break;
                    }
                }
            }
            hash = step(hash.wrapping_sub(oldest.wrapping_mul(leaving.into())), entering);
        }
        Ok(resume.max(start + (chunk.len() - ANCHOR_WINDOW) as u64))
    }

    /// The lost anchors with this hash whose places are nearest to `place`, the nearer first.
    fn nearest(&self, hash: u32, place: i64) -> [Option<usize>; 2] {
        if self.lost.range((hash, 0)..=(hash, usize::MAX)).next().is_none() {
            return [None; 2];
        }
        let split = self.anchors.partition_point(|anchor| anchor.position(0) < place);
        let (before, after) = (
            self.lost.range((hash, 0)..(hash, split)),
            self.lost.range((hash, split)..=(hash, usize::MAX)),
        );
        let mut pair =
            [{ before }.next_back(), { after }.next()].map(|found| found.map(|&(_, index)| index));
        pair.sort_by_key(|index| {
            index.map(|index| self.anchors[index].position(0).abs_diff(place))
        });
        pair
    }

    /// Tries a shift on the neighbours of an anchor that has it, and returns how far it reaches.
    fn spread(&mut self, index: usize, shift: i64) -> io::Result<u64> {
        let mut reach = self.anchors[index].position(shift);
        for direction in [-1, 1] {
            let (mut next, mut misses) = (index.checked_add_signed(direction), 0);
            while let Some(index) =
                next.filter(|&index| index < self.anchors.len() && misses < MAX_MISSES)
            {
                misses += 1;
                if self.anchors[index].shift.is_none() && self.try_anchor(index, shift)? {
                    (misses, reach) = (0, reach.max(self.anchors[index].position(shift)));
                }
                next = index.checked_add_signed(direction);
            }
        }
        Ok(reach as u64 + 1)
    }

    /// Whether an anchor's row, give or take scattered errors, is at this shift.
    fn try_anchor(&mut self, index: usize, shift: i64) -> io::Result<bool> {
        let anchor = &mut self.anchors[index];
        let bytes = self.shape.bytes_of(anchor.row..anchor.row + 1);
        let mut word = [0; WORD_LEN];
        let row = &mut word[..(bytes.end - bytes.start) as usize];
        self.medium.read_around(row, anchor.position(shift), |_, _| {})?;
        word[ROW_LEN..].copy_from_slice(&anchor.entry[..TAG_LEN]);
        record::row_code(self.backend).mend(&mut [&mut word]);
        let is_there = record::confirms(&word, anchor.row, hash(&word[..ROW_LEN]));
        if is_there {
            anchor.shift = Some(shift);
            self.lost.remove(&(anchor.hash(), index));
        }
        Ok(is_there)
    }
}
