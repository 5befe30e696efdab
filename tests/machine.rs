//! Names what this machine lacks, where darn then falls back by itself. The other tests pass there
//! without having run that code.

#[path = "common/skip.rs"]
mod skip;

#[test]
fn back_ends() {
    skip::announce_absent_back_ends();
}

#[cfg(all(target_os = "linux", any(target_arch = "x86_64", target_arch = "aarch64")))]
#[test]
fn io_uring() {
    match io_uring::IoUring::new(1) {
        Ok(ring) if ring.params().is_feature_rw_cur_pos() => {}
        Ok(_) => skip::announce("the io_uring of Linux 5.6; every test reads without it"),
        Err(error) => {
            skip::announce(format_args!("io_uring ({error}); every test reads without it"))
        }
    }
}

#[cfg(target_os = "linux")]
#[test]
fn direct_io() {
    use std::os::unix::fs::OpenOptionsExt;

    let file = tempfile::NamedTempFile::new().unwrap();
    let opened = std::fs::File::options().read(true).custom_flags(libc::O_DIRECT).open(&file);
    if let Err(error) = opened {
        skip::announce(format_args!("O_DIRECT in TMPDIR ({error}); tests there read the cache"));
    }
}
