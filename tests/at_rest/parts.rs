//! Streams that know their place: the parts of a file, and those that were appended.

use std::fs::{self, File};
use std::io::{Cursor, Read, Seek, SeekFrom, Write};

use darn::{Encoder, Error, Options, Part};
use rand::Rng;
use rand::seq::SliceRandom;

use crate::common::*;
use crate::{cases, join, lay, piped, range_of, spoil};

fn parts_of(data: &[u8], count: u32) -> Vec<Vec<u8>> {
    let (_folder, paths) = lay(&[data]);
    let encode = |number| {
        let mut stream = Vec::new();
        let part = Part::new(number, count).unwrap();
        darn::encode_part(File::open(&paths[0]).unwrap(), part, &mut stream, &small_frames())
            .unwrap();
        stream
    };
    (1..=count).map(encode).collect()
}

fn appended_to(earlier: &[u8], data: &[u8]) -> Vec<u8> {
    let mut encoder = Encoder::after(Cursor::new(earlier), Vec::new(), &small_frames()).unwrap();
    encoder.write_all(data).unwrap();
    encoder.finish().unwrap()
}

/// The same shares as the parts have, each appended to those before.
fn appends_of(data: &[u8], count: u32) -> Vec<Vec<u8>> {
    let mut streams: Vec<Vec<u8>> = Vec::new();
    for share in data.chunks(data.len() / count as usize) {
        streams.push(appended_to(&streams.concat(), share));
    }
    streams
}

fn in_order(streams: &[Vec<u8>], order: &[usize]) -> Vec<u8> {
    order.iter().flat_map(|number| &streams[number - 1]).copied().collect()
}

#[test]
fn parts_join_in_order_and_as_pieces_in_any() {
    for (len, count) in [(0, 3), (2, 5), (5000, 1), (100_001, 8), (7 * SMALL_FRAME_DATA, 3)] {
        let data = random_bytes(1, len);
        let mut parts = parts_of(&data, count);
        let whole = parts.concat();
        assert!(assert_recovers(whole.clone(), &data, len).is_clean());
        assert!(
            decode_with([&whole, &whole[9000..]].concat(), &Options::new().first(true)).0 == data,
            "{len}"
        );
        assert!(range_of(&whole, len / 4..len + 1).unwrap() == data[len / 4..], "{len}");
        let info = darn::stream_info(piped(&whole), &Options::new()).unwrap();
        assert_eq!(
            (info.is_complete, info.streams, info.data_bytes),
            (true, count.into(), len as u64)
        );
        parts.push(parts[0].clone());
        parts.shuffle(&mut seeded(1));
        let (joined, outcome) = join(&parts, &Options::new());
        assert!(outcome.is_ok() && joined == data, "{len}: {outcome:?}");
    }
}

#[test]
fn one_that_is_missing_repeated_or_out_of_order_is_a_loss_that_names_the_bytes() {
    for share in [1000, 5 * SMALL_FRAME_DATA / 2] {
        let data = random_bytes(1, 4 * share);
        let bytes_of =
            |number: usize| (((number - 1) * share) as u64, Some((number * share) as u64));
        for streams in [parts_of(&data, 4), appends_of(&data, 4)] {
            assert!(assert_recovers(streams.concat(), &data, share).is_clean());
            let orders: [(&[usize], usize, usize); 5] = [
                (&[2, 3, 4], 1, 0),
                (&[1, 3, 4], 2, 1),
                (&[1, 2, 2, 3, 4], 2, 2),
                (&[1, 3, 2, 4], 2, 1),
                (&[1, 2, 3, 4, 3], 3, 4),
            ];
            for (order, lost, exact) in orders {
                let mixed = in_order(&streams, order);
                assert_eq!(
                    assert_loses(mixed.clone(), &data),
                    (exact * share, vec![bytes_of(lost)]),
                    "{order:?}"
                );
                assert!(!darn::stream_info(piped(&mixed), &Options::new()).unwrap().is_complete);
                let salvaged = decode_with(mixed.clone(), &Options::new().salvage(true)).0;
                assert!(salvaged.len() == data.len() && salvaged[3 * share..] == data[3 * share..]);
                let (_folder, paths) = lay(&[&mixed]);
                assert_eq!(
                    lost_ranges(&darn::heal(&paths[0], &Options::new()).unwrap_err()),
                    [bytes_of(lost)]
                );
                assert!(fs::read(&paths[0]).unwrap() == mixed, "{order:?}");
            }
            let holed =
                [&streams[0][..], &vec![0; streams[1].len()], &streams[2], &streams[3]].concat();
            assert_eq!(assert_loses(holed.clone(), &data).1, [bytes_of(2)]);
            assert!(range_of(&holed, 2 * share..4 * share).unwrap() == data[2 * share..]);
            assert!(range_of(&holed, share..share + 1).is_none());
            let (_, outcome) = join(&[&streams[3], &streams[0], &streams[2]], &Options::new());
            assert_eq!(lost_ranges(&outcome.unwrap_err()), [bytes_of(2)]);
            assert_recovers(streams.join(&[0; 64 * KIB][..]), &data, "padding of any length");
        }
        let parts = parts_of(&data, 4);
        let without_last = in_order(&parts, &[1, 2, 3]);
        assert_eq!(assert_loses(without_last.clone(), &data), (3 * share, vec![bytes_of(4)]));
        assert!(range_of(&without_last, 3 * share..4 * share).is_none());
        assert_eq!(assert_loses(in_order(&parts, &[1, 2, 3, 4, 1]), &data).1, [bytes_of(1)]);
    }
}

