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

/// `a.darn.1 and 5 more`.
pub fn name_of_pieces(paths: &[PathBuf]) -> String {
    match paths {
        [] => String::new(),
        [only] => units::name(only),
        [first, others @ ..] => format!("{} and {} more", units::name(first), others.len()),
    }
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

    /// Describes the pieces of one stream as one input, whose output is private unless all have one mode and owner.
    ///
    /// A FIFO is not opened, since that would wait for its writer. A piece that cannot be opened is left for the
    /// decoder to judge, since a shard may be missing.
    pub fn of_pieces(paths: &[PathBuf]) -> Result<Self, Failure> {
        let mut joined: Option<Self> = None;
        let mut first_failure = None;
        for path in paths {
            let piece = match path.stat() {
                Ok(metadata)
                    if !(metadata.is_file() || metadata.is_block_device() || metadata.is_dir()) =>
                {
                    Ok(Self {
                        name: String::new(),
                        metadata,
                        is_named: true,
                        access: None,
                        pieces: Vec::new(),
                    })
                }
                _ => Self::open(path, false).map(|(piece, _)| piece),
            };
            match (piece, &mut joined) {
                (Err(failure), _) if path.is_dir() => return Err(failure),
                (Err(failure), _) => _ = first_failure.get_or_insert(failure),
                (Ok(piece), None) => joined = Some(piece),
                (Ok(piece), Some(joined)) => {
                    if piece.access != joined.access {
                        joined.access = joined.access.take().or(piece.access).map(Access::private);
                    }
                    joined.pieces.push(piece.metadata);
                }
            }
        }
        let none = || first_failure.unwrap_or_else(|| Failure::refused("name the pieces"));
        Ok(Self { name: name_of_pieces(paths), ..joined.ok_or_else(none)? })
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
