//! Seeded data and damage for the integration tests.

#![allow(dead_code, reason = "each test binary uses its own share")]

pub mod skip;
pub mod wait;

use std::ops::Range;

use darn::sim::Symmetric;
use darn::{Error, Input, Options, Report};
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
pub const ROW: usize = 4096;
pub const PAYLOAD: usize = 3968;

/// With this burst, a frame is 2 tables of 224 + 21 rows.
pub const SMALL_BURST: usize = 41 * ROW;
pub const SMALL_FRAME_DATA: usize = 448 * PAYLOAD;
pub const SMALL_FRAME: usize = 490 * ROW;

pub type Seeded = Xoshiro256PlusPlus;

pub fn seeded(seed: u64) -> Seeded {
    Seeded::seed_from_u64(seed)
}

pub fn random_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    seeded(seed).fill_bytes(&mut bytes);
    bytes
}

pub fn small_frames() -> Options {
    Options::new().burst(SMALL_BURST as u64)
}

pub fn encode(data: &[u8], options: &Options) -> Vec<u8> {
    darn::encode_all(data, options).unwrap()
}

/// Decodes through the threaded pipeline, as from a pipe.
pub fn decode_with(stream: Vec<u8>, options: &Options) -> (Vec<u8>, Result<Report, Error>) {
    let mut data = Vec::new();
    let outcome = darn::decode(Input::reader(std::io::Cursor::new(stream)), &mut data, options);
    (data, outcome)
}

#[track_caller]
pub fn assert_recovers(stream: Vec<u8>, data: &[u8], case: impl std::fmt::Debug) -> Report {
    let (decoded, outcome) = decode_with(stream, &Options::new());
    let report = outcome.unwrap_or_else(|error| panic!("{case:?}: {:?}", lost_ranges(&error)));
    assert!(decoded == data, "{case:?}: wrong data");
    report
}

/// Returns the prefix that was written, and the ranges that were reported lost.
#[track_caller]
pub fn assert_loses(stream: Vec<u8>, data: &[u8]) -> (usize, Vec<(u64, Option<u64>)>) {
    let (decoded, outcome) = decode_with(stream, &Options::new());
    assert!(data.starts_with(&decoded), "not a prefix");
    (decoded.len(), lost_ranges(&outcome.map(drop).expect_err("the loss went unnoticed")))
}

#[track_caller]
pub fn lost_ranges(error: &Error) -> Vec<(u64, Option<u64>)> {
    let Error::Lost(report) = error else { panic!("{error}") };
    report.lost.iter().map(|range| (range.start, range.end)).collect()
}

/// Returns how many bits were flipped.
pub fn flip_bits(bytes: &mut [u8], rate: f64, seed: u64) -> u64 {
    flip_each(bytes, Symmetric::new(rate).unwrap().errors(seed))
}

/// Flips those of the rising `bits` that lie within `bytes`, and returns how many.
pub fn flip_each(bytes: &mut [u8], bits: impl Iterator<Item = u64>) -> u64 {
    let end = 8 * bytes.len() as u64;
    let bits = bits.take_while(|&bit| bit < end);
    bits.map(|bit| bytes[bit as usize / 8] ^= 1 << (bit % 8)).count() as u64
}

/// Fills with a byte, or with random bytes.
pub fn fill(bytes: &mut [u8], with: Option<u8>, rng: &mut Seeded) {
    match with {
        Some(byte) => bytes.fill(byte),
        None => rng.fill_bytes(bytes),
    }
}

pub fn lose_sectors(bytes: &mut [u8], size: usize, share: f64, with: Option<u8>, seed: u64) {
    let rng = &mut seeded(seed);
    for sector in bytes.chunks_mut(size) {
        if rng.random_bool(share) {
            fill(sector, with, rng);
        }
    }
}

/// Drops or inserts 1 to 1500 bytes in `count` places.
pub fn slip(bytes: &[u8], count: usize, seed: u64) -> Vec<u8> {
    let rng = &mut seeded(seed);
    let mut places: Vec<_> = (0..count).map(|_| rng.random_range(0..=bytes.len())).collect();
    places.sort_unstable();
    let (mut slipped, mut done) = (Vec::new(), 0);
    for at in places {
        slipped.extend(&bytes[done..at.max(done)]);
        done = at.max(done);
        match (rng.random(), rng.random_range(1..=1500)) {
            (true, len) => done = bytes.len().min(done + len),
            (false, len) => slipped.extend(random_bytes(rng.random(), len)),
        }
    }
    slipped.extend(&bytes[done..]);
    slipped
}

/// `bytes` with `range` replaced by `other`.
pub fn splice(bytes: &[u8], range: Range<usize>, other: &[u8]) -> Vec<u8> {
    [&bytes[..range.start], other, &bytes[range.end..]].concat()
}

/// What salvage must give of `data` when it reports these ranges as lost.
pub fn without(data: &[u8], lost: &[(u64, Option<u64>)]) -> Vec<u8> {
    let mut left = data.to_vec();
    for &(start, end) in lost {
        match end {
            Some(end) => left[start as usize..end as usize].fill(0),
            None => left.truncate(start as usize),
        }
    }
    left
}
