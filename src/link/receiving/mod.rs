//! The receiver.
//!
//! ```text
//! socket -> intake, sorter -> follower -> assembly, with its window, tallies, floors and ending -> sink
//! ```

pub(super) mod assembly;
pub(super) mod ending;
mod floors;
pub(super) mod follower;
pub(super) mod intake;
pub(super) mod recent;
pub(super) mod sorter;
mod tally;
mod window;

use std::fmt;
use std::io::Write;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::sync::Mutex;
use std::time::Duration;

use ending::End;
use follower::{Backlog, Follower};
use intake::Intake;
use sorter::Sorter;

use super::event::{Event, Log};
use super::interface_named;
use crate::sys::crew::lock;
use crate::sys::memory::Pool;
use crate::sys::udp::Listening;
use crate::{Backend, Cancel, Error, Options, Report};

/// How late a datagram may be in a live stream, or after the very last.
const GRACE: Duration = Duration::from_millis(250);

/// A socket that waits for streams. It sends nothing.
pub struct Receiver {
    pub(super) socket: Listening,
    pub(super) stop: Cancel,
    pub(super) log: Log,
    pub(super) backlog: Mutex<Backlog>,
}

impl Receiver {
    /// Listens at `address` and nowhere else. If that is a multicast group, it joins it.
    ///
    /// # Errors
    /// [`Error::Read`] if the address is taken, or is not this machine's.
    pub fn bind(address: SocketAddr) -> Result<Self, Error> {
        Listening::open(address, None).map(Self::new).map_err(Error::Read)
    }

    /// As [`bind`](Self::bind), and only on the network interface with this name or index.
    ///
    /// # Errors
    /// As for `bind`, and [`Error::Options`] if there is no such interface.
    pub fn bind_on(address: SocketAddr, interface: &str) -> Result<Self, Error> {
        let interface = interface_named(interface)?;
        Listening::open(address, Some(interface)).map(Self::new).map_err(Error::Read)
    }

    fn new(socket: Listening) -> Self {
        Self { socket, stop: Cancel::new(), log: Log::default(), backlog: Mutex::default() }
    }

    /// Lets `stop` end a call cleanly. The receiver takes what has come by then, writes what it can of that, and
    /// reports the rest as lost.
    #[must_use]
    pub fn stop(self, stop: &Cancel) -> Self {
        Self { stop: stop.clone(), ..self }
    }

    /// Calls `listener` with each [`Event`] when it happens, from any thread and one at a time.
    #[must_use]
    pub fn log(self, listener: impl FnMut(&Event) + Send + 'static) -> Self {
        Self { log: Log::to(listener), ..self }
    }

    /// Where it listens, with the port that the system chose if that was 0.
    ///
    /// # Errors
    /// [`Error::Read`].
    pub fn address(&self) -> Result<SocketAddr, Error> {
        self.socket.address().map_err(Error::Read)
    }

    /// Waits as long as it takes for a stream, writes its data, and returns at its end. The report has
    /// [`link`](Report::link) set. Calls in a loop get each stream once, even if those come back to back.
    ///
    /// # Errors
    /// [`Error::Lost`] as for [`decode`](crate::decode), also for a sender that falls silent for
    /// [`Options::timeout`]. [`Error::Cancelled`] after [`Options::cancel`], or after [`stop`](Self::stop) if no
    /// stream had begun. [`Error::Unsuitable`] for a stream of several files. The others are [`Error::NewerFormat`],
    /// [`Error::MemoryLimit`], [`Error::Read`], [`Error::Write`] and [`Error::Threads`].
    pub fn receive(&self, output: impl Write, options: &Options) -> Result<Report, Error> {
        let earlier_overflows = self.socket.overflows();
        let pool = Pool::new();
        let sorter = Sorter::new(options.backend, pool.clone());
        let mut backlog = lock(&self.backlog);
        let mut carried = backlog.take_arrivals();
        let mut follower = Follower::new(output, &mut backlog, self.log.clone(), pool, options);
        let mut end = None;
        let mut has_stalled = false;
        let untaken = Intake::new(&self.socket, &self.stop).run(sorter, |mut delivery| {
            delivery.arrivals.splice(..0, carried.drain(..));
            end = follower.take(delivery.arrivals, delivery.at)?;
            has_stalled |= delivery.follows_stall && follower.is_following();
            Ok(if end.is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        if !follower.is_following() {
            return Err(Error::Cancelled);
        }
        let mut report = follower.finish(end.unwrap_or(End::Stopped))?;
        backlog.extend(untaken);
        if let Some(link) = &mut report.link {
            link.overflows = self.overflows_since(earlier_overflows);
            link.stalled = has_stalled;
            link.timed_out &= !may_have_missed_the_end(has_stalled, link.overflows);
        }
        report.into_outcome()
    }

    /// Whether another stream began as the last one ended. The next call gets it, and it is lost if there is none.
    ///
    /// # Errors
    /// [`Error::Read`].
    pub fn has_another_stream(&self) -> Result<bool, Error> {
        let mut sorter = Sorter::new(Backend::detect(), Pool::new());
        let waiting = Intake::new(&self.socket, &self.stop).take_waiting(&mut sorter);
        let mut backlog = lock(&self.backlog);
        backlog.extend(waiting.map_err(Error::Read)?);
        Ok(!backlog.is_empty())
    }

    pub(super) fn overflows_since(&self, earlier: Option<u64>) -> Option<u64> {
        // The system's count has 32 bits.
        Some(self.socket.overflows()?.wrapping_sub(earlier?) & u64::from(u32::MAX))
    }
}

/// Whether a stream's silence may be the receiver's doing: it stood still, and its socket may have been full meanwhile.
pub(super) fn may_have_missed_the_end(has_stalled: bool, overflows: Option<u64>) -> bool {
    has_stalled && overflows != Some(0)
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Receiver").field(&self.socket).finish()
    }
}
