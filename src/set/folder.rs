//! The folder that a set protects. Every path into it is made here.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use glob::{MatchOptions, Pattern};

use crate::Error;
use crate::format::Fingerprint;
use crate::format::set::{Entry, Id, Index, Kind, MAX_DEPTH, ROOT, Tree, is_valid_name};
use crate::rewrite::names::is_own;
use crate::sys::stat::{Look, Stat};
use crate::sys::{files, names};

#[derive(Clone)]
pub(super) struct Folder(pub Arc<Path>);

/// What a walk found.
#[derive(Default)]
pub(super) struct Listing {
    pub tree: Tree,
    /// The paths of devices, sockets and the like.
    pub passed_over: Vec<Vec<u8>>,
}

impl Folder {
    pub fn path(&self, within: &[u8]) -> PathBuf {
        self.0.join(names::to_path(within))
    }

    /// Opens a file that a walk has seen.
    pub fn open(&self, tree: &Tree, id: Id) -> io::Result<File> {
        files::open_itself(&self.path(&tree.path(id)))
    }

    /// A path to write at. It fails unless all on the way is a real folder, so that no link leads out.
    pub fn path_to_write(&self, within: &[u8]) -> io::Result<PathBuf> {
        let mut path = self.0.to_path_buf();
        for (depth, name) in within.split(|&byte| byte == b'/').enumerate() {
            if !names::can_hold(name) {
                return Err(io::Error::new(
                    ErrorKind::InvalidFilename,
                    "this system cannot hold its name",
                ));
            } else if !is_valid_name(name) || depth > 0 && !path.stat_itself()?.is_dir() {
                return Err(io::Error::new(
                    ErrorKind::NotADirectory,
                    "something other than a folder is in its way",
                ));
            }
            path.push(names::to_path(name));
        }
        if path.is_symlink() {
            Err(io::Error::new(ErrorKind::AlreadyExists, "a symbolic link has its name"))
        } else {
            Ok(path)
        }
    }

    /// Lists all but what is excluded, darn's own files, and the folder `parity`. It follows no link.
    pub fn walk(&self, exclude: &Globs, parity: Option<&Stat>) -> Result<Listing, Error> {
        let mut listing = Listing::default();
        // The folders on the way, each with its path and what is left to visit in it.
        let mut open = vec![(ROOT, Vec::new(), self.list(b"", exclude)?.into_iter())];
        while let Some((parent, folder, rest)) = open.last_mut() {
            let Some((name, found)) = rest.next() else {
                open.pop();
                continue;
            };
            let within = join(folder, &name);
            if parity.is_some_and(|parity| parity.is_same_file(&found)) {
                continue;
            }
            let Some(entry) = self.describe(*parent, name, &within, &found)? else {
                listing.passed_over.push(within);
                continue;
            };
            if entry.kind == Kind::Folder {
                if open.len() >= MAX_DEPTH {
                    return Err(Error::Unsuitable("its folders are nested more than 1023 deep"));
                }
                let content = self.list(&within, exclude)?.into_iter();
                open.push((listing.tree.ids().end, within, content));
            }
            listing.tree.0.push(entry);
        }
        listing.tree.0.shrink_to_fit();
        Ok(listing)
    }

    fn list(&self, folder: &[u8], exclude: &Globs) -> Result<Vec<(Vec<u8>, Stat)>, Error> {
        let mut content = Vec::new();
        let mut list = || {
            for entry in fs::read_dir(self.path(folder))? {
                let entry = entry?;
                let name = entry.file_name();
                let (is_ours, name) = (is_own(name.as_ref()), names::to_bytes(&name));
                if is_valid_name(name) && !exclude.match_entry(folder, name) {
                    match entry.stat_itself() {
                        Err(error) if error.kind() == ErrorKind::NotFound => {}
                        found => content.extend(
                            Some(found?)
                                .filter(|found| found.is_dir() || !is_ours)
                                .map(|found| (name.to_vec(), found)),
                        ),
                    }
                }
            }
            Ok(())
        };
        list().map_err(|error| Error::Read(about(folder, error)))?;
        content.sort_unstable_by(|a: &(Vec<u8>, _), b| a.0.cmp(&b.0));
        Ok(content)
    }

    fn describe(
        &self,
        parent: Id,
        mut text: Vec<u8>,
        within: &[u8],
        found: &Stat,
    ) -> Result<Option<Entry>, Error> {
        let kind = match found {
            kind if kind.is_file() => Kind::File,
            kind if kind.is_dir() => Kind::Folder,
            kind if kind.is_symlink() => Kind::Link,
            _ => return Ok(None),
        };
        if kind == Kind::Link {
            let target = fs::read_link(self.path(within))
                .map_err(|error| Error::Read(about(within, error)))?;
            text.push(0);
            text.extend(names::target_bytes(&target));
        }
        let Stat { owner, group, mode, .. } = *found;
        let (modified, changed, len) =
            (found.modified, found.changed, if found.is_file() { found.size() } else { 0 });
        let (text, fingerprint) = (text.into(), Fingerprint::default());
        Ok(Some(Entry {
            parent,
            text,
            kind,
            mode,
            has_acl: false,
            owner,
            group,
            modified,
            changed,
            len,
            offset: 0,
            fingerprint,
            sketch: 0,
        }))
    }
}

/// Whether a file is just as `entry` saw it.
pub(super) fn is_as_seen(entry: &Entry, now: &Stat) -> bool {
    now.is_file()
        && (now.size(), now.modified, now.changed) == (entry.len, entry.modified, entry.changed)
}

/// An error that says which path in the set it is about.
pub(super) fn about(within: &[u8], error: io::Error) -> io::Error {
    if within.is_empty() {
        error
    } else {
        io::Error::new(
            error.kind(),
            format!("{}: {error}", String::from_utf8_lossy(within).escape_debug()),
        )
    }
}

fn join(folder: &[u8], name: &[u8]) -> Vec<u8> {
    if folder.is_empty() { name.into() } else { [folder, name].join(&b'/') }
}

/// What is left out of a set. Each is matched against a path if it has a `/`, and else a name.
pub(super) struct Globs(Vec<(Pattern, bool)>);

impl Globs {
    pub fn new(globs: &[String]) -> Result<Self, Error> {
        if globs.len() > Index::MAX_GLOBS
            || globs.iter().any(|glob| !(1..=4096).contains(&glob.len()))
        {
            return Err(Error::Options("a set takes up to 1024 globs, of 1 to 4096 bytes".into()));
        }
        let parse = |glob: &String| {
            let bare = glob.trim_end_matches('/');
            let pattern = Pattern::new(bare.trim_start_matches("./").trim_start_matches('/'));
            let refused = |error: glob::PatternError| {
                Error::Options(format!("`{}` is not a glob: {}", glob.escape_debug(), error.msg))
            };
            Ok((pattern.map_err(refused)?, bare.contains('/')))
        };
        globs.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    pub fn match_entry(&self, folder: &[u8], name: &[u8]) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        self.0.iter().any(|(pattern, is_path)| {
            let subject = join(if *is_path { folder } else { b"" }, name);
            pattern.matches_with(&String::from_utf8_lossy(&subject), options)
        })
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
