//! An open folder, and the calls that act on one name in it.
//!
//! Win32 has no calls relative to a handle. So a folder is held open without `FILE_SHARE_DELETE`, which
//! keeps it and the folders above it from being renamed, and its path then stays good.

use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::fs::{OpenOptionsExt, symlink_dir, symlink_file};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use windows_sys::Win32::Storage::FileSystem::*;

use super::files::RENAMING;
use super::{check, names};
use crate::sys::crew::lock;
use crate::sys::errors::if_supported;
use crate::sys::stat::{FileKind, Look, Stat};

#[derive(Debug)]
pub(crate) struct Dir {
    path: PathBuf,
    handle: File,
}

impl Dir {
    fn pin(path: PathBuf, flags: u32) -> io::Result<Self> {
        let open = |rights| {
            File::options()
                .access_mode(rights)
                .share_mode(FILE_SHARE_READ | FILE_SHARE_WRITE)
                .custom_flags(FILE_FLAG_BACKUP_SEMANTICS | flags)
                .open(&path)
        };
        // Sharing is enforced only for a handle with a right to the content.
        let handle = open(FILE_READ_ATTRIBUTES | FILE_LIST_DIRECTORY)
            .or_else(|_| open(FILE_READ_ATTRIBUTES))?;
        if !handle.stat()?.is_dir() {
            return Err(ErrorKind::NotADirectory.into());
        }
        Ok(Self { path, handle })
    }

    /// The path of `name`. Windows would take some names for paths, streams or devices.
    fn path_of(&self, name: &OsStr) -> io::Result<PathBuf> {
        if !names::can_hold(names::to_bytes(name)) {
            let cause = "this system cannot hold its name";
            return Err(io::Error::new(ErrorKind::InvalidFilename, cause));
        }
        Ok(self.path.join(name))
    }

    /// The path of a file that is no symbolic link. Files that a cloud keeps are reparse points too,
    /// and must be followed.
    fn path_of_file(&self, name: &OsStr) -> io::Result<PathBuf> {
        let path = self.path_of(name)?;
        if path.is_symlink() { Err(io::Error::other("it is a symbolic link")) } else { Ok(path) }
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        Self::pin(std::path::absolute(path)?, 0)
    }

    pub fn follow(&self, path: &Path) -> io::Result<Self> {
        Self::open(&self.path.join(path))
    }

    pub fn subfolder(&self, name: &OsStr) -> io::Result<Self> {
        let folder = Self::pin(self.path_of(name)?, FILE_FLAG_OPEN_REPARSE_POINT)?;
        // A short name such as DPAR~1 is a second name for another folder.
        if names::to_bytes(name).contains(&b'~') {
            let long = fs::canonicalize(&folder.path)?;
            if long.file_name().is_none_or(|long| !long.eq_ignore_ascii_case(name)) {
                return Err(io::Error::other("its name is the short name of another folder"));
            }
        }
        Ok(folder)
    }

    pub fn folder_beneath(&self, path: &[u8]) -> io::Result<Self> {
        let mut steps = path.split(|&byte| byte == b'/');
        let first = self.subfolder(&names::to_name(steps.next().unwrap_or_default())?)?;
        steps.try_fold(first, |folder, name| folder.subfolder(&names::to_name(name)?))
    }

    pub fn file_beneath(&self, path: &[u8]) -> io::Result<File> {
        match path.iter().rposition(|&byte| byte == b'/') {
            Some(slash) => self
                .folder_beneath(&path[..slash])?
                .open_to_read(&names::to_name(&path[slash + 1..])?),
            None => self.open_to_read(&names::to_name(path)?),
        }
    }

    pub fn as_file(&self) -> io::Result<File> {
        let open = |rights| {
            File::options()
                .access_mode(rights | READ_CONTROL)
                .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
                .open(&self.path)
        };
        open(FILE_READ_ATTRIBUTES | FILE_WRITE_ATTRIBUTES).or_else(|_| open(FILE_READ_ATTRIBUTES))
    }

    pub fn list(&self) -> io::Result<Vec<(OsString, Option<FileKind>)>> {
        fs::read_dir(&self.path)?.map(|entry| Ok((entry?.file_name(), None))).collect()
    }

    pub fn stat_of(&self, name: &OsStr) -> io::Result<Stat> {
        self.path_of(name)?.stat_itself()
    }

    pub fn read_link(&self, name: &OsStr) -> io::Result<PathBuf> {
        fs::read_link(self.path_of(name)?)
    }

    pub fn open_to_read(&self, name: &OsStr) -> io::Result<File> {
        File::open(self.path_of_file(name)?)
    }

    pub fn open_to_write(&self, name: &OsStr) -> io::Result<File> {
        File::options().read(true).write(true).open(self.path_of_file(name)?)
    }

    /// No other program can write the file meanwhile.
    pub fn open_to_mend(&self, name: &OsStr, _found: &Stat) -> io::Result<File> {
        File::options()
            .read(true)
            .write(true)
            .share_mode(FILE_SHARE_READ | FILE_SHARE_DELETE)
            .open(self.path_of_file(name)?)
    }

