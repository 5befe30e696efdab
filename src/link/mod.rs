//! Carries streams and files over a lossy one-way link, as UDP datagrams.
//!
//! ```
//! use darn::{Input, Options, link};
//!
//! let receiver = link::Receiver::bind("127.0.0.1:0".parse()?)?;
//! link::send(Input::reader(&b"worth sending"[..]), receiver.address()?, &Options::new())?;
//!
//! let mut data = Vec::new();
//! receiver.receive(&mut data, &Options::new())?;
//! assert_eq!(data, b"worth sending");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Sender::send_files`] and [`Receiver::receive_into`] carry files with their names, for as long as they are left
//! running.
//!
//! There is no authentication. Whoever can send to a receiver can have it take their stream, and whoever
//! also sees the traffic can change the data.
//!
//! # Terms
//! - A **stream** is all that one call sends. Its data is divided into **blocks**, each with parity of its own.
//! - A **row** of data or parity is one datagram. A block's rows are dealt to its **tables** in turn, and each table
//!   can lose as many rows as it has parity rows.
//! - A **pass** is one sending of a block. A **note** is a datagram that names the stream's file, or ends the stream.
//! - A **run** is a stream whose data is many files. Any other stream is **plain**.
//! - A **live** stream is one that is flushed, so that its data is never held for long.
//! - The **burst** is the longest outage that a block survives.
//!
//! Whatever a receiver writes has passed a datagram's check, or was rebuilt from rows that have. It reports all else
//! as lost.

mod address;
mod event;
mod inbox;
mod receiving;
mod sending;
#[cfg(test)]
mod tests;

use std::io::Write;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

pub use address::resolve;
use event::Log;
pub use event::{Cause, Event, Fate};
pub use inbox::{Inbox, Totals};
pub use receiving::Receiver;
use receiving::ending::End;
use receiving::follower::{Backlog, Follower};
use receiving::sorter::{Arrival, Sorter};
pub use sending::{Notice, Sender, Sent};

use crate::sys::memory::Pool;
use crate::sys::udp::Interface;
use crate::{Error, Input, Options, Report};

/// How often a sender with nothing to send says that it is there.
const HEARTBEAT: Duration = Duration::from_millis(500);

/// Memory that does not grow with the blocks: queues, and what comes while a late datagram is waited for.
const OTHER_MEMORY: u64 = 96 << 20;

/// The memory that either end needs to hold `len` bytes of data until their parity has been sent.
fn memory_to_hold(len: u64) -> u64 {
    len + len / 2 + OTHER_MEMORY
}

fn interface_named(name: &str) -> Result<Interface, Error> {
    Interface::named(name).map_err(|error| Error::Options(error.to_string()))
}

/// Sends all of `input`, evenly at [`Options::rate`]. It cannot know whether anything arrives.
///
/// It uses [`Options::mtu`], [`loss`](Options::loss), [`burst`](Options::burst), [`flush`](Options::flush) and
/// [`ttl`](Options::ttl). If the link goes down, it waits for as long as that lasts. [`Sender`] can do more.
///
/// # Errors
/// Before anything is sent: [`Error::Options`], [`Error::MemoryLimit`], or [`Error::Write`] if there is no way to
/// `to`. Later: [`Error::Read`], [`Error::Changed`], [`Error::Cancelled`], [`Error::Threads`] or [`Error::Stage`],
/// and a receiver then reports the stream as cut short. [`Error::Write`] also if this machine refused all of it.
pub fn send(input: impl Into<Input>, to: SocketAddr, options: &Options) -> Result<Sent, Error> {
    Sender::with_options(to, options).send(input)
}

/// Receives these datagrams, with no socket. This is for the fuzzer, and is not API.
#[doc(hidden)]
pub fn replay<'a>(
    datagrams: impl IntoIterator<Item = &'a [u8]>,
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let mut backlog = Backlog::default();
    let mut follower = Follower::new(output, &mut backlog, Log::default(), Pool::new(), options);
    let now = Instant::now();
    let mut end = None;
    for arrivals in sort_in_handfuls(&Vec::from_iter(datagrams), options) {
        end = follower.take(arrivals, now)?;
        if end.is_some() {
            break;
        }
    }
    follower.finish(end.unwrap_or(End::Stopped))?.into_outcome()
}

/// As [`replay`], into a folder. This is for the fuzzer, and is not API.
#[doc(hidden)]
pub fn replay_into<'a>(
    datagrams: impl IntoIterator<Item = &'a [u8]>,
    inbox: &Inbox,
    listener: impl FnMut(&Event) + Send + 'static,
) -> Result<Totals, Error> {
    let datagrams = Vec::from_iter(datagrams);
    let now = Instant::now();
    inbox.run(&Log::to(listener), &Pool::new(), |streams| {
        sort_in_handfuls(&datagrams, &Options::new())
            .try_for_each(|arrivals| streams.take(arrivals, now))
    })
}

/// What an intake would deliver of these datagrams, a few at a time.
fn sort_in_handfuls(datagrams: &[&[u8]], options: &Options) -> impl Iterator<Item = Vec<Arrival>> {
    let mut sorter = Sorter::new(options.backend, Pool::new());
    datagrams.chunks(8).map(move |handful| {
        let mut arrivals = Vec::new();
        sorter.sort(handful.iter().copied(), &mut arrivals);
        arrivals
    })
}
