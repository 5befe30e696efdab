//! What is new for streams: healing, parts, pieces and short rows.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::{Bound, Range};
use std::path::PathBuf;

use darn::sidecar::{self, Undone};
use darn::{Encoder, Error, Input, Options, Report, SeekableDecoder};
use serde_json::json;

use crate::fixtures::{LEN, data, noise, ruined, spoilt, stream};
use crate::{folders, new_fields};

fn piped(bytes: Vec<u8>) -> Input {
    Input::reader(Cursor::new(bytes))
}

#[test]
fn signatures() {
    type Outcome = Result<Report, Error>;
    // An output need not be `Send`.
    type Output = Box<dyn Write>;
    let _: fn(&[u8], Output, &Options) -> Result<(), Error> = darn::decode_all_to;
    let _: fn(File, &Options) -> Outcome = darn::verify;
    let _: fn(Input, &Options) -> Outcome = darn::verify;
    let _: fn(String, &Options) -> Outcome = darn::heal;
    let _: fn(String, PathBuf, &Options) -> Outcome = darn::heal_to;
    let _: fn(&[String], Output, &Options) -> Outcome = darn::decode_pieces;
    let _: fn(File, Range<u64>, Output, &Options) -> Outcome = darn::decode_range;
    let _: fn(File, &Options) -> Result<SeekableDecoder<File>, Error> = SeekableDecoder::new;
    let _: fn(&SeekableDecoder<File>) -> &Report = SeekableDecoder::report;
    let _: fn(&mut Encoder<Output>) -> Result<(), Error> = Encoder::try_finish;
    let _: fn(Encoder<Output>) -> Output = Encoder::into_inner;
    let _: fn(Options, usize) -> Options = Options::row_len;
    let _: fn(Options, bool) -> Options = Options::first;
    let _: fn(Report) -> [bool; 3] =
        |report| [report.out_of_order, report.over_an_older_stream, report.description_lost];
}

#[test]
fn an_encoder_gives_its_output_back() {
    let mut encoder = Encoder::new(Vec::new(), &Options::new()).unwrap();
    encoder.write_all(&data()).unwrap();
    encoder.try_finish().unwrap();
    assert!(encoder.into_inner() == stream());

    let mut encoder = Encoder::new(Vec::new(), &Options::new()).unwrap();
    encoder.write_all(b"half").unwrap();
    encoder.flush().unwrap();
    let mut prefix = Vec::new();
    let result = darn::decode_all_to(&encoder.into_inner(), &mut prefix, &Options::new());
    assert!(matches!(result, Err(Error::Lost(_))) && prefix == b"half", "{result:?}");
}

#[test]
fn a_stream_is_decoded_into_a_buffer_or_only_checked() {
    let options = Options::new();
    let mut buffer = vec![0; LEN];
    darn::decode_all_to(&spoilt(stream()), &mut buffer[..], &options).unwrap();
    assert!(buffer == data());

    assert!(darn::verify(piped(stream()), &options).unwrap().is_clean());
    let report = darn::verify(piped(spoilt(stream())), &options).unwrap();
    assert!(!report.is_clean() && report.data_bytes == LEN as u64);
    new_fields::report(&json!(report));
    assert!(matches!(darn::verify(piped(ruined(stream())), &options), Err(Error::Lost(_))));
    assert!(matches!(darn::verify(piped(data()), &options), Err(Error::NotDarn { .. })));
}

#[test]
fn short_rows_make_short_streams() {
    let short = Options::new().row_len(256);
    assert!(darn::encode_all(b"small", &short).unwrap().len() <= 1024);
    let stream = darn::encode_all(&data(), &short).unwrap();
    assert!(darn::decode_all(&spoilt(stream), &Options::new()).unwrap() == data());
    assert!(matches!(darn::encode_all(b"", &Options::new().row_len(0)), Err(Error::Options(_))));
}

