//! The one place where a test is passed over, so that the run's output always says so.
//!
//! The unit tests and the kernels' tests include this file too.

#![allow(dead_code, reason = "each test binary uses its own share")]

use std::fmt::Display;
use std::io::{Write, stderr};
use std::{env, thread};

use darn_kernels::Backend;

/// Says that the current test, or a part of it, is passed over for want of a tool or a right.
///
/// # Panics
/// If `DARN_TEST_ALL` is set.
#[track_caller]
pub fn for_want_of(need: impl Display) {
    assert!(env::var_os("DARN_TEST_ALL").is_none(), "DARN_TEST_ALL is set, and this needs {need}");
    announce(need);
}

/// As [`for_want_of`], for what cannot be installed, so that `DARN_TEST_ALL` does not demand it.
pub fn announce(need: impl Display) {
    let thread = thread::current();
    let line = format!("SKIPPED {}: needs {need}\n", thread.name().unwrap_or("a test"));
    // libtest captures `eprintln!`, and shows it only for a test that fails.
    _ = stderr().write_all(line.as_bytes());
}

/// Names the back ends of this architecture that no test runs, since the CPU lacks them.
pub fn announce_absent_back_ends() {
    let compiled: &[&str] = match env::consts::ARCH {
        "x86_64" => &["scalar", "ssse3", "avx2", "gfni"],
        "aarch64" if cfg!(target_endian = "little") => &["scalar", "neon"],
        _ => &["scalar"],
    };
    for backend in Backend::available() {
        assert!(compiled.contains(&backend.name()), "add {} to this list", backend.name());
    }
    for name in compiled.iter().filter(|name| Backend::named(name).is_none()) {
        announce(format_args!("a CPU with {name}; every test leaves that back end out"));
    }
}
