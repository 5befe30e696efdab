//! `undo`, and what else is new for files with sidecars.

use serde_json::json;

use crate::fixtures::{Folder, LEN, data, noise, old_time, spoilt};
use crate::{fields, folders, new_fields};

/// A folder with the protected file `a`.
fn protected() -> Folder {
    let folder = folders::one_file();
    folder.ok("protect a");
    folder
}

#[test]
fn a_repair_is_undone() {
    let folder = protected();
    folder.exits(2, "undo a");
    folder.spoil("a", spoilt(data()));
    let report = folder.ok("repair --json --cached a").json();
    new_fields::sidecar_report(&report);
    fields::includes(&report, json!({"maybe_written": true, "appended": false, "undo_records": 1}));
    let report = folder.ok("verify --json --cached a").json();
    new_fields::undo_info(&report);
    assert_eq!(report["undo_records"], 1);

    let expected = json!({"file": "a", "status": "undone", "step": "repair"});
    fields::includes(&folder.ok("undo --json a").json(), expected);
    assert!(folder.read("a") == spoilt(data()) && folder.time("a") == old_time());
}

#[test]
fn a_later_change_is_undone_only_by_force() {
    let folder = protected();
    folder.spoil("a", spoilt(data()));
    folder.ok("repair a");
    folder.edit("a", noise(LEN, 2));
    assert_eq!(folder.exits(2, "undo --json a").json()["status"], "failed");
    assert!(folder.read("a") == noise(LEN, 2));
    folder.ok("undo -f a");
    assert!(folder.read("a")[8192..16_384] == [0; 8192]);
}

#[test]
fn a_sidecar_that_took_in_what_could_be_rot_is_undone() {
    let folder = protected();
    folder.edit("a", spoilt(data()));
    assert_eq!(folder.ok("protect --json a").json()["kept_old_sidecar"], true);
    let expected = json!({"file": "a", "status": "undone", "step": "protect"});
    fields::includes(&folder.ok("undo --json a").json(), expected);
    folder.ok("repair -f a");
    assert!(folder.read("a") == data());
}

#[test]
fn records_are_used_or_forgotten_throughout_a_tree() {
    for option in ["-r", "--recursive"] {
        let folder = folders::empty();
        folder.write("tree/below/a", data());
        folder.ok("protect -r tree");
        folder.spoil("tree/below/a", spoilt(data()));
        folder.ok("repair -r tree");
        folder.ok(&format!("undo {option} tree"));
        assert!(folder.read("tree/below/a") == spoilt(data()));

        folder.ok("repair -r tree");
        let lines = folder.ok(&format!("undo --forget --json {option} tree")).json_lines();
        let line = lines.iter().find(|line| line["status"] == "forgotten").unwrap();
        new_fields::undo_info(line);
        folder.exits(2, "undo tree/below/a");
        assert!(folder.read("tree/below/a") == data());
    }
}

#[test]
fn a_file_that_is_passed_over_is_named_with_a_reason() {
    let folder = folders::empty();
    folder.write("tree/one", "small");
    folder.ok("protect -r tree");
    folder.write("tree/two", "small");
    let lines = folder.ok("verify -r --json tree").json_lines();
    let line = lines.iter().find(|line| line["status"] == "unprotected").unwrap();
    fields::strings(line, "file reason");
}

#[test]
fn every_command_takes_a_sidecar_that_lies_elsewhere() {
    let folder = folders::one_file();
    let run = |code, command: &str| folder.exits(code, &format!("{command} --parity far a"));
    run(0, "protect");
    assert_eq!(run(0, "info --json").json()["status"], "sidecar");
    run(0, "scrub");
    folder.spoil("a", spoilt(data()));
    run(4, "verify");
    run(0, "repair");
    assert!(folder.read("a") == data());
    run(0, "undo");
    assert!(folder.read("a") == spoilt(data()) && folder.has("far") && !folder.has("a.dpar"));
}
