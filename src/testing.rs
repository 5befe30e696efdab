//! Seeded inputs and stand-ins for unit tests.

#[path = "../tests/common/skip.rs"]
pub(crate) mod skip;
#[path = "../tests/common/wait.rs"]
pub(crate) mod wait;

use std::cell::Cell;
use std::io::{self, Read};
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::io::device::ReadAt;
use crate::io::disk::Step;

pub(crate) fn seeded(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub(crate) fn random_bytes(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    seeded(seed).fill_bytes(&mut bytes);
    bytes
}

/// A disk behind a page cache. A direct read fails if it touches a `bad` range, and a cached one if
/// it comes within the same 2 MiB.
pub(crate) struct BadDisk {
    cache: Vec<u8>,
    pub medium: Vec<u8>,
    bad: Vec<Range<u64>>,
}

impl BadDisk {
    pub fn new(bytes: Vec<u8>, bad: Vec<Range<u64>>) -> Self {
        Self { cache: bytes.clone(), medium: bytes, bad }
    }

    fn read(&self, bytes: &[u8], unit: u64, into: &mut [u8], offset: u64) -> io::Result<usize> {
        let (start, end) =
            (offset / unit * unit, (offset + into.len() as u64).next_multiple_of(unit));
        if self.bad.iter().any(|bad| bad.start < end && start < bad.end) {
            return Err(crate::sys::errors::bad_sector());
        }
        (&bytes[offset as usize..]).read(into)
    }
}

impl ReadAt for BadDisk {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        self.read(&self.cache, 2 << 20, into, offset)
    }

    fn read_uncached(&self, into: &mut [u8], offset: u64, _: &mut Vec<u8>) -> io::Result<usize> {
        self.read(&self.medium, 4096, into, offset)
    }
}

type Watcher = Box<dyn FnMut(Step) -> io::Result<()>>;

thread_local! {
    static WATCHER: Cell<Option<Watcher>> = const { Cell::new(None) };
}

/// Runs `work`, and shows `watcher` each step that it takes on the disk from this thread. An error
/// from the watcher is the step's, and a [`crash`] gives `None`.
pub(crate) fn watching<T>(
    mut watcher: impl FnMut(Step) -> io::Result<()> + 'static,
    work: impl FnOnce() -> T,
) -> Option<T> {
    let changes = move |step: Step| if matches!(step, Step::Look) { Ok(()) } else { watcher(step) };
    watching_looks_too(changes, work)
}

/// As [`watching`], and `watcher` is also shown each time that a name is looked up.
pub(crate) fn watching_looks_too<T>(
    watcher: impl FnMut(Step) -> io::Result<()> + 'static,
    work: impl FnOnce() -> T,
) -> Option<T> {
    WATCHER.set(Some(Box::new(watcher)));
    let outcome = catch_unwind(AssertUnwindSafe(work));
    WATCHER.set(None);
    outcome.map_err(|cause| cause.downcast::<Crash>().map_err(resume_unwind)).ok()
}

struct Crash;

pub(crate) fn crash() -> ! {
    resume_unwind(Box::new(Crash))
}

pub(crate) fn announce(step: Step) -> io::Result<()> {
    let Some(mut watcher) = WATCHER.take() else { return Ok(()) };
    let outcome = watcher(step);
    WATCHER.set(Some(watcher));
    outcome
}
