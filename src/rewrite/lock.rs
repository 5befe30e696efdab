//! Keeps two runs from working on one file or set.
//!
//! The lock is on the parity, which is darn's own: the file's lock may be some other program's, and a
//! repair may replace the file. Anyone who can read the parity can hold its lock, so a run over many
//! files waits only for a while.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::io::place::{Folder, Place, if_found};
use crate::progress::CANCEL_POLL;
use crate::sys::access::Access;
use crate::sys::crew::lock;
use crate::sys::errors::is_unsupported;
use crate::sys::locks;
use crate::sys::stat::Look;
use crate::{Error, Options};

/// What is locked in a folder that cannot be locked itself.
const LOCK_FILE: &str = "lock";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Excludes only runs that write.
    Read,
    Write,
}

impl Mode {
    /// For work that writes, unless it is a dry run.
    pub fn of(options: &Options) -> Self {
        if options.dry_run { Self::Read } else { Self::Write }
    }
}

/// How long to wait for locks, and where to note that one could not be had.
#[derive(Clone, Debug, Default)]
pub(crate) struct Locking {
    /// Without it, there is no limit.
    pub patience: Option<Patience>,
    pub went_without: Option<Arc<AtomicBool>>,
}

/// The time that one run has left for waiting, so that many held locks stall it no longer than two.
#[derive(Clone, Debug)]
pub(crate) struct Patience(Arc<Mutex<Duration>>);

impl Default for Patience {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(2 * Self::FOR_ONE_LOCK)))
    }
}

impl Patience {
    const FOR_ONE_LOCK: Duration = Duration::from_secs(5);

    /// Returns whether there is time for another `pause`, in a wait that began at `start`.
    fn spend(&self, pause: Duration, start: Instant) -> bool {
        let mut left = lock(&self.0);
        *left = left.saturating_sub(pause);
        !left.is_zero() && start.elapsed() < Self::FOR_ONE_LOCK
    }
}

/// Holds no file if there is no parity yet, or its file system has no locks.
#[derive(Default)]
pub(crate) struct Lock(Vec<File>);

impl Lock {
    /// Waits for the lock on the file or disk at `place`, if there is one. It also returns the descriptor
    /// that holds the lock, through which the file is to be read: that is then the very file that is
    /// locked, and a mandatory lock does not bar the reading.
    pub fn on_file(
        place: &Place,
        mode: Mode,
        options: &Options,
    ) -> Result<(Self, Option<File>), Error> {
        let start = Instant::now();
        loop {
            let mut lock = Self::default();
            let Some(file) = open(place, mode).map_err(busy_or_read)? else {
                return Ok((lock, None));
            };
            lock.wait_for(&file, mode, start, options)?;
            // The run that was waited for may have replaced the file.
            let opened = file.stat().map_err(Error::Read)?;
            if place.look().map_err(Error::Read)?.is_some_and(|now| now.is_same_file(&opened)) {
                return Ok((lock, Some(file)));
            }
            pause(Duration::from_millis(1), start, options)?;
        }
    }

    /// Waits for the lock on a folder of darn's own. Where a folder cannot be locked, an empty file in it
    /// is, which only a run that writes makes.
    pub fn on_folder(folder: &Folder, mode: Mode, options: &Options) -> Result<Self, Error> {
        let itself = folder.dir().as_file().map_err(Error::Read)?;
        let stand_in = folder.at(LOCK_FILE);
        if locks::can_lock_folder(&itself) {
            let mut lock = Self::default();
            lock.wait_for(&itself, mode, Instant::now(), options)?;
            // Another machine may be using this folder over a network.
            lock.0.append(&mut Self::on_file(&stand_in, mode, options)?.0.0);
            return Ok(lock);
        }
        if mode == Mode::Write
            && let Ok(made) = folder.dir().create_private(stand_in.name())
        {
            let host = itself.stat().map_err(Error::Read)?;
            let access = Access::new(host.owner, host.group, host.mode & 0o666);
            access.give_to(&made).map_err(Error::Write)?;
        }
        let (lock, file) = Self::on_file(&stand_in, mode, options)?;
        if file.is_none() && mode == Mode::Write {
            note_unlocked(options);
        }
        Ok(lock)
    }

    /// Locks the file that is about to take the parity's name.
    pub fn extend_to(&mut self, new: &File, options: &Options) -> Result<(), Error> {
        self.wait_for(new, Mode::Write, Instant::now(), options)
    }

    fn wait_for(
        &mut self,
        file: &File,
        mode: Mode,
        start: Instant,
        options: &Options,
    ) -> Result<(), Error> {
        let holder = file.try_clone().map_err(Error::Read)?;
        loop {
            match locks::try_take(&holder, mode == Mode::Write) {
                Ok(true) => break,
                Ok(false) => {
                    let longer = start.elapsed().clamp(Duration::from_millis(1), CANCEL_POLL);
                    pause(longer, start, options)?;
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // Over NFS, the second is for a user who may not open the parity for writing.
                Err(error) if is_unsupported(&error) || locks::needs_write_access(file) => {
                    note_unlocked(options);
                    return Ok(());
                }
                Err(error) => return Err(Error::Read(error)),
            }
        }
        self.0.push(holder);
        Ok(())
    }
}

fn pause(pause: Duration, start: Instant, options: &Options) -> Result<(), Error> {
    options.progress.check()?;
    std::thread::sleep(pause);
    match &options.locking.patience {
        Some(patience) if !patience.spend(pause, start) => Err(Error::Locked),
        _ => Ok(()),
    }
}

fn note_unlocked(options: &Options) {
    if let Some(went_without) = &options.locking.went_without {
        went_without.store(true, Relaxed);
    }
}

/// Opening a file would block if another program holds a lease on it.
pub(super) fn busy_or_read(error: io::Error) -> Error {
    if error.kind() == ErrorKind::WouldBlock { Error::Changed } else { Error::Read(error) }
}

/// `None` if there is nothing that could be locked. Using the name then says why.
fn open(place: &Place, mode: Mode) -> io::Result<Option<File>> {
    if !place.look()?.is_some_and(|found| found.is_file()) {
        return Ok(None);
    }
    let file = match if_found(place.open()) {
        Err(error) if error.kind() == ErrorKind::PermissionDenied => None,
        opened => opened?,
    };
    Ok(file.map(|file| {
        let must_reopen = mode == Mode::Write && locks::needs_write_access(&file);
        must_reopen.then(|| place.dir().open_to_write(place.name()).ok()).flatten().unwrap_or(file)
    }))
}

impl Drop for Lock {
    fn drop(&mut self) {
        // Closing would not do, since the file may be open for reading too.
        self.0.iter().for_each(locks::release);
    }
}
