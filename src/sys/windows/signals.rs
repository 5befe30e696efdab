//! Dying tidily.

use std::io::{self, Write};

use windows_sys::Win32::System::Console::SetConsoleCtrlHandler;

use super::files::RENAMING;
use crate::sys::crew::lock;
use crate::sys::partial;

/// From now on, Ctrl-C and the closing of the console first remove the files that are half written.
pub fn remove_partial_files_on_signal() {
    /// It runs on a thread of its own, and leaves the ending of the process to the next handler.
    extern "system" fn on_event(_event: u32) -> i32 {
        std::mem::forget(lock(&RENAMING));
        partial::remove_all();
        0
    }
    // SAFETY: the handler is a function, and so lives as long as the process.
    unsafe { SetConsoleCtrlHandler(Some(on_event), 1) };
}

/// Where a reader has gone. There is no signal to die of, so the run ends quietly with its exit code.
pub fn die_of_closed_pipe() {}

pub(in crate::sys) fn exit_at_once(line: &[u8], code: u8) -> ! {
    let _ = io::stderr().write_all(line);
    std::process::exit(code.into())
}
