//! A receiver that stays up, and stores files in a folder.
//!
//! ```text
//! intake -> streams -> an assembly for each -> unpacker and ledger, or lone file -> store -> clerk
//! ```
//!
//! A plain stream carries a **lone file**, and a run carries many. Nothing that a sender does, and no failure to
//! write a file, ends the receiver.
//!
//! Invariants:
//! - A file takes its name only when it is whole and on the disk, and at most once for each time that it is sent.
//! - Each file of a stream that has been heard of is in an [`Event`].
//! - Memory and open files are bounded, whatever comes.

mod clerk;
mod ledger;
mod lone;
mod store;
pub(super) mod streams;
mod unpacker;

use std::io::ErrorKind;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::time::{Duration, Instant};

pub use clerk::Totals;
use store::Store;
use streams::Streams;

use super::receiving::intake::Intake;
use super::receiving::may_have_missed_the_end;
use super::receiving::sorter::Sorter;
use super::{Event, Log, Receiver};
use crate::io::place::Folder;
use crate::sys::crew::lock;
use crate::sys::memory::Pool;
use crate::{Cancel, Error, Options};

/// How often the socket is asked whether it has overflowed.
const OVERFLOW_INTERVAL: Duration = Duration::from_secs(1);

/// A folder that [`Receiver::receive_into`] stores files in, and its settings.
///
/// ```
/// use darn::link::{Inbox, Receiver, Sender};
///
/// # let scratch = tempfile::tempdir()?;
/// # let letters = scratch.path().join("letters");
/// # let incoming = scratch.path().join("incoming");
/// # std::fs::create_dir(&letters)?;
/// # std::fs::write(letters.join("first"), "Dear")?;
/// let stop = darn::Cancel::new();
/// let receiver = Receiver::bind("127.0.0.1:0".parse()?)?.stop(&stop);
/// Sender::new(receiver.address()?).send_files(&[letters])?;
///
/// // This one stops at its first event. A service would run until it is shut down.
/// let receiver = receiver.log(move |_event| stop.cancel());
/// let totals = receiver.receive_into(&Inbox::new(&incoming))?;
/// assert_eq!(totals.received_files, 1);
/// assert_eq!(std::fs::read(incoming.join("letters/first"))?, b"Dear");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Inbox {
    folder: PathBuf,
    options: Options,
}

impl Inbox {
    /// The defaults. The folder is made if it is missing and the one above it is not.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self::with_options(folder, &Options::new())
    }

    /// This is for the command, and is not API.
    #[doc(hidden)]
    pub fn with_options(folder: impl Into<PathBuf>, options: &Options) -> Self {
        Self { folder: folder.into(), options: options.clone() }
    }

    /// Whether a file replaces one that has its name. Otherwise the one that was there stays.
    pub fn replace(self, replace: bool) -> Self {
        Self { options: self.options.force(replace), ..self }
    }

    /// Whether what came of a file that is not whole is kept as `NAME.partial`, with zeros in its gaps.
    pub fn salvage(self, salvage: bool) -> Self {
        Self { options: self.options.salvage(salvage), ..self }
    }

    /// As [`Options::timeout`].
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { options: self.options.timeout(timeout), ..self }
    }

    /// The most memory for all the streams together. The default is 2 GiB.
    pub fn memory_limit(self, memory_limit: u64) -> Self {
        Self { options: self.options.memory_limit(memory_limit), ..self }
    }

    /// As [`Options::threads`].
    pub fn threads(self, threads: usize) -> Self {
        Self { options: self.options.threads(threads), ..self }
    }

    /// As [`Options::cancel`]. Files that are not whole by then are dropped with no event, so prefer
    /// [`Receiver::stop`].
    pub fn cancel(self, cancel: &Cancel) -> Self {
        Self { options: self.options.cancel(cancel), ..self }
    }

    fn open_folder(&self) -> std::io::Result<Folder> {
        match Folder::named(&self.folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                std::fs::create_dir(&self.folder).and_then(|()| Folder::named(&self.folder))
            }
            outcome => outcome,
        }
    }

    /// Whether the path still leads to `folder`. If not, files would be lost, or stored where nobody looks.
    fn is_still(&self, folder: &Folder) -> bool {
        match Folder::named(&self.folder) {
            Ok(now) => now.is_same_as(folder),
            Err(error) => error.kind() != ErrorKind::NotFound,
        }
    }

    /// Has `feed` give datagrams to the streams, and then ends those and waits for their files.
    pub(super) fn run(
        &self,
        log: &Log,
        pool: &Pool,
        feed: impl FnOnce(&mut Streams) -> Result<(), Error>,
    ) -> Result<Totals, Error> {
        let folder = self.open_folder().map_err(Error::Write)?;
        Store::check_writable(&folder).map_err(Error::Write)?;
        clerk::run(&folder, self.options.force, log, |desk| {
            let store = Store::new(folder.clone(), desk, self.options.salvage);
            let mut streams = Streams::new(store, pool.clone(), self.options.muted());
            feed(&mut streams)?;
            streams.stop()
        })
    }
}

impl Receiver {
    /// Stores the files of every stream that comes, from any number of senders, until [`stop`](Self::stop) ends it.
    /// [`log`](Self::log) hears of each file and each loss. A stream that has no name is stored as `stream-ID`.
    ///
    /// Names are not trusted. Files stay inside the folder, no symbolic link is followed there, and no file that
    /// exists is ever written into.
    ///
    /// # Errors
    /// At the start, [`Error::Write`] if no file can be made in the folder, or [`Error::Threads`]. Later only
    /// [`Error::Read`] from the socket, [`Error::Write`] if the folder itself is removed or replaced, and
    /// [`Error::Cancelled`].
    pub fn receive_into(&self, inbox: &Inbox) -> Result<Totals, Error> {
        let pool = Pool::new();
        let sorter = Sorter::new(inbox.options.backend, pool.clone());
        let mut carried = lock(&self.backlog).take_arrivals();
        let mut counted_overflows = self.socket.overflows();
        let mut counted_at = Instant::now();
        let folder = inbox.open_folder().map_err(Error::Write)?;
        inbox.run(&self.log, &pool, |streams| {
            let intake = Intake::new(&self.socket, &self.stop);
            let untaken = intake.run(sorter, |mut delivery| {
                if delivery.follows_stall || counted_at.elapsed() > OVERFLOW_INTERVAL {
                    let overflows = self.overflows_since(counted_overflows);
                    counted_overflows =
                        counted_overflows.zip(overflows).map(|(old, new)| old + new);
                    counted_at = Instant::now();
                    if !inbox.is_still(&folder) {
                        streams.stop()?;
                        return Err(Error::Write(std::io::Error::other(
                            "the folder has been removed or replaced",
                        )));
                    }
                    if let Some(times @ 1..) = overflows {
                        streams.report(Event::Overflow { times });
                    }
                    if may_have_missed_the_end(delivery.follows_stall, overflows) {
                        streams.note_stall();
                    }
                }
                delivery.arrivals.splice(..0, carried.drain(..));
                streams.take(delivery.arrivals, delivery.at).map(ControlFlow::Continue)
            });
            untaken.map(drop)
        })
    }
}
