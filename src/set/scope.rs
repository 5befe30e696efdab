//! The part of a set that a command is to act on.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use crate::Error;
use crate::format::set::{ById, Side, Tree};
use crate::io::place::split_within;
use crate::sys::names;

/// Some paths in the set, with all that lies in them. `None` is the whole set.
#[derive(Clone, Default)]
pub(super) struct Scope(Option<BTreeSet<Vec<u8>>>);

/// `path`, its folder, and so on up.
pub(super) fn lineage(path: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(path), |path| Some(split_within(path).0))
        .take_while(|path| !path.is_empty())
}

/// `path` as a set writes it, unless it is absolute or has a `..`.
pub(crate) fn within(path: &Path) -> Option<Vec<u8>> {
    let steps = path.components().filter(|step| *step != Component::CurDir);
    let names = steps.map(|step| {
        matches!(step, Component::Normal(_)).then(|| names::to_bytes(step.as_os_str()))
    });
    Some(names.collect::<Option<Vec<_>>>()?.join(&b'/'))
}

impl Scope {
    pub fn of(paths: impl IntoIterator<Item = Vec<u8>>) -> Self {
        Self(Some(paths.into_iter().collect()))
    }

    /// The paths that a user has typed: each from the set's folder, which is at `top`, or as a shell
    /// completes it. Each must be one that the set `knows`.
    pub fn named(
        paths: &[PathBuf],
        top: &Path,
        knows: impl Fn(&[u8]) -> bool,
    ) -> Result<Self, Error> {
        let resolve = |path: &PathBuf| {
            let from_top = || {
                let here = |path: &Path| std::path::absolute(Path::new(".").join(path)).ok();
                within(here(path)?.strip_prefix(here(top)?).ok()?)
            };
            let is_known = |path: &Vec<u8>| path.is_empty() || knows(path);
            let found = within(path).filter(is_known).or_else(|| from_top().filter(is_known));
            found.ok_or_else(|| Error::Options(format!("the set has nothing called {path:?}")))
        };
        let paths = paths.iter().map(resolve).collect::<Result<BTreeSet<_>, _>>()?;
        let is_whole = paths.is_empty() || paths.contains(&Vec::new());
        Ok(Self((!is_whole).then_some(paths)))
    }

    pub fn is_whole(&self) -> bool {
        self.0.is_none()
    }

    /// The one path that was named, if there is just one.
    pub fn single(&self) -> Option<&[u8]> {
        self.0.as_ref().filter(|paths| paths.len() == 1)?.first().map(Vec::as_slice)
    }

    /// Whether `path` itself was named.
    pub fn names(&self, path: &[u8]) -> bool {
        self.0.as_ref().is_some_and(|paths| paths.contains(path))
    }

    pub fn includes(&self, path: &[u8]) -> bool {
        self.is_whole() || lineage(path).any(|above| self.names(above))
    }

    /// Whether it includes `path`, or names something that lies in it.
    pub fn touches(&self, path: &[u8]) -> bool {
        let folder = [path, b"/"].concat();
        let next = self.0.as_ref().and_then(|paths| paths.range(folder.clone()..).next());
        self.includes(path) || next.is_some_and(|next| next.starts_with(&folder))
    }

    /// For each entry of `tree`, whether the scope [`touches`](Self::touches) it.
    pub fn over<S: Side>(&self, tree: &Tree<S>) -> ById<S, bool> {
        let Some(paths) = &self.0 else { return tree.map(|_| true) };
        let mut chosen = tree.map(|_| false);
        let by_name = tree.by_name();
        for path in paths {
            if let Some(id) = tree.find_path(&by_name, path) {
                tree.subtree(id).for_each(|id| chosen[id] = true);
            }
            for id in lineage(path).filter_map(|above| tree.find_path(&by_name, above)) {
                chosen[id] = true;
            }
        }
        chosen
    }
}