    pub fn create_private(&self, name: &OsStr) -> io::Result<File> {
        File::options().read(true).write(true).create_new(true).open(self.path_of(name)?)
    }

    pub fn create_nameless(&self) -> Option<File> {
        None
    }

    pub fn name(&self, _file: &File, _name: &OsStr) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    /// Only NTFS renames over a file that is open, and not over a read-only one. Such a file is first
    /// moved aside. A crash just then leaves it there, under a name that darn never removes.
    pub fn rename(&self, from: &OsStr, to: &Self, name: &OsStr) -> io::Result<()> {
        let source = self.path_of(from)?;
        let target = to.path_of(name)?;
        let Err(refusal) = fs::rename(&source, &target) else { return Ok(()) };
        if !target.stat_itself().is_ok_and(|found| found.is_file()) || source.stat_itself().is_err()
        {
            return Err(refusal);
        }
        let _renaming = lock(&RENAMING);
        let moved = tempfile::Builder::new()
            .prefix("replaced-by-darn-")
            .disable_cleanup(true)
            .make_in(&to.path, |aside| move_new(&target, aside));
        let Ok(aside) = moved else { return Err(refusal) };
        match move_new(&source, &target) {
            Ok(()) => remove(aside.path()),
            Err(error) => move_new(aside.path(), &target).and(Err(error)),
        }
    }

    pub fn rename_new(&self, from: &OsStr, name: &OsStr) -> io::Result<()> {
        move_new(&self.path_of(from)?, &self.path_of(name)?)
    }

    pub fn remove(&self, name: &OsStr) -> io::Result<()> {
        remove(&self.path_of(name)?)
    }

    pub fn make_private_folder(&self, name: &OsStr) -> io::Result<()> {
        fs::create_dir(self.path_of(name)?)
    }

    pub fn make_folder(&self, name: &OsStr) -> io::Result<()> {
        fs::create_dir(self.path_of(name)?)
    }

    pub fn remove_folder(&self, name: &OsStr) -> io::Result<()> {
        fs::remove_dir(self.path_of(name)?)
    }

    /// It takes a privilege, or Developer Mode. The link's time is not set. Its target is not looked
    /// at, since that may be a share, to which Windows would offer the user's credentials.
    pub fn make_symlink(&self, name: &OsStr, link: &crate::sys::Symlink) -> io::Result<()> {
        let path = self.path_of(name)?;
        let target = names::to_target(link.target)?;
        if link.leads_to_folder { symlink_dir(target, path) } else { symlink_file(target, path) }
    }

    pub fn sync(&self) -> io::Result<()> {
        let folder = File::options()
            .access_mode(FILE_GENERIC_WRITE)
            .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
            .open(&self.path);
        // Not every file system lets a folder be opened so, or flushed.
        folder.map_or(Ok(()), |folder| if_supported(folder.sync_all()).map(drop))
    }

    pub fn free_bytes(&self) -> Option<u64> {
        let path = RawName::of(&self.path.join("")).ok()?;
        let mut free = 0;
        let unwanted = std::ptr::null_mut();
        // SAFETY: the path is a live string that ends in a zero, and the other pointers are to a
        // live integer or are null, as they may be.
        check(unsafe { GetDiskFreeSpaceExW(path.0.as_ptr(), &raw mut free, unwanted, unwanted) })
            .ok()
            .map(|()| free)
    }
}

impl Look for Dir {
    fn stat(&self) -> io::Result<Stat> {
        self.handle.stat()
    }
}

/// A read-only file must be made writable first.
fn remove(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied && !path.is_symlink() => {
            super::access::set_mode(&File::open(path)?, 0o644).and_then(|()| fs::remove_file(path))
        }
        outcome => outcome,
    }
}

fn move_new(from: &Path, to: &Path) -> io::Result<()> {
    let from = RawName::of(from)?;
    let to = RawName::of(to)?;
    // SAFETY: both are live strings that end in a zero.
    check(unsafe { MoveFileExW(from.0.as_ptr(), to.0.as_ptr(), MOVEFILE_WRITE_THROUGH) })
}

/// A path in the form that the system takes at any length.
pub(in crate::sys) struct RawName(Vec<u16>);

impl RawName {
    pub fn new(dir: &Arc<Dir>, name: &OsStr) -> io::Result<Self> {
        Self::of(&dir.path_of(name)?)
    }

    fn of(path: &Path) -> io::Result<Self> {
        let path = std::path::absolute(path)?;
        let units = path.as_os_str().encode_wide().chain([0]);
        let (prefix, skip) = match path.as_os_str().as_encoded_bytes() {
            [b'\\', b'\\', b'?' | b'.', b'\\', ..] => ("", 0),
            [b'\\', b'\\', ..] => (r"\\?\UNC", 1),
            _ => (r"\\?\", 0),
        };
        Ok(Self(prefix.encode_utf16().chain(units.skip(skip)).collect()))
    }

    /// A file that is open goes when the process does.
    pub fn remove(&self) {
        // SAFETY: it is a live string that ends in a zero.
        unsafe {
            SetFileAttributesW(self.0.as_ptr(), FILE_ATTRIBUTE_NORMAL);
            DeleteFileW(self.0.as_ptr());
        }
    }
}
