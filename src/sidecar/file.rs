//! The file that is a sidecar.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::format::Fingerprint;
use crate::format::sidecar::{ROW_LEN, Reading, Shape};
use crate::io::device::Device;
use crate::io::medium::{Medium, Purpose};
use crate::io::place::Place;
use crate::parity::encoder;
use crate::parity::store::{Store, scan};
use crate::rewrite::own;
use crate::sys::files;
use crate::sys::stat::{Look, Stat};
use crate::{Backend, Error, Options, Phase};

/// Places at which labels are read to learn the shape.
const SAMPLES: u64 = 8;
/// Bytes read at each. A record is at most 29 KiB.
const SAMPLE_LEN: u64 = 32 << 10;

pub(super) struct SidecarFile {
    store: Store,
    device: Arc<Device>,
    pub metadata: Stat,
}

impl Deref for SidecarFile {
    type Target = Store;

    fn deref(&self) -> &Store {
        &self.store
    }
}

impl SidecarFile {
    pub fn open(place: &Place, options: &Options, purpose: Purpose) -> Result<Self, Error> {
        match own::open(place) {
            Err(error) if own::is_refusal(&error) => Err(Error::NotSidecar),
            opened => Self::of(opened.map_err(Error::ReadSidecar)?.file, options, purpose),
        }
    }

    /// Its shape is the one that most of a sample of labels give.
    pub fn of(file: File, options: &Options, purpose: Purpose) -> Result<Self, Error> {
        let metadata = file.stat().map_err(Error::ReadSidecar)?;
        if !metadata.is_file() || own::is_hollow(&file, &metadata) {
            return Err(Error::NotSidecar);
        }
        let device = Arc::new(Device::new(file));
        let mut medium = Medium::new(device.clone(), metadata.size(), options.io, purpose);
        let (shape, is_in_place) = vote(&mut medium, options.backend)?;
        let is_in_place = is_in_place && medium.len == shape.sidecar_len();
        Ok(Self { store: Store::new(medium, shape, is_in_place, options)?, device, metadata })
    }

    pub fn file(&self) -> &File {
        &self.device.file
    }

    pub fn is_whole(&self, options: &Options) -> Result<bool, Error> {
        Ok(self.is_in_place() && self.damaged_tables(options)?.is_empty())
    }
}

/// The commonest shape, and whether all its labels that were seen are in their places.
fn vote(medium: &mut Medium, backend: Backend) -> Result<(Shape, bool), Error> {
    let len = medium.len;
    // The samples of a short sidecar would be all of it.
    let count = if len > SAMPLES * SAMPLE_LEN { SAMPLES } else { 0 };
    let samples = (0..count)
        .map(|i| len / SAMPLES * i)
        .map(|at| at..(at + SAMPLE_LEN).min(at + len.div_ceil(SAMPLES)));
    let mut votes = HashMap::<Shape, (u64, u64, bool)>::new();
    let mut newer = None;
    for (i, stretch) in samples.chain(std::iter::once(0..len)).enumerate() {
        if i == count as usize && (newer.is_some() || !votes.is_empty()) {
            break;
        }
        let mut count = |at: u64, reading| match reading {
            Reading::Label(shape, record) if votes.len() < 1024 => {
                let (count, latest, is_in_place) = votes.entry(shape).or_insert((0, 0, true));
                *count += 1;
                *latest = at;
                *is_in_place &= at == record * shape.record_len() as u64;
            }
            Reading::Label(..) => {}
            Reading::Newer { version } => newer = Some(version),
        };
        scan(medium, stretch, backend, &mut count).map_err(Error::ReadSidecar)?;
    }
    // Work goes by the size that a label claims, so that must be near the size that is there.
    let plausible = votes.into_iter().filter(|(shape, _)| shape.sidecar_len() / 256 <= len);
    // A parity row can be a copy of a row of the file, which may hold labels of its own. Those are
    // not in their places.
    let rank = |(shape, votes): &(Shape, (u64, u64, bool))| {
        (votes.2 && shape.sidecar_len() == len, *votes)
    };
    let winner = plausible.max_by_key(rank).map(|(shape, (.., is_in_place))| (shape, is_in_place));
    winner.ok_or(newer.map_or(Error::NotSidecar, |version| Error::NewerFormat { version }))
}

/// What the file's first bytes were found to be, by the parity that is being replaced.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub len: u64,
    pub fingerprint: Fingerprint,
}

/// Writes the sidecar of the bytes in `medium`. It fails if they do not begin as `known` says, so
/// that one bad read cannot take the place of good parity.
pub(super) fn write(
    medium: &Medium,
    shape: &Shape,
    known: Option<Known>,
    sidecar: &File,
    options: &Options,
) -> Result<(), Error> {
    let read = AtomicU64::new(0);
    let known_len = known.map_or(0, |known| known.len);
    let observe = |offset: u64, rows: &[u8], digests: &[u64]| {
        let len = known_len.saturating_sub(offset).min(rows.len() as u64) as usize;
        let whole = (offset / ROW_LEN as u64..).zip(&digests[..len / ROW_LEN]);
        let mut share: Fingerprint =
            whole.map(|(number, &digest)| Fingerprint::of_row(number, digest)).sum();
        let rest = len / ROW_LEN * ROW_LEN;
        share += Fingerprint::of_rows(offset + rest as u64, &rows[rest..len]);
        read.fetch_add(share.0, Ordering::Relaxed);
    };
    let store = |first: u64, records: &[u8]| {
        files::write_all_at(sidecar, records, first * shape.record_len() as u64)
            .map(|()| encoder::spare_the_cache(sidecar, shape, records))
    };
    let options = &options.begin(Phase::Protecting, Some(shape.len));
    encoder::encode(medium, shape, 0..shape.tables, &observe, &store, options)?;
    if known.is_some_and(|known| known.fingerprint.0 != read.into_inner()) {
        return Err(Error::Read(io::Error::other(
            "two readings of it differ, so the disk or the memory is failing",
        )));
    }
    Ok(())
}
