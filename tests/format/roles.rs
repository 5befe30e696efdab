//! Format 3: shards, parts and appended streams.

use std::fs::{self, File};
use std::io::Cursor;

use darn::{Backend, Input, Options, Part};

use crate::common::*;
use crate::{read, reference, squares};

fn piped(bytes: &[u8]) -> Input {
    Input::reader(Cursor::new(bytes.to_vec()))
}

fn shards_of(data: &[u8], options: &Options) -> Vec<Vec<u8>> {
    let mut shards = vec![Vec::new(); 4];
    darn::encode_shards(piped(data), "2+2".parse().unwrap(), &mut shards, options).unwrap();
    shards
}

fn parts_of(data: &[u8], options: &Options) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, data).unwrap();
    let mut parts = Vec::new();
    for part in [1, 2].map(|number| Part::new(number, 2).unwrap()) {
        darn::encode_part(File::open(&file).unwrap(), part, &mut parts, options).unwrap();
    }
    parts
}

fn appended(data: &[u8], options: &Options) -> Vec<u8> {
    let mut stream = encode(&data[..100], options);
    darn::encode_after(Cursor::new(stream.clone()), piped(&data[100..]), &mut stream, options)
        .unwrap();
    stream
}

fn spoil(stream: &[u8]) -> Vec<u8> {
    let mut damaged = stream[100..].to_vec();
    flip_bits(&mut damaged, 1e-4, 1);
    damaged
}

#[test]
fn pinned_parts_and_appended_streams_are_written_and_mended_on_every_backend() {
    let data = squares(9001);
    for backend in Backend::available() {
        let options = Options::new().backend(backend);
        let long_rows = options.clone().overhead(0.05);
        for (name, today) in [
            ("parts", parts_of(&data, &options)),
            ("appended-long-rows", appended(&data, &long_rows)),
        ] {
            let stream = read(&format!("{name}.darn"));
            assert!(today == stream, "{name} on {}", backend.name());
            assert!(reference::decode(&stream).unwrap() == data, "{name}");
            assert!(darn::decode_all(&spoil(&stream), &options).unwrap() == data, "{name}");
        }
    }
}

#[test]
fn pinned_shards_are_written_and_mended_on_every_backend() {
    let data = squares(9001);
    let pinned = [1, 2, 3, 4].map(|number| read(&format!("shards.darn.{number}")));
    assert!(reference::decode_shards(&pinned) == data);
    for backend in Backend::available() {
        let options = Options::new().backend(backend);
        assert!(shards_of(&data, &options) == pinned, "{}", backend.name());
        let mut decoded = Vec::new();
        let parity = pinned[2..].iter().map(|shard| piped(&spoil(shard)));
        darn::decode_shards(parity, &mut decoded, &options).unwrap();
        assert!(decoded == data, "{}", backend.name());
    }
}

#[test]
fn the_specification_covers_several_frames_and_no_data() {
    let options = Options::new().burst(0);
    for data in [squares(4 * MIB), Vec::new()] {
        assert!(reference::decode_shards(&shards_of(&data, &options)) == data);
        assert!(reference::decode(&parts_of(&data, &options)).unwrap() == data);
    }
}
