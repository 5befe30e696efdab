//! Undamaged streams, through every way of making and reading them.

mod common;

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::sync::mpsc;
use std::time::Duration;

use common::*;
use darn::{Backend, Decoder, Encoder, Error, Input, IoMode, Options};
use rand::Rng;

/// Gives its bytes in pieces of random sizes.
struct Trickle(io::Cursor<Vec<u8>>, Seeded);

impl Trickle {
    fn new(bytes: &[u8]) -> Self {
        Self(io::Cursor::new(bytes.to_vec()), seeded(5))
    }
}

impl Read for Trickle {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let most = 1 << self.1.random_range(0..18);
        let len = self.1.random_range(1..=most).min(into.len());
        self.0.read(&mut into[..len])
    }
}

fn file_of(bytes: &[u8]) -> File {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(bytes).and_then(|()| file.rewind()).unwrap();
    file
}

#[test]
fn lengths_at_every_boundary_round_trip_within_the_size_bound() {
    let data = random_bytes(1, 3 * SMALL_FRAME_DATA + 1);
    let boundaries = [1, PAYLOAD, 2 * PAYLOAD, 224 * PAYLOAD, 512 * PAYLOAD];
    for boundary in boundaries.into_iter().chain([1, 2, 3].map(|frames| frames * SMALL_FRAME_DATA))
    {
        for len in boundary - 1..=boundary + 1 {
            let stream = encode(&data[..len], &small_frames());
            assert!(stream.len() * 100 <= len * 113 + 100 * 16 * KIB, "{len}");
            let mut piped = Vec::new();
            darn::encode(Input::reader(Trickle::new(&data[..len])), &mut piped, &small_frames())
                .unwrap();
            assert!(piped == stream, "{len}");
            let report = assert_recovers(stream, &data[..len], len);
            assert!(report.is_clean() && report.data_bytes == len as u64);
        }
    }
}

#[test]
fn the_bytes_depend_on_nothing_but_the_data_and_the_geometry() {
    let data = random_bytes(2, 7 * MIB + 123);
    let stream = encode(&data, &small_frames());
    let mut variants = vec![small_frames().threads(1), small_frames().threads(5)];
    variants
        .extend(Backend::available().into_iter().map(|backend| small_frames().backend(backend)));
    variants.extend(
        [IoMode::Plain, IoMode::Mmap, IoMode::Uring].map(|io| small_frames().io(io).threads(3)),
    );
    let mut damaged = slip(&stream, 10, 1);
    flip_bits(&mut damaged, 1e-4, 1);
    let expected = assert_recovers(damaged.clone(), &data, "damaged");

    for options in &variants {
        let (mut encoded, mut decoded) = (Vec::new(), Vec::new());
        darn::encode(file_of(&data), &mut encoded, options).unwrap();
        let report = darn::decode(file_of(&damaged), &mut decoded, options).unwrap();
        assert!(encoded == stream && decoded == data, "{options:?}");
        assert_eq!(report.mending, expected.mending, "{options:?}");
    }
    let mut encoder = Encoder::new(Vec::new(), &small_frames()).unwrap();
    io::copy(&mut Trickle::new(&data), &mut encoder).unwrap();
    assert!(encoder.finish().unwrap() == stream);
    let mut decoded = Vec::new();
    Decoder::new(Trickle::new(&damaged), &Options::new()).read_to_end(&mut decoded).unwrap();
    assert!(decoded == data);
}

#[test]
fn every_overhead_survives_its_burst() {
    let data = random_bytes(3, 9 * MIB);
    for percent in [4, 5, 7, 25, 50, 100, 400] {
        let stream =
            encode(&data, &Options::new().overhead(f64::from(percent) / 100.0).burst(100_000));
        assert!(stream.len() <= data.len() * (100 + percent as usize) / 100 + 32 * KIB);
        assert_recovers(splice(&stream, 1234..101_234, &[]), &data, percent);
    }
    assert!(matches!(
        darn::encode_all(b"", &Options::new().overhead(0.039)),
        Err(Error::Options(_))
    ));
    assert!(matches!(
        darn::encode_all(b"", &Options::new().overhead(f64::NAN)),
        Err(Error::Options(_))
    ));
}

