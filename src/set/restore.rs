//! Making files, folders and symbolic links that are not there: in the set's own folder, or in a copy of it.

use std::io::{self, ErrorKind};

use super::census::Census;
use super::content::Content;
use super::findings::Finding;
use super::mend::Work;
use super::open::Set;
use super::report::{Entry, Status};
use super::root::Root;
use crate::format::set::EntryKind;
use crate::io::disk;
use crate::io::place::{Folder, Place, split_within};
use crate::rewrite::replace::NewFile;
use crate::rewrite::{Visit, trust};
use crate::sys::access::Access;
use crate::sys::stat::{Look, Stat};
use crate::sys::{Right, Symlink, names, users};
use crate::{Error, Options, Phase};

/// Whether a file that has the name already is replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Existing {
    Stays,
    IsReplaced,
}

/// A folder that things are being made in.
struct Destination {
    path: Vec<u8>,
    folder: Folder,
    guardian: Option<u32>,
    /// Whether it is still closed to those whom the guardian's folder kept out.
    is_guarded: bool,
}

pub(super) struct Restorer<'a> {
    set: &'a Set,
    root: &'a Root,
    existing: Existing,
    current: Option<Destination>,
    failures: Vec<Entry>,
}

impl<'a> Restorer<'a> {
    pub fn new(set: &'a Set, root: &'a Root, existing: Existing) -> Self {
        Self { set, root, existing, current: None, failures: Vec::new() }
    }

    /// Makes them all, each folder before what is in it. One that fails does not stop the others.
    pub fn restore<'f>(
        mut self,
        census: &Census,
        findings: &[&'f Finding],
        work: &mut Work<'f>,
        options: &Options,
    ) -> Result<(), Error> {
        let of_kind =
            |kind| findings.iter().copied().filter(move |finding| finding.entry.kind == kind);
        let mut folders = Vec::new();
        // Links come last, when it can be seen whether each leads to a folder.
        for finding in
            [EntryKind::Folder, EntryKind::File, EntryKind::Symlink].into_iter().flat_map(of_kind)
        {
            options.progress.check()?;
            let done = Entry { status: Status::Restored, ..finding.describe(self.set, census) };
            let options = &options.at(&self.root.top.path().join(&done.path));
            match self.place(finding).map_err(Error::Write).and_then(|(place, access)| {
                self.make(finding, &place, &access, options).map(|made| (made, access))
            }) {
                Ok((Some(made), access)) if made.is_dir() => {
                    folders.push((finding, done, made, access))
                }
                outcome => work.note(finding, done, outcome.map(|(made, _)| made))?,
            }
        }
        self.leave();
        // A folder gets its mode and mtime once all is in it.
        for (finding, done, made, access) in folders.into_iter().rev() {
            work.note(
                finding,
                done,
                self.complete_folder(finding, &made, &access).map(Some).map_err(Error::Write),
            )?;
        }
        work.entries.append(&mut self.failures);
        Ok(())
    }

    /// Makes one file at `place`, which the user has named.
    pub fn restore_at(
        &self,
        finding: &Finding,
        place: &Place,
        options: &Options,
    ) -> Result<Option<Stat>, Error> {
        let access = self.access(finding, place.folder()).map_err(Error::Write)?;
        let access = if finding.guardian.is_some() { access.for_owner_alone() } else { access };
        let made = self.make(finding, place, &access, options)?;
        disk::sync_folder(place.folder()).map(|()| made).map_err(Error::Write)
    }

    /// Where `finding` goes, and who may use it there.
    fn place(&mut self, finding: &Finding) -> io::Result<(Place, Access)> {
        let (path, name) = split_within(&finding.path);
        let is_current = |now: &Destination| now.path == path && now.guardian == finding.guardian;
        if !self.current.as_ref().is_some_and(is_current) {
            self.leave();
        }
        let destination = match self.current.take() {
            Some(current) => current,
            None => self.enter(path, finding.guardian)?,
        };
        let place = destination.folder.at(names::to_name(name)?);
        let access = self.access(finding, &destination.folder)?;
        let is_exposed = !self.current.insert(destination).is_guarded;
        Ok((place, if is_exposed { access.for_owner_alone() } else { access }))
    }

