//! Receives several streams at once, and remembers those that are over.
//!
//! A stream is **open** from its first datagram until it ends, and then **past**. The datagrams of a past stream are
//! ignored, so no file is delivered twice. One that timed out is opened again if it is heard again.
//!
//! Invariant: at most [`MAX_OPEN`] streams are open, and together they keep within the memory limit.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::ops::Range;
use std::time::{Duration, Instant};

use super::ledger::Bookmark;
use super::lone::Lone;
use super::store::Store;
use super::unpacker::Unpacker;
use crate::format::datagram::{Content, Note};
use crate::format::run::Record;
use crate::link::receiving::assembly::{Assembly, Sink};
use crate::link::receiving::ending::End;
use crate::link::receiving::sorter::{Arrival, Rows};
use crate::link::{Cause, Event};
use crate::sys::memory::Pool;
use crate::{Error, Options};

const MAX_OPEN: usize = 16;
const MAX_PAST: usize = 1024;

/// How long the report of a lost file waits for the file's name, which a sender repeats every second.
const NAME_PATIENCE: Duration = Duration::from_secs(5);

/// How often datagrams of a later release are reported.
const NEWER_FORMAT_INTERVAL: Duration = Duration::from_secs(60);

/// What a stream's data is.
enum Cargo {
    Lone(Lone),
    Run(Box<Unpacker>),
}

impl Cargo {
    fn sink(&mut self) -> &mut dyn Sink {
        match self {
            Self::Lone(lone) => lone,
            Self::Run(run) => &mut **run,
        }
    }
}

impl Sink for Cargo {
    fn write(&mut self, data: &[IoSlice]) -> io::Result<usize> {
        self.sink().write(data)
    }

    fn lose(&mut self, bytes: Range<u64>) -> io::Result<()> {
        self.sink().lose(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink().flush()
    }
}

struct Open {
    stream: u32,
    assembly: Assembly<Cargo>,
    since: Instant,
    /// Whether the receiver has stood still, and may have missed datagrams, since the stream began.
    has_met_stall: bool,
}

impl Open {
    /// Stores a lone file as soon as it is whole and named, or reports it as soon as it is lost.
    fn close_lone_if_decided(&mut self, now: Instant) {
        let has_reached_the_end = self.assembly.has_reached_the_end();
        let Assembly { sink: Cargo::Lone(lone), named, .. } = &mut self.assembly else { return };
        let is_decided = match named {
            Some(_) => has_reached_the_end || lone.is_dropped(),
            None => lone.is_dropped() && now - self.since > NAME_PATIENCE,
        };
        if is_decided {
            lone.close(named.as_ref(), None);
        }
    }

    /// The closing notes follow the last row, and may be the only ones with the file's name that arrive.
    fn awaits_name(&self, now: Instant) -> bool {
        self.assembly.named.is_none() && self.assembly.may_get_closing_note(now)
    }
}

struct Past {
    stream: u32,
    /// The record in its notes, which tells it from a later stream that happens to have the same id.
    named: Option<Record>,
    afterlife: Afterlife,
}

/// What is done if a past stream is heard again.
#[derive(Clone, Copy)]
enum Afterlife {
    Ignore,
    /// A later pass may yet bring all of its lone file.
    Restart,
    Resume(Bookmark),
}

pub(in crate::link) struct Streams {
    store: Store,
    pool: Pool,
    options: Options,
    /// The oldest first.
    open: Vec<Open>,
    /// The latest first.
    past: VecDeque<Past>,
    newer_format_reported: Option<Instant>,
}

impl Streams {
    pub(super) fn new(store: Store, pool: Pool, options: Options) -> Self {
        // Gaps are the cargo's business, so an assembly always goes on past them.
        let options = options.salvage(true);
        Self {
            store,
            pool,
            options,
            open: Vec::new(),
            past: VecDeque::new(),
            newer_format_reported: None,
        }
    }

    pub(super) fn report(&self, event: Event) {
        self.store.report(event);
    }

    pub(super) fn note_stall(&mut self) {
        self.open.iter_mut().for_each(|open| open.has_met_stall = true);
    }

    /// Takes a delivery, writes what it can, and ends the streams that are over.
    pub fn take(&mut self, arrivals: Vec<Arrival>, now: Instant) -> Result<(), Error> {
        self.options.progress.check()?;
        for arrival in arrivals {
            match arrival {
                Arrival::Rows(rows) => self.take_rows(rows, now)?,
                Arrival::Junk { len } => self.add_waste(len, None),
                Arrival::Newer { version, len } => {
                    self.add_waste(len, None);
                    self.report_newer_format(version, now);
                }
            }
        }
        let mut at = 0;
        while let Some(open) = self.open.get_mut(at) {
            open.assembly.advance(now)?;
            open.close_lone_if_decided(now);
            // Streams here run side by side, so none is another's successor.
            let has_successor = false;
            match open.assembly.end(now, has_successor) {
                Some(End::Finished) if open.awaits_name(now) => at += 1,
                Some(end) => self.close(at, end)?,
                None => at += 1,
            }
        }
        self.keep_within_memory_limit()
    }

