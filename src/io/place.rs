//! Where a file is: one name in a folder that is held open.
//!
//! Only a path that the user has named is resolved as a path, and only once. Everything else is reached
//! from such a folder, a name at a time and through no symbolic link, so that another user who renames
//! things meanwhile cannot lead darn elsewhere.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::disk::{self, Step};
use crate::sys::dir::Dir;
use crate::sys::names;
use crate::sys::stat::{Look, Stat};

/// As many as Linux follows.
const MAX_SYMLINKS: usize = 40;

/// An open folder, with the path by which messages call it.
#[derive(Clone, Debug)]
pub(crate) struct Folder {
    dir: Arc<Dir>,
    path: Arc<Path>,
}

/// A name in a folder. Nothing need have that name.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    folder: Folder,
    name: OsString,
}

/// `None` for what is not there.
pub(crate) fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

fn or_here(path: &Path) -> &Path {
    if path.as_os_str().is_empty() { Path::new(".") } else { path }
}

/// Parts a path into its folder and its last name.
fn split(path: &Path) -> io::Result<(&Path, &OsStr)> {
    let last = names::to_bytes(path).last();
    let ends_in_slash = last.is_some_and(|&byte| std::path::is_separator(byte.into()));
    match path.parent().zip(path.file_name()) {
        Some(_) if ends_in_slash => Err(ErrorKind::NotADirectory.into()),
        Some(parts) => Ok(parts),
        None if last.is_none() => Err(ErrorKind::NotFound.into()),
        None => Err(ErrorKind::IsADirectory.into()),
    }
}

impl Folder {
    /// The folder that the user means by `path`, which may lead through symbolic links.
    pub fn named(path: &Path) -> io::Result<Self> {
        Ok(Self { dir: Dir::open(or_here(path))?.into(), path: path.into() })
    }

    pub fn dir(&self) -> &Arc<Dir> {
        &self.dir
    }

    /// For messages only.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn at(&self, name: impl Into<OsString>) -> Place {
        Place { folder: self.clone(), name: name.into() }
    }

    /// The folder at `within`, whose names are parted by `/`. An empty path is this folder.
    pub fn beneath(&self, within: &[u8]) -> io::Result<Self> {
        if within.is_empty() {
            return Ok(self.clone());
        }
        disk::announce(Step::Look)?;
        let dir = self.dir.folder_beneath(within)?.into();
        Ok(Self { dir, path: self.path.join(names::to_path(within)).into() })
    }

    /// Opens what is at `within` to read, likewise. It may be any kind of file.
    pub fn open_beneath(&self, within: &[u8]) -> io::Result<File> {
        disk::announce(Step::Look)?;
        self.dir.file_beneath(within)
    }

    /// The folder that this one lies in. `None` at the top.
    pub fn parent(&self) -> io::Result<Option<Self>> {
        let dir = self.dir.follow(Path::new(".."))?;
        let is_top = dir.stat()?.is_same_file(&self.dir.stat()?);
        Ok((!is_top).then(|| Self { dir: dir.into(), path: self.path.join("..").into() }))
    }

    /// Whether both are known to be one folder.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let are_alike = || Some(self.dir.stat().ok()?.is_same_file(&other.dir.stat().ok()?));
        Arc::ptr_eq(&self.dir, &other.dir) || are_alike() == Some(true)
    }

    /// The names in it that are text, as all of darn's own are.
    pub fn names(&self) -> io::Result<Vec<String>> {
        let names = self.dir.list()?.into_iter();
        Ok(names.filter_map(|(name, _)| name.into_string().ok()).collect())
    }
}

/// Parts a path within a folder into the path of its folder, which may be empty, and its last name.
pub(crate) fn split_within(path: &[u8]) -> (&[u8], &[u8]) {
    match path.iter().rposition(|&byte| byte == b'/') {
        Some(slash) => (&path[..slash], &path[slash + 1..]),
        None => (&[], path),
    }
}

/// The reverse of [`split_within`].
pub(crate) fn join_within(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() { name.into() } else { [folder, name].join(&b'/') }
}

impl Place {
    /// The place that the user means by `path`. If that is a symbolic link, it is the link's own place.
    pub fn named(path: &Path) -> io::Result<Self> {
        let (folder, name) = split(path)?;
        Ok(Folder::named(folder)?.at(name))
    }

    /// The place of an output that the user has named: the file that it links to, if there is one.
    pub fn of_output(path: &Path) -> io::Result<Self> {
        let named = Self::named(path)?;
        let linked = if_found(named.followed().and_then(|place| place.stat().map(|_| place)))?;
        Ok(linked.unwrap_or(named))
    }

    /// Where the symbolic links that start here lead, or this place if there are none.
    pub fn followed(&self) -> io::Result<Self> {
        let mut place = self.clone();
        for _ in 0..MAX_SYMLINKS {
            if !place.look()?.is_some_and(|found| found.is_symlink()) {
                return Ok(place);
            }
            let target = place.dir().read_link(&place.name)?;
            let (folder, name) = split(&target)?;
            let dir = place.dir().follow(or_here(folder))?.into();
            place = Folder { dir, path: place.folder.path.join(folder).into() }.at(name);
        }
        Err(io::Error::other("too many levels of symbolic links"))
    }

    pub fn folder(&self) -> &Folder {
        &self.folder
    }

    pub fn dir(&self) -> &Arc<Dir> {
        &self.folder.dir
    }

    pub fn name(&self) -> &OsStr {
        &self.name
    }

    /// For messages only.
    pub fn path(&self) -> PathBuf {
        self.folder.path.join(&self.name)
    }

    /// Another name in the same folder.
    pub fn sibling(&self, name: impl Into<OsString>) -> Self {
        self.folder.at(name)
    }

    /// What has the name, if anything does. A symbolic link is not followed.
    pub fn look(&self) -> io::Result<Option<Stat>> {
        if_found(self.stat())
    }

    /// Opens what has the name, to read. It may be any kind of file, but no symbolic link.
    pub fn open(&self) -> io::Result<File> {
        disk::announce(Step::Look)?;
        self.dir().open_to_read(&self.name)
    }

    /// Opens the folder that has the name. It fails for a symbolic link.
    pub fn enter(&self) -> io::Result<Folder> {
        disk::announce(Step::Look)?;
        Ok(Folder { dir: self.dir().subfolder(&self.name)?.into(), path: self.path().into() })
    }
}

/// A symbolic link is not followed.
impl Look for Place {
    fn stat(&self) -> io::Result<Stat> {
        disk::announce(Step::Look)?;
        self.dir().stat_of(&self.name)
    }
}
