//! Looking at files.

use std::fs::{DirEntry, File, Metadata};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use crate::sys::stat::{Kind, Stat};
use crate::time::Time;

impl From<&Metadata> for Stat {
    fn from(found: &Metadata) -> Self {
        let kind = match found.file_type() {
            kind if kind.is_file() => Kind::File,
            kind if kind.is_dir() => Kind::Folder,
            kind if kind.is_symlink() => Kind::Link,
            kind if kind.is_fifo() => Kind::Pipe,
            kind if kind.is_block_device() => Kind::Disk(found.rdev()),
            _ => Kind::Other,
        };
        Self {
            kind,
            len: found.len(),
            identity: Some((found.dev(), found.ino())),
            modified: Time(found.mtime(), found.mtime_nsec() as u32),
            changed: Time(found.ctime(), found.ctime_nsec() as u32),
            created: found.created().ok().map(Time::from),
            owner: found.uid(),
            group: found.gid(),
            mode: found.mode() as u16 & 0o7777,
        }
    }
}

pub(in crate::sys) fn of_file(file: &File) -> io::Result<Stat> {
    Ok(Stat::from(&file.metadata()?))
}

pub(in crate::sys) fn of_path(path: &Path, follows_link: bool) -> io::Result<Stat> {
    Ok(Stat::from(&if follows_link { path.metadata() } else { path.symlink_metadata() }?))
}

pub(in crate::sys) fn of_entry(entry: &DirEntry) -> io::Result<Stat> {
    Ok(Stat::from(&entry.metadata()?))
}
