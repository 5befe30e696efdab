//! What a receiver tells its user while it runs.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::{fmt, io};

use crate::Report;

/// Something that has happened at a receiver.
#[derive(Debug)]
#[non_exhaustive]
pub enum Event {
    /// [`Receiver::receive`](super::Receiver::receive) salvages, and has written zeros for data that is lost.
    #[non_exhaustive]
    Gap {
        /// From the first lost byte to the last.
        within: Range<u64>,
        /// How many of those bytes are lost.
        lost_bytes: u64,
    },
    /// A file has been stored, or cannot be.
    #[non_exhaustive]
    File {
        /// The stream that carried it.
        stream: u32,
        /// Its place among the files of that stream, from 0.
        number: u32,
        /// Its path within the folder, as the sender gave it. That may hold any character, so escape it to show it.
        name: PathBuf,
        /// What has become of it.
        fate: Fate,
    },
    /// Files are lost whose names are not known. Each name that comes later gets a [`File`](Self::File) event.
    #[non_exhaustive]
    Unnamed {
        /// The stream that carried them.
        stream: u32,
        /// Their places among its files, or `None` if it is not even known how many there were.
        numbers: Option<Range<u32>>,
        /// Why they are lost.
        cause: Cause,
    },
    /// A stream of files is over.
    #[non_exhaustive]
    StreamEnded {
        /// Which.
        stream: u32,
        /// How its datagrams fared.
        report: Box<Report>,
    },
    /// The receiver's own socket had no room for some datagrams.
    #[non_exhaustive]
    Overflow {
        /// How often, since the last such event.
        times: u64,
    },
    /// Datagrams from a later release are being ignored.
    #[non_exhaustive]
    NewerFormat {
        /// The version that they claim.
        version: u8,
    },
}

/// What has become of a file.
#[derive(Debug)]
#[non_exhaustive]
pub enum Fate {
    /// It is whole, has its name, and is on the disk.
    #[non_exhaustive]
    Received {
        /// Its length.
        bytes: u64,
    },
    /// It came whole, and a file with its name and content was there already.
    Present,
    /// It is not stored under its name.
    #[non_exhaustive]
    Lost {
        /// Why not.
        cause: Cause,
        /// With [`Inbox::salvage`](super::Inbox::salvage), the path within the folder of what came of it.
        partial: Option<PathBuf>,
    },
}

/// Why a file is lost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Cause {
    /// More of it is missing than the parity can rebuild.
    Damaged,
    /// The sender was silent for longer than the timeout. If it goes on after all, the file may still come.
    SenderSilent,
    /// The sender was stopped, or failed.
    SenderStopped,
    /// The sender could not read it, or it changed while it was read.
    Withdrawn,
    /// The receiver was stopped.
    ReceiverStopped,
    /// The receiver stood still, and its socket overflowed meanwhile.
    ReceiverStalled,
    /// Its stream needs more memory than the limit, or there are too many streams at once.
    NoRoom,
    /// Its name would lead out of the folder, or this system cannot hold it.
    BadName,
    /// Another file has its name.
    Exists,
    /// It could not be written.
    Write(Arc<io::Error>),
}

impl Cause {
    /// A word for programs, which stays the same in later releases.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Damaged => "damaged",
            Self::SenderSilent => "sender_silent",
            Self::SenderStopped => "sender_stopped",
            Self::Withdrawn => "withdrawn",
            Self::ReceiverStopped => "receiver_stopped",
            Self::ReceiverStalled => "receiver_stalled",
            Self::NoRoom => "no_room",
            Self::BadName => "bad_name",
            Self::Exists => "exists",
            Self::Write(_) => "write",
        }
    }

    pub(super) fn of_write(error: io::Error) -> Self {
        Self::Write(error.into())
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Damaged => "too many datagrams did not arrive",
            Self::SenderSilent => "the sender fell silent",
            Self::SenderStopped => "the sender stopped before the end",
            Self::Withdrawn => {
                "the sender could not read it, or it changed while it was being read"
            }
            Self::ReceiverStopped => "this receiver was stopped",
            Self::ReceiverStalled => "this receiver was suspended or its disk was blocked",
            Self::NoRoom => "the stream needs too much memory, or too many streams came at once",
            Self::BadName => "its name would lead out of the folder, or is not allowed here",
            Self::Exists => "another file has its name",
            Self::Write(error) => return write!(f, "cannot write: {error}"),
        })
    }
}

type Listener = dyn FnMut(&Event) + Send;

/// The caller's listener, if there is one.
#[derive(Clone, Default)]
pub(super) struct Log(Option<Arc<Mutex<Listener>>>);

impl Log {
    pub fn to(listener: impl FnMut(&Event) + Send + 'static) -> Self {
        Self(Some(Arc::new(Mutex::new(listener))))
    }

    pub fn record(&self, event: Event) {
        if let Some(listener) = &self.0 {
            listener.lock().unwrap_or_else(PoisonError::into_inner)(&event);
        }
    }
}
