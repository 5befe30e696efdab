//! What is new in `darn::sidecar`.

use std::path::PathBuf;

use darn::sidecar::{self, Protected, Scrubbed, UndoInfo, Undone};
use darn::{Error, Options, Report};
use serde_json::json;

use crate::fixtures::{Folder, LEN, data, noise, old_time, spoilt};
use crate::{fields, folders, new_fields};

/// A folder with the protected file `a`.
fn protected() -> (Folder, PathBuf, Options) {
    let folder = folders::one_file();
    let file = folder.path("a");
    sidecar::protect(&file, &Options::new()).unwrap();
    (folder, file, Options::new())
}

#[test]
fn signatures() {
    let _: fn(String, &Options) -> Result<Scrubbed, Error> = sidecar::scrub;
    let _: fn(String, &Options) -> Result<Undone, Error> = sidecar::undo;
    let _: [fn(String, &Options) -> Result<UndoInfo, Error>; 2] =
        [sidecar::undo_info, sidecar::forget];
    let _: [fn(Report) -> Scrubbed; 3] = [Scrubbed::Clean, Scrubbed::Mended, Scrubbed::InDoubt];
    let _: fn(Protected) -> Scrubbed = Scrubbed::Protected;
    let _: [fn(Options, bool) -> Options; 3] =
        [Options::cached, Options::keep_appended, Options::dry_run];
}

#[test]
fn names() {
    assert!(sidecar::is_own("film.mkv.dpar-undo-1") && sidecar::is_own("film.mkv.dpar-old-2"));
    assert_eq!(json!([Undone::Repair, Undone::Protect]), json!(["repair", "protect"]));
}

#[test]
fn a_repair_is_undone_or_forgotten() {
    let (folder, file, options) = protected();
    assert_eq!(sidecar::undo_info(&file, &options).unwrap(), UndoInfo::default());
    assert!(matches!(sidecar::undo(&file, &options), Err(Error::NothingToUndo)));

    folder.spoil("a", spoilt(data()));
    let report = sidecar::repair(&file, &options.clone().cached(true)).unwrap();
    let maybe_written: bool = report.sidecar.unwrap().maybe_written;
    assert!(maybe_written && report.link.is_none());
    new_fields::sidecar_report(&json!(report));
    let kept = sidecar::undo_info(&file, &options).unwrap();
    assert!(kept.undo_records == 1_u64 && kept.undo_bytes > 0_u64);
    new_fields::undo_info(&json!(kept));
    assert_eq!(sidecar::undo(&file, &options).unwrap(), Undone::Repair);
    assert!(folder.read("a") == spoilt(data()) && folder.time("a") == old_time());

    sidecar::repair(&file, &options).unwrap();
    folder.edit("a", noise(LEN, 2));
    assert!(matches!(sidecar::undo(&file, &options), Err(Error::ChangedSince)));
    assert!(folder.read("a") == noise(LEN, 2));
    assert!(sidecar::forget(&file, &options).unwrap().undo_records >= 1);
    assert!(matches!(sidecar::undo(&file, &options), Err(Error::NothingToUndo)));
}

#[test]
fn a_sidecar_that_took_in_what_could_be_rot_is_undone() {
    let (folder, file, options) = protected();
    folder.edit("a", spoilt(data()));
    let protected = sidecar::protect(&file, &options).unwrap();
    let kept_old_sidecar: bool = protected.kept_old_sidecar;
    assert!(kept_old_sidecar);
    fields::includes(&json!(protected), json!({"kept_old_sidecar": true}));
    assert_eq!(sidecar::undo(&file, &options).unwrap(), Undone::Protect);
    assert!(folder.read("a") == spoilt(data()));
    sidecar::repair(&file, &options.force(true)).unwrap();
    assert!(folder.read("a") == data());
}

#[test]
fn appended_content_is_kept_if_that_is_asked() {
    let (folder, file, options) = protected();
    let longer = [data(), noise(500, 2)].concat();
    folder.spoil("a", &longer);
    let appended: bool = sidecar::verify(&file, &options).unwrap().sidecar.unwrap().appended;
    assert!(appended);
    let result = sidecar::repair(&file, &options.clone().keep_appended(true));
    assert!(matches!(result, Err(Error::Appended)), "{result:?}");
    assert!(folder.read("a") == longer);
    sidecar::repair(&file, &options).unwrap();
    assert!(folder.read("a") == data());
}

#[test]
fn the_sidecar_may_lie_elsewhere() {
    let folder = folders::one_file();
    let file = folder.path("a");
    std::fs::create_dir(folder.path("below")).unwrap();
    for (parity, sidecar) in [("named", "named"), ("below", "below/a.dpar")] {
        let options = Options::new().parity(folder.path(parity));
        sidecar::protect(&file, &options).unwrap();
        assert!(folder.has(sidecar) && !folder.has("a.dpar"));
        assert_eq!(sidecar::info(&file, &options).unwrap().data_bytes, LEN as u64);
        folder.spoil("a", spoilt(data()));
        sidecar::repair(&file, &options).unwrap();
        assert!(folder.read("a") == data());
    }
}

#[test]
fn scrub_protects_mends_parity_and_leaves_what_is_in_doubt() {
    let folder = folders::one_file();
    let scrub = |options: &Options| sidecar::scrub(folder.path("a"), options).unwrap();
    let options = Options::new();
    let dry = Options::new().dry_run(true);
    assert!(matches!(scrub(&dry), Scrubbed::Protected(_)) && !folder.has("a.dpar"));
    assert!(matches!(scrub(&options), Scrubbed::Protected(done) if done.data_bytes == LEN as u64));
    assert!(matches!(scrub(&options), Scrubbed::Clean(report) if report.is_clean()));

    let parity = folder.read("a.dpar");
    folder.spoil("a.dpar", &parity[..parity.len() - 5000]);
    assert!(matches!(scrub(&dry), Scrubbed::Mended(_)) && folder.read("a.dpar") != parity);
    assert!(matches!(scrub(&options), Scrubbed::Mended(_)) && folder.read("a.dpar") == parity);

    folder.spoil("a", spoilt(data()));
    for options in [options.clone(), options.clone().force(true)] {
        assert!(matches!(scrub(&options), Scrubbed::InDoubt(report) if !report.is_clean()));
        assert!(folder.read("a") == spoilt(data()) && folder.read("a.dpar") == parity);
    }

    folder.edit("a", [data(), noise(500, 2)].concat());
    folder.let_the_clock_tick();
    assert!(matches!(scrub(&options), Scrubbed::Protected(_)));
    assert!(sidecar::verify(folder.path("a"), &options).unwrap().is_clean());
}
