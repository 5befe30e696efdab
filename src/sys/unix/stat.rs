//! Looking at files.

use std::fs::{File, Metadata};
use std::io;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use crate::sys::stat::{FileKind, Stat};
use crate::time::Time;

impl From<&Metadata> for Stat {
    fn from(found: &Metadata) -> Self {
        let kind = match found.file_type() {
            kind if kind.is_file() => FileKind::File,
            kind if kind.is_dir() => FileKind::Folder,
            kind if kind.is_symlink() => FileKind::Symlink,
            kind if kind.is_fifo() => FileKind::Pipe,
            kind if kind.is_block_device() => FileKind::Disk(found.rdev()),
            _ => FileKind::Other,
        };
        Self {
            kind,
            len: found.len(),
            identity: Some((found.dev(), found.ino().into())),
            links: found.nlink(),
            stored_len: found.blocks().saturating_mul(512),
            block_len: found.blksize(),
            modified: Time(found.mtime(), found.mtime_nsec() as u32),
            changed: Time(found.ctime(), found.ctime_nsec() as u32),
            created: found.created().ok().map(Time::from),
            owner: found.uid(),
            group: found.gid(),
            mode: found.mode() as u16 & 0o7777,
        }
    }
}

#[allow(clippy::unnecessary_cast, reason = "the types of these fields differ between systems")]
pub(super) fn of_raw(found: &rustix::fs::Stat) -> Stat {
    use rustix::fs::FileType;
    let kind = match FileType::from_raw_mode(found.st_mode as _) {
        FileType::RegularFile => FileKind::File,
        FileType::Directory => FileKind::Folder,
        FileType::Symlink => FileKind::Symlink,
        FileType::Fifo => FileKind::Pipe,
        FileType::BlockDevice => FileKind::Disk(found.st_rdev as u64),
        _ => FileKind::Other,
    };
    Stat {
        kind,
        len: found.st_size as u64,
        identity: Some((found.st_dev as u64, found.st_ino.into())),
        links: found.st_nlink as u64,
        stored_len: (found.st_blocks as u64).saturating_mul(512),
        block_len: found.st_blksize as u64,
        modified: Time(found.st_mtime as i64, found.st_mtime_nsec as u32),
        changed: Time(found.st_ctime as i64, found.st_ctime_nsec as u32),
        created: None,
        owner: found.st_uid,
        group: found.st_gid,
        mode: found.st_mode as u16 & 0o7777,
    }
}

pub(in crate::sys) fn of_file(file: &File) -> io::Result<Stat> {
    Ok(Stat::from(&file.metadata()?))
}

pub(in crate::sys) fn of_path(path: &Path, follows_link: bool) -> io::Result<Stat> {
    Ok(Stat::from(&if follows_link { path.metadata() } else { path.symlink_metadata() }?))
}
