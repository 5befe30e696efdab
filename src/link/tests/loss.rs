//! What comes through which loss.

use std::io::Read;
use std::ops::Range;
use std::sync::mpsc::Receiver;

use rand::Rng;
use rand::seq::SliceRandom;

use super::*;
use crate::format::datagram::Block;
use crate::testing::{random_bytes, seeded};

/// The datagrams that an outage of the default burst takes.
const OUTAGE: usize = (4_usize << 20).div_ceil(1440);

fn outside<'a>(
    all: &'a [Vec<u8>],
    outages: &'a [Range<usize>],
) -> impl Iterator<Item = &'a Vec<u8>> {
    let is_kept = |at: &usize| !outages.iter().any(|outage| outage.contains(at));
    (0..all.len()).filter(is_kept).map(|at| &all[at])
}

fn outside_one(all: &[Vec<u8>], start: usize, len: usize) -> impl Iterator<Item = &Vec<u8>> {
    all[..start].iter().chain(all.get(start + len..).unwrap_or_default())
}

/// Outages of `len` datagrams from `first` on, with `clean` datagrams between each and the next.
fn outages(first: usize, len: usize, clean: usize, end: usize) -> Vec<Range<usize>> {
    (first..end).step_by(len + clean).map(|start| start..start + len).collect()
}

#[test]
fn at_the_defaults_128_mib_comes_through_each_kind_of_loss() {
    let rng = &mut seeded(1);
    let data = random_bytes(1, 128 << 20);
    let all = without_notes(datagrams_of(file(&data), &Options::new()));
    assert!(all.iter().all(|datagram| datagram.len() <= 1472));
    assert!(all.iter().map(Vec::len).sum::<usize>() * 100 <= data.len() * 113);

    let kept: Vec<_> = all.iter().filter(|_| !rng.random_bool(0.03)).collect();
    let report = assert_arrives(kept.iter().copied(), &data);
    assert_eq!(report.link.unwrap().lost_datagrams as usize, all.len() - kept.len());
    assert!((0.6..=1.0).contains(&report.worst_load));

    for start in [0, 28_000, rng.random_range(0..all.len() - OUTAGE), all.len() - OUTAGE] {
        assert_arrives(outside_one(&all, start, OUTAGE), &data);
    }
    let late_and_twice =
        |(at, datagram)| [(at + rng.random_range(0..2000), datagram), (at + 1000, datagram)];
    let mut mixed: Vec<_> = all.iter().enumerate().flat_map(late_and_twice).collect();
    mixed.sort_by_key(|(at, _)| *at);
    let report = assert_arrives(mixed.iter().map(|(_, datagram)| *datagram), &data);
    assert_eq!(report.link.unwrap().lost_datagrams, 0);
}

#[test]
fn at_the_defaults_a_pipe_bears_outages_with_42_mb_between_them() {
    let data = random_bytes(1, 130 << 20);
    let all = piped(&data, &Options::new());
    let clean = 42_000_000 / 1472;
    // The last block has the remainder too, and bears only one outage.
    let is_in_last_block = |datagram: &Vec<u8>| matches!(content_of(datagram).0, Content::Data { offset, .. } if offset >= 81_930_240);
    let last_block = all.iter().position(is_in_last_block).unwrap();
    for first in [0, 10_000, 27_000, 30_000] {
        assert_arrives(outside(&all, &outages(first, OUTAGE, clean, last_block + 1)), &data);
    }
    let far_apart = outages(10_190, OUTAGE, 70_000_000 / 1472, all.len());
    assert_arrives(outside(&all, &far_apart), &data);
}

#[test]
fn a_chosen_burst_holds_in_every_block_to_the_very_end() {
    let options = Options::new().burst(100_000);
    let block_len = plan(&options).block_len() as usize;
    let outage = 100_000_usize.div_ceil(1440);
    for len in [2 * block_len, 2 * block_len + 5000, 3 * block_len - 1] {
        let data = random_bytes(1, len);
        for input in [file(&data), pipe(&data)] {
            let all = datagrams_of(input, &options);
            let clean = block_len / 1440;
            for first in (0..clean + outage).step_by(67) {
                assert_arrives(outside(&all, &outages(first, outage, clean, all.len())), &data);
            }
        }
    }
}

/// The datagrams from `start` on that an outage of `len` bytes touches.
fn touched(all: &[Vec<u8>], start: usize, len: usize) -> usize {
    let mut passed = 0;
    let is_touched = |datagram: &&Vec<u8>| {
        let starts_within = passed < len;
        passed += datagram.len();
        starts_within
    };
    all[start..].iter().take_while(is_touched).count()
}

