//! The times of files. A program can set all of them here, so they never show that it has not written.

use std::fs::File;
use std::io;
use std::time::SystemTime;

use windows_sys::Win32::Foundation::ERROR_SHARING_VIOLATION;
use windows_sys::Win32::Storage::FileSystem::*;

use super::{reopen, with_rights};
use crate::sys::Writers;
use crate::sys::stat::Look;
use crate::time::Time;

pub(crate) fn has_true_ctime(_file: &File) -> bool {
    false
}

pub(crate) fn wait_out_tick(_file: &File, _changed: Time) {}

pub(crate) fn writers(file: &File) -> Writers {
    match reopen(file, FILE_GENERIC_READ, FILE_SHARE_READ | FILE_SHARE_DELETE, 0) {
        Ok(_) => Writers::None,
        Err(error) if error.raw_os_error() == Some(ERROR_SHARING_VIOLATION as i32) => Writers::Some,
        Err(_) => Writers::Unknown,
    }
}

pub(crate) fn expose_mapped_writes(_file: &File, _writers: Writers) {}

pub(crate) fn set_modified(file: &File, time: SystemTime) -> io::Result<()> {
    with_rights(file, FILE_WRITE_ATTRIBUTES, |file| file.set_modified(time))
}

pub(crate) fn mark_changed(file: &File) -> io::Result<()> {
    set_modified(file, file.metadata()?.modified()?)
}

pub(crate) fn mark_changed_unseen(file: &File) -> io::Result<()> {
    super::access::set_mode(file, file.stat()?.mode)
}

pub(crate) fn touch(file: &File) -> io::Result<()> {
    set_modified(file, SystemTime::now())
}
