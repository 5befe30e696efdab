//! These tests stand for programs and scripts written against the second release, commit b47f777,
//! which must keep working. They hold what is new since the first. They are never edited: if one
//! fails or does not compile, the change that broke it is wrong. Tests of anything newer belong in
//! another target. Those of the Python package are in `python`.
//!
//! They leave room for what a later release may change:
//! - the wording of messages and of advised commands, and the names of files inside a set's `.dpar`;
//! - added fields, entries, statuses, options and undo steps, and work that this release refused;
//! - what `protect` and `scrub` do with a set's missing and overwritten files;
//! - the evidence on which `scrub` mends a user's file.

// A later deprecation or a new lint must not call for an edit.
#![allow(deprecated, unused_must_use, clippy::all)]

#[allow(dead_code)]
#[path = "../fields.rs"]
mod fields;
#[allow(dead_code)]
#[path = "../fixtures.rs"]
mod fixtures;
#[allow(dead_code)]
#[path = "../commands/run.rs"]
mod run;

mod folders;
mod new_fields;
mod stored;
mod tap;
mod turns;

mod library {
    mod errors;
    mod laboratory;
    mod links;
    mod sets;
    mod sidecars;
    mod streams;
    mod traits;
}

mod commands {
    mod general;
    mod links;
    mod scrub;
    mod sets;
    mod sidecars;
    mod sim;
    mod streams;
}