#[test]
fn joined_streams_decode_to_the_joined_data() {
    let parts = [0, 1, 100_000, 2 * SMALL_FRAME_DATA + 5].map(|len| random_bytes(4, len));
    let streams = parts.each_ref().map(|part| encode(part, &small_frames()));
    for order in (0..64).map(|n| [n % 4, n / 4 % 4, n / 16]) {
        let data = order.map(|i| &parts[i][..]).concat();
        let stream = order.map(|i| &streams[i][..]).concat();
        let info = darn::stream_info(file_of(&stream), &Options::new()).unwrap();
        assert_eq!((info.streams, info.data_bytes, info.is_complete), (3, data.len() as u64, true));
        assert!(assert_recovers(stream, &data, order).is_clean());
    }
    assert_recovers(streams[1].repeat(3000), &parts[1].repeat(3000), "many");
}

#[test]
fn a_file_is_read_from_its_position() {
    let (data, mut encoded) = (random_bytes(5, 100_000), Vec::new());
    let mut file = file_of(&data);
    file.seek_relative(777).unwrap();
    darn::encode(file, &mut encoded, &Options::new()).unwrap();
    assert_recovers(encoded, &data[777..], "position");
}

#[test]
fn an_encoder_dropped_unfinished_leaves_a_cut_stream() {
    let (data, mut stream) = (random_bytes(6, 8 * MIB), Vec::new());
    let mut encoder = Encoder::new(&mut stream, &small_frames()).unwrap();
    encoder.write_all(&data).and_then(|()| encoder.flush()).unwrap();
    drop(encoder);
    assert_eq!(assert_loses(stream, &data), (data.len(), vec![(data.len() as u64, None)]));
}

#[test]
fn a_decoder_keeps_failing_after_a_loss() {
    let data = random_bytes(7, 500_000);
    let stream = encode(&data, &Options::new());
    let (mut decoder, mut decoded) =
        (Decoder::new(&stream[..10 * ROW], &Options::new()), Vec::new());
    let error = decoder.read_to_end(&mut decoded).unwrap_err();
    assert_eq!(lost_ranges(&error.downcast().unwrap()), [(10 * PAYLOAD as u64, Some(500_000))]);
    assert!(decoded == data[..10 * PAYLOAD]);
    assert_eq!(decoder.read(&mut [0]).unwrap_err().kind(), io::ErrorKind::InvalidData);
}

/// Drops the last 5000 bytes of each write of a whole small frame.
struct LossyLink(io::PipeWriter);

impl Write for LossyLink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let lost = if bytes.len() >= 3 * ROW { 5000 } else { 0 };
        self.0.write_all(&bytes[..bytes.len() - lost]).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn flushed_bytes_arrive_while_the_producer_is_silent() {
    for is_lossy in [false, true] {
        let [(source, mut producer), (far_end, link), (mut consumer, sink)] =
            [(); 3].map(|()| io::pipe().unwrap());
        let link: Box<dyn Write + Send> =
            if is_lossy { Box::new(LossyLink(link)) } else { Box::new(link) };
        let options = Options::new().flush(Duration::from_millis(5));
        let encoder =
            std::thread::spawn(move || darn::encode(Input::reader(source), link, &options));
        let decoder =
            std::thread::spawn(move || darn::decode(Input::reader(far_end), sink, &Options::new()));

        // Each message is sent only when the one before has arrived, so any holding back is a hang.
        let (done, finished) = mpsc::channel();
        std::thread::spawn(move || {
            for message in [b"one", b"two", b"six"] {
                let mut received = [0; 3];
                producer
                    .write_all(message)
                    .and_then(|()| consumer.read_exact(&mut received))
                    .unwrap();
                assert_eq!(&received, message);
            }
            done.send(()).unwrap();
        });
        finished.recv_timeout(common::wait::PATIENCE).unwrap();
        common::wait::until("both ends have finished", || {
            encoder.is_finished() && decoder.is_finished()
        });
        encoder.join().unwrap().unwrap();
        assert_eq!(decoder.join().unwrap().unwrap().is_clean(), !is_lossy);
    }
}

#[test]
fn a_pause_within_a_flushed_frame_is_not_damage() {
    let mut encoder = Encoder::new(Vec::new(), &Options::new()).unwrap();
    encoder.write_all(b"slow").and_then(|()| encoder.flush()).unwrap();
    let stream = encoder.finish().unwrap();
    let (mut decoder, mut data) =
        (Decoder::new(stream[..ROW].chain(&stream[ROW..]), &Options::new()), [0; 4]);
    decoder.read_exact(&mut data).unwrap();
    assert_eq!((&data, decoder.get_ref().get_ref().1.len()), (b"slow", stream.len() - ROW));
    assert_eq!(decoder.read(&mut data).unwrap(), 0);
    assert!(decoder.report().unwrap().is_clean());
}

