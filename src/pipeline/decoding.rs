//! The decoder's middle stages, joined.

use std::collections::VecDeque;
use std::io;

use super::chain::Chain;
use super::deinterleaver::{Deinterleaver, Flow, Gathered, Settled};
use super::disorder::Disorder;
use super::finder::{Finder, Found};
use super::frame::FrameDecoder;
use super::refusals::Refusals;
use super::runs::{Run, runs_of};
use super::scanner::Scanned;
use crate::format::{Header, Kind, Label};
use crate::io::pieces::Piece;
use crate::sys::memory::Pool;
use crate::{Error, Options, Report};

/// A frame of the stream, and where it was found.
pub(crate) struct Seen {
    pub header: Header,
    /// The id of the frame before it, if that was found.
    pub previous: Option<u64>,
    /// Where its data lies among that of all the streams.
    pub data_start: u64,
    pub runs: Vec<Run>,
    pub is_damaged: bool,
}

impl Seen {
    /// From the first of its rows that were found to the last.
    pub fn extent(&self) -> std::ops::Range<u64> {
        let places = |row: fn(&Run) -> usize| {
            self.runs.iter().map(move |run| run.place_of(&self.header, row(run)).max(0) as u64)
        };
        places(|run| run.rows.start).min().unwrap_or(0)
            ..places(|run| run.rows.end).max().unwrap_or(0)
    }
}

/// Turns blocks of a stream into data.
pub(crate) struct Decoding {
    finder: Finder,
    deinterleaver: Deinterleaver,
    pub frames: FrameDecoder,
    chain: Chain,
    report: Report,
    salvage: bool,
    search_limit: u64,
    memory_limit: u64,
    has_found_row: bool,
    refusals: Refusals,
    is_live: bool,
    disorder: Disorder,
    is_first_only: bool,
    /// Where the first stream ends, and whether it seems whole.
    first_end: Option<(u64, bool)>,
    /// Whether a row has come after that, and was not the start of another stream.
    has_seen_sequel: bool,
    has_remains: bool,
    /// Whether some rows may have been a stream of their own.
    pub is_ambiguous: bool,
    /// If this is set, each frame is added to it.
    pub seen: Option<Vec<Seen>>,
}

impl Decoding {
    pub fn new(options: &Options, pool: Pool) -> Self {
        Self {
            finder: Finder::new(options.backend, pool.clone()),
            deinterleaver: Deinterleaver::default(),
            frames: FrameDecoder::new(options, pool),
            chain: Chain::new(options.salvage),
            report: Report::default(),
            salvage: options.salvage,
            search_limit: options.search_limit,
            memory_limit: options.memory_limit,
            has_found_row: false,
            refusals: Refusals::default(),
            is_live: false,
            disorder: Disorder::default(),
            is_first_only: options.first == Some(true),
            first_end: None,
            has_seen_sequel: false,
            has_remains: false,
            is_ambiguous: false,
            seen: None,
        }
    }

    /// The data that is ready.
    pub fn output(&mut self) -> &mut VecDeque<Piece> {
        &mut self.chain.output
    }

    /// The same, and what has been found so far.
    pub fn progress(&mut self) -> (&mut VecDeque<Piece>, &Report) {
        (&mut self.chain.output, &self.report)
    }

    /// Whether to stop reading. After a loss the input is read on, to list every loss, but a live
    /// stream may never end.
    pub fn needs_no_more(&self) -> bool {
        self.has_given_up() || self.has_stopped()
    }

    fn has_given_up(&self) -> bool {
        self.is_live && !self.salvage && !self.report.lost.is_empty()
    }

    pub fn push(&mut self, block: Scanned) -> Result<(), Error> {
        self.finder.push(block);
        self.gather()?;
        let position = self.finder.position();
        if self.stops_at(self.finder.settled(), None) {
            return Ok(());
        }
        if self.refusals.have_gone_on(position) {
            self.settle(Flow::Ended(position))?;
            self.refusals.cover(u64::MAX..u64::MAX)?;
        }
        self.limit_search(position)
    }

    /// The input has paused: hands on what can be had without waiting.
    pub fn lull(&mut self) -> Result<(), Error> {
        self.settle(Flow::Paused)
    }