    /// Ends every stream, and keeps the files that are whole.
    pub(super) fn stop(&mut self) -> Result<(), Error> {
        while !self.open.is_empty() {
            self.close(0, End::Stopped)?;
        }
        Ok(())
    }

    fn take_rows(&mut self, rows: Rows, now: Instant) -> Result<(), Error> {
        let stream = rows.head.stream;
        self.add_waste(rows.len(), Some(stream));
        let at = match self.open.iter().position(|open| open.stream == stream) {
            Some(at) => at,
            None if self.open_stream(&rows, now)? => self.open.len() - 1,
            None => return Ok(()),
        };
        match self.open[at].assembly.take(rows, now) {
            Err(Error::MemoryLimit { .. }) => self.close(at, End::Evicted),
            outcome => outcome,
        }
    }

    /// Tells every stream but `owner` of bytes that lie in the slabs among its own.
    fn add_waste(&mut self, len: usize, owner: Option<u32>) {
        let others = self.open.iter_mut().filter(|open| Some(open.stream) != owner);
        others.for_each(|open| open.assembly.add_waste(len));
    }

    fn report_newer_format(&mut self, version: u8, now: Instant) {
        if self.newer_format_reported.is_none_or(|then| now - then > NEWER_FORMAT_INTERVAL) {
            self.newer_format_reported = Some(now);
            self.report(Event::NewerFormat { version });
        }
    }

    /// Opens the stream that `first` belongs to, unless that is to be ignored. Returns whether it has.
    fn open_stream(&mut self, first: &Rows, now: Instant) -> Result<bool, Error> {
        let stream = first.head.stream;
        let mut resumed = None;
        if let Some(at) = self.past.iter().position(|past| past.stream == stream) {
            match self.past[at].afterlife {
                _ if is_of_another_stream(first, &self.past[at]) => {}
                Afterlife::Ignore => return Ok(false),
                Afterlife::Restart => {}
                Afterlife::Resume(bookmark) => resumed = Some(bookmark),
            }
            self.past.remove(at);
        }
        if self.open.len() == MAX_OPEN {
            self.close(self.longest_silent(now), End::Evicted)?;
        }
        let store = self.store.clone();
        let cargo = match first.head.is_run {
            true => Cargo::Run(Box::new(Unpacker::new(stream, store, resumed))),
            false => Cargo::Lone(Lone::new(stream, store)),
        };
        let assembly = Assembly::new(cargo, &first.head, &self.pool, self.options.clone());
        self.open.push(Open { stream, assembly, since: now, has_met_stall: false });
        Ok(true)
    }

    /// Of equals it is the oldest, which after a backlog has been sent to its end.
    fn longest_silent(&self, now: Instant) -> usize {
        (0..self.open.len())
            .rev()
            .max_by_key(|&at| self.open[at].assembly.silence(now))
            .unwrap_or(0)
    }

    fn keep_within_memory_limit(&mut self) -> Result<(), Error> {
        let cost = |open: &Open| open.assembly.cost();
        while self.open.iter().map(cost).sum::<u64>() > self.options.memory_limit {
            let largest = (0..self.open.len()).max_by_key(|&at| cost(&self.open[at]));
            self.close(largest.unwrap_or(0), End::Evicted)?;
        }
        Ok(())
    }

    fn close(&mut self, at: usize, end: End) -> Result<(), Error> {
        let Open { stream, mut assembly, has_met_stall, .. } = self.open.remove(at);
        let report = assembly.finish(end)?;
        let is_aborted = report.link.is_some_and(|link| link.sender_stopped);
        let cause = match end {
            _ if is_aborted => Cause::SenderStopped,
            End::TimedOut | End::Superseded if has_met_stall => Cause::ReceiverStalled,
            End::TimedOut | End::Superseded => Cause::SenderSilent,
            End::Stopped => Cause::ReceiverStopped,
            End::Evicted => Cause::NoRoom,
            End::Finished | End::GaveUp => Cause::Damaged,
        };
        let cut_short = (!assembly.has_reached_the_end()).then_some(&cause);
        let may_go_on = end == End::TimedOut;
        let named = assembly.named;
        let afterlife = match &mut assembly.sink {
            Cargo::Lone(lone) => {
                let is_undecided = !lone.is_closed();
                lone.close(named.as_ref(), cut_short);
                if may_go_on && is_undecided { Afterlife::Restart } else { Afterlife::Ignore }
            }
            Cargo::Run(run) => {
                named.iter().for_each(|first| run.ledger.preview(first.clone()));
                let bookmark = run.close(cut_short.unwrap_or(&Cause::Damaged));
                if may_go_on { Afterlife::Resume(bookmark) } else { Afterlife::Ignore }
            }
        };
        self.report(Event::StreamEnded { stream, report: Box::new(report) });
        self.past.truncate(MAX_PAST - 1);
        self.past.push_front(Past { stream, named, afterlife });
        Ok(())
    }
}

/// Whether `rows` is a note that names another file than the past stream with its id did.
fn is_of_another_stream(rows: &Rows, past: &Past) -> bool {
    let is_name = rows.head.content == Content::Note(Note::Name);
    let record = is_name.then(|| Record::of_note(past.stream, &rows.payloads)).flatten();
    record.zip(past.named.as_ref()).is_some_and(|(new, old)| new != *old)
}
