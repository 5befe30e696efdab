//! Every kind of change to the disk on whose order safety depends. Tests watch them here, to put
//! crashes, power cuts and other programs in between.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::sys::errors::if_supported;
use crate::sys::files;
use crate::time::Time;

/// What is about to be done.
#[derive(Clone, Copy)]
#[cfg_attr(not(all(test, target_os = "linux")), expect(dead_code, reason = "only tests look"))]
pub(crate) enum Step<'a> {
    /// These bytes of a file are overwritten or cut off.
    Overwrite(u64, u64),
    /// A name is looked up. Only a test of what other users can do sees these.
    Look,
    /// Something that takes room.
    Allocate,
    Change,
    Sync(&'a File),
    SyncFolder,
}

#[cfg(test)]
pub(crate) use crate::testing::announce;

#[cfg(not(test))]
pub(crate) fn announce(_: Step) -> io::Result<()> {
    Ok(())
}

pub(crate) fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    announce(Step::Overwrite(offset, offset + bytes.len() as u64))?;
    files::write_all_at(file, bytes, offset)
}

pub(crate) fn set_len(file: &File, len: u64) -> io::Result<()> {
    announce(Step::Overwrite(len, u64::MAX))?;
    file.set_len(len)
}

/// Returns whether it was allowed: only a file's owner may, and not on every file system.
pub(crate) fn set_time(file: &File, time: Time) -> io::Result<bool> {
    announce(Step::Change)?;
    time.to_system().map_or(Ok(false), |time| if_supported(files::set_modified(file, time)))
}

pub(crate) fn sync(file: &File) -> io::Result<()> {
    announce(Step::Sync(file))?;
    files::sync(file)
}

/// Waits until `path` has its name on the disk, or has lost it.
pub(crate) fn sync_name(path: &Path) -> io::Result<()> {
    announce(Step::SyncFolder)?;
    files::sync_folder(folder_of(path))
}

/// Waits until the names in `folder` are on the disk.
pub(crate) fn sync_folder(folder: &super::place::Folder) -> io::Result<()> {
    announce(Step::SyncFolder)?;
    folder.dir().sync()
}

pub(crate) fn rename(from: &Path, to: &Path) -> io::Result<()> {
    announce(Step::Change)?;
    files::rename(from, to)
}

pub(crate) fn link(from: &Path, to: &Path) -> io::Result<()> {
    announce(Step::Change)?;
    fs::hard_link(from, to)
}

pub(crate) fn remove(path: &Path) -> io::Result<()> {
    announce(Step::Change)?;
    fs::remove_file(path)
}

pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
