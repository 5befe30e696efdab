//! The sender.
//!
//! ```text
//! an input, or members -> packer  =>  supply -> feeder -> coder
//!                                                  |         |
//!                                                pacer     pacer  =>  wire -> socket
//! ```

pub(super) mod coder;
mod feeder;
mod files;
mod members;
mod pacer;
mod packer;
pub(super) mod plan;
mod supply;
pub(super) mod wire;

use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fmt, io, thread};

use feeder::Feeder;
use pacer::Pacer;
use plan::{Plan, Route};
use supply::{Ending, Supply};
use wire::{Socket, Wire};

use super::interface_named;
use crate::format::datagram::Note;
use crate::format::run::{Position, Record};
use crate::io::input::Source;
use crate::io::medium::Purpose;
use crate::progress::Monitor;
use crate::sys::crew::lock;
use crate::sys::udp::Sending;
use crate::{Cancel, Error, Input, Options, Phase, Progress};

/// What a sender read and sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Sent {
    /// Bytes of data.
    pub data_bytes: u64,
    /// Bytes in the payloads of the datagrams.
    pub encoded_bytes: u64,
    /// The datagrams.
    pub datagrams: u64,
    /// Those of them that this machine dropped: by a filter, for a full queue, or in a live stream while the link
    /// was down.
    pub refused_datagrams: u64,
    /// Whether [`Sender::stop`] ended the stream before the end of its data.
    pub stopped: bool,
    /// The files that [`Sender::send_files`] sent whole.
    pub files: u64,
    /// Those that it could not read, or that changed while it did.
    pub failed_files: u64,
    /// What it left out since that is neither a file nor a folder, such as a symbolic link.
    pub skipped_files: u64,
}

/// Something that a sender's user should hear of while it runs.
#[derive(Debug)]
#[non_exhaustive]
pub enum Notice<'a> {
    /// No datagram leaves this machine. The sender waits, unless its stream is live or a filter is the cause.
    #[non_exhaustive]
    LinkDown {
        /// What the system says.
        cause: &'a io::Error,
    },
    /// Datagrams leave again.
    #[non_exhaustive]
    LinkUp {
        /// How long the link was down.
        after: Duration,
    },
    /// Each datagram is split into IP fragments, and is lost if any of those is.
    #[non_exhaustive]
    Fragmented {
        /// The bytes in the IP packet of a datagram.
        packet_len: usize,
        /// The most that the route takes.
        route_mtu: usize,
    },
    /// A file or folder is not sent, since it cannot be read or it changed while it was.
    #[non_exhaustive]
    Failed {
        /// Where it is.
        path: &'a Path,
        /// What went wrong.
        cause: &'a io::Error,
    },
    /// Something in a folder is not sent, since it is neither a file nor a folder, or is named as darn's
    /// unfinished files are.
    #[non_exhaustive]
    Skipped {
        /// Where it is.
        path: &'a Path,
    },
}

type Listener = Arc<dyn Fn(Notice<'_>) + Send + Sync>;

/// The caller's ways to end a sender, and to hear from it.
#[derive(Clone, Default)]
pub(super) struct Controls {
    monitor: Monitor,
    stop: Cancel,
    listener: Option<Listener>,
}

impl Controls {
    /// Fails if the caller has cancelled.
    fn check(&self) -> Result<(), Error> {
        self.monitor.check()
    }

    fn is_stopped(&self) -> bool {
        self.stop.is_cancelled()
    }

    fn notify(&self, notice: Notice) {
        if let Some(listener) = &self.listener {
            listener(notice);
        }
    }
}

/// What a stream's datagrams say of it.
#[derive(Clone)]
pub(super) struct Identity {
    stream: u32,
    is_run: bool,
    /// The payload of its notes: the record of its first or only file, or nothing.
    name: Arc<[u8]>,
}

impl Identity {
    /// That of a new stream of plain data.
    pub fn new() -> Self {
        Self { stream: RandomState::new().hash_one(()) as u32, is_run: false, name: Arc::new([]) }
    }

    fn named(self, record: &Record) -> Self {
        Self { name: record.to_bytes(Position { stream: self.stream, offset: 0 }).into(), ..self }
    }
}

/// Sends streams and files to one address. It cannot know whether anything arrives.
///
/// ```no_run
/// let sender = darn::link::Sender::new("10.0.0.2:9000".parse()?).rate(800_000_000).repeat(2);
/// sender.send_files(&["film.mkv", "photos"])?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct Sender {
    to: SocketAddr,
    options: Options,
    interface: Option<String>,
    stop: Cancel,
    listener: Option<Listener>,
}

impl Sender {
    /// The defaults. `to` may be a host, a broadcast address or a multicast group.
    pub fn new(to: SocketAddr) -> Self {
        Self::with_options(to, &Options::new())
    }

    /// This is for the command, and is not API.
    #[doc(hidden)]
    pub fn with_options(to: SocketAddr, options: &Options) -> Self {
        Self { to, options: options.clone(), interface: None, stop: Cancel::new(), listener: None }
    }

    /// As [`Options::rate`].
    pub fn rate(self, rate: u64) -> Self {
        Self { options: self.options.rate(rate), ..self }
    }

    /// As [`Options::mtu`].
    pub fn mtu(self, mtu: usize) -> Self {
        Self { options: self.options.mtu(mtu), ..self }
    }

    /// As [`Options::loss`].
    pub fn loss(self, loss: f64) -> Self {
        Self { options: self.options.loss(loss), ..self }
    }

    /// As [`Options::burst`].
    pub fn burst(self, burst: u64) -> Self {
        Self { options: self.options.burst(burst), ..self }
    }

