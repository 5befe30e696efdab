//! Dying tidily, and stopping when asked.

use std::ffi::c_int;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicI32, AtomicU32};
use std::{mem, ptr};

use libc::{SIG_DFL, sighandler_t};

use crate::Cancel;
use crate::sys::partial;

/// Signals within this many seconds are one request to stop: `timeout` sends its signal twice.
const ONE_REQUEST_SECONDS: u32 = 2;

static STOP: OnceLock<Cancel> = OnceLock::new();

/// The signal that asked to stop, or 0, and the second at which it came.
static STOP_SIGNAL: AtomicI32 = AtomicI32::new(0);
static STOP_SECOND: AtomicU32 = AtomicU32::new(0);

/// From now on, any signal that ends the process first removes the files that are half written, and
/// a limit on the size of files is an error like a full disk.
pub fn remove_partial_files_on_signal() {
    use libc::*;
    let posix = [
        SIGHUP, SIGINT, SIGQUIT, SIGILL, SIGTRAP, SIGABRT, SIGBUS, SIGFPE, SIGUSR1, SIGSEGV,
        SIGUSR2, SIGALRM, SIGTERM, SIGXCPU, SIGVTALRM, SIGPROF, SIGSYS,
    ];
    #[cfg(target_os = "linux")]
    let others = [SIGIO, SIGPWR, SIGSTKFLT].into_iter().chain(SIGRTMIN()..=SIGRTMAX());
    #[cfg(not(target_os = "linux"))]
    let others = [SIGEMT];
    for signal in posix.into_iter().chain(others) {
        // One that is ignored, as under `nohup`, or has a profiler's handler, ends nothing. Rust's
        // own handlers for faults only add a message.
        let handler = swap_handler(signal, None);
        if handler == SIG_DFL || handler != SIG_IGN && [SIGSEGV, SIGBUS].contains(&signal) {
            swap_handler(signal, Some(on_fatal_signal as *const () as sighandler_t));
        }
    }
    swap_handler(SIGXFSZ, Some(SIG_IGN));
}

/// From now on, SIGTERM and SIGINT only turn on the switch that is returned. A later one ends the process at once.
pub fn stop_on_signal() -> Cancel {
    let stop = STOP.get_or_init(Cancel::new).clone();
    for signal in [libc::SIGTERM, libc::SIGINT] {
        if swap_handler(signal, None) != libc::SIG_IGN {
            swap_handler(signal, Some(on_stop_signal as *const () as sighandler_t));
        }
    }
    stop
}

/// Dies of the signal that asked to stop, if one did, so that the parent knows that the work was not finished.
pub fn die_of_stop_signal() {
    if let signal @ 1.. = STOP_SIGNAL.load(SeqCst) {
        on_fatal_signal(signal);
    }
}

extern "C" fn on_stop_signal(signal: c_int) {
    // SAFETY: `time` takes a null pointer, and may be called in a handler.
    let second = unsafe { libc::time(ptr::null_mut()) } as u32;
    if STOP_SIGNAL.load(SeqCst) == 0 {
        STOP_SECOND.store(second, SeqCst);
        STOP_SIGNAL.store(signal, SeqCst);
        STOP.get().inspect(|stop| stop.cancel());
    } else if second.abs_diff(STOP_SECOND.load(SeqCst)) >= ONE_REQUEST_SECONDS {
        on_fatal_signal(signal);
    }
}

/// Ends as `cat` does when its reader has gone: quietly, and not with success.
pub fn die_of_closed_pipe() {
    on_fatal_signal(libc::SIGPIPE);
}

extern "C" fn on_fatal_signal(signal: c_int) {
    partial::remove_all();
    swap_handler(signal, Some(SIG_DFL));
    // SAFETY: `raise` takes no pointer, and may be called in a handler.
    unsafe { libc::raise(signal) };
}

/// Returns the handler that was in place.
fn swap_handler(signal: c_int, handler: Option<sighandler_t>) -> sighandler_t {
    // SAFETY: all zeros is a valid `sigaction`, and the pointers are null or to live ones. The only
    // functions passed are this module's handlers, which make only calls that a handler may.
    unsafe {
        let (mut new, mut old): (libc::sigaction, libc::sigaction) = mem::zeroed();
        new.sa_sigaction = handler.unwrap_or(SIG_DFL);
        new.sa_flags = libc::SA_ONSTACK | libc::SA_RESTART;
        libc::sigaction(signal, handler.map_or(ptr::null(), |_| &raw const new), &raw mut old);
        old.sa_sigaction
    }
}

/// Writes `line` to stderr and exits, with no use of memory.
pub(in crate::sys) fn exit_at_once(line: &[u8], code: u8) -> ! {
    // SAFETY: the pointer is to a live buffer of that length. `_exit` runs nothing more.
    unsafe {
        libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len());
        libc::_exit(code.into())
    }
}
