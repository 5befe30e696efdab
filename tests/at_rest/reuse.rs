use std::io::Read;

use darn::{Error, Options};

use crate::common::*;
use crate::{every_code, range_of, sample, spoil};

fn over(old: &[u8], new: &[u8]) -> Vec<u8> {
    [new, &old[new.len()..]].concat()
}

#[test]
fn a_stream_over_an_older_one_is_named_and_first_decodes_it() {
    let (_, old) = sample(1);
    for len in [0, 1, 100_000, SMALL_FRAME_DATA, 5 * SMALL_FRAME_DATA / 2] {
        let data = random_bytes(2, len);
        let new = encode(&data, &small_frames());
        let (decoded, outcome) = decode_with(over(&old, &new), &Options::new().first(true));
        assert_eq!(
            outcome.map(|report| (report.is_clean(), report.input_bytes)).ok(),
            Some((true, new.len() as u64)),
            "{len}"
        );
        assert!(decoded == data, "{len}");
        // Less is only a hole in the old one.
        if new.len() > SMALL_BURST {
            let outcome = decode_with(over(&old, &new), &Options::new()).1;
            assert!(
                matches!(outcome, Err(Error::Lost(report)) if report.over_an_older_stream),
                "{len}"
            );
        }
    }
}

#[test]
fn first_mends_its_stream_whatever_follows() {
    let (data, (_, other)) = (random_bytes(2, 5 * SMALL_FRAME_DATA / 2), sample(1));
    for (seed, options) in (0..).zip(every_code()) {
        let new = spoil(&encode(&data, &options), seed);
        for sequel in [&other[..], &other[MIB..], &[0; MIB], &[]] {
            let (decoded, outcome) =
                decode_with([&new, sequel].concat(), &Options::new().first(true));
            assert!(outcome.is_ok() && decoded == data, "{seed}, {}", sequel.len());
        }
    }
}

#[test]
fn first_does_not_read_on_for_ever() {
    let (data, stream) = sample(1);
    for stream in [&stream[..], &stream[..stream.len() - 9000]] {
        let (endless, mut decoded) = (stream.chain(std::io::repeat(0)), Vec::new());
        darn::Decoder::new(endless, &Options::new().first(true)).read_to_end(&mut decoded).unwrap();
        assert!(decoded == data);
    }
}

#[test]
fn a_stream_that_is_not_whole_is_not_said_to_be() {
    let stream = encode(&random_bytes(1, MIB), &Options::new());
    let padded = stream.chunks(512).flat_map(|record| [record, &[0; 3584]].concat()).collect();
    let holed = over(&sample(1).1, &splice(&stream, 0..MIB / 2, &vec![0; MIB / 2]));
    for input in [padded, holed] {
        let outcome = decode_with(input, &Options::new()).1;
        assert!(matches!(outcome, Err(Error::Lost(report)) if !report.over_an_older_stream));
    }
}

#[test]
fn first_and_ranges_mend_a_stretch_that_is_repeated_or_inserted() {
    let data = random_bytes(1, 5 * MIB);
    let stream = encode(&data, &Options::new());
    for extra in [&stream[MIB..7 * MIB / 2], &vec![0; 4 * MIB]] {
        let longer = splice(&stream, 7 * MIB / 2..7 * MIB / 2, extra);
        let (decoded, outcome) = decode_with(longer.clone(), &Options::new().first(true));
        assert!(outcome.is_ok() && decoded == data);
        for range in [0..9000, 9 * MIB / 2..5 * MIB] {
            assert!(range_of(&longer, range.clone()).as_deref() == Some(&data[range]));
        }
    }
}
