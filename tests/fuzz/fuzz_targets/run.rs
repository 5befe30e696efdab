//! Forges a run of files, with checks that hold, and loses some of its rows. The receiver must not panic, or make
//! anything outside its folder.

#![no_main]

use darn::link::{self, Inbox};
use libfuzzer_sys::arbitrary::{self, Arbitrary};

const STREAM: [u8; 4] = [7, 0, 0, 0];

#[derive(Arbitrary, Debug)]
enum Piece {
    Record { role: u8, number: u8, members: Amount, len: Amount, seconds: i64, name: Vec<u8> },
    Bytes(Vec<u8>),
}

/// Mostly small, so that records and content meet.
#[derive(Arbitrary, Clone, Copy, Debug)]
enum Amount {
    Small(u8),
    Any(u64),
}

#[derive(Arbitrary, Debug)]
struct Case {
    pieces: Vec<Piece>,
    row_len: u8,
    /// A bit for each row, over and over.
    lost_rows: u64,
    /// Whether a note of this kind, with the start of the data as its record, comes first.
    note: Option<u8>,
    is_run: bool,
    salvage: bool,
    replace: bool,
}

impl Amount {
    fn bytes(self) -> [u8; 8] {
        match self {
            Self::Small(amount) => u64::from(amount).to_le_bytes(),
            Self::Any(amount) => amount.to_le_bytes(),
        }
    }
}

fn hash(bytes: &[u8]) -> [u8; 8] {
    twox_hash::XxHash3_64::oneshot(bytes).to_le_bytes()
}

fn append(data: &mut Vec<u8>, piece: &Piece) {
    match piece {
        Piece::Bytes(bytes) => data.extend(bytes),
        Piece::Record { role, number, members, len, seconds, name } => {
            let body = [
                &[0xda, 0x72, 0x75, 0x6e, role % 6][..],
                &(name.len() as u16).to_le_bytes(),
                &u32::from(*number).to_le_bytes(),
                &members.bytes()[..4],
                &len.bytes(),
                &seconds.to_le_bytes(),
                &[0; 4],
                name,
            ]
            .concat();
            let check = hash(&[&STREAM[..], &(data.len() as u64).to_le_bytes(), &body].concat());
            data.extend(body.iter().chain(&check));
        }
    }
}

fn datagram(case: &Case, offset: usize, len: usize, payload: &[u8]) -> Vec<u8> {
    let head = [
        &[0xda, 0x1e, if case.is_run { 0x20 } else { 0x10 }][..],
        &STREAM,
        &(offset as u64).to_le_bytes()[..7],
        &(len as u32).to_le_bytes(),
        &[0; 6],
    ]
    .concat();
    [&head[..], &hash(&[&head[..], &hash(payload)].concat()), payload].concat()
}

libfuzzer_sys::fuzz_target!(|case: Case| {
    let mut data = Vec::new();
    case.pieces.iter().for_each(|piece| append(&mut data, piece));
    let row_len = usize::from(case.row_len) + 1;
    let note = case
        .note
        .map(|kind| datagram(&case, 0, usize::from(kind % 4), &data[..data.len().min(999)]));
    let rows =
        data.chunks(row_len).enumerate().filter(|(row, _)| case.lost_rows >> (row % 64) & 1 == 0);
    let rows = rows.map(|(row, bytes)| datagram(&case, row * row_len, row * row_len, bytes));
    let datagrams: Vec<_> = note.into_iter().chain(rows).collect();

    let scratch = tempfile::tempdir().unwrap();
    let inbox = Inbox::new(scratch.path().join("inbox"))
        .threads(1)
        .salvage(case.salvage)
        .replace(case.replace);
    link::replay_into(datagrams.iter().map(Vec::as_slice), &inbox, |_| {}).unwrap();
    assert_eq!(std::fs::read_dir(&scratch).unwrap().count(), 1);
});
