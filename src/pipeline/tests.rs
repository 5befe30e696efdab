//! Failures that only a stand-in for the disk or a stage can cause.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;

use super::decoding::Goal;
use super::threaded::decode_source;
use crate::io::device::ReadAt;
use crate::io::input::Source;
use crate::io::medium::{Medium, Purpose};
use crate::io::reader::{Pace, PlainBytes, Reader};
use crate::io::{outlet, workers};
use crate::testing::{BadDisk, random_bytes};
use crate::{Error, Input, IoMode, Options, decode, encode};

fn disk(bytes: Vec<u8>, bad: Vec<Range<u64>>, purpose: Purpose) -> Source {
    let len = bytes.len() as u64;
    let device: Arc<dyn ReadAt> = Arc::new(BadDisk::new(bytes, bad));
    Source::Seekable { medium: Medium::new(device, len, IoMode::Auto, purpose), start: 0 }
}

#[test]
fn read_errors_are_erasures() {
    let data = random_bytes(1, 5 << 20);
    let encoded = crate::encode_all(&data, &Options::new()).unwrap();
    let end = encoded.len() as u64;
    let bad = vec![0..1, 100_000..100_001, 2 << 20..(2 << 20) + 81_920, end - 1..end];
    let mut decoded = Vec::new();
    let report = decode_source(
        disk(encoded, bad, Purpose::Decode),
        Goal::Data,
        &mut decoded,
        &Options::new(),
    )
    .unwrap();
    assert!(decoded == data);
    assert_eq!((report.unreadable_bytes, report.mending.rows_rebuilt), (23 * 4096, 23));
}

#[test]
fn a_check_reads_the_medium_and_a_decoder_is_content_with_the_cache() {
    let encoded = crate::encode_all(&random_bytes(1, 1 << 20), &Options::new()).unwrap();
    let rebuilt = |purpose| {
        let (len, mut disk) = (encoded.len() as u64, BadDisk::new(encoded.clone(), Vec::new()));
        disk.medium[8192..16_384].fill(0);
        let medium = Medium::new(Arc::new(disk), len, IoMode::Auto, purpose);
        let report = decode_source(
            Source::Seekable { medium, start: 0 },
            Goal::Data,
            io::sink(),
            &Options::new(),
        );
        report.unwrap().mending.rows_rebuilt
    };
    assert_eq!([Purpose::Decode, Purpose::Check].map(rebuilt), [0, 2]);
}

#[test]
fn a_read_error_in_the_data_to_protect_is_fatal() {
    let bad = std::iter::once(50_000..50_001).collect();
    let source = disk(vec![0; 100_000], bad, Purpose::Protect);
    let mut reader =
        Reader::start(source, &Options::new(), Pace::Bulk, PlainBytes::default).unwrap();
    assert!(matches!(reader.next(None), Err(Error::Read(_))));
}

#[test]
fn a_panic_in_any_stage_is_an_error() {
    struct Panics;
    impl Read for Panics {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            panic!("in the reader")
        }
    }
    let options = Options::new();
    assert!(matches!(
        encode(Input::reader(Panics), io::sink(), &options),
        Err(Error::Stage("reader"))
    ));
    assert!(matches!(
        decode(Input::reader(Panics), io::sink(), &options),
        Err(Error::Stage("reader"))
    ));

    let outcome = outlet::run("encoder", io::sink(), |_| {
        workers::for_each(&mut [(); 3], 0..10, |(), job| assert_ne!(job, 7, "in a worker"));
        Ok(())
    });
    assert!(matches!(outcome, Err(Error::Stage("encoder"))));
}
