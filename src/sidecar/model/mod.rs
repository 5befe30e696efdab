//! Holds the rule that nothing is made worse, under seeded mixes of edits, rot, copies and commands,
//! with crashes, power cuts, full disks and other programs' writes between any two steps of a command.

mod disk;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use self::disk::{Disk, changed, lay, make_newer};
use super::*;
use crate::io::disk::Step;
use crate::rewrite::history::{History, StepKind};
use crate::rewrite::mend::is_half_mended;
use crate::rewrite::target::Target;
use crate::sys::times;
use crate::testing::{crash, random_bytes, seeded, watching};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Command {
    Protect,
    Repair,
    RepairInFolder,
    Scrub,
    Undo,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Mishap {
    None,
    FullDisk,
    Kill,
    PowerCut,
    Fault,
    Write { keeps_time: bool, appends: bool },
}

struct World {
    folder: tempfile::TempDir,
    path: PathBuf,
    rng: Xoshiro256PlusPlus,
    disk: Rc<RefCell<Disk>>,
    /// The file as a program last left it, while that is not what the sidecar has.
    written: Option<Vec<u8>>,
    /// Whether a copy has made the sidecar seem younger than an edit. Nothing can then tell that edit
    /// from rot, so it is safe only where there is room for an undo record.
    is_masked: bool,
    /// The file before each repair that has a record.
    before_repair: BTreeMap<PathBuf, Vec<u8>>,
    story: Vec<String>,
}

fn options() -> Options {
    Options::new().threads(1)
}

fn new_folder() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn modified(path: &Path) -> SystemTime {
    path.metadata().unwrap().modified().unwrap()
}

/// What `repair -f` would make of the file.
fn mendable(path: &Path) -> Option<Vec<u8>> {
    let copy = new_folder();
    let copy = copy.path().join("copy");
    repair_to(path, &copy, &options().force(true)).ok().map(|_| fs::read(copy).unwrap())
}

impl World {
    fn new(seed: u64) -> Self {
        let folder = new_folder();
        let mut rng = seeded(seed);
        let path = folder.path().join("file");
        let len = [3000, 90_000, 300_000][rng.random_range(0..3)];
        lay(
            &path,
            &random_bytes(seed, len),
            SystemTime::UNIX_EPOCH + Duration::new(1 << 30, 123_456_789),
        );
        protect(&path, &options()).unwrap();
        let disk = Rc::new(Disk::new(folder.path()).into());
        let story = vec![format!("seed {seed}")];
        Self {
            folder,
            path,
            rng,
            disk,
            written: None,
            is_masked: false,
            before_repair: BTreeMap::new(),
            story,
        }
    }

    fn content(&self) -> Vec<u8> {
        fs::read(&self.path).unwrap()
    }

    fn records(&self) -> Vec<(StepKind, PathBuf)> {
        let steps = History::beside(&Place::named(&self.path).unwrap()).unwrap().steps;
        steps.iter().map(|step| (step.kind, step.place.path())).collect()
    }

    fn spoil(&mut self, bytes: &mut Vec<u8>) -> String {
        let kind = self.rng.random_range(0..7);
        let at = self.rng.random_range(0..=bytes.len());
        let len = 1 << self.rng.random_range(0..14);
        let end = bytes.len().min(at + len);
        let noise = random_bytes(self.rng.random(), len);
        match kind {
            0 | 1 => bytes.iter_mut().skip(at / 2).step_by(40_001).for_each(|byte| *byte ^= 4),
            2 => bytes[at..end].fill(0),
            3 => bytes[at..end].copy_from_slice(&noise[..end - at]),
            4 => bytes.truncate(bytes.len().saturating_sub(len)),
            5 => bytes.extend(noise),
            _ => _ = bytes.splice(at..end, noise[..len / 2].to_vec()),
        }
        format!("kind {kind} at {at} for {len}")
    }

    fn meddle(&mut self) {
        let mut bytes = self.content();
        let time = modified(&self.path);
        let sidecar = path_of(&self.path);
        let what = match self.rng.random_range(0..8) {
            choice @ 0..3 => {
                let what = self.spoil(&mut bytes);
                if bytes == self.content() {
                    return;
                }
                lay(&self.path, &bytes, if choice == 0 { SystemTime::now() } else { time });
                self.written = Some(bytes);
                self.is_masked = false;
                format!("edit {choice}: {what}")
            }
            3..6 => {
                let was_older = changed(&self.path) < changed(&sidecar);
                let what = self.spoil(&mut bytes);
                let is_unprotected = mendable(&self.path) != Some(self.content());
                lay(&self.path, &bytes, time);
                // Real rot leaves the time of change alone.
                if was_older {
                    make_newer(&sidecar, &self.path);
                }
                self.written = self.written.take().filter(|_| is_unprotected).map(|_| bytes);
                format!("rot: {what}")
            }
            6 => {
                let mut parity = fs::read(&sidecar).unwrap();
                let at = self.rng.random_range(0..2000);
                parity.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1);
                lay(&sidecar, &parity, modified(&sidecar));
                times::mark_changed(&File::open(&self.path).unwrap()).unwrap();
                "rot in the sidecar".into()
            }
            _ => {
                let seconds = time.duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs();
                let on_fat = SystemTime::UNIX_EPOCH + Duration::from_secs(seconds / 2 * 2 + 3600);
                let choice = self.rng.random_range(0..3);
                lay(&self.path, &bytes, [time, on_fat, SystemTime::now()][choice]);
                lay(&sidecar, &fs::read(&sidecar).unwrap(), SystemTime::now());
                make_newer(&sidecar, &self.path);
                self.is_masked = self.written.is_some();
                format!("copy {choice}")
            }
        };
        self.story.push(what);
        // What is left of an interrupted repair is darn's own writing, even if something restored it.
        let place = Place::named(&self.path).unwrap();
        let target = Target::open(&place, &options(), Purpose::Decode).unwrap();
        let history = History::beside(&place).unwrap();
        self.written.take_if(|_| is_half_mended(&target, &history, &options()).unwrap());
        *self.disk.borrow_mut() = Disk::new(self.folder.path());
    }

    /// Whether undoing, and mending at any point on the way, comes to content that is `wanted`.
    fn can_reach(&self, force: bool, wanted: impl Fn(&[u8]) -> bool) -> bool {
        let copy = new_folder();
        for entry in fs::read_dir(&self.folder).unwrap().flatten() {
            lay(
                &copy.path().join(entry.file_name()),
                &fs::read(entry.path()).unwrap(),
                modified(&entry.path()),
            );
        }
        let path = copy.path().join("file");
        for _ in 0..=self.records().len() {
            if wanted(&fs::read(&path).unwrap())
                || mendable(&path).is_some_and(|mended| wanted(&mended))
            {
                return true;
            }
            if undo(&path, &options().force(force)).is_err() {
                break;
            }
        }
        false
    }

    /// Runs a command. Returns whether it succeeded, and what another program wrote meanwhile.
    fn run(&mut self, command: Command, mishap: Mishap) -> (bool, Option<Vec<u8>>) {
        let disk = self.disk.clone();
        let path = self.path.clone();
        let mut rng = seeded(self.rng.random());
        let mut countdown = rng.random_range(0..16);
        let wrote = Rc::new(RefCell::new(None));
        self.story.push(format!("{command:?} with {mishap:?} at step {countdown}"));
        let their_bytes = wrote.clone();
        let watcher = move |step: Step| {
            countdown -= 1;
            match mishap {
                Mishap::FullDisk if matches!(step, Step::Allocate) => {
                    return Err(ErrorKind::StorageFull.into());
                }
                _ if countdown != -1 => {}
                Mishap::Kill | Mishap::PowerCut => crash(),
                Mishap::Fault => return Err(io::Error::other("a fault")),
                Mishap::Write { keeps_time, appends } => {
                    let file = File::options().write(true).open(&path)?;
                    let time = modified(&path);
                    let len = file.metadata()?.len();
                    let at = if appends { len } else { rng.random_range(0..=len) };
                    // No system offers a way to see a write to the very bytes, at the very moment.
                    if !matches!(step, Step::Overwrite(start, end) if start < at + 16 && at < end) {
                        let bytes = random_bytes(rng.random(), 16);
                        file.write_all_at(&bytes, at)?;
                        file.set_modified(if keeps_time { time } else { SystemTime::now() })?;
                        disk.borrow_mut().note(Step::Sync(&file));
                        *their_bytes.borrow_mut() = Some(bytes);
                    }
                }
                _ => {}
            }
            disk.borrow_mut().note(step);
            Ok(())
        };
        let path = &self.path;
        let options = options();
        let outcome = watching(watcher, || match command {
            Command::Protect => protect(path, &options).map(drop),
            Command::Repair => repair(path, &options).map(drop),
            Command::RepairInFolder => repair(path, &options.keep_appended(true)).map(drop),
            Command::Scrub => scrub(path, &options).map(drop),
            Command::Undo => undo(path, &options).map(drop),
        });
        self.story.push(format!(
            "  {:?}",
            outcome.as_ref().map(|outcome| outcome.as_ref().map_err(Error::to_string))
        ));
        if mishap == Mishap::PowerCut {
            self.disk.borrow_mut().cut_power(&mut self.rng);
        }
        (matches!(outcome, Some(Ok(()))), wrote.take())
    }

    fn command(&mut self) -> bool {
        use Command::*;
        let command = [Protect, Repair, Repair, RepairInFolder, Scrub, Scrub, Undo]
            [self.rng.random_range(0..7)];
        let write = Mishap::Write { keeps_time: self.rng.random(), appends: self.rng.random() };
        let full = if self.is_masked { Mishap::None } else { Mishap::FullDisk };
        let mishaps = [
            Mishap::None,
            Mishap::None,
            full,
            Mishap::Kill,
            Mishap::PowerCut,
            Mishap::Fault,
            write,
        ];
        let mishap = mishaps[self.rng.random_range(0..mishaps.len())];

        let before = self.content();
        let time = modified(&self.path);
        let records = self.records();
        let could_mend = mendable(&self.path);
        let sidecar = fs::read(path_of(&self.path)).unwrap();
        let (has_succeeded, their_bytes) = self.run(command, mishap);
        let after = self.content();
        let story = self.story.join("\n");

        let has_sidecar = || {
            fs::read_dir(&self.folder)
                .unwrap()
                .flatten()
                .any(|entry| fs::read(entry.path()).unwrap() == sidecar)
        };
        if let Some(theirs) = their_bytes {
            assert!(after.windows(16).any(|window| window == theirs), "a write was lost:\n{story}");
            let is_hidden = matches!(mishap, Mishap::Write { keeps_time: false, .. })
                && modified(&self.path) == time;
            assert!(!is_hidden, "a write was hidden:\n{story}");
            self.written = Some(after.clone());
            self.is_masked = false;
        } else if let Some(old) = could_mend.filter(|old| !before.starts_with(old)) {
            assert!(
                has_sidecar() || self.can_reach(false, |found| found == old),
                "parity was lost:\n{story}"
            );
        }
        if let Some(written) = &self.written {
            assert!(self.can_reach(false, |found| found == written), "an edit was lost:\n{story}");
        }
        let now = self.records();
        if command == Undo {
            if let Some((StepKind::Repair, record)) =
                records.last().filter(|_| has_succeeded && !matches!(mishap, Mishap::Write { .. }))
            {
                assert!(after == self.before_repair[record], "undone wrongly:\n{story}");
            }
        } else {
            assert!(
                now.starts_with(&records) || mishap == Mishap::PowerCut,
                "a record was lost:\n{story}"
            );
        }
        for (_, record) in now.iter().skip(records.len()).filter(|_| command != Undo) {
            self.before_repair.insert(record.clone(), before.clone());
        }
        has_succeeded && after != before
    }
}

