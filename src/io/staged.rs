//! Output files that appear whole or not at all.

use std::fs::{File, Metadata};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind, Seek};
use std::path::Path;

use super::disk::{self, Step};
use super::place::Place;
use crate::sys::access::{self, Access};
use crate::sys::errors::is_unsupported;
use crate::sys::files;
use crate::sys::partial::{self, Listing};
use crate::sys::stat::{Look, Stat};
use crate::time::Time;

const PREFIX: &str = ".darn-";
const SUFFIX: &str = ".part";

/// A file that is private while it is written, and takes its name only on [`commit`](Self::commit).
/// Dropping it leaves nothing behind.
///
/// On most Linux file systems it has no name at all until then, so not even a killed process leaves
/// it behind. Elsewhere it is a hidden file beside its target.
pub struct StagedFile {
    file: File,
    target: Place,
    temporary: Option<Unfinished>,
}

/// A name that is removed when this is dropped or a signal ends the process, unless it is kept.
pub(crate) struct Unfinished {
    place: Place,
    listing: Option<Listing>,
}

impl Unfinished {
    /// The name is listed before `make` gives it to a file, so that no signal comes in between.
    pub fn make<T>(place: Place, make: impl Fn(&Place) -> io::Result<T>) -> io::Result<(T, Self)> {
        let listing = Some(Listing::new(place.dir(), place.name())?);
        Ok((make(&place)?, Self { place, listing }))
    }

    pub fn keep(mut self) {
        self.listing = None;
    }
}

impl Drop for Unfinished {
    fn drop(&mut self) {
        if self.listing.is_some() {
            let _ = self.place.dir().remove(self.place.name());
        }
    }
}

/// How a staged file takes its name.
#[derive(Clone, Copy, Default)]
pub struct Commit<'a> {
    /// Without this, it is open to those who could use any new file.
    pub access: Option<&'a Access>,
    /// The file whose time of modification it takes.
    pub time_of: Option<&'a Stat>,
    /// Whether it may replace a file.
    pub replace: bool,
    /// Whether to wait until it is on the disk, and then its name.
    pub sync: bool,
}

/// How a completed file takes its name.
#[derive(Clone, Copy)]
pub(crate) struct Naming {
    pub replace: bool,
    /// Whether to wait until the name is on the disk.
    pub sync: bool,
}

impl Naming {
    pub const REPLACE_AND_SYNC: Self = Self { replace: true, sync: true };
}

impl Commit<'_> {
    /// Gives `staged` its name.
    ///
    /// # Errors
    /// As for [`StagedFile::commit_synced`].
    pub fn apply(self, staged: StagedFile) -> io::Result<()> {
        staged.complete(self.access, self.time_of.map(|like| like.modified))?;
        if self.sync {
            disk::sync(&staged.file)?;
        }
        staged.take_name(Naming { replace: self.replace, sync: self.sync })
    }
}

impl StagedFile {
    /// Starts a file that is to become `target`, or what `target` links to.
    ///
    /// # Errors
    /// If no file can be made in the target's folder.
    pub fn create(target: impl AsRef<Path>) -> io::Result<Self> {
        Self::create_at(Place::of_output(target.as_ref())?)
    }

    /// Starts a file that is to have the name of `target`, even if a symbolic link has it now.
    pub(crate) fn create_at(target: Place) -> io::Result<Self> {
        disk::announce(Step::Allocate)?;
        match target.dir().create_nameless() {
            Some(file) => Ok(Self { file, target, temporary: None }),
            None => Self::create_named(target),
        }
    }

    fn create_named(target: Place) -> io::Result<Self> {
        let create = |place: &Place| place.dir().create_private(place.name());
        let (file, temporary) = under_temporary_name(&target, create)?;
        Ok(Self { file, target, temporary: Some(temporary) })
    }

    /// Where it is to be.
    pub(crate) fn target(&self) -> &Place {
        &self.target
    }

    /// The same file, to have another name in its folder.
    pub(crate) fn renamed(self, name: &std::ffi::OsStr) -> Self {
        Self { target: self.target.sibling(name), ..self }
    }

    /// The file, to write to.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// Gives the file its name.
    ///
    /// With `like`, it takes that file's mode and time of modification, and its owner where that is
    /// allowed. Without `replace`, an existing target is an error.
    ///
    /// # Errors
    /// If an earlier write turns out to have failed, or the name cannot be given: of the kind
    /// [`ErrorKind::AlreadyExists`] if it is taken.
    pub fn commit(self, like: Option<&Metadata>, replace: bool) -> io::Result<()> {
        self.commit_like(like, Naming { replace, sync: false })
    }

    /// As [`commit`](Self::commit), and waits until the file and its name are on the disk.
    ///
    /// # Errors
    /// As for `commit`, and if the disk fails to take the file.
    pub fn commit_synced(self, like: Option<&Metadata>, replace: bool) -> io::Result<()> {
        self.commit_like(like, Naming { replace, sync: true })
    }

    /// Removes every staged file of this process that has a temporary name, for a program that is
    /// about to die of a signal.
    pub fn remove_all() {
        partial::remove_all();
    }