    /// The input has ended, with this many bytes unreadable.
    pub fn finish(&mut self, unreadable_bytes: u64) -> Result<Report, Error> {
        if !self.needs_no_more() {
            self.finder.finish();
            self.gather()?;
        }
        let stop = self
            .first_end
            .filter(|_| self.is_first_only)
            .map(|(end, _)| end.max(self.deinterleaver.used));
        let input_bytes = self.finder.position().min(stop.unwrap_or(u64::MAX));
        if !self.has_given_up() {
            self.settle(Flow::Ended(input_bytes))?;
            self.refusals.cover(stop.map_or(u64::MAX..u64::MAX, |stop| stop..stop))?;
        }
        let out_of_order = self.disorder.is_seen(self.chain.tip());
        self.chain.end(&mut self.report);
        if !self.has_found_row && unreadable_bytes == input_bytes.max(1) {
            return Err(Error::Read(io::Error::other("no sector can be read")));
        }
        if !self.has_found_row {
            return Err(Error::NotDarn { searched: input_bytes, stopped_early: false });
        }
        if self.report.frames == 0 {
            self.report.lose(0, None);
        }
        let skipped_bytes = input_bytes.saturating_sub(self.deinterleaver.used);
        let report = Report { input_bytes, skipped_bytes, unreadable_bytes, ..self.report.clone() };
        if report.lost.is_empty() {
            return Ok(report);
        }
        Err(Error::Lost(Box::new(Report {
            out_of_order,
            over_an_older_stream: self.has_remains && !out_of_order,
            ..report
        })))
    }

    fn limit_search(&self, position: u64) -> Result<(), Error> {
        if self.has_found_row || self.refusals.is_open() || position <= self.search_limit {
            return Ok(());
        }
        Err(Error::NotDarn { searched: self.search_limit, stopped_early: true })
    }

    fn gather(&mut self) -> Result<(), Error> {
        while let Some(found) = self.finder.found.pop_front() {
            let row = match found {
                Found::Row(row) => row,
                Found::Newer { version, at } => {
                    self.refusals.note_refused_row(Error::NewerFormat { version }, at);
                    continue;
                }
            };
            if self.stops_at(row.sighting.at, Some(&row.sighting.label)) {
                self.finder.found.clear();
                break;
            }
            let (at, needed, limit) =
                (row.sighting.at, row.sighting.label.header.memory(), self.memory_limit);
            if needed > limit {
                self.refusals.note_refused_row(Error::MemoryLimit { needed, limit }, at);
                continue;
            }
            self.limit_search(at)?;
            self.has_found_row = true;
            self.refusals.note_good_row();
            if self.deinterleaver.push(row, &mut self.report) {
                self.settle(Flow::Running)?;
            }
        }
        Ok(())
    }

    /// Looks for the end of the first stream, and returns whether the input is to stop there.
    fn stops_at(&mut self, position: u64, row: Option<&Label>) -> bool {
        if self.first_end.is_none() && row.is_none_or(|row| row.header.kind != Kind::Description) {
            self.first_end = self.deinterleaver.end_of_first(position, row.is_some());
        }
        if let (Some((end, is_whole)), Some(&Label { header: row, index }), false) =
            (self.first_end, row, self.has_seen_sequel)
        {
            self.has_seen_sequel = position >= end && row.kind != Kind::Description;
            self.has_remains = self.has_seen_sequel
                && is_whole
                && !self.is_first_only
                && !(row.is_first() && index == 0);
        }
        self.has_stopped()
    }

    pub fn has_stopped(&self) -> bool {
        self.is_first_only && self.first_end.is_some()
    }

    fn settle(&mut self, flow: Flow) -> Result<(), Error> {
        while let Some(settled) = self.deinterleaver.pop(flow, &mut self.report) {
            match settled {
                Settled::Description(gathered) => self.frames.describe(gathered, &mut self.report),
                Settled::Frame(gathered, stretch) => {
                    self.refusals.cover(stretch)?;
                    if self.disorder.admits(&gathered, self.chain.tip()) {
                        self.admit(gathered);
                    }
                }
                Settled::Stray(header, rows) => self.disorder.note_stray(&header, rows),
                Settled::PossibleLoss => {
                    self.is_ambiguous = true;
                    self.chain.end(&mut self.report);
                    self.report.lose(self.report.data_bytes, None);
                }
            }
        }
        Ok(())
    }

    fn admit(&mut self, gathered: Gathered) {
        let (header, damaged) = (gathered.header, self.report.mending.verdicts.damaged());
        self.is_live = header.kind == Kind::Flushed;
        let (previous, runs) =
            (self.chain.previous_id(&header), self.seen.is_some().then(|| runs_of(&gathered)));
        let frame = self.frames.decode(gathered, previous, &mut self.report);
        let data_start = self.chain.admit(frame, &mut self.report);
        self.report.frames += 1;
        let is_damaged = self.report.mending.verdicts.damaged() > damaged;
        self.seen.iter_mut().zip(runs).for_each(|(seen, runs)| {
            seen.push(Seen { header, previous, data_start, runs, is_damaged })
        });
    }
}