    /// As [`Options::flush`].
    pub fn flush(self, interval: Duration) -> Self {
        Self { options: self.options.flush(interval), ..self }
    }

    /// As [`Options::ttl`].
    pub fn ttl(self, ttl: u8) -> Self {
        Self { options: self.options.ttl(ttl), ..self }
    }

    /// As [`Options::threads`].
    pub fn threads(self, threads: usize) -> Self {
        Self { options: self.options.threads(threads), ..self }
    }

    /// As [`Options::memory_limit`].
    pub fn memory_limit(self, memory_limit: u64) -> Self {
        Self { options: self.options.memory_limit(memory_limit), ..self }
    }

    /// As [`Options::watch`].
    pub fn watch(self, watcher: impl Fn(Progress<'_>) + Send + Sync + 'static) -> Self {
        Self { options: self.options.watch(watcher), ..self }
    }

    /// As [`Options::cancel`]. Nothing more is sent.
    pub fn cancel(self, cancel: &Cancel) -> Self {
        Self { options: self.options.cancel(cancel), ..self }
    }

    /// Sends each block this many times, from 1 to 1000. A receiver combines what comes of all the passes.
    pub fn repeat(mut self, passes: u32) -> Self {
        self.options.link.passes = passes;
        self
    }

    /// Sends from the network interface with this name or index, whatever the routes say.
    pub fn interface(self, name: impl Into<String>) -> Self {
        Self { interface: Some(name.into()), ..self }
    }

    /// Lets `stop` end the stream cleanly. The sender sends what it has taken from a pipe, and the parity of all
    /// that it has sent. A live stream is then whole. Any other is cut short, and both ends say so.
    pub fn stop(self, stop: &Cancel) -> Self {
        Self { stop: stop.clone(), ..self }
    }

    /// Calls `listener`, from any thread, with each [`Notice`].
    pub fn notify(self, listener: impl Fn(Notice<'_>) + Send + Sync + 'static) -> Self {
        Self { listener: Some(Arc::new(listener)), ..self }
    }

    /// Sends all of `input` as one stream, evenly at the rate.
    ///
    /// # Errors
    /// As for [`send`](super::send).
    pub fn send(&self, input: impl Into<Input>) -> Result<Sent, Error> {
        let (socket, plan) = self.open()?;
        let source = input.into().open(&self.options, Purpose::Protect)?;
        let total = source.remaining();
        self.send_over(socket, plan, Identity::new(), source, total)
    }

    fn open(&self) -> Result<(Box<dyn Socket>, Plan), Error> {
        let interface = self.interface.as_deref().map(interface_named).transpose()?;
        let hops = self.options.link.ttl.into();
        let socket = Sending::open(self.to, interface, hops).map_err(Error::Write)?;
        let route = Route { is_ipv6: self.to.is_ipv6(), mtu: socket.route_mtu() };
        Ok((Box::new(socket), Plan::new(route, &self.options)?))
    }

    fn controls(&self) -> Controls {
        let monitor = self.options.progress.muted();
        Controls { monitor, stop: self.stop.clone(), listener: self.listener.clone() }
    }

    /// `total` is how long `source` is expected to be.
    pub(super) fn send_over(
        &self,
        socket: Box<dyn Socket>,
        mut plan: Plan,
        identity: Identity,
        source: Source,
        total: Option<u64>,
    ) -> Result<Sent, Error> {
        // No receiver misses all of a long stream, and one that takes runs is not run in a loop.
        if identity.is_run || total.is_some_and(|total| total >= plan.block_len()) {
            plan.lead_in = Duration::ZERO;
        }
        let progress = self.options.progress.begin(Phase::Streaming, total);
        let controls = self.controls();
        let wire = Arc::new(Mutex::new(Wire::new(socket, plan, controls.clone())));
        let new_pacer = || Pacer::new(&wire, plan, &identity, &controls, self.options.backend);
        let (queue, coder) = coder::new(plan, &self.options);
        let feed = {
            let pacer = new_pacer();
            let controls = controls.clone();
            let options = self.options.muted();
            let is_run = identity.is_run;
            move || {
                let feeder = Feeder::start(plan, pacer, queue, progress)?;
                Supply { feeder, plan, controls, options, is_run }.send_all(source)
            }
        };
        let builder = thread::Builder::new().name("darn feeder".into());
        let feeder = builder.spawn(feed).map_err(Error::Threads)?;
        let mut pacer = new_pacer();
        // After an error of the coder the feeder is not waited for, since it may be waiting for its input.
        let ending = coder.run(&mut pacer).and_then(|()| {
            let ending = feeder.join().unwrap_or(Err(Error::Stage("feeder")));
            let closed = closing_note(&ending, &plan).map_or(Ok(()), |note| pacer.send_note(note));
            ending.and_then(|ending| closed.map(|()| ending))
        });
        let sent = lock(&wire).close();
        Ok(Sent { stopped: ending? == Ending::Stopped, ..sent? })
    }
}

/// The note that spares a receiver from waiting for more.
fn closing_note(ending: &Result<Ending, Error>, plan: &Plan) -> Option<Note> {
    match ending {
        // A live stream is kept as short as it can be, and its last parity row says as much.
        Ok(Ending::Whole) => (!plan.is_live).then_some(Note::End),
        Err(Error::Write(_) | Error::Cancelled) => None,
        Ok(Ending::Stopped) | Err(_) => Some(Note::Abort),
    }
}

impl fmt::Debug for Sender {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").field("to", &self.to).finish_non_exhaustive()
    }
}