#[test]
fn no_sequence_of_commands_and_mishaps_makes_things_worse() {
    let cases = std::env::var("DARN_CASES").map_or(300, |cases| cases.parse().unwrap());
    let mut changes = 0;
    for seed in 0..cases {
        let mut world = World::new(seed);
        for _ in 0..16 {
            if world.rng.random_ratio(2, 5) {
                world.meddle()
            } else {
                changes += u64::from(world.command())
            }
        }
    }
    assert!(changes > cases / 2, "only {changes} commands changed a file");
}

#[test]
fn an_edit_in_the_same_tick_as_its_sidecar_is_not_taken_for_rot() {
    let mut world = World::new(0);
    let mut edited = world.content();
    let time = modified(&world.path);
    let sidecar = path_of(&world.path);
    edited[0] ^= 4;
    let parity = fs::read(&sidecar).unwrap();
    let is_tied = (0..1000).any(|_| {
        // Linux gives a time that has been looked at a finer successor, so the looks are spent first.
        lay(&world.path, &edited, time);
        lay(&sidecar, &parity, time);
        lay(&world.path, &edited, time);
        changed(&world.path) == changed(&sidecar)
    });
    assert!(is_tied, "the clock never gave two files one time");
    *world.disk.borrow_mut() = Disk::new(world.folder.path());
    let repair = (Command::Repair, Mishap::FullDisk);
    for (command, mishap) in [repair, (Command::Undo, Mishap::PowerCut), repair] {
        let (has_succeeded, _) = world.run(command, mishap);
        assert!(!has_succeeded && world.content() == edited, "{}", world.story.join("\n"));
    }
}
