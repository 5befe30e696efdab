//! Looking at files.

use std::fs::{File, Metadata};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::os::windows::io::AsRawHandle;
use std::path::Path;

use windows_sys::Win32::Foundation::ERROR_INVALID_HANDLE;
use windows_sys::Win32::Storage::FileSystem::*;

use super::check;
use crate::sys::stat::{FileKind, Stat};
use crate::time::Time;

const NOTHING: Stat = Stat {
    kind: FileKind::Other,
    len: 0,
    identity: None,
    links: 1,
    stored_len: 0,
    block_len: 4096,
    modified: Time(0, 0),
    changed: Time(0, 0),
    created: None,
    owner: u32::MAX,
    group: u32::MAX,
    mode: 0o644,
};

/// This tells neither which file it is nor when it changed.
impl From<&Metadata> for Stat {
    fn from(found: &Metadata) -> Self {
        let (kind, mode) = match found.file_type() {
            kind if kind.is_symlink() => (FileKind::Symlink, 0o777),
            kind if kind.is_dir() => (FileKind::Folder, 0o755),
            _ => (FileKind::File, if found.permissions().readonly() { 0o444 } else { 0o644 }),
        };
        let modified = found.modified().map_or(NOTHING.modified, Time::from);
        Self {
            kind,
            mode,
            len: found.len(),
            stored_len: found.len(),
            modified,
            changed: modified,
            created: found.created().ok().map(Time::from),
            ..NOTHING
        }
    }
}

pub(in crate::sys) fn of_file(file: &File) -> io::Result<Stat> {
    /// From 1601 to 1970.
    const SECONDS_BEFORE: i64 = 11_644_473_600;
    const TICKS: i64 = 10_000_000;
    let handle = file.as_raw_handle();
    // SAFETY: the handle is open, and the call takes no pointer.
    match unsafe { GetFileType(handle) } {
        FILE_TYPE_DISK => {}
        FILE_TYPE_PIPE => return Ok(Stat { kind: FileKind::Pipe, ..NOTHING }),
        _ => return Ok(NOTHING),
    }
    let found = match file.metadata() {
        // So Wine says of a file that a Unix shell has opened for it.
        Err(error) if error.raw_os_error() == Some(ERROR_INVALID_HANDLE as i32) => {
            return Ok(NOTHING);
        }
        found => Stat::from(&found?),
    };
    let (mut names, mut times) =
        (BY_HANDLE_FILE_INFORMATION::default(), FILE_BASIC_INFO::default());
    // SAFETY: the pointer is to a live value of the type that the call fills in.
    check(unsafe { GetFileInformationByHandle(handle, &raw mut names) })?;
    // SAFETY: the same, as the class and the length say. If it fails, the times stay zero, as they are on FAT.
    unsafe {
        GetFileInformationByHandleEx(
            handle,
            FileBasicInfo,
            (&raw mut times).cast(),
            size_of_val(&times) as u32,
        )
    };
    let changed =
        Time(times.ChangeTime / TICKS - SECONDS_BEFORE, (times.ChangeTime % TICKS * 100) as u32);
    // On ReFS only the 128-bit id is unique. Other file systems may not have one.
    let mut long_id = FILE_ID_INFO::default();
    // SAFETY: the pointer is to a live value of the type that the class and the length say.
    let has_long_id = unsafe {
        GetFileInformationByHandleEx(
            handle,
            FileIdInfo,
            (&raw mut long_id).cast(),
            size_of_val(&long_id) as u32,
        )
    } != 0;
    let number = if has_long_id {
        u128::from_le_bytes(long_id.FileId.Identifier)
    } else {
        u128::from(names.nFileIndexHigh) << 32 | u128::from(names.nFileIndexLow)
    };
    Ok(Stat {
        identity: Some((names.dwVolumeSerialNumber.into(), number)),
        links: names.nNumberOfLinks.into(),
        changed: if times.ChangeTime > 0 { changed } else { found.modified },
        ..found
    })
}

pub(in crate::sys) fn of_path(path: &Path, follows_link: bool) -> io::Result<Stat> {
    let flags =
        FILE_FLAG_BACKUP_SEMANTICS | if follows_link { 0 } else { FILE_FLAG_OPEN_REPARSE_POINT };
    match File::options().access_mode(FILE_READ_ATTRIBUTES).custom_flags(flags).open(path) {
        Ok(file) => of_file(&file),
        Err(error) if error.kind() == ErrorKind::NotFound => Err(error),
        // Its folder's listing may still tell.
        Err(_) => {
            Ok(Stat::from(&if follows_link { path.metadata() } else { path.symlink_metadata() }?))
        }
    }
}
