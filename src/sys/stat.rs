//! What a system says of a file. The standard library leaves out, on Windows, what safety rests on: which file it
//! is, and when it last changed.

use std::fs::File;
use std::io;
use std::path::Path;

use super::system::stat as system;
use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FileKind {
    File,
    Folder,
    Symlink,
    Pipe,
    /// A disk or partition that the system caches, as all are on Linux, and its number.
    #[cfg_attr(windows, expect(dead_code, reason = "disks are not told apart there"))]
    Disk(u64),
    Other,
}

/// A look at a file, a folder or anything else that has a name or can be open.
#[derive(Clone, Copy, Debug)]
pub struct Stat {
    pub(crate) kind: FileKind,
    pub(super) len: u64,
    /// Its file system, and its number in that, if the system says.
    pub(super) identity: Option<(u64, u128)>,
    /// How many names it has.
    pub(crate) links: u64,
    /// The room that it takes, which is less than its length if it is sparse or compressed.
    pub(crate) stored_len: u64,
    /// The unit in which its file system writes.
    pub(crate) block_len: u64,
    /// When the content was last written, unless a program has set that time since.
    pub(crate) modified: Time,
    /// When the content or the metadata was last changed (ctime).
    pub(crate) changed: Time,
    pub(crate) created: Option<Time>,
    /// On a system without numbered users they are `u32::MAX`, which on others leaves an owner as it is.
    pub(crate) owner: u32,
    pub(crate) group: u32,
    pub(crate) mode: u16,
}

impl Stat {
    /// Whether it is a regular file.
    pub fn is_file(&self) -> bool {
        self.kind == FileKind::File
    }

    /// Whether it is a folder.
    pub fn is_dir(&self) -> bool {
        self.kind == FileKind::Folder
    }

    /// Whether it is a symbolic link.
    pub fn is_symlink(&self) -> bool {
        self.kind == FileKind::Symlink
    }

    /// Whether it is a disk or partition that the system caches.
    pub fn is_block_device(&self) -> bool {
        matches!(self.kind, FileKind::Disk(_))
    }

    /// The bytes in a file.
    pub fn size(&self) -> u64 {
        self.len
    }

    /// Whether both describe one file, under whatever names.
    pub fn is_same_file(&self, other: &Self) -> bool {
        self.identity.zip(other.identity).is_some_and(|((ours, number), (theirs, other))| {
            // Wine forgets which volume an open file is on when that is renamed.
            number == other && (ours == theirs || cfg!(windows) && ours.min(theirs) == 0)
        })
    }

    /// Whether both have one length and one time of modification.
    pub fn is_same_version(&self, other: &Self) -> bool {
        (self.len, self.modified) == (other.len, other.modified)
    }

    /// Whether nothing has been done to a file between this look at it and a `later` one.
    pub(crate) fn is_untouched(&self, later: &Self) -> bool {
        self.is_same_version(later) && self.changed == later.changed
    }

    /// Whether writing to one would write over what is read from the other.
    #[cfg(feature = "cli")]
    pub fn shares_content(&self, other: &Self) -> bool {
        self.is_block_device() && self.kind == other.kind
            || matches!(self.kind, FileKind::File | FileKind::Pipe) && self.is_same_file(other)
    }
}

/// Something that can be looked at.
pub trait Look {
    /// What it is, or leads to.
    ///
    /// # Errors
    /// If the system cannot say.
    fn stat(&self) -> io::Result<Stat>;

    /// The same, but of a symbolic link itself.
    ///
    /// # Errors
    /// If the system cannot say.
    fn stat_itself(&self) -> io::Result<Stat> {
        self.stat()
    }
}

impl Look for File {
    fn stat(&self) -> io::Result<Stat> {
        system::of_file(self)
    }
}

impl Look for Path {
    fn stat(&self) -> io::Result<Stat> {
        system::of_path(self, true)
    }

    fn stat_itself(&self) -> io::Result<Stat> {
        system::of_path(self, false)
    }
}
