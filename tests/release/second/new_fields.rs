//! The JSON fields that the second release added. An object may always have more.

use serde_json::Value;

use crate::fields::{self, counts, flags, list, numbers, strings};

#[track_caller]
pub fn report(object: &Value) {
    fields::report(object);
    flags(object, "out_of_order over_an_older_stream description_lost");
}

#[track_caller]
pub fn sidecar_report(object: &Value) {
    fields::sidecar_report(object);
    report(object);
    flags(object, "appended maybe_written");
}

#[track_caller]
pub fn undo_info(object: &Value) {
    counts(object, "undo_records undo_bytes");
}

#[track_caller]
pub fn set_report(object: &Value) {
    counts(object, "files data_bytes parity_bytes");
    flags(object, "parity_damaged updated");
    numbers(object, "worst_load");
    undo_info(object);
    for entry in list(&object["entries"]) {
        strings(entry, "path status");
        flags(entry, "maybe_written edited kept_old_content");
    }
}

#[track_caller]
pub fn set_info(object: &Value) {
    counts(object, "files data_bytes parity_bytes tables data_rows parity_rows burst_bytes");
    numbers(object, "overhead");
    assert!(list(&object["exclude"]).iter().all(Value::is_string), "{object}");
}

#[track_caller]
pub fn sent(object: &Value) {
    counts(object, "data_bytes encoded_bytes datagrams refused_datagrams");
}

#[track_caller]
pub fn link_report(object: &Value) {
    report(object);
    counts(object, "datagrams lost_datagrams repeated_datagrams junk_datagrams foreign_datagrams");
    flags(object, "timed_out");
    let overflows = object.get("overflows");
    assert!(overflows.is_some_and(|count| count.is_u64() || count.is_null()), "{object}");
}

/// Asserts that `object` has the commands that settle a doubt.
#[track_caller]
pub fn commands(object: &Value) {
    let commands = list(&object["commands"]);
    assert!(commands.len() >= 2 && commands.iter().all(Value::is_string), "{object}");
}

/// The entry for `path` in the report of a set.
#[track_caller]
pub fn entry<'a>(report: &'a Value, path: &str) -> &'a Value {
    let found = list(&report["entries"]).iter().find(|entry| entry["path"] == path);
    found.unwrap_or_else(|| panic!("no entry for {path} in {report}"))
}
