//! Holds the rule for other users: root looks after a user's folder, while that user swaps names for
//! links, hard links and FIFOs between any two steps.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, lchown, symlink};
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use rand::Rng;
use rand::seq::IndexedRandom;

use super::*;
use crate::io::disk::Step;
use crate::sys::times::mark_changed;
use crate::sys::users;
use crate::testing::{random_bytes, seeded, skip, wait, watching_looks_too};

const USER: u32 = 65534;
const LEN: usize = 9000;

fn secret() -> Vec<u8> {
    random_bytes(1000, LEN)
}

/// What the user's files held when they were protected. Root's tool differs from it as by bit rot.
fn forged() -> Vec<u8> {
    random_bytes(1001, LEN)
}

fn rotten() -> Vec<u8> {
    let mut bytes = forged();
    bytes[77] ^= 1;
    bytes
}

fn lay(path: &Path, bytes: &[u8], mode: u32) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, bytes).unwrap();
    fs::set_permissions(path, Permissions::from_mode(mode)).unwrap();
    File::open(path)
        .unwrap()
        .set_modified(SystemTime::UNIX_EPOCH + Duration::new(1 << 30, 123))
        .unwrap();
}

/// `top` and all that is under it, through no link.
fn tree(top: &Path) -> Vec<PathBuf> {
    let is_folder = top.symlink_metadata().is_ok_and(|found| found.is_dir());
    let mut within: Vec<_> = is_folder
        .then(|| fs::read_dir(top).unwrap())
        .into_iter()
        .flatten()
        .map(|entry| entry.unwrap().path())
        .collect();
    within.sort();
    [top.to_owned()].into_iter().chain(within.iter().flat_map(|path| tree(path))).collect()
}

fn state(top: &Path) -> Vec<(PathBuf, u32, u32, Option<Vec<u8>>)> {
    let of = |path: PathBuf| {
        let found = path.symlink_metadata().unwrap();
        (path.clone(), found.uid(), found.mode(), fs::read(path).ok())
    };
    tree(top).into_iter().map(of).collect()
}

/// `home` is the user's, with work for every command. `outside` is root's.
fn set_up(home: &Path, outside: &Path) {
    lay(&outside.join("a"), &rotten(), 0o4755);
    lay(&outside.join("b"), &secret(), 0o600);
    let names =
        ["loose/a", "loose/b", "loose/c", "set/sub/a", "set/sub/b", "set/sub/c", "set/gone"]
            .map(|name| home.join(name));
    names[..6].iter().for_each(|path| lay(path, &forged(), 0o644));
    lay(&names[6], &random_bytes(5, LEN), 0o644);
    let give = || tree(home).iter().for_each(|path| lchown(path, Some(USER), Some(USER)).unwrap());
    give();
    let protect = Protect { overhead: Some(2.0), ..Protect::default() };
    for name in ["loose/a", "loose/b", "loose/c", "set"] {
        Subject::at(home.join(name), &Setup::new()).protect(&protect).unwrap();
    }
    [2, 5].iter().for_each(|&place| lay(&names[place], &rotten(), 0o644));
    Subject::at(home, &Setup::new())
        .walk()
        .for_each(|found| _ = found.unwrap().repair(&Repair::default()).unwrap());
    [0, 1, 3, 4].iter().for_each(|&place| lay(&names[place], &rotten(), 0o644));
    fs::remove_file(&names[6]).unwrap();
    lay(&home.join("loose/new"), b"new", 0o644);
    lay(&home.join("set/sub/new"), b"new", 0o644);
    lay(
        &home.join("loose/s.darn"),
        &crate::encode_all(&forged(), &crate::Options::new()).unwrap()[9..],
        0o644,
    );
    give();
    // The user can make bit rot seem proved.
    wait::for_clock_tick(home);
    for name in ["loose/a.dpar", "loose/b.dpar"] {
        mark_changed(&File::open(home.join(name)).unwrap()).unwrap();
    }
}

