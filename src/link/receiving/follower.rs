//! Picks one stream out of what arrives, and receives it into a writer.
//!
//! Another stream is a **rival** if the followed one is heard after it began, and is then ignored. Until that it is a
//! **successor**, and its datagrams are kept in the [`Backlog`] for the next call.
//!
//! Invariant: a stream that has been followed to its end is never followed again by the same receiver.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Write};
use std::ops::Range;
use std::time::Instant;

use super::assembly::{Assembly, Sink};
use super::ending::End;
use super::recent::RecentStreams;
use super::sorter::{Arrival, Rows};
use super::{Event, Log};
use crate::format::datagram::{Content, Note};
use crate::io::pieces::{self, Piece};
use crate::report::LinkReport;
use crate::sys::memory::{BumpAllocator, Pool};
use crate::{Error, Options, Phase, Report};

/// The most memory that the datagrams of successors take. Any more are dropped, as by a socket that is full.
const MAX_BACKLOG_COST: usize = 64 << 20;

/// What a receiver carries from one stream to the next.
#[derive(Default)]
pub(in crate::link) struct Backlog {
    ended: RecentStreams,
    rivals: RecentStreams,
    successors: RecentStreams,
    rows: Vec<Rows>,
    cost: usize,
    memory: Option<BumpAllocator>,
}

impl Backlog {
    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// Keeps those of `arrivals` that belong to successors.
    pub fn extend(&mut self, arrivals: Vec<Arrival>) {
        for arrival in arrivals {
            if let Arrival::Rows(rows) = arrival {
                self.keep_if_successor(&rows);
            }
        }
    }

    /// Takes the datagrams out, to be received.
    pub fn take_arrivals(&mut self) -> Vec<Arrival> {
        self.rivals = RecentStreams::default();
        self.take_rows().into_iter().map(Arrival::Rows).collect()
    }

    fn take_rows(&mut self) -> Vec<Rows> {
        self.successors = RecentStreams::default();
        self.cost = 0;
        std::mem::take(&mut self.rows)
    }

    fn keep_if_successor(&mut self, rows: &Rows) {
        let stream = rows.head.stream;
        let is_successor = self.successors.contains(stream)
            || self.may_follow(rows) && !self.rivals.contains(stream);
        if is_successor && self.cost < MAX_BACKLOG_COST {
            self.successors.insert(stream);
            self.cost += rows.len() + size_of::<Rows>();
            // A copy, so that a few rows do not keep whole slabs of others from being freed.
            let memory = self.memory.get_or_insert_with(|| BumpAllocator::new(Pool::new()));
            self.rows.push(Rows { payloads: memory.copy(&rows.payloads), ..*rows });
        }
    }

    /// The followed stream has been heard again.
    fn make_successors_rivals(&mut self) {
        if !self.is_empty() {
            self.take_rows().iter().for_each(|rows| self.rivals.insert(rows.head.stream));
        }
    }

    /// Whether a datagram shows a stream that can still be received. The tail of a stream that an earlier receiver
    /// has delivered must not: that is a heartbeat, a closing note, or too little parity to rebuild the data.
    fn may_follow(&self, rows: &Rows) -> bool {
        let shows_stream = match rows.head.content {
            Content::Data { offset, .. } => offset == 0 || !rows.payloads.is_empty(),
            Content::Parity { block, number, has_next_pass } => {
                let rows_left = block.parity_rows() - number;
                block.offset == 0 && (has_next_pass || rows_left >= block.data_rows())
            }
            Content::Note(note) => note == Note::Name,
        };
        shows_stream && !self.ended.contains(rows.head.stream)
    }
}

/// Writes the data, and if it salvages, zeros for what is lost.
struct Output<W> {
    writer: W,
    salvages: bool,
    log: Log,
    /// The losses since the last flush: where they lie, and the bytes in them.
    unlogged: Option<(Range<u64>, u64)>,
}

impl<W: Write> Sink for Output<W> {
    fn write(&mut self, data: &[IoSlice]) -> io::Result<usize> {
        pieces::write_some(&mut self.writer, data)
    }

    fn lose(&mut self, bytes: Range<u64>) -> io::Result<()> {
        if !self.salvages {
            return Ok(());
        }
        let len = bytes.end - bytes.start;
        let (within, lost_bytes) = self.unlogged.get_or_insert((bytes.clone(), 0));
        within.end = bytes.end;
        *lost_bytes += len;
        pieces::write_all(&mut self.writer, &mut VecDeque::from([Piece::Gap(len)]))
    }

    fn flush(&mut self) -> io::Result<()> {
        if let Some((within, lost_bytes)) = self.unlogged.take() {
            self.log.record(Event::Gap { within, lost_bytes });
        }
        self.writer.flush()
    }
}