#[test]
fn a_part_verifies_and_heals_alone_but_decodes_only_its_range() {
    let data = random_bytes(1, 7 * SMALL_FRAME_DATA);
    for (seed, part) in (0..).zip(parts_of(&data, 3)) {
        let info = darn::stream_info(piped(&part), &Options::new()).unwrap();
        let place = info.part.unwrap();
        assert!(info.is_complete && place.part == Part::new(seed as u32 + 1, 3).unwrap());
        let report = darn::verify(piped(&part), &Options::new()).unwrap();
        assert!(
            report.is_clean()
                && report.part == Some(place)
                && report.data_bytes == place.end - place.start
        );
        assert_loses(part.clone(), &data);
        let own = place.start as usize..place.end as usize;
        assert!(range_of(&part, own.clone()).unwrap() == data[own]);

        let (_folder, paths) = lay(&[spoil(&part, seed)]);
        assert!(!darn::heal(&paths[0], &Options::new()).unwrap().is_clean());
        assert!(fs::read(&paths[0]).unwrap() == part);
        let cut = darn::verify(piped(&part[..SMALL_FRAME / 2]), &Options::new()).unwrap_err();
        assert!(
            matches!(lost_ranges(&cut)[..], [(start, end)] if start > place.start && end == Some(place.end))
        );
    }
}

#[test]
fn a_part_is_not_alone_beside_a_hole_that_could_be_another() {
    let parts = parts_of(&random_bytes(1, 200_000), 2);
    let holed = [&parts[0][..], &vec![0; parts[1].len()]].concat();
    let (_folder, paths) = lay(&[&holed]);
    assert_eq!(
        lost_ranges(&darn::heal(&paths[0], &Options::new()).unwrap_err()),
        [(100_000, Some(200_000))]
    );
    assert!(fs::read(&paths[0]).unwrap() == holed);
}

#[test]
fn joined_parts_and_appended_streams_survive_damage_and_heal() {
    for seed in cases(6) {
        let data = random_bytes(seed, 3 * seeded(seed).random_range(MIB..4 * MIB));
        let whole = if seed % 2 == 0 { parts_of(&data, 3) } else { appends_of(&data, 3) }.concat();
        let spoilt = spoil(&whole, seed);
        assert!(range_of(&spoilt, MIB..data.len()).unwrap() == data[MIB..], "{seed}");
        let (_folder, paths) = lay(&[spoilt]);
        darn::heal(&paths[0], &Options::new()).unwrap();
        assert!(fs::read(&paths[0]).unwrap() == whole, "{seed}");
    }
}

#[test]
fn wholes_of_any_kind_join_each_other() {
    let data = [1, 2, 3].map(|seed| random_bytes(seed, 9000));
    let wholes = [
        parts_of(&data[0], 3).concat(),
        parts_of(&data[1], 2).concat(),
        appends_of(&data[2], 3).concat(),
        encode(b"plain", &Options::new()),
    ];
    let contents = [&data[0][..], &data[1], &data[2], b"plain"];
    for order in [[0, 1, 2, 3], [3, 2, 2, 0], [2, 1, 3, 1]] {
        let mut stream = order.map(|whole| &wholes[whole][..]).concat();
        stream.extend(appended_to(&stream, b"more"));
        let expected = [&order.map(|whole| contents[whole]).concat()[..], b"more"].concat();
        assert!(assert_recovers(stream.clone(), &expected, order).is_clean());
        assert!(range_of(&stream, 1..usize::MAX).unwrap() == expected[1..], "{order:?}");
    }
    let mixed = [&parts_of(&data[0], 2)[0][..], &parts_of(&data[1][1..], 2)[1]];
    assert_loses(mixed.concat(), &data[0]);
    assert!(matches!(join(&mixed, &Options::new()).1, Err(Error::Unsuitable(_))));
}

#[test]
fn two_writers_that_found_the_same_end_both_count() {
    let first = encode(b"one ", &Options::new());
    let mut stream =
        [&first[..], &appended_to(&first, b"two "), &appended_to(&first, b"three ")].concat();
    stream.extend(appended_to(&stream, b"four"));
    assert!(assert_recovers(stream.clone(), b"one two three four", ()).is_clean());
    let mut decoder = darn::SeekableDecoder::new(Cursor::new(stream), &Options::new()).unwrap();
    decoder.seek(SeekFrom::End(-10)).unwrap();
    assert_eq!(std::io::read_to_string(decoder.by_ref()).unwrap(), "three four");
}

#[test]
fn a_stream_is_plain_unless_it_follows_a_whole_one() {
    let plain = encode(b"data", &small_frames());
    for earlier in [&[][..], b"junk", &plain[..plain.len() - 1], &parts_of(b"parts", 2)[0]] {
        assert!(appended_to(earlier, b"data") == plain);
    }
    assert!(
        appended_to(&splice(&plain, 3 * ROW..4 * ROW, &[0; ROW]), b"data")
            == appended_to(&plain, b"data")
    );
}
