//! The names of shard files.

use std::path::{Path, PathBuf};

/// Splits `NAME.3` into `NAME` and 3.
pub(super) fn split(path: &Path) -> Option<(PathBuf, usize)> {
    let ending = path.extension()?.to_str()?;
    let number = ending.parse().ok().filter(|number: &usize| number.to_string() == ending)?;
    Some((path.with_extension(""), number))
}

/// `NAME.3`.
pub(super) fn numbered(stem: &Path, number: usize) -> PathBuf {
    stem.with_added_extension(number.to_string())
}

/// `NAME`, if all the paths are `NAME.1`, `NAME.2` and so on.
pub(super) fn common_stem(paths: &[PathBuf]) -> Option<PathBuf> {
    let (stem, _) = split(paths.first()?)?;
    paths.iter().all(|path| split(path).is_some_and(|(own, _)| own == stem)).then_some(stem)
}

/// One spelling of a path whose file may not exist yet.
pub(crate) fn resolved(path: &Path) -> PathBuf {
    let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(".".as_ref());
    let in_folder = || Some(folder.canonicalize().ok()?.join(path.file_name()?));
    path.canonicalize().ok().or_else(in_folder).unwrap_or_else(|| path.into())
}
