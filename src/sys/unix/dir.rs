//! An open folder, and the calls that act on one name in it.
//!
//! A path is resolved anew by every call, so another user can make it lead elsewhere between two calls.
//! A handle cannot be redirected. Only [`Dir::open`] and [`Dir::follow`] follow symbolic links.

use std::ffi::{CString, OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{self, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};

use super::files;
use crate::sys::errors::{if_supported, is_unsupported};
use crate::sys::stat::{FileKind, Look, Stat};
use crate::time::Time;

/// Opens a folder only to reach what is in it, which takes no right to list it.
#[cfg(target_os = "linux")]
const SEARCH: OFlags = OFlags::PATH.union(OFlags::DIRECTORY);
#[cfg(not(target_os = "linux"))]
const SEARCH: OFlags = OFlags::RDONLY.union(OFlags::DIRECTORY);

/// Follows no symbolic link, waits for no FIFO or lease, and adopts no terminal.
const ITSELF: OFlags = OFlags::NOFOLLOW.union(OFlags::NONBLOCK).union(OFlags::NOCTTY);

const PRIVATE: Mode = Mode::RUSR.union(Mode::WUSR);

#[derive(Debug)]
pub(crate) struct Dir(File);

fn open_at(dir: impl AsFd, path: &OsStr, flags: OFlags, mode: Mode) -> io::Result<File> {
    let open = || fs::openat(&dir, path, flags | OFlags::CLOEXEC, mode);
    Ok(rustix::io::retry_on_intr(open)?.into())
}

fn open_to_search(dir: impl AsFd, path: &OsStr, more: OFlags) -> io::Result<Dir> {
    let opened = open_at(&dir, path, SEARCH | more, Mode::empty());
    #[cfg(any(target_vendor = "apple", target_os = "freebsd"))]
    if opened.as_ref().is_err_and(|error| error.kind() == ErrorKind::PermissionDenied) {
        let search = OFlags::from_bits_retain(libc::O_SEARCH as _);
        return open_at(&dir, path, search | more, Mode::empty()).or(opened).map(Dir);
    }
    opened.map(Dir)
}

/// Refuses what would lead out of the folder.
fn single(name: &OsStr) -> io::Result<&OsStr> {
    if name == ".." || name.as_bytes().contains(&b'/') {
        return Err(io::Error::new(ErrorKind::InvalidFilename, "it is not a single name"));
    }
    Ok(name)
}

impl Dir {
    /// Opens a folder that the user has named.
    pub fn open(path: &Path) -> io::Result<Self> {
        open_to_search(fs::CWD, path.as_os_str(), OFlags::empty())
    }

    /// Opens the folder at `path` from this one, wherever that leads.
    pub fn follow(&self, path: &Path) -> io::Result<Self> {
        open_to_search(&self.0, path.as_os_str(), OFlags::empty())
    }

    pub fn subfolder(&self, name: &OsStr) -> io::Result<Self> {
        open_to_search(&self.0, single(name)?, OFlags::NOFOLLOW)
    }

    /// Opens the folder at `path`, whose names are parted by `/`, through no link and no `..`.
    pub fn folder_beneath(&self, path: &[u8]) -> io::Result<Self> {
        if let Some(opened) = self.in_one_call(path, SEARCH) {
            return opened.map(Self);
        }
        let mut names = path.split(|&byte| byte == b'/').map(OsStr::from_bytes);
        let first = self.subfolder(names.next().unwrap_or_default())?;
        names.try_fold(first, |folder, name| folder.subfolder(name))
    }

    /// Opens a file to read, likewise.
    pub fn file_beneath(&self, path: &[u8]) -> io::Result<File> {
        let Some(slash) = path.iter().rposition(|&byte| byte == b'/') else {
            return self.open_to_read(OsStr::from_bytes(path));
        };
        self.in_one_call(path, OFlags::RDONLY | ITSELF).unwrap_or_else(|| {
            let name = OsStr::from_bytes(&path[slash + 1..]);
            self.folder_beneath(&path[..slash])?.open_to_read(name)
        })
    }

    /// `None` where `openat2` is missing, filtered or cannot take so long a path.
    fn in_one_call(&self, _path: &[u8], _flags: OFlags) -> Option<io::Result<File>> {
        #[cfg(target_os = "linux")]
        {
            use rustix::io::Errno;
            let resolve = fs::ResolveFlags::BENEATH | fs::ResolveFlags::NO_SYMLINKS;
            match fs::openat2(&self.0, _path, _flags | OFlags::CLOEXEC, Mode::empty(), resolve) {
                Err(Errno::NOSYS | Errno::PERM | Errno::NAMETOOLONG | Errno::AGAIN) => None,
                Err(Errno::INTR) => None,
                opened => Some(opened.map(File::from).map_err(io::Error::from)),
            }
        }
        #[cfg(not(target_os = "linux"))]
        None
    }

    /// The folder as a file, to list, sync or lock it, or to change its mode.
    pub fn as_file(&self) -> io::Result<File> {
        open_at(&self.0, ".".as_ref(), OFlags::RDONLY | OFlags::DIRECTORY, Mode::empty())
    }

    /// Each name, with its kind if the listing says.
    pub fn list(&self) -> io::Result<Vec<(OsString, Option<FileKind>)>> {
        let mut names = Vec::new();
        for entry in fs::Dir::new(self.as_file()?)? {
            let entry = entry?;
            let name = OsStr::from_bytes(entry.file_name().to_bytes());
            let kind = match entry.file_type() {
                FileType::RegularFile => Some(FileKind::File),
                FileType::Directory => Some(FileKind::Folder),
                FileType::Symlink => Some(FileKind::Symlink),
                FileType::Unknown => None,
                _ => Some(FileKind::Other),
            };
            if name != "." && name != ".." {
                names.push((name.into(), kind));
            }
        }
        Ok(names)
    }

    pub fn stat_of(&self, name: &OsStr) -> io::Result<Stat> {
        let found = fs::statat(&self.0, single(name)?, AtFlags::SYMLINK_NOFOLLOW)?;
        Ok(super::stat::of_raw(&found))
    }

    pub fn read_link(&self, name: &OsStr) -> io::Result<PathBuf> {
        let target = fs::readlinkat(&self.0, single(name)?, Vec::new())?;
        Ok(OsString::from_vec(target.into_bytes()).into())
    }

    pub fn open_to_read(&self, name: &OsStr) -> io::Result<File> {
        open_at(&self.0, single(name)?, OFlags::RDONLY | ITSELF, Mode::empty())
    }

    /// Opens a file to read and write in place.
    pub fn open_to_write(&self, name: &OsStr) -> io::Result<File> {
        open_at(&self.0, single(name)?, OFlags::RDWR | ITSELF, Mode::empty())
    }

    /// Opens a user's file or disk to mend it. Linux refuses a disk that is mounted.
    pub fn open_to_mend(&self, name: &OsStr, found: &Stat) -> io::Result<File> {
        let mut flags = OFlags::WRONLY | ITSELF;
        flags.set(OFlags::EXCL, found.is_block_device() && cfg!(target_os = "linux"));
        open_at(&self.0, single(name)?, flags, Mode::empty())
    }

    /// Creates a file that only this user can open. It fails if the name is taken.
    pub fn create_private(&self, name: &OsStr) -> io::Result<File> {
        open_at(&self.0, single(name)?, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, PRIVATE)
    }

    /// A file that has no name, and so cannot outlast the process, until [`name`](Self::name) gives it
    /// one. `None` where the system has no `O_TMPFILE`.
    pub fn create_nameless(&self) -> Option<File> {
        #[cfg(target_os = "linux")]
        {
            let flags = OFlags::RDWR | OFlags::TMPFILE;
            let file = open_at(&self.0, ".".as_ref(), flags, Mode::from_raw_mode(0o666)).ok();
            file.filter(|file| Path::new(&files::proc_path(file)).exists())
        }
        #[cfg(not(target_os = "linux"))]
        None
    }

    /// Gives an open file a name, or one more. It fails if the name is taken.
    pub fn name(&self, file: &File, name: &OsStr) -> io::Result<()> {
        let source = files::proc_path(file);
        if !Path::new(&source).exists() {
            return Err(ErrorKind::Unsupported.into());
        }
        Ok(fs::linkat(fs::CWD, source, &self.0, single(name)?, AtFlags::SYMLINK_FOLLOW)?)
    }

    /// Renames a file, over any that has the new name.
    pub fn rename(&self, from: &OsStr, to: &Self, name: &OsStr) -> io::Result<()> {
        Ok(fs::renameat(&self.0, single(from)?, &to.0, single(name)?)?)
    }

    /// Renames a file, and fails if the new name is taken.
    pub fn rename_new(&self, from: &OsStr, name: &OsStr) -> io::Result<()> {
        let from = single(from)?;
        let name = single(name)?;
        #[cfg(any(target_os = "linux", target_vendor = "apple"))]
        {
            let renamed =
                fs::renameat_with(&self.0, from, &self.0, name, fs::RenameFlags::NOREPLACE);
            if if_supported(renamed.map_err(io::Error::from))? {
                return Ok(());
            }
        }
        match fs::linkat(&self.0, from, &self.0, name, AtFlags::empty()).map_err(io::Error::from) {
            Ok(()) => self.remove(from),
            // With neither way of doing it in one step, looking first is the best there is.
            Err(error) if is_unsupported(&error) => match self.stat_of(name) {
                Ok(_) => Err(ErrorKind::AlreadyExists.into()),
                Err(error) if error.kind() == ErrorKind::NotFound => self.rename(from, self, name),
                Err(error) => Err(error),
            },
            Err(error) => Err(error),
        }
    }

    pub fn remove(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, single(name)?, AtFlags::empty())?)
    }

    /// Makes a folder that only this user can enter.
    pub fn make_private_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::mkdirat(&self.0, single(name)?, Mode::RWXU)?)
    }

    /// Makes a folder with the mode that the umask leaves.
    pub fn make_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::mkdirat(&self.0, single(name)?, Mode::from_raw_mode(0o777))?)
    }

    pub fn remove_folder(&self, name: &OsStr) -> io::Result<()> {
        Ok(fs::unlinkat(&self.0, single(name)?, AtFlags::REMOVEDIR)?)
    }

    /// Makes a symbolic link, with an owner and a time as far as that is allowed.
    pub fn make_symlink(&self, name: &OsStr, link: &crate::sys::Symlink) -> io::Result<()> {
        fs::symlinkat(link.target, &self.0, single(name)?)?;
        let valid = |id: u32| Some(id).filter(|&id| id != u32::MAX);
        let owner = valid(link.owner).map(Uid::from_raw);
        let group = valid(link.group).map(Gid::from_raw);
        let Time(seconds, nanoseconds) = link.modified;
        let time = Timespec { tv_sec: seconds, tv_nsec: nanoseconds as _ };
        let times = Timestamps { last_access: time, last_modification: time };

        // Another user could put a file of root's under the name, so Linux is given the link's handle.
        #[cfg(target_os = "linux")]
        let handle = open_at(&self.0, name, OFlags::PATH | OFlags::NOFOLLOW, Mode::empty())?;
        #[cfg(target_os = "linux")]
        let (at, path, flags, found) =
            (&handle, OsStr::new(""), AtFlags::EMPTY_PATH, handle.stat());
        #[cfg(not(target_os = "linux"))]
        let (at, path, flags, found) =
            (&self.0, name, AtFlags::SYMLINK_NOFOLLOW, self.stat_of(name));
        if !found?.is_symlink() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        if_supported(fs::chownat(at, path, owner, group, flags).map_err(io::Error::from))?;
        if_supported(fs::utimensat(at, path, &times, flags).map_err(io::Error::from)).map(drop)
    }

    /// Waits until the names in the folder are on the disk.
    pub fn sync(&self) -> io::Result<()> {
        if_supported(self.as_file().and_then(|folder| files::sync(&folder))).map(drop)
    }

    /// The bytes that a user without privileges could still store, if the system says.
    pub fn free_bytes(&self) -> Option<u64> {
        let found = fs::fstatvfs(&self.0).ok().filter(|found| found.f_blocks > 0)?;
        Some(found.f_bavail.saturating_mul(found.f_frsize))
    }
}

impl Look for Dir {
    fn stat(&self) -> io::Result<Stat> {
        self.0.stat()
    }
}

/// A name in the form that the system takes, so that using it needs no memory.
pub(in crate::sys) struct RawName(Arc<Dir>, CString);

impl RawName {
    pub fn new(dir: &Arc<Dir>, name: &OsStr) -> io::Result<Self> {
        Ok(Self(dir.clone(), CString::new(single(name)?.as_bytes())?))
    }

    /// Removes the file. A signal handler may call this.
    pub fn remove(&self) {
        // SAFETY: the folder is open, and the name is a live string that ends in a zero.
        unsafe { libc::unlinkat(self.0.0.as_raw_fd(), self.1.as_ptr(), 0) };
    }
}