#[test]
fn a_stream_is_healed_and_that_is_undone() {
    let folder = folders::empty();
    let options = Options::new();
    let whole = stream();
    for damaged in [spoilt(stream()), [&whole[..50_000], &whole[50_100..]].concat()] {
        let file = folder.write("a.darn", &damaged);
        assert!(!darn::heal(&file, &options.clone().dry_run(true)).unwrap().is_clean());
        let copy = folder.write("copy", "in the way");
        assert!(darn::heal_to(&file, &copy, &options).is_err());
        darn::heal_to(&file, &copy, &options.clone().force(true)).unwrap();
        assert!(folder.read("copy") == whole && folder.read("a.darn") == damaged);

        assert!(!darn::heal(&file, &options).unwrap().is_clean());
        assert!(folder.read("a.darn") == whole && darn::heal(&file, &options).unwrap().is_clean());
        assert_eq!(sidecar::undo(&file, &options).unwrap(), Undone::Repair);
        assert!(folder.read("a.darn") == damaged);
    }
    let result = darn::heal(folder.write("b.darn", ruined(stream())), &options);
    assert!(matches!(result, Err(Error::Lost(_))), "{result:?}");

    let file = folder.write("c.darn", [stream(), b"a note".to_vec()].concat());
    let result = darn::heal(&file, &options.keep_appended(true));
    assert!(matches!(result, Err(Error::Appended)), "{result:?}");
    assert!(folder.read("c.darn").ends_with(b"a note"));
}

#[test]
fn a_range_is_decoded_from_a_file_or_a_pipe() {
    let folder = folders::empty();
    let data = data();
    let file = folder.write("a.darn", spoilt(stream()));
    for (range, expected) in [
        ((Bound::Included(5000), Bound::Excluded(20_000)), &data[5000..20_000]),
        ((Bound::Unbounded, Bound::Included(9)), &data[..10]),
        ((Bound::Included(299_000), Bound::Unbounded), &data[299_000..]),
        ((Bound::Included(299_000), Bound::Excluded(400_000)), &data[299_000..]),
    ] {
        for input in [File::open(&file).unwrap().into(), piped(spoilt(stream()))] {
            let mut part = Vec::new();
            darn::decode_range(input, range, &mut part, &Options::new()).unwrap();
            assert!(part == expected, "{range:?}");
        }
    }
    let file = File::open(folder.write("b.darn", ruined(stream()))).unwrap();
    let result = darn::decode_range(file, 150_000..160_000, io::sink(), &Options::new());
    assert!(matches!(result, Err(Error::Lost(_))), "{result:?}");
}

#[test]
fn a_decoder_seeks_even_past_what_is_lost() {
    let data = data();
    let stream = ruined(stream());
    let mut decoder = SeekableDecoder::new(Cursor::new(&stream[..]), &Options::new()).unwrap();
    let mut part = [0; 100];
    assert_eq!(decoder.seek(SeekFrom::End(-100)).unwrap(), LEN as u64 - 100);
    decoder.read_exact(&mut part).unwrap();
    assert!(part == data[LEN - 100..] && decoder.report().lost.is_empty());
    assert_eq!(decoder.read(&mut part).unwrap(), 0);

    decoder.seek(SeekFrom::Start(150_000)).unwrap();
    let error = decoder.read(&mut part).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidData);
    assert!(matches!(error.downcast(), Ok(Error::Lost(_))));
    assert_eq!(decoder.seek(SeekFrom::Current(-149_000)).unwrap(), 1000);
    decoder.read_exact(&mut part).unwrap();
    assert!(part == data[1000..1100]);
}

#[test]
fn pieces_and_copies_are_joined() {
    let folder = folders::empty();
    let whole = stream();
    let mut headless = stream();
    headless[..90_000].fill(0);
    let pieces = [&whole[200_000..], &whole[..100_000], &whole[90_000..200_000]];
    let copies = [&ruined(stream())[..], &headless[..]];
    for inputs in [&pieces[..], &copies[..]] {
        let write = |(number, bytes)| folder.write(&format!("{number}"), bytes);
        let paths: Vec<_> = inputs.iter().enumerate().map(write).collect();
        let mut joined = Vec::new();
        darn::decode_pieces(&paths, &mut joined, &Options::new()).unwrap();
        assert!(joined == data());
        let result = darn::decode_pieces(&paths[..1], io::sink(), &Options::new());
        assert!(matches!(result, Err(Error::Lost(_))), "{result:?}");
    }
}

#[test]
fn only_the_first_stream_counts_if_that_is_asked() {
    let mut reused = darn::encode_all(&noise(3 * LEN, 2), &Options::new()).unwrap();
    reused[..stream().len()].copy_from_slice(&stream());
    let result = darn::decode_all(&reused, &Options::new());
    assert!(matches!(&result, Err(Error::Lost(report)) if report.over_an_older_stream));
    assert!(darn::decode_all(&reused, &Options::new().first(true)).unwrap() == data());
}