    fn commit_like(
        self,
        like: Option<&Metadata>,
        Naming { replace, sync }: Naming,
    ) -> io::Result<()> {
        let like = like.map(Stat::from);
        let access = like.as_ref().map(Access::of_stat);
        Commit { access: access.as_ref(), time_of: like.as_ref(), replace, sync }.apply(self)
    }

    /// Ends the writing. Returns whether the file has the owner that `access` names.
    pub(crate) fn complete(&self, access: Option<&Access>, time: Option<Time>) -> io::Result<bool> {
        // First, since over NFS the writes that this sends off set the time anew.
        files::late_errors(&self.file)?;
        let has_owner = match access {
            Some(access) => access.give_to(&self.file)?,
            None if self.temporary.is_some() => access::make_ordinary(&self.file).map(|()| true)?,
            None => true,
        };
        time.map_or(Ok(true), |time| disk::set_time(&self.file, time)).map(|_| has_owner)
    }

    /// Gives a completed file its name.
    pub(crate) fn take_name(self, Naming { replace, sync }: Naming) -> io::Result<()> {
        let Self { file, target, temporary } = self;
        disk::announce(Step::Change)?;
        let dir = target.dir();
        let finish = || if sync { disk::sync_folder(target.folder()) } else { Ok(()) };
        let temporary = match temporary {
            Some(temporary) => temporary,
            None => match dir.name(&file, target.name()) {
                Ok(()) => return finish(),
                Err(error) if replace && error.kind() == ErrorKind::AlreadyExists => {
                    name_nameless(&file, &target)?
                }
                Err(error) if is_unsupported(&error) => name_nameless(&file, &target)?,
                Err(error) => return Err(error),
            },
        };
        if replace {
            dir.rename(temporary.place.name(), dir, target.name())?;
        } else {
            dir.rename_new(temporary.place.name(), target.name())?;
        }
        temporary.keep();
        finish()
    }
}

impl std::fmt::Debug for StagedFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("StagedFile").field("target", &self.target.path()).finish_non_exhaustive()
    }
}

/// Whether a file of this name is a staged one, or what a power cut left of one.
pub(crate) fn is_temporary(name: &[u8]) -> bool {
    name.starts_with(PREFIX.as_bytes()) && name.ends_with(SUFFIX.as_bytes())
}

/// Gives a nameless file a temporary name. Where links are not allowed, a copy gets it.
fn name_nameless(mut file: &File, target: &Place) -> io::Result<Unfinished> {
    match under_temporary_name(target, |place| place.dir().name(file, place.name())) {
        Err(error) if is_unsupported(&error) => {
            let mut copy = StagedFile::create_named(target.clone())?;
            file.rewind()?;
            io::copy(&mut file, &mut copy.file)?;
            copy.complete(Some(&Access::of(file)?), Some(file.stat()?.modified))?;
            disk::sync(&copy.file)?;
            Ok(copy.temporary.expect("it was made with a name"))
        }
        linked => linked.map(|((), temporary)| temporary),
    }
}

/// Has `make` give a file a hidden name beside `target`, which nobody can foresee.
fn under_temporary_name<T>(
    target: &Place,
    make: impl Fn(&Place) -> io::Result<T>,
) -> io::Result<(T, Unfinished)> {
    let random = RandomState::new().hash_one(std::process::id());
    Unfinished::make(target.sibling(format!("{PREFIX}{random:016x}{SUFFIX}")), make)
}

#[cfg(all(test, unix))]
mod tests {
    use std::fs;
    use std::io::Write;
    use std::os::unix::fs::MetadataExt;

    use super::*;

    #[test]
    fn a_file_appears_only_when_committed() {
        for create in [StagedFile::create_at, StagedFile::create_named] {
            let folder = tempfile::tempdir().unwrap();
            let target = folder.path().join("out");
            let staged = |text: &str| {
                let staged = create(Place::named(&target).unwrap()).unwrap();
                staged.file().write_all(text.as_bytes()).unwrap();
                staged
            };
            drop(staged("dropped"));
            staged("first").commit(None, false).unwrap();
            assert_eq!(fs::metadata(&target).unwrap().mode() & 0o600, 0o600);
            assert_eq!(
                staged("second").commit(None, false).unwrap_err().kind(),
                io::ErrorKind::AlreadyExists
            );
            assert_eq!(fs::read(&target).unwrap(), b"first");
            staged("third").commit_synced(None, true).unwrap();
            assert_eq!(fs::read(&target).unwrap(), b"third");
            assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
        }
    }

    #[test]
    fn a_named_file_is_private_and_goes_when_dropped() {
        let folder = tempfile::tempdir().unwrap();
        let staged =
            StagedFile::create_named(Place::named(&folder.path().join("out")).unwrap()).unwrap();
        let name = fs::read_dir(&folder).unwrap().next().unwrap().unwrap().path();
        assert_eq!(fs::metadata(&name).unwrap().mode() & 0o077, 0);
        drop(staged);
        assert!(!name.exists());
    }
}
