//! Opening an input.

use std::fs::File;
use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use darn::internal::stat::{Look, Stat};
use darn::internal::{Access, devices};

use crate::failure::Failure;
use crate::units;

pub fn is_dash(path: &Path) -> bool {
    path == Path::new("-")
}

pub struct Source {
    pub name: String,
    pub metadata: Stat,
    is_named: bool,
    access: Option<Access>,
    /// The other pieces of the same stream.
    pieces: Vec<Stat>,
}

impl Source {
    /// Opens a file, or stdin for `-`. A terminal is taken only if `may_be_typed`.
    pub fn open(path: &Path, may_be_typed: bool) -> Result<(Self, File), Failure> {
        let is_named = !is_dash(path);
        let name = if is_named { units::name(path) } else { "stdin".into() };
        let file = if is_named { File::open(path) } else { darn::internal::stdin() };
        let opened = file.and_then(|file| Ok((file.stat()?, file)));
        let (metadata, file) =
            opened.map_err(|error| Failure::io(format_args!("{name}: cannot open"), &error))?;
        if metadata.is_dir() {
            let advice = "use `tar c FOLDER | darn`, or `darn protect FOLDER`";
            return Err(Failure::refused(format_args!("{name}: is a folder; {advice}")));
        }
        if file.is_terminal() && !may_be_typed {
            return Err(Failure::refused(format_args!(
                "{name}: is a terminal; name a file, or pipe one in"
            )));
        }
        let access = || {
            let is_stored = metadata.is_file() || devices::is_disk(&file)?;
            let access = is_stored.then(|| Access::of(&file)).transpose()?;
            Ok(if is_named && metadata.is_file() {
                access
            } else {
                access.map(Access::for_new_file)
            })
        };
        let access =
            access().map_err(|error| Failure::io(format_args!("{name}: cannot open"), &error))?;
        Ok((Self { name, metadata, is_named, access, pieces: Vec::new() }, file))
    }

    /// Makes this the first of several pieces. Its output is private unless all have one mode and owner.
    pub fn add_pieces(&mut self, paths: &[PathBuf]) -> Result<(), Failure> {
        for path in paths {
            let (piece, _) = Self::open(path, false)?;
            if piece.access != self.access {
                self.access = self.access.take().map(Access::private);
            }
            self.pieces.push(piece.metadata);
        }
        if !paths.is_empty() {
            self.name += &format!(" and {} more", paths.len());
        }
        Ok(())
    }

    /// The length, if it is known.
    pub fn len(&self) -> Option<u64> {
        self.metadata
            .is_file()
            .then(|| self.metadata.size() + self.pieces.iter().map(Stat::size).sum::<u64>())
    }

    /// Who may use an output, unless the input is a pipe or the like.
    pub fn access(&self) -> Option<&Access> {
        self.access.as_ref()
    }

    /// What an output takes its time from: a regular file that was named.
    pub fn model(&self) -> Option<&Stat> {
        (self.is_named && self.metadata.is_file()).then_some(&self.metadata)
    }

    /// Whether writing to `other` would write over this input.
    pub fn is(&self, other: &Stat) -> bool {
        self.pieces.iter().chain([&self.metadata]).any(|own| own.shares_content(other))
    }
}
