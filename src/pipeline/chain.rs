//! The chain of frames: releases data in order, and accounts for what is lost.
//!
//! A stale frame is perfect in itself and may even follow the right frame. Only the next frame's
//! link shows it up, so a frame is held until then.

use std::collections::VecDeque;

use super::deinterleaver::Rivals;
use super::frame::DecodedFrame;
use super::sequence::{Placement, Sequence};
use crate::Report;
use crate::format::{Header, Kind, Role};
use crate::io::pieces::Piece;
use crate::ranges::RangeSet;
use crate::report::MAX_LOST_RANGES;

/// How far a held frame can be trusted without a link from the next one.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Trust {
    #[default]
    Full,
    /// It is probably the stream's, but may be the remains of a stray frame.
    SalvageOnly,
    /// It is as likely to be of another version: it disagrees with the frame before it, or with a rival.
    None,
}

pub(crate) struct Chain {
    salvage: bool,
    sequence: Sequence,
    /// The data of the latest frame, unless already released.
    held: Vec<Piece>,
    trust: Trust,
    /// The exact prefix has ended.
    is_broken: bool,
    /// The bytes of data that came twice, or after their place.
    misplaced: RangeSet,
    pub output: VecDeque<Piece>,
}

impl Chain {
    pub fn new(salvage: bool) -> Self {
        Self {
            salvage,
            sequence: Sequence::default(),
            held: Vec::new(),
            trust: Trust::Full,
            is_broken: false,
            misplaced: RangeSet::new(MAX_LOST_RANGES),
            output: VecDeque::new(),
        }
    }

    /// The latest frame, unless the chain has been ended since.
    pub fn last(&self) -> Option<Header> {
        self.sequence.last().copied()
    }

    /// The latest frame, if its stream goes on.
    pub fn tip(&self) -> Option<Header> {
        self.last().filter(|last| last.kind != Kind::Last)
    }

    pub fn placement(&self, header: &Header) -> Placement {
        self.sequence.place(header)
    }

    /// The id that `header`'s own is built on, if known.
    pub fn previous_id(&self, header: &Header) -> Option<u64> {
        if header.is_first() || header.kind == Kind::Description {
            return Some(0);
        }
        self.tip().filter(|tip| header.follows(tip)).map(|tip| tip.id)
    }

    /// Returns where the frame's data lies among that of all the streams, or `None` if it is misplaced.
    pub fn admit(&mut self, frame: DecodedFrame, report: &mut Report) -> Option<u64> {
        let DecodedFrame { header, pieces, disowns_previous, rivals } = frame;
        let has_gap = pieces.iter().any(Piece::is_gap);
        let rivals = if has_gap { rivals } else { Rivals::None };
        let placement = self.placement(&header);
        let mut is_dispute = disowns_previous;
        let gap = match placement {
            Placement::Misplaced => {
                self.set_aside(&header, report);
                return None;
            }
            Placement::SameStream { gap } => {
                let is_linked = self.tip().is_some_and(|tip| header.follows(&tip));
                is_dispute |= gap == 0 && !is_linked;
                if is_dispute {
                    // Of two frames that disagree, there is no telling which is the stale one.
                    self.trust = Trust::None;
                } else if is_linked && rivals == Rivals::None {
                    // A frame with a rival may only continue the same stale stretch.
                    self.trust = Trust::Full;
                }
                gap
            }
            Placement::SameWhole { gap } => gap,
            Placement::NewWhole => {
                self.end_whole(report);
                header.offset
            }
            Placement::Orphan => {
                self.break_off(report);
                header.offset - header.role.start()
            }
        };
        self.release(report);
        self.emit(Piece::Gap(gap), report);
        let data_start = report.data_bytes;

        // The first rows of a joined stream may be only a misplaced copy of some others.
        let is_fragment = header.is_first() && report.frames > 0 && has_gap;
        self.trust = match rivals {
            _ if is_dispute => Trust::None,
            Rivals::Even => Trust::None,
            Rivals::Outweighed => Trust::SalvageOnly,
            Rivals::None if is_fragment && placement == Placement::NewWhole => Trust::SalvageOnly,
            Rivals::None => Trust::Full,
        };
        self.sequence.advance(&header, placement);
        self.held = pieces;
        if header.kind == Kind::Last || header.kind == Kind::Flushed && self.trust != Trust::None {
            self.release(report);
        }
        // An empty last frame has no bytes to lose, but the end that it marks is in doubt.
        if header.kind == Kind::Last && is_dispute && header.len == 0 {
            report.lose(report.data_bytes, None);
        }
        Some(data_start)
    }

    fn set_aside(&mut self, header: &Header, report: &mut Report) {
        self.release(report);
        let reached = self.last().map_or(0, |last| last.end());
        let base = report.data_bytes.saturating_sub(reached);
        self.misplaced
            .insert(base.saturating_add(header.offset)..base.saturating_add(header.end()));
        self.sequence.advance(header, Placement::Misplaced);
        self.is_broken |= header.len > 0;
    }

    /// Data of unknown length is lost after the latest frame.
    pub fn break_off(&mut self, report: &mut Report) {
        self.end_whole(report);
        report.lose(report.data_bytes, None);
    }

    /// No more frames will come.
    pub fn finish(&mut self, report: &mut Report) {
        self.end_whole(report);
        let misplaced = std::mem::replace(&mut self.misplaced, RangeSet::new(MAX_LOST_RANGES));
        report.add_misplaced(misplaced.into_sorted());
    }

    fn end_whole(&mut self, report: &mut Report) {
        self.release(report);
        match std::mem::take(&mut self.sequence).last() {
            Some(last @ &Header { role: Role::Part { whole_len, .. }, .. }) => {
                self.emit(Piece::Gap(whole_len - last.end()), report);
            }
            Some(last) if last.kind != Kind::Last => report.lose(report.data_bytes, None),
            _ => {}
        }
    }

    fn release(&mut self, report: &mut Report) {
        let trust = std::mem::take(&mut self.trust);
        self.is_broken |= trust == Trust::SalvageOnly;
        for piece in std::mem::take(&mut self.held) {
            self.emit(if trust == Trust::None { Piece::Gap(piece.len()) } else { piece }, report);
        }
    }

    fn emit(&mut self, piece: Piece, report: &mut Report) {
        let start = report.data_bytes;
        let end = start.saturating_add(piece.len());
        report.data_bytes = end;
        if matches!(piece, Piece::Gap(1..)) {
            report.lose(start, Some(end));
        }
        self.is_broken |= !report.lost.is_empty();
        if end > start && (self.salvage || !self.is_broken) {
            self.output.push_back(piece);
        }
    }
}
