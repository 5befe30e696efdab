//! Every command, on the set of a folder.

use std::fs;

use serde_json::{Value, json};

use crate::fields;
use crate::fixtures::{Folder, old_time};
use crate::folders::{self, PHOTO_LEN, PHOTOS, flipped, photo};
use crate::new_fields::{self, entry};

fn protected() -> Folder {
    let folder = folders::photos();
    folder.ok("protect photos");
    folder
}

/// Runs `command` on `photos`, and returns its one object, which must have this `status`.
#[track_caller]
fn check(folder: &Folder, code: i32, command: &str, status: &str) -> Value {
    let report = folder.exits(code, &format!("{command} --json photos")).json();
    new_fields::set_report(&report);
    fields::includes(&report, json!({"file": "photos", "status": status}));
    report
}

#[test]
fn protect_makes_a_set_once() {
    let folder = folders::photos();
    folder.exits(2, "verify photos");
    let expected = json!({"files": PHOTOS, "data_bytes": PHOTOS * PHOTO_LEN, "updated": true});
    fields::includes(&check(&folder, 0, "protect", "protected"), expected);
    assert!(folder.has("photos/.dpar") && !folder.has("photos/0.dpar"));
    assert_eq!(check(&folder, 0, "protect", "up_to_date")["updated"], false);
    check(&folder, 0, "protect -f", "protected");
    for command in ["verify", "repair", "scrub"] {
        check(&folder, 0, command, "clean");
        check(&folder, 0, &format!("{command} --cached"), "clean");
        let run = folder.ok(&format!("{command} -q photos"));
        assert!(run.stdout.is_empty() && run.stderr.is_empty());
    }
    folder.exits(2, "undo photos");
}

#[test]
fn info_describes_a_set_with_its_settings() {
    let folder = folders::photos();
    folder.ok("protect --overhead 50% --exclude 1? --exclude below/* photos");
    check(&folder, 0, "protect", "up_to_date");
    assert!(!folder.ok("info photos").stdout.is_empty());
    let info = folder.ok("info --json photos").json();
    new_fields::set_info(&info);
    let expected = json!({
        "file": "photos", "status": "set", "files": PHOTOS - 11, "overhead": 0.5,
        "exclude": ["1?", "below/*"],
    });
    fields::includes(&info, expected);

    folder.ok("protect -f --exclude 2? photos");
    assert_eq!(folder.ok("info --json photos").json()["exclude"], json!(["2?"]));
}

#[test]
fn verify_finds_damage_and_repair_mends_it() {
    let folder = protected();
    folder.spoil("photos/3", flipped(photo(3), 100));
    folder.remove("photos/7");
    folder.remove("photos/8");
    let report = check(&folder, 4, "verify", "repairable");
    assert_eq!(entry(&report, "3")["status"], "damaged");
    assert_eq!(entry(&report, "7")["status"], "missing");

    let report = check(&folder, 0, "repair --only 3 --only 7", "mended");
    assert_eq!(entry(&report, "3")["status"], "mended");
    assert_eq!(entry(&report, "7")["status"], "restored");
    assert!(!folder.has("photos/8"));
    check(&folder, 0, "repair", "mended");
    for number in [3, 7, 8] {
        let name = format!("photos/{number}");
        assert!(folder.read(&name) == photo(number) && folder.time(&name) == old_time());
    }
    check(&folder, 0, "verify", "clean");

    folder.ruin_photos();
    for command in ["verify", "repair"] {
        assert_eq!(entry(&check(&folder, 1, command, "lost"), "5")["status"], "lost");
    }
}

#[test]
fn damaged_parity_is_repairable() {
    let folder = protected();
    for command in ["repair", "scrub"] {
        folder.spoil_parity("photos/.dpar");
        assert_eq!(check(&folder, 4, "verify", "repairable")["parity_damaged"], true);
        check(&folder, 0, command, "mended");
        check(&folder, 0, "verify", "clean");
    }
}

#[test]
fn new_and_moved_files_are_no_damage_and_are_taken_in() {
    for command in ["protect", "scrub"] {
        let folder = protected();
        folder.write("photos/new", "small");
        fs::rename(folder.path("photos/4"), folder.path("photos/four")).unwrap();
        folder.let_the_clock_tick();
        let report = check(&folder, 0, "verify", "clean");
        assert_eq!(entry(&report, "new")["status"], "new");
        fields::includes(entry(&report, "four"), json!({"status": "moved", "from": "4"}));
        assert_eq!(folder.ok("scrub --json -n photos").json()["dry_run"], true);
        assert_eq!(folder.ok("info --json photos").json()["files"], PHOTOS);

        let report = folder.ok(&format!("{command} --json photos")).json();
        fields::includes(&report, json!({"updated": true, "files": PHOTOS + 1}));
        folder.remove("photos/new");
        folder.ok("repair photos");
        assert_eq!(folder.read("photos/new"), b"small");
    }
}

#[test]
fn a_doubt_is_left_to_a_person() {
    let folder = protected();
    folder.edit("photos/3", flipped(photo(3), 100));
    folder.let_the_clock_tick();
    for (command, code) in [("scrub", 4), ("repair", 2)] {
        let report = check(&folder, code, command, "in_doubt");
        fields::includes(entry(&report, "3"), json!({"status": "in_doubt", "edited": true}));
        new_fields::commands(entry(&report, "3"));
        assert!(folder.read("photos/3") == flipped(photo(3), 100));
    }
    check(&folder, 0, "repair -f --only 3", "mended");
    assert!(folder.read("photos/3") == photo(3));
}

#[test]
fn both_kinds_of_step_are_undone_or_forgotten() {
    let folder = protected();
    folder.spoil("photos/3", flipped(photo(3), 100));
    assert_eq!(check(&folder, 0, "repair", "mended")["undo_records"], 1);
    let report = check(&folder, 0, "undo", "undone");
    assert!(report["step"] == "repair" && entry(&report, "3")["status"] == "undone");
    assert!(folder.read("photos/3") == flipped(photo(3), 100));
    folder.ok("repair photos");

    folder.edit("photos/5", flipped(photo(5), 100));
    folder.let_the_clock_tick();
    assert_eq!(entry(&check(&folder, 0, "protect", "protected"), "5")["kept_old_content"], true);
    assert_eq!(check(&folder, 0, "undo", "undone")["step"], "protect");
    folder.ok("repair -f photos");
    assert!(folder.read("photos/5") == photo(5));

    let dropped = folder.ok("undo --forget --json photos").json();
    new_fields::undo_info(&dropped);
    fields::includes(&dropped, json!({"file": "photos", "status": "forgotten"}));
    folder.exits(2, "undo photos");
}

#[test]
fn every_command_takes_parity_that_lies_elsewhere() {
    let folder = folders::photos();
    let run = |code, command: &str| folder.exits(code, &format!("{command} --parity far photos"));
    run(0, "protect");
    assert_eq!(run(0, "info --json").json()["status"], "set");
    run(0, "scrub");
    folder.spoil("photos/3", flipped(photo(3), 100));
    run(4, "verify");
    run(0, "repair");
    assert!(folder.read("photos/3") == photo(3));
    run(0, "undo");
    assert!(folder.read("photos/3") == flipped(photo(3), 100) && !folder.has("photos/.dpar"));
}
