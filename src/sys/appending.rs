//! Outputs that the shell opened with `>>`.

use std::fs::File;

/// Whether `output` was opened with `O_APPEND`.
pub(crate) fn is_appending(_output: &File) -> bool {
    #[cfg(unix)]
    return rustix::fs::fcntl_getfl(_output)
        .is_ok_and(|flags| flags.contains(rustix::fs::OFlags::APPEND));
    #[cfg(not(unix))]
    false
}

/// The regular file that `output` appends to, opened for reading. Only Linux can open it again without its name.
pub fn reopen_if_appending(_output: &File) -> Option<File> {
    #[cfg(target_os = "linux")]
    {
        use std::os::fd::AsRawFd;

        (is_appending(_output) && _output.metadata().ok()?.is_file())
            .then(|| File::open(format!("/proc/self/fd/{}", _output.as_raw_fd())).ok())?
    }
    #[cfg(not(target_os = "linux"))]
    None
}
