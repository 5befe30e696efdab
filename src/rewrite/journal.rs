//! The file that holds a repair's [`Journal`].

use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use super::names;
use super::target::Target;
use crate::StagedFile;
use crate::format::journal::Journal;
use crate::io::disk;
use crate::io::staged::Commit;
use crate::sys::files;
use crate::sys::stat::{Look, Stat};

pub(crate) struct JournalFile {
    path: PathBuf,
    key: Vec<u8>,
}

impl JournalFile {
    /// The one beside `file`, for repairs from the parity that `key` stands for.
    pub fn beside(file: &Path, key: &[u8]) -> Self {
        Self { path: names::beside(file, names::JOURNAL), key: key.into() }
    }

    /// The journal, if there is one with the right key, and its file's metadata.
    pub fn read(&self) -> io::Result<Option<(Journal, Stat)>> {
        let Some((bytes, metadata)) = self.content()? else { return Ok(None) };
        let journal = Journal::parse(&bytes).filter(|journal| journal.to_bytes(&self.key) == bytes);
        Ok(journal.map(|journal| (journal, metadata)))
    }

    /// Puts `journal` on the disk. It replaces a journal or a symbolic link, but no other file.
    pub fn write(&self, journal: &Journal, target: &Target) -> io::Result<()> {
        let is_link = self.path.is_symlink();
        let staged = StagedFile::create_in_place(self.path.clone())?;
        staged.file().write_all(&journal.to_bytes(&self.key))?;
        let (access, replace) = (target.access_for_own_files()?, is_link || self.is_there()?);
        Commit { access: Some(&access), time_of: None, replace, sync: true }.apply(staged)
    }

    /// Removes any journal, if this user may. One that stays does no harm.
    pub fn remove(&self) -> io::Result<()> {
        match self.is_there()?.then(|| disk::remove(&self.path)) {
            Some(Err(error)) if error.kind() != ErrorKind::PermissionDenied => Err(error),
            _ => Ok(()),
        }
    }

    fn is_there(&self) -> io::Result<bool> {
        Ok(self.content()?.is_some_and(|(bytes, _)| Journal::parse(&bytes).is_some()))
    }

    fn content(&self) -> io::Result<Option<(Vec<u8>, Stat)>> {
        let read = || {
            let (metadata, mut bytes) = (self.path.stat_itself()?, Vec::new());
            if !metadata.is_file() {
                return Ok(None);
            }
            files::open_itself(&self.path)?
                .take(Journal::MAX_LEN as u64 + 1)
                .read_to_end(&mut bytes)?;
            Ok(Some((bytes, metadata)))
        };
        read().or_else(|error: io::Error| match error.kind() {
            ErrorKind::NotFound | ErrorKind::PermissionDenied => Ok(None),
            _ => Err(error),
        })
    }
}