#[test]
fn a_failed_write_ends_the_run_though_the_input_never_does() {
    let mut full = [0; 1000];
    let outcome = darn::encode(Input::reader(io::repeat(1)), &mut full[..], &small_frames());
    assert!(matches!(outcome, Err(Error::Write(_))));
}

#[test]
fn a_file_that_shrinks_is_an_error_in_every_mode() {
    for io in [IoMode::Plain, IoMode::Mmap, IoMode::Uring] {
        let file = file_of(&vec![1; 9 * MIB]);
        let handle = file.try_clone().unwrap();
        let options = Options::new()
            .io(io)
            .threads(1)
            .progress(move |_| handle.set_len(3 * MIB as u64).unwrap());
        let error = darn::encode(file, io::sink(), &options).unwrap_err();
        assert_eq!(error.to_string(), "cannot read");
        assert_eq!(io::Error::from(error).to_string(), "the file shrank while it was being read");
    }
}

#[test]
fn try_finish_keeps_the_writer_and_goes_on_after_a_failure() {
    /// Takes only so many more bytes.
    struct Quota(Vec<u8>, usize);
    impl Write for Quota {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            let len = bytes.len().min(self.1 - self.0.len());
            if len == 0 {
                Err(io::ErrorKind::QuotaExceeded.into())
            } else {
                self.0.write(&bytes[..len])
            }
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let data = random_bytes(1, 100_000);
    let mut encoder = darn::Encoder::new(Quota(Vec::new(), 5000), &Options::new()).unwrap();
    encoder.write_all(&data).unwrap();
    let error = encoder.try_finish().unwrap_err();
    let source = std::error::Error::source(&error).and_then(|e| e.downcast_ref::<io::Error>());
    assert_eq!(source.map(io::Error::kind), Some(io::ErrorKind::QuotaExceeded));

    encoder.get_mut().1 = usize::MAX;
    encoder.try_finish().and_then(|()| encoder.try_finish()).unwrap();
    assert!(encoder.write(b"late").is_err());
    assert!(encoder.into_inner().0 == encode(&data, &Options::new()));
}

#[test]
fn an_input_that_is_rewritten_is_an_error_in_every_mode_and_one_that_grows_is_not() {
    let data = random_bytes(1, 5 * MIB);
    let modes = [IoMode::Plain, IoMode::Mmap, IoMode::Uring].map(|io| Options::new().io(io));
    for options in
        modes.into_iter().chain([Options::new().flush(std::time::Duration::from_secs(99))])
    {
        for at in [0, data.len() as u64] {
            let mut file = tempfile::NamedTempFile::new().unwrap();
            file.write_all(&data).unwrap();
            let writer = file.reopen().unwrap();
            let options = options.clone().threads(1).progress(move |_| {
                io::Seek::seek(&mut &writer, io::SeekFrom::Start(at))
                    .and_then(|_| (&writer).write_all(b"new"))
                    .unwrap();
            });
            let mut stream = Vec::new();
            let outcome = darn::encode(file.reopen().unwrap(), &mut stream, &options);
            let decoded = darn::decode_all(&stream, &options);
            match at {
                0 => assert!(matches!(outcome, Err(Error::Changed)) && decoded.is_err()),
                _ => assert!(outcome.is_ok() && decoded.unwrap() == data),
            }
        }
    }
}

/// Takes a few bytes at a time, is interrupted before each, and is full at `room`.
struct Grudging {
    bytes: Vec<u8>,
    room: usize,
    is_ready: bool,
}

impl Write for Grudging {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if !std::mem::replace(&mut self.is_ready, false) {
            self.is_ready = true;
            return Err(std::io::ErrorKind::Interrupted.into());
        }
        self.bytes.write(&bytes[..bytes.len().min(999).min(self.room - self.bytes.len())])
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn decoding_into_an_output_bears_short_writes_and_names_a_full_one() {
    let (data, options) =
        (Vec::from_iter((0..300_000_u32).map(|i| (i % 251) as u8)), Options::new());
    let clean = darn::encode_all(&data, &options).unwrap();
    for stream in [&clean[..], &clean[5000..]] {
        for room in [data.len(), 123_456] {
            let mut output = Grudging { bytes: Vec::new(), room, is_ready: false };
            let outcome = darn::decode_all_to(stream, &mut output, &options);
            assert!(output.bytes == data[..room]);
            assert!(if room == data.len() {
                outcome.is_ok()
            } else {
                matches!(outcome, Err(Error::Write(_)))
            });
        }
    }
}
