//! Waiting for a condition itself, and never for ever.
//!
//! The unit tests include this file too.

#![allow(dead_code, reason = "each test binary uses its own share")]

use std::path::Path;
use std::process::{Child, ExitStatus};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// Far longer than any step of a test takes, even on a busy machine. Only a hang reaches it.
pub const PATIENCE: Duration = Duration::from_secs(300);

fn comes_true(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        sleep(Duration::from_millis(1));
    }
    true
}

/// Returns once `condition` holds, which `what` puts in words.
#[track_caller]
pub fn until(what: &str, condition: impl FnMut() -> bool) {
    assert!(comes_true(condition), "waited {PATIENCE:?} in vain until {what}");
}

/// Kills a `child` that does not end.
#[track_caller]
pub fn for_exit(mut child: Child) -> ExitStatus {
    let has_ended = comes_true(|| child.try_wait().unwrap().is_some());
    if !has_ended {
        child.kill().unwrap();
    }
    let status = child.wait().unwrap();
    assert!(has_ended, "a child process was still running after {PATIENCE:?}");
    status
}

/// Returns once a write on the file system of `folder` would get a later time than any so far.
#[track_caller]
pub fn for_clock_tick(folder: &Path) {
    let now = || tempfile::tempfile_in(folder).unwrap().metadata().unwrap().modified().unwrap();
    let before = now();
    until("the file system's clock ticks", || now() > before);
}