/// Does what the user could do to one name. Returns that in words.
fn swap(home: &Path, outside: &Path, rng: &mut impl Rng) -> String {
    let path = tree(home)[1..].choose(rng).unwrap().clone();
    let victim = outside.join(["a", "b"].choose(rng).unwrap());
    let was_folder = path.symlink_metadata().unwrap().is_dir();
    fs::rename(&path, home.join(format!("was {}", rng.random::<u32>()))).unwrap();
    let kind = rng.random_range(0..4);
    match kind {
        0 => {
            rustix::fs::mknodat(rustix::fs::CWD, &path, rustix::fs::FileType::Fifo, 0o666.into(), 0)
                .unwrap()
        }
        1 if !was_folder => {
            return fs::hard_link(&victim, &path)
                .map(|()| format!("{path:?} is {victim:?}"))
                .unwrap();
        }
        _ => symlink(if was_folder { outside } else { &victim }, &path).unwrap(),
    }
    lchown(&path, Some(USER), Some(USER)).unwrap();
    format!("{path:?}: kind {kind}, {victim:?}")
}

fn look_after(home: &Path, command: u64) {
    let walk = || Subject::at(home, &Setup::new().threads(1)).walk();
    match command {
        0 | 1 => walk().scrub(&Scrub::default()).for_each(drop),
        2 | 3 => walk().flatten().for_each(|found| _ = found.repair(&Repair::default())),
        4 => walk().flatten().for_each(|found| _ = found.protect(&Protect::default())),
        5 => walk().flatten().for_each(|found| _ = found.undo(&Undo::default())),
        _ => walk().flatten().for_each(|found| _ = found.forget(&Forget::default())),
    }
}

/// Whether the user may read something with the secret in it.
fn has_leaked(home: &Path) -> Option<PathBuf> {
    let secret = secret();
    tree(home).into_iter().find(|path| {
        let found = path.symlink_metadata().unwrap();
        let is_open = found.uid() == USER
            || found.mode() & 0o004 != 0
            || found.gid() == USER && found.mode() & 0o040 != 0;
        found.is_file()
            && is_open
            && fs::read(path).unwrap().windows(16).any(|window| window == &secret[100..116])
    })
}

#[test]
fn no_swap_of_names_leads_root_to_what_the_user_could_not_reach() {
    if !users::is_root(users::own_ids().0) {
        return skip::for_want_of("root");
    }
    let cases = std::env::var("DARN_CASES").map_or(300, |cases| cases.parse().unwrap());
    let mut mended = 0;
    for seed in 0..cases {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        fs::set_permissions(&folder, Permissions::from_mode(0o755)).unwrap();
        let home = folder.path().join("home");
        let outside = folder.path().join("outside");
        set_up(&home, &outside);
        let before = state(&outside);
        let (tell, told) = std::sync::mpsc::channel();
        let mut rng = seeded(seed);
        let places = (home.clone(), outside.clone());
        let rarity = [10, 40, 150][rng.random_range(0..3)];
        let user = move |_: Step| {
            if rng.random_ratio(1, rarity) {
                tell.send(swap(&places.0, &places.1, &mut rng)).unwrap();
            }
            Ok(())
        };
        watching_looks_too(user, || {
            [seed % 7, seed / 7 % 7].into_iter().for_each(|command| look_after(&home, command))
        });
        let story = told.try_iter().collect::<Vec<_>>().join("\n");
        assert!(state(&outside) == before, "seed {seed} changed root's files:\n{story}");
        assert_eq!(has_leaked(&home), None, "seed {seed}:\n{story}");
        let path = home.join("loose/a");
        mended += u64::from(path.is_file() && fs::read(path).unwrap() == forged());
    }
    assert!(mended > cases / 10, "only {mended} runs got as far as mending");
}

#[test]
fn shards_are_named_as_streams() {
    let names = ["a.darn", "a.darn.12", "a.part1.darn", "a.darn.dpar", "darn", "a.darn.x", "a.1"];
    assert_eq!(
        names.map(|name| subject::is_named_as_stream(name.as_ref())),
        [true, true, true, false, false, false, false]
    );
}