/// The datagrams that were not of the followed stream.
#[derive(Default)]
struct Ignored {
    junk: u64,
    foreign: u64,
    bytes: u64,
}

pub(in crate::link) struct Follower<'a, W> {
    /// Until a stream is followed.
    unused_output: Option<Output<W>>,
    followed: Option<(u32, Assembly<Output<W>>)>,
    backlog: &'a mut Backlog,
    pool: Pool,
    options: Options,
    ignored: Ignored,
    is_total_announced: bool,
}

impl<'a, W: Write> Follower<'a, W> {
    pub fn new(
        writer: W,
        backlog: &'a mut Backlog,
        log: Log,
        pool: Pool,
        options: &Options,
    ) -> Self {
        Self {
            unused_output: Some(Output { writer, salvages: options.salvage, log, unlogged: None }),
            followed: None,
            backlog,
            pool,
            options: options.begin(Phase::Streaming, None),
            ignored: Ignored::default(),
            is_total_announced: false,
        }
    }

    pub fn is_following(&self) -> bool {
        self.followed.is_some()
    }

    /// Takes a delivery, writes what it can, and says why the stream is over, if it is.
    pub fn take(&mut self, arrivals: Vec<Arrival>, now: Instant) -> Result<Option<End>, Error> {
        self.options.progress.check()?;
        arrivals.into_iter().try_for_each(|arrival| self.take_one(arrival, now))?;
        let Some((_, assembly)) = &mut self.followed else { return Ok(None) };
        // A total that is learnt after the first data would have progress start again.
        if !std::mem::replace(&mut self.is_total_announced, true)
            && let Some(record) = &assembly.named
        {
            assembly.options = assembly.options.begin(Phase::Streaming, Some(record.len));
        }
        assembly.advance(now)?;
        Ok(assembly.end(now, !self.backlog.is_empty()))
    }

    fn take_one(&mut self, arrival: Arrival, now: Instant) -> Result<(), Error> {
        let rows = match arrival {
            Arrival::Rows(rows) => rows,
            Arrival::Newer { version, .. } if self.followed.is_none() => {
                return Err(Error::NewerFormat { version });
            }
            Arrival::Newer { len, .. } => {
                self.ignored.foreign += 1;
                self.ignore_bytes(len);
                return Ok(());
            }
            Arrival::Junk { len } => {
                self.ignored.junk += 1;
                self.ignore_bytes(len);
                return Ok(());
            }
        };
        if self.followed.is_none() && self.backlog.may_follow(&rows) {
            self.follow(&rows)?;
        }
        if let Some((stream, assembly)) = &mut self.followed {
            if *stream == rows.head.stream {
                self.backlog.make_successors_rivals();
                return assembly.take(rows, now);
            }
            self.backlog.keep_if_successor(&rows);
        }
        // The closing notes of the stream before are no sign of trouble.
        if !matches!(rows.head.content, Content::Note(_)) {
            self.ignored.foreign += rows.count() as u64;
            self.ignore_bytes(rows.len());
        }
        Ok(())
    }

    fn follow(&mut self, first: &Rows) -> Result<(), Error> {
        if first.head.is_run {
            self.backlog.ended.insert(first.head.stream);
            return Err(Error::Unsuitable(
                "the stream carries several files, which only `darn recv --into FOLDER` takes",
            ));
        }
        self.followed = self.unused_output.take().map(|output| {
            (
                first.head.stream,
                Assembly::new(output, &first.head, &self.pool, self.options.clone()),
            )
        });
        Ok(())
    }

    fn ignore_bytes(&mut self, len: usize) {
        self.ignored.bytes += len as u64;
        if let Some((_, assembly)) = &mut self.followed {
            assembly.add_waste(len);
        }
    }

    /// The report on the stream, whatever was lost.
    pub fn finish(self, end: End) -> Result<Report, Error> {
        let Ignored { junk, foreign, bytes } = self.ignored;
        let Some((stream, mut assembly)) = self.followed else {
            return Err(Error::NotDarn { searched: bytes, stopped_early: false });
        };
        // A stream that was left early may still be under way, and a later call may join it.
        if end == End::Finished {
            self.backlog.ended.insert(stream);
        } else {
            self.backlog.rivals.insert(stream);
        }
        let mut report = assembly.finish(end)?;
        report.input_bytes += bytes;
        report.skipped_bytes += bytes;
        let counted =
            |link| LinkReport { junk_datagrams: junk, foreign_datagrams: foreign, ..link };
        report.link = report.link.map(counted);
        Ok(report)
    }
}
