//! A slow reader of sets, from docs/set-format.md alone, and the pinned set.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use darn::{Options, set};

use crate::reference::{self, fingerprint, h, integer, word_of};
use crate::{pinned, squares};

/// The kind of each path, and its content or target.
type Tree = BTreeMap<String, (usize, Vec<u8>)>;

/// Reads the set of `folder`, and checks every stored byte against the files.
fn read(folder: &Path, parity: &Path) -> Tree {
    let copy = fs::read(parity.join("index-1")).unwrap();
    let mut index = Vec::new();
    for (number, word) in copy.chunks(4192).enumerate() {
        let (row, tag) = word.split_at(word.len() - 96);
        assert!(
            row.starts_with(b"darnset\x01")
                && row[..32] == copy[..32]
                && tag == reference::tag(number, &reference::padded(row))
        );
        index.extend(&row[32..]);
    }
    assert!(integer(&copy[16..24]) == index.len() && copy[24..32] == h(&index));

    let rest = Cell::new(&index[..]);
    let take = |len: usize| rest.replace(&rest.get()[len..]).split_at(len).0;
    let number = || {
        let len = rest.get().iter().position(|byte| byte & 0x80 == 0).unwrap() + 1;
        take(len).iter().rfold(0, |sum, byte| sum << 7 | usize::from(byte & 0x7f))
    };
    let step = |from: usize| {
        Some(number())
            .map(|n| if n % 2 == 0 { from + n / 2 } else { from - n.div_ceil(2) })
            .unwrap()
    };
    let text = || String::from_utf8(take(number()).into()).unwrap();

    let (id, mut run) = (word_of(take(8)), vec![0; number()]);
    let [tables, parity_rows, _overhead] = [(); 3].map(|()| number());
    (0..number()).for_each(|_| _ = text());
    let table_hashes = take(8 * tables);
    let (mut tree, mut names, mut seconds, mut end) = (Tree::new(), Vec::new(), [0; 2], 0);
    for _ in 0..number() {
        names.truncate(number());
        names.push(text());
        let ([kind, _mode, _owner, _group], path) = ([(); 4].map(|()| number()), names.join("/"));
        seconds = seconds.map(|previous| (step(previous), number()).0);
        let content = match kind % 4 {
            1 => Vec::new(),
            2 => text().into_bytes(),
            _ => fs::read(folder.join(&path)).unwrap(),
        };
        let len = if kind % 4 == 0 { number() } else { 0 };
        if len > 0 {
            end = step(end) + len;
            run[end - len..end].copy_from_slice(&content);
            let sample = |q: usize| {
                let start = if len >= 65_536 { q * len / 4 / 4096 * 4096 } else { q * len / 4 };
                h(&content[start..][..len.div_ceil(4).min(32)])[..2].to_vec()
            };
            assert!(
                take(8) == fingerprint(&content) && take(8) == [0, 1, 2, 3].map(sample).concat(),
                "{path}"
            );
        }
        tree.insert(path, (kind % 4, content));
    }
    assert!(rest.get().is_empty());

    let volumes =
        [1, 2].map(|number| fs::read(parity.join(format!("parity-{id:016x}-{number}"))).unwrap());
    let (records, count) = (volumes.concat(), tables * parity_rows);
    let len = records.len() / count;
    assert!(volumes[0].len() == count.div_ceil(2) * len && word_of(&records[24..32]) == id);
    assert!(reference::sidecar(&run, &records) == records);
    assert!(
        records
            .chunks(len)
            .zip(table_hashes.chunks(8))
            .all(|(record, hash)| record[40..48] == *hash)
    );
    tree
}

fn lay_out(folder: &Path) -> Tree {
    let files =
        [("a/deep/empty", 0), ("a/one", 1), ("a/small", 3000), ("b", 5000), ("large", 66_000)];
    let mut tree = Tree::from(["a", "a/deep", "hollow"].map(|name| (name.into(), (1, Vec::new()))));
    tree.keys().for_each(|name| fs::create_dir_all(folder.join(name)).unwrap());
    for (name, len) in files {
        fs::write(folder.join(name), squares(len)).unwrap();
        tree.insert(name.into(), (0, squares(len)));
    }
    std::os::unix::fs::symlink("../b", folder.join("a/link")).unwrap();
    tree.insert("a/link".into(), (2, b"../b".into()));
    tree
}

#[test]
fn the_pinned_set_is_as_specified_and_brings_files_back() {
    let [folder, parity] = [(); 2].map(|()| tempfile::tempdir().unwrap());
    let (folder, parity) = (folder.path(), parity.path());
    let tree = lay_out(folder);
    assert!(read(folder, &pinned("set")) == tree);

    for file in fs::read_dir(pinned("set")).unwrap().flatten() {
        fs::write(parity.join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    ["a", "hollow"].into_iter().for_each(|name| fs::remove_dir_all(folder.join(name)).unwrap());
    set::repair(folder, &Options::new().parity(parity)).unwrap();
    assert!(
        read(folder, parity) == tree && fs::read(folder.join("a/link")).unwrap() == squares(5000)
    );
    assert!(folder.join("hollow").is_dir());
}

#[test]
fn the_reference_reader_agrees_on_a_set_and_on_its_update() {
    let folder = tempfile::tempdir().unwrap();
    let (folder, parity) = (folder.path(), folder.path().join(".dpar"));
    let mut tree = lay_out(folder);
    let changes = [
        (0..200).map(|n| (format!("many-{n}"), 40 * n)).chain([("z".into(), 8_000_000)]).collect(),
        vec![("b".to_owned(), 6000)],
    ];
    for files in changes {
        for (name, len) in files {
            fs::write(folder.join(&name), squares(len)).unwrap();
            tree.insert(name, (0, squares(len)));
        }
        set::protect(folder, &Options::new().exclude("*.tmp")).unwrap();
        assert!(read(folder, &parity) == tree);
    }
}
