//! What the second release stored keeps opening. Its command made the files in `pinned`, as root.
//!
//! `pinned/set` is the `.dpar` of the folder that [`lay_set`] lays, after these steps:
//! 1. `protect --overhead 4 --exclude '*.tmp'`;
//! 2. `2020/bird` is added and `2019/dog` is moved to `2020`, and `protect` updates the set in place;
//! 3. `tagged` gets a wrong bit and a new time, and `protect` keeps its old bytes for `undo`;
//! 4. `2019/cat` gets a wrong bit, and `repair` mends it and keeps that bit for `undo`.
//!
//! `pinned/killed-update` has the files that differ after one more step: `notes` is rewritten, and
//! `protect` is killed when it has written the index and before it patches the volumes.
//!
//! `pinned/sidecar` is from steps 1, 3 and 4 on one file.

use std::fs;
use std::path::Path;

use darn::set::{self, Status};
use darn::sidecar::{self, Undone};
use darn::{Error, Options};
use serde_json::json;

use crate::fields;
use crate::fixtures::{Folder, noise, old_time};
use crate::folders::{self, files_in, flipped};

/// Copies, since a checkout keeps neither times nor modes.
fn lay_pinned(folder: &Folder, name: &str, to: &str) {
    let pinned =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/release/second/pinned").join(name);
    for file in files_in(&pinned) {
        let copy = folder.path(to).join(file.strip_prefix(&pinned).unwrap());
        fs::create_dir_all(copy.parent().unwrap()).unwrap();
        fs::write(copy, fs::read(file).unwrap()).unwrap();
    }
    give_usual_modes(folder.root());
    folder.let_the_clock_tick();
}

/// As under a umask of 022.
fn give_usual_modes(folder: &Path) {
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            let mode = if path.is_dir() { 0o755 } else { 0o644 };
            fs::set_permissions(&path, fs::Permissions::from_mode(mode)).unwrap();
        }
        if path.is_dir() {
            give_usual_modes(&path);
        }
    }
}

fn cat() -> Vec<u8> {
    noise(20_000, 12)
}

fn untagged() -> Vec<u8> {
    noise(2000, 14)
}

fn lay_set() -> Folder {
    let folder = folders::empty();
    folder.write("photos/film", noise(4_200_000, 10));
    folder.write("photos/2019/cat", cat());
    folder.write("photos/2020/dog", noise(3000, 11));
    folder.write("photos/2020/bird", noise(1500, 15));
    folder.write("photos/notes", noise(1000, 13));
    folder.edit("photos/tagged", flipped(untagged(), 100));
    folder.write("photos/empty", "");
    folder.write("photos/scratch.tmp", "left out");
    fs::create_dir(folder.path("photos/hollow")).unwrap();
    lay_pinned(&folder, "set", "photos/.dpar");
    folder
}

#[track_caller]
fn assert_clean(folder: &Folder) {
    let report = set::verify(folder.path("photos"), &Options::new()).unwrap();
    assert!(report.is_clean(), "{report:?}");
    assert_eq!([Status::New, Status::Edited, Status::Moved].map(|s| report.count(s)), [0; 3]);
}

/// Deletes these files of the set, and asserts that a repair brings them back with their times.
#[track_caller]
fn assert_come_back(folder: &Folder, names: &[&str]) {
    let names: Vec<_> = names.iter().map(|name| format!("photos/{name}")).collect();
    let look = || Vec::from_iter(names.iter().map(|name| (folder.read(name), folder.time(name))));
    let before = look();
    names.iter().for_each(|name| folder.remove(name));
    let report = set::repair(folder.path("photos"), &Options::new()).unwrap();
    assert!(report.count(Status::Restored) >= names.len() as u64, "{report:?}");
    assert!(look() == before);
}

#[test]
fn the_set_opens_and_verifies() {
    let folder = lay_set();
    let expected = json!({
        "status": "set", "files": 7, "data_bytes": 4_227_500, "overhead": 0.04, "exclude": ["*.tmp"],
    });
    fields::includes(&folder.ok("info --json photos").json(), expected);
    assert_clean(&folder);
    let expected = json!({"status": "clean", "files": 7, "undo_records": 2});
    fields::includes(&folder.ok("verify --json photos").json(), expected);
    folder.ok("scrub photos");
    assert_clean(&folder);
}

#[test]
fn the_set_mends_and_restores() {
    let folder = lay_set();
    fs::remove_dir(folder.path("photos/hollow")).unwrap();
    assert_come_back(&folder, &["2020/dog", "2020/bird", "tagged", "empty"]);
    assert!(folder.has("photos/hollow"));

    let film = folder.read("photos/film");
    let mut holed = film.clone();
    holed[1_000_000..1_060_000].fill(0);
    folder.spoil("photos/film", holed);
    folder.exits(4, "verify photos");
    folder.ok("repair photos");
    assert!(folder.read("photos/film") == film && folder.time("photos/film") == old_time());
    assert_clean(&folder);
}

