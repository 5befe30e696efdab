//! What is new for streams: `repair`, parts, pieces and short rows.

use serde_json::json;

use crate::fixtures::{LEN, data, noise, ruined, spoilt, stream};
use crate::{fields, folders, new_fields};

#[test]
fn test_and_list_are_verify_and_info() {
    let folder = folders::empty();
    folder.write("a.darn", spoilt(stream()));
    for option in ["-t", "--test"] {
        let report = folder.exits(4, &format!("{option} --json a.darn")).json();
        new_fields::report(&report);
        assert_eq!(report["status"], "repairable");
        folder.pipe(option, &stream()).exits(0);
    }
    for option in ["-l", "--list"] {
        fields::stream_info(&folder.ok(&format!("{option} --json a.darn")).json());
    }
}

#[test]
fn a_stream_is_repaired_and_that_is_undone() {
    let folder = folders::empty();
    folder.write("a.darn", spoilt(stream()));
    folder.exits(4, "verify --cached a.darn");
    folder.ok("repair a.darn -o copy");
    assert!(folder.read("copy") == stream() && folder.read("a.darn") == spoilt(stream()));

    let report = folder.ok("repair --json --cached a.darn").json();
    new_fields::report(&report);
    fields::includes(&report, json!({"file": "a.darn", "status": "mended", "data_bytes": LEN}));
    assert!(folder.read("a.darn") == stream());
    assert_eq!(folder.ok("repair --json a.darn").json()["status"], "clean");
    folder.ok("undo a.darn");
    assert!(folder.read("a.darn") == spoilt(stream()));

    folder.write("tree/b.darn", spoilt(stream()));
    folder.ok("repair -r tree");
    assert!(folder.read("tree/b.darn") == stream());
    folder.write("c.darn", ruined(stream()));
    assert_eq!(folder.exits(1, "repair --json c.darn").json()["status"], "lost");
}

#[test]
fn a_range_is_decoded_from_a_file_or_a_pipe() {
    let folder = folders::empty();
    let data = data();
    folder.write("a.darn", spoilt(stream()));
    for (range, expected) in
        [("4K..20000", &data[4096..20_000]), ("..10", &data[..10]), ("299000..", &data[299_000..])]
    {
        assert!(folder.ok(&format!("decode --range {range} -c a.darn")).stdout == expected);
        assert!(folder.pipe(&format!("-d --range {range}"), &stream()).exits(0).stdout == expected);
    }
    folder.write("b.darn", ruined(stream()));
    assert!(folder.ok("decode --range ..1000 -c b.darn").stdout == data[..1000]);
    folder.exits(1, "decode --range 150000..160000 -c b.darn");
}

#[test]
fn pieces_are_joined_in_any_order() {
    let folder = folders::empty();
    for (number, piece) in stream().chunks(120_000).enumerate() {
        folder.write(&format!("volume.{number}"), piece);
    }
    folder.ok("decode --join volume.2 volume.0 volume.1 -o joined");
    assert!(folder.read("joined") == data());
    assert!(folder.ok("-d --join -c volume.1 volume.2 volume.0").stdout == data());
    folder.exits(1, "decode --join volume.2 volume.0 -c");
}

#[test]
fn only_the_first_stream_counts_if_that_is_asked() {
    let folder = folders::empty();
    let mut reused = folder.pipe("", &noise(3 * LEN, 2)).exits(0).stdout;
    reused[..stream().len()].copy_from_slice(&stream());
    folder.write("a.darn", &reused);
    assert_eq!(folder.exits(1, "verify --json a.darn").json()["over_an_older_stream"], true);
    assert!(folder.ok("decode --first -c a.darn").stdout == data());
    assert!(folder.ok("-d --first -c a.darn").stdout == data());
    folder.ok("verify --first a.darn");
    folder.ok("repair --first a.darn");
    assert_eq!(folder.ok("info --json --first a.darn").json()["data_bytes"], LEN);
    assert!(folder.read("a.darn") == reused);
}

#[test]
fn rows_and_records_have_the_size_that_is_asked() {
    let folder = folders::one_file();
    for command in ["", "encode"] {
        for (size, bytes) in [("256", 256), ("1K", 1024), ("8K", 8192)] {
            let stream = folder.ok(&format!("{command} --row {size} -c a")).stdout;
            assert_eq!(folder.pipe("info --json", &stream).exits(0).json()["row_bytes"], bytes);
            assert!(folder.pipe("-d", &stream).exits(0).stdout == data());
        }
        let stream = folder.ok(&format!("{command} --block-size 64K -c a")).stdout;
        assert!(folder.pipe("decode --block-size 10K", &stream).exits(0).stdout == data());
    }
}
