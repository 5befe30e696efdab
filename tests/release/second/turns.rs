//! Tests that use files or sockets run one at a time, and for a bounded time.
//!
//! A process that one test starts holds every other test's open files until it execs. darn could
//! then find a writer on a file that its own test has closed.

use std::cell::OnceCell;
use std::io::{Write, stderr};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{process, thread};

/// Far longer than anything here takes, on any machine.
pub const PATIENCE: Duration = Duration::from_secs(300);

static TURNS: Mutex<()> = Mutex::new(());

struct Turn {
    _lock: MutexGuard<'static, ()>,
    /// Dropping it ends the watchdog.
    _watchdog: Sender<()>,
}

thread_local! {
    static TURN: OnceCell<Turn> = const { OnceCell::new() };
}

/// Waits until no other test has the turn, and keeps it until this test's thread ends.
pub fn take_turn() {
    TURN.with(|turn| {
        turn.get_or_init(|| Turn {
            _lock: TURNS.lock().unwrap_or_else(PoisonError::into_inner),
            _watchdog: start_watchdog(),
        });
    });
}

fn start_watchdog() -> Sender<()> {
    let test = thread::current().name().unwrap_or("a test").to_owned();
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || {
        if receiver.recv_timeout(2 * PATIENCE) == Err(RecvTimeoutError::Timeout) {
            _ = writeln!(stderr(), "{test} hangs");
            process::exit(101);
        }
    });
    sender
}