#[test]
fn the_set_survives_the_loss_of_any_one_of_its_own_files() {
    let volumes = ["parity-d0de8bcafb4540f5-1", "parity-d0de8bcafb4540f5-2"];
    for name in ["index-1", "index-2", "index-3"].into_iter().chain(volumes) {
        let folder = lay_set();
        folder.remove(&format!("photos/.dpar/{name}"));
        folder.ok("repair photos");
        assert_clean(&folder);
    }
}

#[test]
fn a_set_with_no_index_left_is_refused() {
    let folder = lay_set();
    for file in files_in(&folder.path("photos/.dpar")) {
        fs::write(&file, noise(file.metadata().unwrap().len() as usize, 1)).unwrap();
    }
    for call in [set::verify, set::protect] {
        let result = call(folder.path("photos"), &Options::new());
        assert!(matches!(result, Err(Error::NotIndex)), "{result:?}");
    }
}

#[test]
fn the_set_is_updated_and_keeps_its_settings() {
    let folder = lay_set();
    // The second is too large for an update in place.
    for (name, len) in [("small", 700), ("large", 60_000)] {
        folder.write(&format!("photos/{name}"), noise(len, 20));
        folder.let_the_clock_tick();
        let report = set::protect(folder.path("photos"), &Options::new()).unwrap();
        assert!(report.updated && report.count(Status::New) == 1, "{report:?}");
        assert_clean(&folder);
        assert_come_back(&folder, &[name]);
        assert_come_back(&folder, &["2019/cat"]);
    }
    let expected = json!({"files": 9, "overhead": 0.04, "exclude": ["*.tmp"]});
    fields::includes(&folder.ok("info --json photos").json(), expected);
}

#[test]
fn both_steps_of_the_set_are_undone() {
    let folder = lay_set();
    let photos = folder.path("photos");
    let options = Options::new();
    assert_eq!(set::undo(&photos, &options).unwrap().0, Undone::Repair);
    assert!(folder.read("photos/2019/cat") == flipped(cat(), 100));
    assert_eq!(folder.time("photos/2019/cat"), old_time());

    assert_eq!(set::undo(&photos, &options).unwrap().0, Undone::Protect);
    assert!(folder.read("photos/tagged") == flipped(untagged(), 100));
    set::repair(&photos, &options.force(true)).unwrap();
    assert!(folder.read("photos/tagged") == untagged() && folder.read("photos/2019/cat") == cat());
}

#[test]
fn the_steps_of_the_set_outlast_an_update() {
    let folder = lay_set();
    folder.write("photos/new", noise(60_000, 20));
    folder.let_the_clock_tick();
    folder.ok("protect photos");
    // A later release may make a step of that update too.
    let steps = folder.ok("verify --json photos").json()["undo_records"].as_u64().unwrap();
    assert!(steps >= 2);
    for _ in 0..steps {
        folder.ok("undo photos");
    }
    assert!(folder.read("photos/2019/cat") == flipped(cat(), 100));
    folder.ok("repair -f photos");
    assert!(folder.read("photos/tagged") == untagged() && folder.read("photos/2019/cat") == cat());
    assert!(folder.read("photos/new") == noise(60_000, 20));
}

#[test]
fn an_update_that_was_killed_counts() {
    for is_finished_first in [false, true] {
        let folder = lay_set();
        folder.edit("photos/notes", noise(1000, 16));
        lay_pinned(&folder, "killed-update", "photos/.dpar");
        if is_finished_first {
            folder.ok("protect photos");
        }
        assert_come_back(&folder, &["notes"]);
        assert_clean(&folder);
    }
}

#[test]
fn both_steps_of_the_sidecar_are_undone() {
    let folder = folders::empty();
    let first = noise(30_000, 17);
    let second = flipped(first.clone(), 100);
    let song = folder.edit("song", &second);
    lay_pinned(&folder, "sidecar", ".");
    let options = Options::new();
    assert!(sidecar::verify(&song, &options).unwrap().is_clean());
    assert_eq!(sidecar::undo_info(&song, &options).unwrap().undo_records, 2);

    assert_eq!(sidecar::undo(&song, &options).unwrap(), Undone::Repair);
    assert!(folder.read("song") == flipped(second, 20_000));
    // The file no longer matches the sidecar that this takes away.
    let forced = options.force(true);
    assert_eq!(sidecar::undo(&song, &forced).unwrap(), Undone::Protect);
    sidecar::repair(&song, &forced).unwrap();
    assert!(folder.read("song") == first);
}

#[test]
fn a_damaged_undo_record_is_not_used() {
    let folder = folders::empty();
    let content = flipped(noise(30_000, 17), 100);
    let song = folder.edit("song", &content);
    lay_pinned(&folder, "sidecar", ".");
    folder.write("song.dpar-undo-2", flipped(folder.read("song.dpar-undo-2"), 70));
    let result = sidecar::undo(&song, &Options::new());
    assert!(matches!(result, Err(Error::DamagedRecord)), "{result:?}");
    assert!(folder.read("song") == content);
}
