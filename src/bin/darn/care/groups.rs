//! Summing up a long list of paths by folder.

use std::path::{Path, PathBuf};

/// The lines that one kind of finding may take.
const MAX_LINES: usize = 10;

/// Some items, and the deepest folder that holds them all.
pub struct Group<'a, T> {
    pub folder: PathBuf,
    pub items: &'a [T],
}

/// Parts `items`, which are in the order of their paths, into few groups. The small ones are split first,
/// so that a lone file is still named beside a crowd.
pub fn by_folder<T>(items: &[T], path: impl Fn(&T) -> &Path) -> Vec<Group<'_, T>> {
    let group = |items| {
        let ends = <[T]>::first(items).zip(<[T]>::last(items));
        let shared = ends.into_iter().flat_map(|(first, last)| path(first).iter().zip(path(last)));
        Group { folder: shared.take_while(|(a, b)| a == b).map(|(name, _)| name).collect(), items }
    };
    let mut open = Vec::from_iter((!items.is_empty()).then(|| group(items)));
    let mut closed = Vec::new();
    while let Some(smallest) = (0..open.len()).min_by_key(|&place| open[place].items.len()) {
        let whole = open.swap_remove(smallest);
        let depth = whole.folder.iter().count();
        let parts =
            whole.items.chunk_by(|a, b| path(a).iter().nth(depth) == path(b).iter().nth(depth));
        let parts: Vec<_> = parts.take(MAX_LINES + 1).collect();
        if parts.len() > 1 && open.len() + closed.len() + parts.len() <= MAX_LINES {
            open.extend(parts.into_iter().map(group));
        } else {
            closed.push(whole);
        }
    }
    closed.sort_by(|a, b| a.folder.cmp(&b.folder));
    closed
}

#[cfg(test)]
mod tests {
    use super::*;

    fn summed(paths: &[String]) -> Vec<(String, usize)> {
        let groups = by_folder(paths, |path| Path::new(path));
        groups
            .iter()
            .map(|group| (group.folder.to_str().unwrap().replace('\\', "/"), group.items.len()))
            .collect()
    }

    #[test]
    fn a_lone_file_is_named_beside_a_crowd() {
        let crowd = (0..500).map(|n| format!("code/.git/objects/{:02}/{n}", n / 10));
        let paths: Vec<_> = crowd.chain(["photos/a.jpg".into(), "photos/b.jpg".into()]).collect();
        let expected = [("code/.git/objects", 500), ("photos/a.jpg", 1), ("photos/b.jpg", 1)];
        assert_eq!(summed(&paths), expected.map(|(folder, count)| (folder.to_owned(), count)));
    }

    #[test]
    fn ten_are_listed_and_eleven_are_summed() {
        let names = |count| (0..count).map(|n| format!("{n:02}")).collect::<Vec<_>>();
        assert_eq!(summed(&names(10)).len(), 10);
        assert_eq!(summed(&names(11)), [(String::new(), 11)]);
        assert_eq!(summed(&[]), []);
    }
}