    fn enter(&self, path: &[u8], guardian: Option<u32>) -> io::Result<Destination> {
        let mut is_guarded = guardian.is_none();
        let mut open = || match guardian {
            None => self.root.folder(path),
            // Another user may have put a folder of their own in the place of a private one.
            Some(guardian) => self.root.descend(path, |access| {
                let is_theirs = access.owner() == guardian || users::is_trusted(access.owner());
                is_guarded |= is_theirs
                    && !(access.allows_everyone(Right::Read)
                        && access.allows_everyone(Right::Search)
                        && !access.has_acl());
            }),
        };
        let folder = match open() {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                self.make_plain_folders(path).and_then(|()| open())
            }
            Err(error)
                if error.kind() == ErrorKind::NotADirectory
                    || crate::sys::errors::is_symlink(&error) =>
            {
                Err(io::Error::new(
                    ErrorKind::NotADirectory,
                    "something other than a folder is in its way",
                ))
            }
            opened => opened,
        }?;
        self.require_writable(&folder)?;
        Ok(Destination { path: path.into(), folder, guardian, is_guarded })
    }

    /// Whoever could have written the index must have been able to make a file here.
    fn require_writable(&self, folder: &Folder) -> io::Result<()> {
        let index = &self.set.stored.access;
        let has_other_writers =
            !index.is_shared_within(&index.clone().for_owner_alone(), Right::Write);
        if self.root.acts_for.is_none() && !has_other_writers {
            return Ok(());
        }
        let access = trust::access_of(folder)?;
        self.root.require(&access, Right::Write)?;
        let is_a_copy = !self.root.top.is_same_as(&self.set.root.top);
        if is_a_copy || index.is_shared_within(&access, Right::Write) {
            Ok(())
        } else {
            Err(io::Error::new(
                ErrorKind::PermissionDenied,
                "the set's index is open to users who may not write its folder",
            ))
        }
    }

    /// Makes the folders on the way to `path` of which the set knows nothing, each like the one above it.
    fn make_plain_folders(&self, path: &[u8]) -> io::Result<()> {
        let mut folder = self.root.top.clone();
        for name in path.split(|&byte| byte == b'/') {
            let place = folder.at(names::to_name(name)?);
            folder = match place.look()? {
                Some(_) => place.enter()?,
                None => {
                    self.require_writable(&folder)?;
                    super::home::subfolder(&place, &Access::of_stat(&folder.dir().stat()?))?
                }
            };
            self.root.require(&trust::access_of(&folder)?, Right::Search)?;
        }
        Ok(())
    }

    /// Waits until the names in the current folder are on the disk.
    fn leave(&mut self) {
        if let Some(Destination { path, folder, .. }) = self.current.take()
            && let Err(error) = disk::sync_folder(&folder)
        {
            self.failures.push(Entry::of_error(&path, &Error::Write(error)));
        }
    }

    /// An index may come from anyone. So nothing that is restored gets a set-id bit, and only root's own
    /// index may name another owner than its keeper. An access control list is not kept, and without
    /// that the mode would grant too much.
    fn access(&self, finding: &Finding, folder: &Folder) -> io::Result<Access> {
        let entry = &finding.entry;
        let keeper = &self.set.stored.keeper;
        let allowed = match entry.kind {
            _ if entry.has_acl => 0o700,
            EntryKind::Folder => 0o1777,
            EntryKind::File | EntryKind::Symlink | EntryKind::Torn => 0o777,
        };
        let mode = entry.mode & allowed;
        if self.set.root.acts_for.is_none() {
            return Ok(Access::new(entry.owner, entry.group, mode));
        }
        let host = folder.dir().stat()?;
        let may_have_group = entry.group == keeper.group
            || entry.group == host.group
            || users::is_member(keeper.user, entry.group);
        Ok(if may_have_group {
            Access::new(keeper.user, entry.group, mode)
        } else {
            Access::new(keeper.user, keeper.group, mode & !0o070 | (mode & 0o007) << 3 & mode)
        })
    }

    /// `None` if its content is lost.
    fn make(
        &self,
        finding: &Finding,
        place: &Place,
        access: &Access,
        options: &Options,
    ) -> Result<Option<Stat>, Error> {
        let entry = &finding.entry;
        let made = match entry.kind {
            EntryKind::Folder => self.make_folder(place, access),
            EntryKind::Symlink => self.make_symlink(finding, place, access),
            EntryKind::File | EntryKind::Torn => {
                let empty = (entry.len == 0).then(Content::empty);
                let Some(content) =
                    empty.or_else(|| finding.right.as_ref().map(|right| right.content.clone()))
                else {
                    return Ok(None);
                };
                if !content.is(entry.version(), options)? {
                    return Ok(None);
                }
                let options = &options.begin(Phase::Mending, Some(entry.len));
                let rows = |visit: Visit| content.visit_all(entry.len, visit);
                let new =
                    NewFile::of_rows(place, entry.len, &rows, Some(entry.fingerprint), options)?;
                new.save(access, entry.modified, self.existing == Existing::IsReplaced)
            }
        };
        made.map(Some).map_err(Error::Write)
    }

    /// It is its owner's from the start, and private until it is complete.
    fn make_folder(&self, place: &Place, access: &Access) -> io::Result<Stat> {
        let folder = match disk::make_folder(place) {
            Err(error)
                if error.kind() == ErrorKind::AlreadyExists
                    && self.existing == Existing::IsReplaced =>
            {
                place.enter()?
            }
            made => made?,
        };
        Access::new(access.owner(), access.group(), 0o700).give_to(&folder.dir().as_file()?)?;
        folder.dir().stat()
    }

    fn complete_folder(&self, finding: &Finding, made: &Stat, access: &Access) -> io::Result<Stat> {
        let folder = self.root.top.beneath(&finding.path)?.dir().as_file()?;
        let now = folder.stat()?;
        if !now.is_same_file(made) || now.owner != made.owner {
            return Err(io::Error::other("it was replaced while it was being restored"));
        }
        access.give_to(&folder)?;
        disk::set_time(&folder, finding.entry.modified)?;
        folder.stat()
    }

    fn make_symlink(&self, finding: &Finding, place: &Place, access: &Access) -> io::Result<Stat> {
        let target = finding.entry.target();
        if self.existing == Existing::IsReplaced {
            disk::remove_if_there(place)?;
        }
        let link = Symlink {
            target,
            leads_to_folder: cfg!(windows)
                && resolve(&finding.path, target)
                    .is_some_and(|path| self.root.top.beneath(&path).is_ok()),
            owner: access.owner(),
            group: access.group(),
            modified: finding.entry.modified,
        };
        disk::announce(disk::Step::Allocate)?;
        place.dir().make_symlink(place.name(), &link).and_then(|()| place.stat())
    }
}

/// Where in the set a link at `path` leads, by its names alone. `None` if that is outside.
fn resolve(path: &[u8], target: &[u8]) -> Option<Vec<u8>> {
    let split = |path| {
        <[u8]>::split(path, |&byte| byte == b'/').filter(|name| !matches!(*name, b"" | b"."))
    };
    let mut names: Vec<_> = split(split_within(path).0).collect();
    for name in split(target) {
        if name == b".." { names.pop().map(drop)? } else { names.push(name) }
    }
    (!target.starts_with(b"/")).then(|| names.join(&b'/'))
}
