//! Dying tidily.

use std::ffi::c_int;
use std::{mem, ptr};

use libc::{SIG_DFL, sighandler_t};

use crate::sys::partial;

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
    // function passed is `on_fatal_signal`, which makes only calls that a handler may.
    unsafe {
        let (mut new, mut old): (libc::sigaction, libc::sigaction) = mem::zeroed();
        new.sa_sigaction = handler.unwrap_or(SIG_DFL);
        new.sa_flags = libc::SA_ONSTACK;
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
