//! Streams at rest: healing them, reading into them, and joining their pieces.

#[path = "../common/mod.rs"]
mod common;
mod gaps;
mod heal;
mod parts;
mod pieces;
mod range;
mod reuse;
mod shards;

use std::fs::{self, File};
use std::io::Cursor;
use std::ops::Range;
use std::path::PathBuf;

use common::*;
use darn::{Error, Input, Options, Report};
use rand::Rng;

/// Three and a half small frames, and their stream.
fn sample(seed: u64) -> (Vec<u8>, Vec<u8>) {
    let data = random_bytes(seed, 7 * SMALL_FRAME_DATA / 2);
    let stream = encode(&data, &small_frames());
    (data, stream)
}

/// Small frames with each row code, and with one whose description travels in the stream.
fn every_code() -> Vec<Options> {
    let pinned = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/format/pinned")).unwrap();
    let alist = pinned
        .map(|entry| entry.unwrap().path())
        .find(|path| path.extension().is_some_and(|ending| ending == "alist"))
        .unwrap();
    let names = [
        "hamming",
        "burst",
        "product",
        "conv",
        "ldpc2",
        "ldpc16",
        &format!("alist:{}", alist.display()),
    ];
    names.map(|name| small_frames().code(name.parse().unwrap())).into()
}

/// Some damage of each kind, all within the limit of small frames.
fn spoil(stream: &[u8], seed: u64) -> Vec<u8> {
    let (rng, mut stream) = (&mut seeded(seed), stream.to_vec());
    if rng.random() {
        flip_bits(&mut stream, 1e-5, seed);
    }
    if rng.random() {
        lose_sectors(&mut stream, ROW, 0.005, Some(0), seed);
    }
    let (len, hole) = (stream.len(), rng.random_range(1..40 * KIB));
    let at = rng.random_range(0..len - hole);
    match rng.random_range(0..6) {
        0 => fill(&mut stream[at..at + hole], None, rng),
        1 => stream = slip(&stream, 5, seed),
        2 => drop(stream.drain(..hole)),
        3 => stream.truncate(len - hole),
        4 => drop(stream.drain(at..at + hole)),
        _ => stream = splice(&stream, at..at, &random_bytes(!seed, hole)),
    }
    stream
}

/// Files with these contents, in a folder that goes when it is dropped.
fn lay(contents: &[impl AsRef<[u8]>]) -> (tempfile::TempDir, Vec<PathBuf>) {
    let folder = tempfile::tempdir().unwrap();
    let name = |number: usize| folder.path().join(format!("a.darn.{number}"));
    let paths: Vec<_> = (1..=contents.len()).map(name).collect();
    paths.iter().zip(contents).for_each(|(path, bytes)| fs::write(path, bytes).unwrap());
    (folder, paths)
}

fn join(pieces: &[impl AsRef<[u8]>], options: &Options) -> (Vec<u8>, Result<Report, Error>) {
    let (_folder, paths) = lay(pieces);
    let mut data = Vec::new();
    let outcome = darn::decode_pieces(&paths, &mut data, options);
    (data, outcome)
}

fn piped(bytes: &[u8]) -> Input {
    Input::reader(Cursor::new(bytes.to_vec()))
}

/// A range of the data, which must come out the same by seeking and from a pipe.
#[track_caller]
fn range_of(stream: &[u8], range: Range<usize>) -> Option<Vec<u8>> {
    let (_folder, paths) = lay(&[stream]);
    let [by_seeking, in_order] =
        [File::open(&paths[0]).unwrap().into(), piped(stream)].map(|input| {
            let mut data = Vec::new();
            match darn::decode_range(
                input,
                range.start as u64..range.end as u64,
                &mut data,
                &Options::new(),
            ) {
                Ok(_) => Some(data),
                Err(Error::Lost(_)) => None,
                Err(error) => panic!("{error}"),
            }
        });
    assert!(
        by_seeking == in_order,
        "{:?}",
        [by_seeking, in_order].map(|data| data.map(|data| data.len()))
    );
    by_seeking
}

fn cases(usual: u64) -> Range<u64> {
    0..std::env::var("DARN_CASES").map_or(usual, |cases| cases.parse().unwrap())
}

/// Up to three streams joined, of all sizes, and their data.
fn joined(seed: u64) -> (Vec<u8>, Vec<u8>) {
    let (rng, mut data, mut stream) = (&mut seeded(seed), Vec::new(), Vec::new());
    for _ in 0..rng.random_range(1..=3) {
        let len = rng.random_range(SMALL_FRAME_DATA..5 * SMALL_FRAME_DATA);
        let part = random_bytes(rng.random(), len);
        stream.extend(encode(&part, &small_frames()));
        data.extend(part);
    }
    (data, stream)
}
