//! The file that holds a repair's [`Journal`].

use std::io::{self, ErrorKind, Read, Write};

use super::names;
use super::own::{self, OwnFile};
use super::target::Target;
use super::trust::Trust;
use crate::StagedFile;
use crate::format::journal::Journal;
use crate::io::disk;
use crate::io::place::Place;
use crate::io::staged::Commit;
use crate::sys::access::Access;
use crate::sys::stat::Stat;

pub(crate) struct JournalFile {
    place: Place,
    key: Vec<u8>,
}

impl JournalFile {
    /// The one beside `file`, for repairs from the parity that `key` stands for.
    pub fn beside(file: &Place, key: &[u8]) -> Self {
        Self { place: names::beside(file, names::JOURNAL), key: key.into() }
    }

    /// The journal and its file's metadata, if there is one that has the right key and counts for `target`.
    pub fn read(&self, target: &Target) -> io::Result<Option<(Journal, Stat)>> {
        let Some((bytes, own)) = self.content()? else { return Ok(None) };
        if !Trust::by_writers(&Access::of(&own.file)?, target)?.is_obeyed {
            return Ok(None);
        }
        let journal = Journal::parse(&bytes).filter(|journal| journal.to_bytes(&self.key) == bytes);
        Ok(journal.map(|journal| (journal, own.metadata)))
    }

    /// Puts `journal` on the disk. It replaces a journal or a symbolic link, but no other file.
    pub fn write(&self, journal: &Journal, target: &Target) -> io::Result<()> {
        let is_symlink = self.place.look()?.is_some_and(|found| found.is_symlink());
        let staged = StagedFile::create_at(self.place.clone())?;
        staged.file().write_all(&journal.to_bytes(&self.key))?;
        let access = target.access_for_own_file(&self.place)?;
        let replace = is_symlink || self.is_there()?;
        Commit { access: Some(&access), time_of: None, replace, sync: true }.apply(staged)
    }

    /// Removes any journal, if this user may. One that stays does no harm.
    pub fn remove(&self) -> io::Result<()> {
        match self.is_there()?.then(|| disk::remove(&self.place)) {
            Some(Err(error)) if error.kind() != ErrorKind::PermissionDenied => Err(error),
            _ => Ok(()),
        }
    }

    fn is_there(&self) -> io::Result<bool> {
        Ok(self.content()?.is_some_and(|(bytes, _)| Journal::parse(&bytes).is_some()))
    }

    fn content(&self) -> io::Result<Option<(Vec<u8>, OwnFile)>> {
        let own = match own::open_if_there(&self.place) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => None,
            opened => opened?,
        };
        let Some(own) = own else { return Ok(None) };
        let mut bytes = Vec::new();
        (&own.file).take(Journal::MAX_LEN as u64 + 1).read_to_end(&mut bytes)?;
        Ok(Some((bytes, own)))
    }
}
