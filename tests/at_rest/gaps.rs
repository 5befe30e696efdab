//! Bytes between joined streams, which may be all that is left of another.

use std::fs;

use darn::{Error, Options};

use crate::common::*;
use crate::{every_code, lay, piped, range_of};

fn three(len: usize, options: &Options) -> ([Vec<u8>; 3], [Vec<u8>; 3]) {
    let data = [1, 2, 3].map(|seed| random_bytes(seed, len));
    let streams = data.each_ref().map(|data| encode(data, options));
    (data, streams)
}

#[test]
fn a_stream_that_a_hole_covers_is_a_loss_to_every_call() {
    let sizes = [(5, Options::new()), (5, Options::new().row_len(256)), (MIB, Options::new())];
    for (case, (len, options)) in
        sizes.into_iter().chain(every_code().into_iter().map(|code| (200_000, code))).enumerate()
    {
        let (data, streams) = three(len, &options);
        let stream_len = streams[0].len();
        assert!(assert_recovers(streams.concat(), &data.concat(), case).is_clean());
        let noise = random_bytes(9, stream_len);
        for filler in [&vec![0; stream_len], &noise] {
            let holed = [&streams[0][..], filler, &streams[2]].concat();
            assert_eq!(
                assert_loses(holed.clone(), &data.concat()),
                (len, vec![(len as u64, None)]),
                "{case}"
            );
            assert!(darn::decode_all(&holed, &Options::new()).is_err());
            assert!(
                matches!(darn::verify(piped(&holed), &Options::new()), Err(Error::Lost(report)) if report.gap_between_streams)
            );
            assert!(
                !darn::stream_info(piped(&holed), &Options::new()).unwrap().is_complete,
                "{case}"
            );
            assert!(range_of(&holed, 0..len).as_ref() == Some(&data[0]), "{case}");
            assert!(range_of(&holed, len..len + 1).is_none(), "{case}");
        }
    }
}

#[test]
fn healing_keeps_the_gap_and_mends_the_streams_around_it() {
    let (_, streams) = three(MIB, &Options::new());
    let len = streams[0].len();
    let mut holed = streams.concat();
    holed[len - 3 * ROW..2 * len + 3 * ROW].fill(0);
    let (_folder, paths) = lay(&[holed]);
    let error = darn::heal(&paths[0], &Options::new()).unwrap_err();
    assert_eq!(lost_ranges(&error), [(MIB as u64, None)]);
    assert!(fs::read(&paths[0]).unwrap() == [&streams[0][..], &vec![0; len], &streams[2]].concat());
}

#[test]
fn a_hole_over_the_end_of_one_stream_and_the_start_of_another_shifts_no_data() {
    let len = 4 * SMALL_FRAME_DATA;
    let (data, streams) = three(len, &small_frames());
    for frames in [2..6, 3..5, 1..7, 4..9] {
        let mut holed = streams.concat();
        holed[frames.start * SMALL_FRAME..frames.end * SMALL_FRAME].fill(0);
        let known = frames.start * SMALL_FRAME_DATA;
        let (written, lost) = assert_loses(holed.clone(), &data.concat());
        assert_eq!((written, lost[0]), (known, (known as u64, None)), "{frames:?}");
        for at in (known..3 * len).step_by(SMALL_FRAME_DATA) {
            assert!(range_of(&holed, at..at + 100).is_none(), "{frames:?} {at}");
        }
    }
}

#[test]
fn padding_fills_a_record_and_is_too_short_to_be_a_stream() {
    let (data, streams) = three(100_000, &Options::new());
    let padded = |record: usize| {
        let pad = |stream: &Vec<u8>| {
            [&stream[..], &vec![0; stream.len().next_multiple_of(record) - stream.len()]].concat()
        };
        streams.iter().flat_map(pad).collect::<Vec<_>>()
    };
    for record in [10_240, 16 * KIB] {
        assert!(padded(record).len() > streams.concat().len());
        assert_recovers(padded(record), &data.concat(), record);
        assert!(range_of(&padded(record), 250_000..300_000).unwrap() == data[2][50_000..]);
    }
    assert_recovers(streams.join(&[7; 1000][..]), &data.concat(), "shorter than any stream");
    assert_loses(streams.join(&[0; 1500][..]), &data.concat());
    let (salvaged, outcome) = decode_with(padded(MIB), &Options::new().salvage(true));
    assert!(outcome.is_err() && salvaged == data.concat());
}
