//! Folders to work on, and damage to them.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::fixtures::{Folder, data, noise};
use crate::turns::{PATIENCE, take_turn};

/// The number of files in [`photos`].
pub const PHOTOS: u64 = 30;

/// The length of each.
pub const PHOTO_LEN: u64 = 20_000;

/// A quasi-cyclic matrix of 2 by 5 blocks of 7. The second block column is punctured.
pub const QC: &str = "5 2 7\n1 2 4 0 -1\n3 6 5 0 0\n1 0 1 1 1\n";

pub fn empty() -> Folder {
    take_turn();
    Folder::new()
}

/// A folder with the file `a`.
pub fn one_file() -> Folder {
    let folder = empty();
    folder.write("a", data());
    folder.let_the_clock_tick();
    folder
}

pub fn photo(number: u64) -> Vec<u8> {
    noise(PHOTO_LEN as usize, 100 + number)
}

/// A folder with `photos/0` to `photos/28`, and `photos/below/29`.
pub fn photos() -> Folder {
    let folder = empty();
    for number in 0..PHOTOS - 1 {
        folder.write(&format!("photos/{number}"), photo(number));
    }
    folder.write("photos/below/29", photo(29));
    folder.let_the_clock_tick();
    folder
}

/// With one wrong bit.
pub fn flipped(mut bytes: Vec<u8>, offset: usize) -> Vec<u8> {
    bytes[offset] ^= 4;
    bytes
}

/// The files at any depth in `folder`.
pub fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

impl Folder {
    /// Returns once a write would get a later time than any so far.
    pub fn let_the_clock_tick(&self) {
        let now = || {
            let probe = tempfile::tempfile_in(self.root()).unwrap();
            probe.metadata().unwrap().modified().unwrap()
        };
        let start = Instant::now();
        let before = now();
        while now() <= before {
            assert!(start.elapsed() < PATIENCE, "the file system's clock stands still");
            sleep(Duration::from_millis(1));
        }
    }

    /// Writes a file again, with the time that [`write`](Self::write) gave it.
    pub fn spoil(&self, name: &str, bytes: impl AsRef<[u8]>) {
        self.let_the_clock_tick();
        self.write(name, bytes);
        self.let_the_clock_tick();
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    /// Blanks 2000 bytes in the largest file of a set's parity.
    pub fn spoil_parity(&self, name: &str) {
        let files = files_in(&self.path(name)).into_iter();
        let largest = files.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
        let mut bytes = fs::read(&largest).unwrap();
        bytes[1000..3000].fill(0);
        fs::write(largest, bytes).unwrap();
        self.let_the_clock_tick();
    }

    /// Blanks a third of [`photos`] with their times kept, which is past the limit.
    pub fn ruin_photos(&self) {
        self.let_the_clock_tick();
        for number in 0..10 {
            self.write(&format!("photos/{number}"), [0; PHOTO_LEN as usize]);
        }
    }
}
