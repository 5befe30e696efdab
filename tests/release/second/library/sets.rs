//! `darn::set`.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use darn::set::{self, Entry, SetInfo, SetReport, Status};
use darn::sidecar::{UndoInfo, Undone};
use darn::{Error, Options};
use serde_json::json;

use crate::fixtures::{Folder, noise, old_time};
use crate::folders::{self, PHOTO_LEN, PHOTOS, flipped, photo};
use crate::{fields, new_fields};

fn protected() -> (Folder, PathBuf, Options) {
    let folder = folders::photos();
    let photos = folder.path("photos");
    set::protect(&photos, &Options::new()).unwrap();
    (folder, photos, Options::new())
}

#[track_caller]
fn entry<'a>(report: &'a SetReport, path: &str) -> &'a Entry {
    let found = report.entries.iter().find(|entry| entry.path == Path::new(path));
    found.unwrap_or_else(|| panic!("no entry for {path} in {report:?}"))
}

#[test]
fn signatures() {
    let _: fn(String, &Options) -> bool = set::exists;
    let _: [fn(String, &Options) -> Result<SetReport, Error>; 4] =
        [set::protect, set::verify, set::repair, set::scrub];
    let _: fn(String, &Options) -> Result<(Undone, SetReport), Error> = set::undo;
    let _: fn(String, &Options) -> Result<UndoInfo, Error> = set::forget;
    let _: fn(String, &Options) -> Result<SetInfo, Error> = set::info;
    let _: fn(&SetReport, Status) -> u64 = SetReport::count;
    let _: fn(&SetReport) -> bool = SetReport::is_clean;
    let _: [fn(Options, &'static str) -> Options; 3] =
        [Options::parity, Options::exclude, Options::only];
    let _: [fn(Options, PathBuf) -> Options; 2] = [Options::parity, Options::only];
    let _: fn(Options, String) -> Options = Options::exclude;

    let _: fn(SetReport) -> ([u64; 3], [bool; 2], f64, UndoInfo, Vec<Entry>) = |report| {
        let sizes = [report.files, report.data_bytes, report.parity_bytes];
        let flags = [report.parity_damaged, report.updated];
        (sizes, flags, report.worst_load, report.undo, report.entries)
    };
    let _: fn(Entry) -> (PathBuf, Status, Option<PathBuf>, [bool; 3], Option<String>) = |entry| {
        let flags = [entry.maybe_written, entry.edited, entry.kept_old_content];
        (entry.path, entry.status, entry.from, flags, entry.error)
    };
}

#[test]
fn statuses_keep_their_names_and_their_order() {
    use Status::*;
    let statuses = [
        New, Edited, Moved, Deleted, Skipped, Busy, Mended, Restored, Undone, Damaged, Missing,
        InDoubt, Failed, Lost,
    ];
    let names = "new edited moved deleted skipped busy mended restored undone damaged missing \
        in_doubt failed lost";
    assert_eq!(json!(statuses), json!(Vec::from_iter(names.split(' '))));
    assert!(statuses.is_sorted_by(|a, b| a < b));
}

#[test]
fn protect_makes_a_set_once() {
    let folder = folders::photos();
    let photos = folder.path("photos");
    let options = Options::new();
    assert!(!set::exists(&photos, &options));
    assert!(matches!(set::verify(&photos, &options), Err(Error::NoSet)));
    assert!(matches!(set::info(&photos, &options), Err(Error::NoSet)));
    assert!(matches!(set::protect(&photos, &Options::new().overhead(9.0)), Err(Error::Options(_))));

    let report = set::protect(&photos, &options).unwrap();
    assert_eq!((report.files, report.data_bytes), (PHOTOS, PHOTOS * PHOTO_LEN));
    assert!(report.updated && report.is_clean() && report.parity_bytes > 0);
    assert!(set::exists(&photos, &options) && folder.path("photos/.dpar").is_dir());
    new_fields::set_report(&json!(report));
    assert!(!set::protect(&photos, &options).unwrap().updated);
    assert!(set::protect(&photos, &options.clone().force(true)).unwrap().updated);
    assert!(set::verify(&photos, &options).unwrap().is_clean());
    assert!(set::verify(&photos, &options.clone().cached(true)).unwrap().is_clean());
    assert!(matches!(set::undo(&photos, &options), Err(Error::NothingToUndo)));

    let info = set::info(&photos, &options).unwrap();
    let sizes: [u64; 3] = [info.files, info.data_bytes, info.parity_bytes];
    assert_eq!(sizes[..2], [PHOTOS, PHOTOS * PHOTO_LEN]);
    let shape: [u64; 4] = [info.tables, info.data_rows, info.parity_rows, info.burst_bytes];
    assert!(sizes[2] > 0 && !shape.contains(&0) && info.burst_bytes >= PHOTO_LEN);
    assert_eq!((info.overhead, &info.exclude), (0.13_f64, &Vec::<String>::new()));
    new_fields::set_info(&json!(info));
}

#[test]
fn progress_counts_the_bytes_that_are_read() {
    let folder = folders::photos();
    let read = Arc::new(AtomicU64::new(0));
    let counter = read.clone();
    let options = Options::new().progress(move |len| _ = counter.fetch_add(len, Ordering::Relaxed));
    for call in [set::protect, set::verify] {
        call(folder.path("photos"), &options).unwrap();
        assert!(read.swap(0, Ordering::Relaxed) >= PHOTOS * PHOTO_LEN);
    }
}

#[test]
fn a_set_remembers_its_settings_and_may_lie_elsewhere() {
    let folder = folders::photos();
    let photos = folder.path("photos");
    let elsewhere = Options::new().parity(folder.path("parity"));
    set::protect(&photos, &elsewhere.clone().overhead(0.5).exclude("1?").exclude("below/*"))
        .unwrap();
    assert!(!folder.has("photos/.dpar") && !set::exists(&photos, &Options::new()));
    assert!(!set::protect(&photos, &elsewhere).unwrap().updated);
    let info = set::info(&photos, &elsewhere).unwrap();
    assert_eq!((info.files, info.overhead), (PHOTOS - 11, 0.5));
    assert_eq!(info.exclude, ["1?", "below/*"]);

    folder.remove("photos/7");
    set::repair(&photos, &elsewhere).unwrap();
    assert!(folder.read("photos/7") == photo(7));
}

#[test]
fn damage_is_found_and_mended_and_lost_files_come_back() {
    let (folder, photos, options) = protected();
    folder.spoil("photos/3", flipped(photo(3), 100));
    folder.remove("photos/7");
    folder.remove("photos/below/29");
    let report = set::verify(&photos, &options).unwrap();
    assert!(!report.is_clean() && !report.updated && report.worst_load > 0.0);
    assert_eq!(entry(&report, "3").status, Status::Damaged);
    assert_eq!(entry(&report, "below/29").status, Status::Missing);
    assert_eq!(report.count(Status::Missing), 2);
    assert!(report.entries.is_sorted_by_key(|entry| &entry.path));
    new_fields::set_report(&json!(report));

    let report = set::repair(&photos, &options.clone().only("below").only("3")).unwrap();
    assert_eq!(entry(&report, "3").status, Status::Mended);
    assert_eq!(entry(&report, "below/29").status, Status::Restored);
    assert!(!report.is_clean() && !folder.has("photos/7"));
    assert_eq!(set::repair(&photos, &options).unwrap().count(Status::Restored), 1);
    for (name, number) in [("photos/3", 3), ("photos/7", 7), ("photos/below/29", 29)] {
        assert!(folder.read(name) == photo(number) && folder.time(name) == old_time());
    }
    assert!(set::verify(&photos, &options).unwrap().is_clean());
}

#[cfg(unix)]
#[test]
fn modes_links_and_empty_folders_come_back() {
    use std::os::unix::fs::{PermissionsExt, symlink};

    let folder = folders::photos();
    let photos = folder.path("photos");
    fs::set_permissions(photos.join("below/29"), fs::Permissions::from_mode(0o640)).unwrap();
    fs::create_dir(photos.join("below/hollow")).unwrap();
    symlink("../1", photos.join("below/link")).unwrap();
    folder.let_the_clock_tick();
    assert_eq!(set::protect(&photos, &Options::new()).unwrap().files, PHOTOS + 1);

    fs::remove_dir_all(photos.join("below")).unwrap();
    set::repair(&photos, &Options::new()).unwrap();
    assert_eq!(photos.join("below/29").metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_eq!(photos.join("below/link").read_link().unwrap(), Path::new("../1"));
    assert!(photos.join("below/hollow").is_dir());
}

#[test]
fn damaged_parity_is_mended() {
    let (folder, photos, options) = protected();
    for mend in [set::repair, set::scrub] {
        folder.spoil_parity("photos/.dpar");
        let report = set::verify(&photos, &options).unwrap();
        assert!(report.parity_damaged && !report.is_clean());
        assert!(mend(&photos, &options).unwrap().parity_damaged);
        assert!(set::verify(&photos, &options).unwrap().is_clean());
    }
}

#[test]
fn past_the_limit_the_error_has_the_report() {
    let (folder, photos, options) = protected();
    folder.ruin_photos();
    for call in [set::verify, set::repair] {
        let result = call(&photos, &options);
        let Err(Error::Incomplete(report)) = result else { panic!("{result:?}") };
        assert_eq!(entry(&report, "5").status, Status::Lost);
        assert!(!report.is_clean());
    }
}

#[test]
fn new_moved_and_grown_files_are_taken_in() {
    for update in [set::protect, set::scrub] {
        let (folder, photos, options) = protected();
        folder.write("photos/new", noise(5000, 2));
        fs::rename(photos.join("4"), photos.join("below/4")).unwrap();
        folder.let_the_clock_tick();
        let report = set::verify(&photos, &options).unwrap();
        assert!(report.is_clean() && report.files == PHOTOS);
        assert_eq!(entry(&report, "new").status, Status::New);
        let moved = entry(&report, "below/4");
        assert_eq!((moved.status, moved.from.as_deref()), (Status::Moved, Some(Path::new("4"))));

        let grown = [photo(5), noise(3000, 3)].concat();
        folder.edit("photos/5", &grown);
        folder.let_the_clock_tick();
        let report = update(photos.clone(), &options).unwrap();
        assert!(report.updated && report.files == PHOTOS + 1);
        assert_eq!(entry(&report, "5").status, Status::Edited);
        fields::includes(&json!(entry(&report, "new")), json!({"path": "new", "status": "new"}));

        for name in ["photos/new", "photos/below/4", "photos/5"] {
            folder.remove(name);
        }
        set::repair(&photos, &options).unwrap();
        assert!(folder.read("photos/new") == noise(5000, 2) && folder.read("photos/5") == grown);
        assert!(folder.read("photos/below/4") == photo(4) && !folder.has("photos/4"));
    }
}

#[test]
fn scrub_leaves_what_is_in_doubt_and_a_dry_run_leaves_all() {
    let (folder, photos, options) = protected();
    assert!(set::scrub(&photos, &options).unwrap().is_clean());
    folder.write("photos/new", "small");
    folder.spoil("photos/3", flipped(photo(3), 100));
    let report = set::scrub(&photos, &options.clone().dry_run(true)).unwrap();
    assert_eq!(entry(&report, "new").status, Status::New);
    assert_eq!(set::info(&photos, &options).unwrap().files, PHOTOS);

    let report = set::scrub(&photos, &options).unwrap();
    let doubt = entry(&report, "3");
    assert!(doubt.status == Status::InDoubt && doubt.maybe_written && !doubt.edited);
    assert!(!report.is_clean() && folder.read("photos/3") == flipped(photo(3), 100));
    set::repair(&photos, &options).unwrap();
    assert!(folder.read("photos/3") == photo(3));
}

#[test]
fn an_edit_is_reverted_only_by_force() {
    let (folder, photos, options) = protected();
    folder.edit("photos/3", flipped(photo(3), 100));
    let report = set::repair(&photos, &options).unwrap();
    assert!(entry(&report, "3").status == Status::InDoubt && entry(&report, "3").edited);
    assert!(folder.read("photos/3") == flipped(photo(3), 100));
    set::repair(&photos, &options.force(true)).unwrap();
    assert!(folder.read("photos/3") == photo(3));
}

#[test]
fn a_repair_is_undone_or_forgotten() {
    let (folder, photos, options) = protected();
    folder.spoil("photos/3", flipped(photo(3), 100));
    let kept = set::repair(&photos, &options).unwrap().undo;
    assert!(kept.undo_records == 1 && kept.undo_bytes > 0);
    let (step, report) = set::undo(&photos, &options).unwrap();
    assert_eq!((step, entry(&report, "3").status), (Undone::Repair, Status::Undone));
    assert!(folder.read("photos/3") == flipped(photo(3), 100));

    set::repair(&photos, &options).unwrap();
    folder.edit("photos/3", photo(99));
    assert!(matches!(set::undo(&photos, &options), Err(Error::ChangedSince)));
    assert!(folder.read("photos/3") == photo(99));
    assert!(set::forget(&photos, &options).unwrap().undo_records >= 1);
    assert!(matches!(set::undo(&photos, &options), Err(Error::NothingToUndo)));
}

#[test]
fn an_update_that_took_in_what_could_be_rot_is_undone() {
    let (folder, photos, options) = protected();
    folder.edit("photos/3", flipped(photo(3), 100));
    folder.let_the_clock_tick();
    let report = set::protect(&photos, &options).unwrap();
    assert!(entry(&report, "3").status == Status::Edited && entry(&report, "3").kept_old_content);
    assert_eq!(set::undo(&photos, &options).unwrap().0, Undone::Protect);
    set::repair(&photos, &options.force(true)).unwrap();
    assert!(folder.read("photos/3") == photo(3));
}
