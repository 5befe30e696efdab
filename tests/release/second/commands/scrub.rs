//! `scrub`, on sidecars and streams.

use serde_json::{Value, json};

use crate::fixtures::{Folder, LEN, data, ruined, spoilt, stream};
use crate::{fields, folders, new_fields};

/// A folder with the protected file `tree/a`.
fn protected() -> Folder {
    let folder = folders::empty();
    folder.write("tree/a", data());
    folder.let_the_clock_tick();
    folder.ok("protect -r tree");
    folder
}

/// Scrubs `tree`, and returns what is said of the file `name`.
#[track_caller]
fn scrub(folder: &Folder, code: i32, options: &str, name: &str) -> Value {
    folder.let_the_clock_tick();
    let lines = folder.exits(code, &format!("scrub --json {options} tree")).json_lines();
    let is_it = |line: &&Value| line["file"].as_str().is_some_and(|file| file.ends_with(name));
    lines.iter().find(is_it).unwrap_or_else(|| panic!("no {name} in {lines:?}")).clone()
}

#[test]
fn with_nothing_to_do_it_is_quiet() {
    let folder = protected();
    let run = folder.ok("scrub -q tree");
    assert!(run.stdout.is_empty() && run.stderr.is_empty());
    let line = scrub(&folder, 0, "--cached", "a");
    new_fields::sidecar_report(&line);
    fields::includes(&line, json!({"status": "clean", "dry_run": false, "data_bytes": LEN}));
}

#[test]
fn new_files_are_protected() {
    let folder = protected();
    folder.write("tree/below/new", data());
    for option in ["-n", "--dry-run"] {
        let line = scrub(&folder, 0, option, "new");
        fields::includes(&line, json!({"status": "protected", "dry_run": true}));
        assert!(!folder.has("tree/below/new.dpar"));
    }
    let line = scrub(&folder, 0, "--overhead 50%", "new");
    let size = folder.read("tree/below/new.dpar").len();
    fields::includes(&line, json!({"status": "protected", "sidecar_bytes": size}));
    assert!(size > LEN / 3);
}

#[test]
fn parity_and_streams_are_mended() {
    let folder = protected();
    let parity = folder.read("tree/a.dpar");
    folder.spoil("tree/a.dpar", &parity[..parity.len() - 5000]);
    assert_eq!(scrub(&folder, 0, "", "a")["status"], "mended");
    assert!(folder.read("tree/a.dpar") == parity);

    folder.write("tree/b.darn", spoilt(stream()));
    assert_eq!(scrub(&folder, 0, "-n", "b.darn")["status"], "mended");
    assert!(folder.read("tree/b.darn") == spoilt(stream()));
    assert_eq!(scrub(&folder, 0, "", "b.darn")["status"], "mended");
    assert!(folder.read("tree/b.darn") == stream());
}

#[test]
fn a_doubt_is_4() {
    let folder = protected();
    folder.spoil("tree/a", spoilt(data()));
    let line = scrub(&folder, 4, "", "a");
    assert_eq!(line["status"], "in_doubt");
    fields::strings(&line, "reason");
    new_fields::commands(&line);
    let run = folder.exits(4, "scrub -q tree");
    assert!(!(run.stdout.is_empty() && run.stderr.is_empty()));
    assert!(folder.read("tree/a") == spoilt(data()));

    folder.remove("tree/a");
    fields::includes(&scrub(&folder, 4, "", "a"), json!({"status": "in_doubt", "missing": true}));
    assert!(folder.has("tree/a.dpar"));
}

#[test]
fn a_loss_is_1() {
    let folder = protected();
    folder.write("tree/b.darn", ruined(stream()));
    let line = scrub(&folder, 1, "", "b.darn");
    new_fields::report(&line);
    assert_eq!(line["status"], "lost");
}

#[test]
fn a_folder_with_no_parity_is_2() {
    let folder = folders::empty();
    folder.write("tree/a", "small");
    let line = scrub(&folder, 2, "", "tree");
    assert_eq!(line["status"], "failed");
    fields::strings(&line, "error");
    assert!(!folder.has("tree/a.dpar"));
}
