//! Outputs that the shell opened with `>>`.

use std::fs::File;

/// The regular file that `output` appends to, opened for reading. Only Linux can open it again without its name.
pub fn reopen_if_appending(_output: &File) -> Option<File> {
    #[cfg(target_os = "linux")]
    {
        use std::os::fd::AsRawFd;

        use rustix::fs::{OFlags, fcntl_getfl};

        let appends = fcntl_getfl(_output).ok()?.contains(OFlags::APPEND);
        (appends && _output.metadata().ok()?.is_file())
            .then(|| File::open(format!("/proc/self/fd/{}", _output.as_raw_fd())).ok())?
    }
    #[cfg(not(target_os = "linux"))]
    None
}
