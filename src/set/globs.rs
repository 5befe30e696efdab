//! What is left out of a set.

use glob::{MatchOptions, Pattern};

use crate::Error;
use crate::format::set::Index;
use crate::io::place::{join_within, split_within};

struct Glob {
    pattern: Pattern,
    /// Whether it has a `/`, and so is matched against a path and not a name.
    is_path: bool,
}

pub(super) struct Globs(Vec<Glob>);

impl Globs {
    pub fn new(globs: &[String]) -> Result<Self, Error> {
        if globs.len() > Index::MAX_GLOBS
            || globs.iter().any(|glob| !(1..=4096).contains(&glob.len()))
        {
            return Err(Error::Options("a set takes up to 1024 globs, of 1 to 4096 bytes".into()));
        }
        let parse = |glob: &String| {
            let refused =
                |cause| Error::Options(format!("`{}` is not a glob: {cause}", glob.escape_debug()));
            let bare = glob.trim_end_matches('/');
            let pattern = Pattern::new(bare.trim_start_matches("./").trim_start_matches('/'));
            Ok(Glob {
                pattern: pattern.map_err(|error| refused(error.msg))?,
                is_path: bare.contains('/'),
            })
        };
        globs.iter().map(parse).collect::<Result<_, _>>().map(Self)
    }

    pub fn exclude(&self, folder: &[u8], name: &[u8]) -> bool {
        let options = MatchOptions { require_literal_separator: true, ..MatchOptions::new() };
        self.0.iter().any(|glob| {
            let subject = join_within(if glob.is_path { folder } else { b"" }, name);
            glob.pattern.matches_with(&String::from_utf8_lossy(&subject), options)
        })
    }

    /// Whether they exclude `path`, or a folder that it lies in.
    pub fn exclude_path(&self, path: &[u8]) -> bool {
        !self.0.is_empty()
            && super::scope::lineage(path)
                .map(split_within)
                .any(|(folder, name)| self.exclude(folder, name))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
