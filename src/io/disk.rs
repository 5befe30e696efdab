//! Every kind of change to the disk on whose order safety depends. Tests watch them here, to put
//! crashes, power cuts and other programs in between.

use std::fs::File;
use std::io;

use super::place::{Folder, Place, if_found};
use crate::sys::errors::if_supported;
use crate::sys::{files, times};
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
    time.to_system().map_or(Ok(false), |time| if_supported(times::set_modified(file, time)))
}

pub(crate) fn sync(file: &File) -> io::Result<()> {
    announce(Step::Sync(file))?;
    files::sync(file)
}

/// Waits until the names in `folder` are on the disk.
pub(crate) fn sync_folder(folder: &Folder) -> io::Result<()> {
    announce(Step::SyncFolder)?;
    folder.dir().sync()
}

/// Renames a file, over any that has the new name.
pub(crate) fn rename(from: &Place, to: &Place) -> io::Result<()> {
    announce(Step::Change)?;
    from.dir().rename(from.name(), to.dir(), to.name())
}

/// Gives an open file one more name, which must be free.
pub(crate) fn link(file: &File, place: &Place) -> io::Result<()> {
    announce(Step::Change)?;
    place.dir().name(file, place.name())
}

pub(crate) fn remove(place: &Place) -> io::Result<()> {
    announce(Step::Change)?;
    place.dir().remove(place.name())
}

pub(crate) fn remove_if_there(place: &Place) -> io::Result<()> {
    if_found(remove(place)).map(drop)
}

/// Makes a folder that only this user can enter, and opens it. The name is not yet synced.
pub(crate) fn make_folder(place: &Place) -> io::Result<Folder> {
    announce(Step::Allocate)?;
    place.dir().make_private_folder(place.name())?;
    let folder = place.enter()?;
    // Another user may have renamed some other folder to this name, which must not be given away.
    if folder.dir().list()?.is_empty() {
        Ok(folder)
    } else {
        Err(io::ErrorKind::AlreadyExists.into())
    }
}

pub(crate) fn remove_folder(place: &Place) -> io::Result<()> {
    announce(Step::Change)?;
    place.dir().remove_folder(place.name())
}

/// Fails at once if `len` more bytes cannot fit, so that hours are not spent on filling the disk.
pub(crate) fn require_room(folder: &Folder, len: u64) -> io::Result<()> {
    /// Less is written quickly, and may fit in what a file system reserves or compresses.
    const WORTH_ASKING: u64 = 256 << 20;
    match (len > WORTH_ASKING).then(|| folder.dir().free_bytes()).flatten() {
        Some(free) if free < len => {
            let cause =
                format!("it needs {} MiB, and {} MiB are free", len.div_ceil(1 << 20), free >> 20);
            Err(io::Error::new(io::ErrorKind::StorageFull, cause))
        }
        _ => Ok(()),
    }
}