#[test]
fn a_chosen_burst_holds_for_any_length() {
    for burst in [1000, 30_000, 400_000] {
        for len in [0, 1, 100, 1440, 1441, 3000, 20_000, 250_000, 1_000_000] {
            let data = random_bytes(1, len);
            let all = piped(&data, &Options::new().burst(burst as u64));
            let sent: usize = all.iter().map(Vec::len).sum();
            assert!(sent < len * 13 / 10 + 2 * burst + 20_000, "{burst}, {len}: {sent}");
            for start in (0..all.len()).step_by(all.len() / 12 + 1) {
                assert_arrives(outside_one(&all, start, touched(&all, start, burst)), &data);
            }
        }
    }
}

#[test]
fn short_files_with_a_chosen_burst_come_through_loss_in_runs_of_ten() {
    let data = random_bytes(1, 20_000);
    let all = piped(&data, &Options::new().burst(64 << 10));
    for seed in 0..400 {
        let rng = &mut seeded(seed);
        let starts = (0..all.len()).filter(|_| rng.random_bool(0.003));
        let runs = Vec::from_iter(starts.map(|start| start..start + 10));
        assert_arrives(outside(&all, &runs), &data);
    }
}

#[test]
fn passes_are_combined() {
    let mut options = Options::new().burst(100_000);
    let data = random_bytes(1, 3_000_000);
    let once = without_notes(piped(&data, &options));
    options.link.passes = 3;
    for input in [file(&data), pipe(&data)] {
        let all = without_notes(datagrams_of(input, &options));
        assert_eq!(all.len(), 3 * once.len());
        // No pass has nearly enough by itself.
        let rng = &mut seeded(1);
        assert_arrives(all.iter().filter(|_| !rng.random_bool(0.3)), &data);
        let pass = plan(&options).block_len() as usize / 1440;
        assert_arrives(outside_one(&all, 0, 2 * pass), &data);
    }
}

/// Gives its first bytes at once, and the rest when it is told to.
struct Pausing {
    data: Cursor<Vec<u8>>,
    pause_at: u64,
    go_on: Receiver<()>,
}

impl Read for Pausing {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let before_pause = self.pause_at.saturating_sub(self.data.position());
        if self.data.position() == self.pause_at {
            self.go_on.recv_timeout(PATIENCE).map_err(io::Error::other)?;
        }
        (&mut self.data).take(if before_pause > 0 { before_pause } else { u64::MAX }).read(into)
    }
}

#[test]
fn the_parity_of_a_slow_pipe_is_not_held_back_and_its_short_last_block_bears_the_burst() {
    // The default burst, at a size that a test can afford.
    let mut options = Options::new();
    options.burst = 100_000;
    let plan = plan(&options);
    let block = plan.full_block(0);
    let data = random_bytes(1, block.len + 5000);
    let (go, go_on) = channel();
    let input = Pausing { data: Cursor::new(data.clone()), pause_at: block.end(), go_on };
    let watch = move |sent| {
        if sent >= block.data_rows() + block.parity_rows() {
            _ = go.send(());
        }
    };
    let (all, outcome) = capture(&sender(&options), plan, Input::reader(input), watch);
    outcome.unwrap();
    for start in (0..all.len()).step_by(23) {
        assert_arrives(outside_one(&all, start, 70), &data);
    }
}

#[test]
fn any_length_comes_through_the_loss_that_was_chosen() {
    for seed in 0..60 {
        let rng = &mut seeded(seed);
        let edge = [0, 1, 100, 1440, 1441].get(seed as usize).copied();
        let data =
            random_bytes(seed, edge.unwrap_or_else(|| rng.random_range(0..2 << (seed % 21))));
        let loss = [0.03, 0.1, 0.3, 0.5][seed as usize % 4];
        let mtu = [1500, 576, 9000, 128, 65_535][seed as usize % 5];
        let all = piped(&data, &Options::new().loss(loss).mtu(mtu).burst(20_000));
        assert!(all.iter().all(|datagram| datagram.len() + 28 <= mtu));
        assert_arrives(all.iter().filter(|_| !rng.random_bool(loss)), &data);
    }
}

