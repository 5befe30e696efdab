//! Lists the files that a run is to carry, and opens them.
//!
//! An **operand** is a path that the caller has named, and may lead through symbolic links. All else is reached from
//! a handle of its operand, through none. A folder is a member only if it is empty, since its files imply it.
//!
//! Invariant: no two members have one name.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{Controls, Notice};
use crate::Error;
use crate::format::run::{MAX_NAME_LEN, Role};
use crate::io::place::{Folder, join_within};
use crate::io::staged::is_temporary;
use crate::sys::names;
use crate::sys::stat::{Look, Stat};

pub(super) struct Member {
    /// [`Role::File`] or [`Role::Folder`].
    pub role: Role,
    /// What the receiver is to call it.
    pub name: Vec<u8>,
    /// Its length when it was listed.
    pub len: u64,
    operand: usize,
    /// How much of the end of `name` is its path within the operand. That is none for the operand itself.
    within_len: usize,
}

impl Member {
    fn within(&self) -> &[u8] {
        &self.name[self.name.len() - self.within_len..]
    }
}

pub(super) struct Members {
    pub list: Vec<Member>,
    /// What could not be listed.
    pub failed: u64,
    /// What is neither a file nor a folder.
    pub skipped: u64,
    operands: Vec<PathBuf>,
    /// The operand that was last opened as a folder.
    open_folder: Option<(usize, Folder)>,
    controls: Controls,
}

impl Members {
    pub fn of(operands: Vec<PathBuf>, controls: &Controls) -> Result<Self, Error> {
        let mut members = Self {
            list: Vec::new(),
            failed: 0,
            skipped: 0,
            operands,
            open_folder: None,
            controls: controls.clone(),
        };
        for operand in 0..members.operands.len() {
            members.list_operand(operand)?;
        }
        members.check_names().map(|()| members)
    }

    /// Whether all that was named is one regular file.
    pub fn is_one_file(&self) -> bool {
        let is_named_file = |only: &Member| only.role == Role::File && only.within_len == 0;
        self.operands.len() == 1 && self.list.first().is_some_and(is_named_file)
    }

    /// For messages only.
    pub fn path_of(&self, number: usize) -> PathBuf {
        let member = &self.list[number];
        self.path_within(member.operand, member.within())
    }

    pub fn open(&mut self, number: usize) -> io::Result<(File, Stat)> {
        let Member { operand, within_len, .. } = self.list[number];
        let file = match within_len {
            0 => File::open(&self.operands[operand])?,
            _ => self.folder_of(operand)?.open_beneath(self.list[number].within())?,
        };
        let found = file.stat()?;
        if found.is_file() { Ok((file, found)) } else { Err(not_a_file()) }
    }

    fn folder_of(&mut self, operand: usize) -> io::Result<Folder> {
        if let Some((_, folder)) = self.open_folder.as_ref().filter(|(open, _)| *open == operand) {
            return Ok(folder.clone());
        }
        let folder = Folder::named(&self.operands[operand])?;
        self.open_folder = Some((operand, folder.clone()));
        Ok(folder)
    }

    fn path_within(&self, operand: usize, within: &[u8]) -> PathBuf {
        let path = &self.operands[operand];
        if within.is_empty() { path.clone() } else { path.join(names::to_path(within)) }
    }

    fn list_operand(&mut self, operand: usize) -> Result<(), Error> {
        match self.operands[operand].as_path().stat() {
            Ok(found) if found.is_file() => self.add(operand, &[], Role::File, found.size()),
            Ok(found) if found.is_dir() => return self.list_tree(operand),
            Ok(_) => self.fail(operand, &[], &not_a_file()),
            Err(cause) => self.fail(operand, &[], &cause),
        }
        Ok(())
    }

    /// A folder's files come in the order of their names, and then its subfolders.
    fn list_tree(&mut self, operand: usize) -> Result<(), Error> {
        let mut unlisted = vec![Vec::new()];
        while let Some(within) = unlisted.pop() {
            self.controls.check()?;
            match self.list_folder(operand, &within) {
                Ok(subfolders) => unlisted.extend(subfolders.into_iter().rev()),
                Err(cause) => self.fail(operand, &within, &cause),
            }
        }
        Ok(())
    }

    /// Adds a folder's files, and returns the paths of its subfolders.
    fn list_folder(&mut self, operand: usize, within: &[u8]) -> io::Result<Vec<Vec<u8>>> {
        let folder = self.folder_of(operand)?.beneath(within)?;
        let mut entries: Vec<_> = folder.dir().list()?.into_iter().map(|(name, _)| name).collect();
        entries.sort();
        if entries.is_empty() {
            self.add(operand, within, Role::Folder, 0);
        }
        let mut subfolders = Vec::new();
        for name in entries {
            let path = join_within(within, names::to_bytes(&name));
            let is_own = is_temporary(names::to_bytes(&name));
            match folder.at(name).stat() {
                Ok(found) if found.is_file() && !is_own => {
                    self.add(operand, &path, Role::File, found.size())
                }
                Ok(found) if found.is_dir() && !is_own => subfolders.push(path),
                Ok(_) => {
                    self.skipped += 1;
                    self.controls
                        .notify(Notice::Skipped { path: &self.path_within(operand, &path) });
                }
                Err(cause) => self.fail(operand, &path, &cause),
            }
        }
        Ok(subfolders)
    }

    fn add(&mut self, operand: usize, within: &[u8], role: Role, len: u64) {
        let top = top_name(&self.operands[operand]);
        let name = if within.is_empty() { top.to_vec() } else { join_within(top, within) };
        if name.len() > MAX_NAME_LEN {
            let text =
                format!("its path is longer than the {MAX_NAME_LEN} bytes that a link carries");
            self.fail(operand, within, &io::Error::new(ErrorKind::InvalidFilename, text));
        } else if !name.is_empty() {
            self.list.push(Member { role, name, len, operand, within_len: within.len() });
        }
    }

    fn fail(&mut self, operand: usize, within: &[u8], cause: &io::Error) {
        self.failed += 1;
        self.controls.notify(Notice::Failed { path: &self.path_within(operand, within), cause });
    }

    fn check_names(&self) -> Result<(), Error> {
        if u32::try_from(self.list.len()).is_err() {
            return Err(Error::Unsuitable("a link carries fewer than 2^32 files in one run"));
        }
        let mut seen = HashSet::new();
        match self.list.iter().find(|member| !seen.insert(&member.name)) {
            Some(twin) => Err(Error::Options(format!(
                "two of the files would both arrive as `{}`; send the folders that they are in",
                String::from_utf8_lossy(&twin.name).escape_debug()
            ))),
            None => Ok(()),
        }
    }
}

/// The name that an operand arrives under. `.` and `folder/.` have none, so their content arrives at the top.
fn top_name(operand: &Path) -> &[u8] {
    let is_separator = |byte: &u8| std::path::is_separator(char::from(*byte));
    let last = names::to_bytes(operand).rsplit(is_separator).find(|part| !part.is_empty());
    operand.file_name().filter(|_| last != Some(b".")).map_or(&[], names::to_bytes)
}

fn not_a_file() -> io::Error {
    io::Error::new(ErrorKind::InvalidInput, "it is not a regular file or a folder")
}
