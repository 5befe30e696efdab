//! Opening and completing an output.

use std::fs::File;
use std::io::{self, ErrorKind, IsTerminal};
use std::path::Path;

use darn::StagedFile;
use darn::internal::stat::{Look, Stat};
use darn::internal::{Commit, Writer, close, devices, reopen_if_appending, sync};

use crate::common::Common;
use crate::failure::Failure;
use crate::source::{Source, is_dash};
use crate::units;

pub struct Output {
    pub name: String,
    kind: Kind,
    replaces: bool,
    /// The length of each write, if it was chosen.
    pub record_len: Option<usize>,
}

enum Kind {
    /// Stdout, a device or a FIFO.
    Direct(File),
    Staged(StagedFile),
}

impl Output {
    /// Opens a file, or stdout for `-`, that is not `source`.
    pub fn open(path: &Path, source: Option<&Source>, common: &Common) -> Result<Self, Failure> {
        let name = if is_dash(path) { "stdout".into() } else { units::name(path) };
        let failed = |error| Failure::io(format_args!("{name}: cannot create"), &error);
        let refused = |why| Err(Failure::refused(format_args!("{name}: {why}")));
        let stdout = is_dash(path).then(darn::stdout).transpose().map_err(failed)?;
        let existing = stdout
            .as_ref()
            .map_or_else(|| look_up(path), |file| file.stat().map(Some))
            .map_err(failed)?;
        let is_kept = |found: &Stat| found.is_file() || found.is_symlink();
        let kind = match (stdout, existing) {
            (_, Some(found)) if source.is_some_and(|source| source.is(&found)) => {
                return refused("is also the input; choose another output");
            }
            (Some(stdout), _) => Kind::Direct(stdout),
            (_, Some(found)) if found.is_dir() => {
                return refused("is a folder; name a file with -o");
            }
            (_, Some(found)) if !common.force && (is_kept(&found) || found.is_block_device()) => {
                return Err(Failure::exists(&name));
            }
            (_, Some(found)) if !is_kept(&found) => {
                let device = File::options().write(true).open(path).map_err(failed)?;
                if !common.force && devices::is_disk(&device).map_err(failed)? {
                    return Err(Failure::exists(&name));
                }
                Kind::Direct(device)
            }
            _ => Kind::Staged(StagedFile::create(path).map_err(failed)?),
        };
        Ok(Self { name, kind, replaces: common.force, record_len: None })
    }

    fn file(&self) -> &File {
        match &self.kind {
            Kind::Direct(file) => file,
            Kind::Staged(staged) => staged.file(),
        }
    }

    pub fn writer(&self) -> Writer<'_> {
        Writer::new(self.file(), self.record_len)
    }

    pub fn cannot_write(&self, error: &io::Error) -> Failure {
        Failure::io(format_args!("{}: cannot write", self.name), error)
    }

    /// Refuses to send binary data to a terminal.
    pub fn for_binary(self, common: &Common) -> Result<Self, Failure> {
        if self.file().is_terminal() && !common.force {
            return Err(Failure::refused(format_args!(
                "{}: is a terminal; redirect it, use -o, or add -f",
                self.name
            )));
        }
        Ok(self)
    }

    pub fn is_regular_file(&self) -> bool {
        matches!(self.kind, Kind::Staged(_))
    }

    /// Waits until a file that has no name yet is on its disk.
    pub fn sync(&self) -> Result<(), Failure> {
        let Kind::Staged(staged) = &self.kind else { return Ok(()) };
        sync(staged.file()).map_err(|error| self.cannot_write(&error))
    }

    /// The file that this output adds to, for reading, if the shell opened it with `>>` and it can be read.
    pub fn appended_to(&self) -> Option<File> {
        let Kind::Direct(file) = &self.kind else { return None };
        reopen_if_appending(file)
    }

    /// Gives a named file its name. It is open to nobody who could not read `source`, and has that
    /// file's time.
    pub fn commit(self, source: Option<&Source>, sync: bool) -> Result<(), Failure> {
        let result = match self.kind {
            // A disk reports a failed write only when it is synced, and NFS or a tape when it is closed.
            Kind::Direct(file) => devices::sync_if_disk(&file).and_then(|()| close(file)),
            Kind::Staged(staged) => {
                let (access, time_of) =
                    (source.and_then(Source::access), source.and_then(Source::model));
                Commit { access, time_of, replace: self.replaces, sync }.apply(staged)
            }
        };
        result.map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => Failure::refused(format_args!(
                "{}: appeared meanwhile; add -f to overwrite it",
                self.name
            )),
            _ => Failure::io(format_args!("{}: cannot write", self.name), &error),
        })
    }
}

/// What `path` leads to, or else the dangling link that it is, if anything.
fn look_up(path: &Path) -> io::Result<Option<Stat>> {
    let found = |outcome: io::Result<Stat>| match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    };
    found(path.stat())?.map_or_else(|| found(path.stat_itself()), |found| Ok(Some(found)))
}