#[test]
fn past_the_limit_there_is_a_prefix_or_all_that_is_left() {
    let data = random_bytes(1, 5_000_000);
    let all = piped(&data, &Options::new().burst(50_000));
    for seed in 0..20 {
        let rng = &mut seeded(seed);
        let start = rng.random_range(0..all.len() - 1000);
        let after_outage = outside_one(&all, start, rng.random_range(200..1000));
        let loss = [0.0, 0.02, 0.1, 0.6][seed as usize % 4];
        let kept: Vec<_> = after_outage.filter(|_| !rng.random_bool(loss)).collect();
        let (prefix, outcome) = receive(kept.iter().copied(), &Options::new());
        let (salvaged, salvage_outcome) = receive(kept, &Options::new().salvage(true));
        let ranges = lost(outcome);
        assert!(prefix == data[..ranges[0].0 as usize], "{seed}");
        assert_eq!(ranges, lost(salvage_outcome), "{seed}");
        let mut expected = data.clone();
        for (start, end) in ranges {
            match end {
                Some(end) => expected[start as usize..end as usize].fill(0),
                None => expected.truncate(start as usize),
            }
        }
        assert!(salvaged == expected, "{seed}");
    }
}

#[test]
fn past_the_limit_each_table_that_has_the_parity_is_still_rebuilt() {
    let options = Options::new().burst(1 << 20);
    let plan = plan(&options);
    let first = plan.full_block(0);
    let data = random_bytes(1, 2 * first.len - 9999);
    let last = plan.last_block(first.end(), data.len() - first.len);
    // The first block loses a row and all its parity. Well into the last, a table loses a row too many, and its
    // neighbour loses one.
    let table = (150..=150 + last.parity).map(|row| last.bytes_of(row * last.depth));
    let beyond = Vec::from_iter([first.bytes_of(9)].into_iter().chain(table));
    let within = [last.bytes_of(150 * last.depth + 1)];
    let all = piped(&data, &options);
    let kept = all.iter().filter(|datagram| match content_of(datagram).0 {
        Content::Data { offset, .. } => beyond.iter().chain(&within).all(|row| row.start != offset),
        Content::Parity { block, .. } => block.is_last,
        Content::Note(_) => true,
    });
    let ranges = Vec::from_iter(beyond.iter().map(|row| (row.start, Some(row.end))));
    assert_eq!(lost(receive(kept, &options.salvage(true)).1), ranges);
}

#[test]
fn junk_and_other_senders_are_counted_and_ignored() {
    let data = random_bytes(1, 300_000);
    let own = without_notes(piped(&data, &Options::new()));
    let other = without_notes(piped(&random_bytes(2, 300_000), &Options::new()));
    let spoil = |(at, datagram): (usize, &Vec<u8>)| match at % 3 {
        0 => datagram[..at % datagram.len()].to_vec(),
        1 => random_bytes(at as u64, at),
        _ => [&datagram[..at % 40], &[!datagram[at % 40]], &datagram[at % 40 + 1..]].concat(),
    };
    let junk: Vec<_> = own.iter().enumerate().map(spoil).collect();
    let mut mixed: Vec<_> = own[9..].iter().chain(&other).chain(&junk).collect();
    mixed.shuffle(&mut seeded(1));
    // The end of an earlier stream does not take the receiver.
    let all = other[other.len() - 5..].iter().chain(&own[8..9]).chain(mixed);
    let link = assert_arrives(all, &data).link.unwrap();
    assert_eq!(link.junk_datagrams, junk.len() as u64);
    assert_eq!(link.foreign_datagrams, other.len() as u64 + 5);
    assert_eq!(link.lost_datagrams, 8);
}

#[test]
fn forged_datagrams_cause_no_panic_and_no_large_claim_is_believed() {
    let options = Options::new().salvage(true);
    for seed in 0..300 {
        let rng = &mut seeded(seed);
        let mut any = || {
            let offset = rng.random_range(0..40) * 8;
            let row_len = rng.random_range(0..5) * 8;
            let block = Block {
                offset,
                len: row_len * rng.random_range(1..4),
                row_len,
                depth: rng.random_range(1..3),
                parity: 2,
                is_last: rng.random_bool(0.05),
            };
            let content = if rng.random() {
                Content::Data { offset, floor: rng.random_range(0..=offset) }
            } else {
                Content::Parity {
                    block,
                    number: rng.random_range(0..4),
                    has_next_pass: rng.random(),
                }
            };
            forge(7, content, &vec![1; row_len])
        };
        let all: Vec<_> = (0..40).map(|_| any()).collect();
        assert!(receive(&all, &options).0.len() <= 320 + 96, "{seed}");
    }
    let vast = forge(7, Content::Data { offset: u32::MAX.into(), floor: 0 }, b"x");
    assert!(matches!(receive([&vast], &options).1, Err(Error::MemoryLimit { .. })));
}
