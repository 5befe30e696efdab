use darn::{Error, Options, Report};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::common::*;
use crate::{cases, every_code, join, sample};

#[track_caller]
fn assert_joins(pieces: &[impl AsRef<[u8]>], data: &[u8], case: impl std::fmt::Debug) -> Report {
    let (joined, outcome) = join(pieces, &Options::new());
    let report = outcome.unwrap_or_else(|error| panic!("{case:?}: {error}"));
    assert!(joined == data, "{case:?}");
    report
}

#[test]
fn volumes_join_in_any_order_though_one_is_missing_or_they_overlap() {
    for seed in cases(10) {
        let ((data, stream), rng) = (sample(seed), &mut seeded(seed));
        let (len, overlap) = (rng.random_range(30 * KIB..150 * KIB), seed as usize % 2 * 5000);
        let mut volumes: Vec<_> = (0..stream.len())
            .step_by(len)
            .map(|at| &stream[at..stream.len().min(at + len + overlap)])
            .collect();
        volumes.shuffle(rng);
        let report = assert_joins(&volumes, &data, seed);
        assert!(
            report.mending.verdicts.damaged() == 0 && (overlap > 0 || report.is_clean()),
            "{seed}"
        );
        assert_joins(&volumes[1..], &data, seed);
    }
}

#[test]
fn volumes_that_overlap_by_less_than_a_row_lose_none() {
    let (data, stream) = sample(1);
    for overlap in [1, 39, 512, ROW - 1] {
        let volume = |at: usize| &stream[at..stream.len().min(at + 30_000 + overlap)];
        let volumes: Vec<_> = (0..stream.len()).step_by(30_000).map(volume).collect();
        assert_eq!(
            assert_joins(&volumes, &data, overlap).mending.verdicts.damaged(),
            0,
            "{overlap}"
        );
    }
}

#[test]
fn copies_that_are_each_beyond_repair_are_enough_with_every_row_code() {
    let data = random_bytes(1, 5 * SMALL_FRAME_DATA / 2);
    for (code, options) in every_code().iter().enumerate() {
        let stream = encode(&data, options);
        let copies = [1, 2].map(|seed| {
            let mut copy = stream.clone();
            lose_sectors(&mut copy, ROW, 0.12, Some(0), seed);
            slip(&copy, 3, seed)
        });
        assert!(
            copies.iter().all(|copy| darn::decode_all(copy, &Options::new()).is_err()),
            "{code}"
        );
        assert_joins(&copies, &data, code);
    }
}

#[test]
fn copies_with_no_good_row_outvote_their_errors() {
    let (data, stream) = sample(1);
    let copies = [1, 2, 3].map(|seed| {
        let mut copy = stream.clone();
        flip_bits(&mut copy, 8e-3, seed);
        copy
    });
    assert!(darn::decode_all(&copies[0], &Options::new()).is_err());
    assert_joins(&copies, &data, "bits");
}

#[test]
fn what_no_piece_has_is_lost_as_in_a_pipe() {
    let (data, stream) = sample(1);
    let pieces = [&stream[3 * MIB..6 * MIB], &stream[..MIB]];
    for options in [Options::new(), Options::new().salvage(true)] {
        let ((joined, outcome), (piped, usual)) =
            (join(&pieces, &options), decode_with([pieces[1], pieces[0]].concat(), &options));
        assert!(joined == piped && joined.starts_with(&data[..900 * KIB]));
        assert_eq!(lost_ranges(&outcome.unwrap_err()), lost_ranges(&usual.unwrap_err()));
    }
}

#[test]
fn two_streams_are_never_mixed() {
    let ((data, one), (_, other)) = (sample(1), sample(2));
    assert!(matches!(join(&[&one, &other], &Options::new()).1, Err(Error::Unsuitable(_))));
    assert!(matches!(join(&[b"junk"], &Options::new()).1, Err(Error::NotDarn { .. })));
    assert_joins(
        &[&other[5 * ROW..99 * ROW], &one, &other[SMALL_FRAME..2 * SMALL_FRAME]],
        &data,
        "strays",
    );
    for border in [SMALL_FRAME, 2 * SMALL_FRAME] {
        let (joined, outcome) = join(&[&one[..border], &other[border..]], &Options::new());
        assert!(outcome.is_err() && data.starts_with(&joined));
    }
}

#[test]
fn a_stream_of_a_newer_format_among_the_pieces_is_not_passed_over() {
    let (_, stream) = sample(1);
    let mut newer = encode(b"from the future", &Options::new());
    for row in newer.chunks_mut(ROW) {
        row[4] = 200;
        let crc = crc32fast::hash(&row[..36]);
        row[36..40].copy_from_slice(&crc.to_le_bytes());
    }
    assert!(matches!(join(&[&stream, &newer], &Options::new()).1, Err(Error::NewerFormat { .. })));
    assert!(join(&[splice(&stream, 0..newer.len(), &newer)], &Options::new()).1.is_ok());
}

#[test]
fn through_a_pipe_disorder_is_named_and_adds_no_data() {
    for seed in cases(12) {
        let ((data, stream), rng) = (sample(seed), &mut seeded(seed));
        let mut volumes: Vec<_> = stream.chunks(rng.random_range(MIB / 2..2 * MIB)).collect();
        // In any order, the start may come so late as to pass for another stream.
        let has_order = seed % 3 < 2;
        match seed % 3 {
            0 => volumes.reverse(),
            1 => volumes[1..].rotate_right(2),
            _ => volumes.shuffle(rng),
        }
        let (salvaged, outcome) = decode_with(volumes.concat(), &Options::new().salvage(true));
        assert!(salvaged.iter().zip(&data).all(|(byte, own)| *byte == 0 || byte == own), "{seed}");
        match outcome {
            Err(Error::Lost(report)) => {
                let is_within = report
                    .lost
                    .iter()
                    .all(|lost| lost.end.unwrap_or(lost.start) <= data.len() as u64);
                assert!(report.out_of_order, "{seed}");
                assert!(!has_order || is_within && salvaged.len() <= data.len(), "{seed}");
            }
            outcome => assert!(outcome.is_ok() && salvaged == data, "{seed}"),
        }
    }
}
