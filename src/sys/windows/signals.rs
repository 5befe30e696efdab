//! Dying tidily, and stopping when asked.

use std::io::{self, Write};
use std::sync::LazyLock;

use windows_sys::Win32::System::Console::{CTRL_BREAK_EVENT, CTRL_C_EVENT, SetConsoleCtrlHandler};

use super::files::RENAMING;
use crate::Cancel;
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

/// From now on, the first Ctrl-C or Ctrl-Break only turns on the switch that is returned.
pub fn stop_on_signal() -> Cancel {
    static STOP: LazyLock<Cancel> = LazyLock::new(Cancel::new);
    /// The handler that was set last runs first. It returns whether the others are to be left out.
    extern "system" fn on_event(event: u32) -> i32 {
        let is_first_request =
            matches!(event, CTRL_C_EVENT | CTRL_BREAK_EVENT) && !STOP.is_cancelled();
        STOP.cancel();
        is_first_request.into()
    }
    // SAFETY: the handler is a function, and so lives as long as the process.
    unsafe { SetConsoleCtrlHandler(Some(on_event), 1) };
    STOP.clone()
}

/// There is no signal to die of, so the run ends with its exit code.
pub fn die_of_stop_signal() {}

/// Where a reader has gone. There is no signal to die of, so the run ends quietly with its exit code.
pub fn die_of_closed_pipe() {}

pub(in crate::sys) fn exit_at_once(line: &[u8], code: u8) -> ! {
    let _ = io::stderr().write_all(line);
    std::process::exit(code.into())
}
