//! Decides when a stream is over.
//!
//! The **tail** is what a sender still sends once the receiver has all the data: parity, and later passes. A
//! **successor** is another stream that began after this one was last heard.
//!
//! A receiver that is run in a loop must get this right both ways. If it ends during the tail, the next receiver may
//! rebuild a short stream from that, and deliver it again. If it ends late, it takes the start of the next stream.
//! So it ends as soon as the sender says that it has, and otherwise waits only as long as the tail can last.

use std::time::{Duration, Instant};

use super::GRACE;
use crate::format::datagram::{Content, Note};
use crate::link::HEARTBEAT;

/// How long datagrams that were overtaken are waited for, when they would only correct the count of losses.
const STRAGGLERS: Duration = Duration::from_millis(20);

/// Why a stream is no longer received.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::link) enum End {
    /// The sender has sent all that it will.
    Finished,
    TimedOut,
    /// The sender fell silent, and the stream has a successor.
    Superseded,
    /// Data is lost, and the output takes nothing after a loss.
    GaveUp,
    /// The receiver was asked to stop.
    Stopped,
    /// The receiver has no room for the stream.
    Evicted,
}

/// How much of the stream has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Completeness {
    LacksData,
    AllData,
    EveryDatagram,
}

/// What the sender has yet to send, by its latest datagram.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outlook {
    /// More data, or another pass.
    Unknown,
    /// This many parity rows of the last block.
    Parity {
        rows: usize,
        can_rebuild_stream: bool,
    },
    Nothing,
}

/// When the sender is heard, and what it says of its end.
pub(super) struct Pulse {
    last_heard: Option<Instant>,
    longest_gap: Option<Duration>,
    outlook: Outlook,
    closing_note: Option<Note>,
}

impl Pulse {
    pub fn new() -> Self {
        Self { last_heard: None, longest_gap: None, outlook: Outlook::Unknown, closing_note: None }
    }

    pub fn hear(&mut self, content: Content, now: Instant) {
        let gap = self.last_heard.replace(now).map(|heard| now - heard);
        self.longest_gap = self.longest_gap.max(gap);
        if let Content::Note(note @ (Note::End | Note::Abort)) = content {
            self.closing_note = Some(note);
        }
        if self.outlook == Outlook::Nothing {
            return;
        }
        match content {
            Content::Note(Note::End | Note::Abort) => self.outlook = Outlook::Nothing,
            Content::Parity { block, number, has_next_pass: false } if block.is_last => {
                let rows = block.parity_rows() - 1 - number;
                let can_rebuild_stream = block.offset == 0 && rows >= block.data_rows();
                self.outlook = match rows {
                    0 => Outlook::Nothing,
                    _ => Outlook::Parity { rows, can_rebuild_stream },
                };
            }
            Content::Note(Note::Name) | Content::Parity { .. } | Content::Data { .. } => {}
        }
    }

    pub fn is_aborted(&self) -> bool {
        self.closing_note == Some(Note::Abort)
    }

    pub fn may_get_closing_note(&self, now: Instant) -> bool {
        self.closing_note.is_none() && self.silence(now) <= self.longest_pause()
    }

    pub fn silence(&self, now: Instant) -> Duration {
        self.last_heard.map_or(Duration::ZERO, |heard| now - heard)
    }

    /// Why the stream is over, if it is.
    pub fn end(
        &self,
        now: Instant,
        completeness: Completeness,
        has_successor: bool,
        timeout: Duration,
    ) -> Option<End> {
        let silence = self.silence(now);
        let is_closed = self.outlook == Outlook::Nothing;
        let has_all_data = completeness != Completeness::LacksData;
        if is_closed && completeness == Completeness::EveryDatagram {
            return Some(End::Finished);
        }
        if has_all_data || is_closed {
            let patience = match (has_successor, has_all_data) {
                (true, _) => STRAGGLERS,
                (false, true) => self.tail_time().map_or(timeout, |time| time.min(timeout)),
                (false, false) => GRACE,
            };
            return (silence > patience).then_some(End::Finished);
        }
        if has_successor && silence > self.longest_pause() {
            return Some(End::Superseded);
        }
        (silence > timeout).then_some(End::TimedOut)
    }

    /// How long the sender may be silent and still have some of its tail to send, if that can be told.
    fn tail_time(&self) -> Option<Duration> {
        match self.outlook {
            Outlook::Unknown => None,
            Outlook::Nothing => Some(STRAGGLERS),
            Outlook::Parity { rows, can_rebuild_stream: true } => {
                self.longest_gap.map(|gap| GRACE + gap.saturating_mul(rows as u32 + 1))
            }
            Outlook::Parity { can_rebuild_stream: false, .. } => {
                Some(GRACE + 2 * self.longest_gap.unwrap_or_default())
            }
        }
    }

    /// The longest that a sender is silent while it runs.
    fn longest_pause(&self) -> Duration {
        self.longest_gap.unwrap_or_default().max(HEARTBEAT) + GRACE
    }
}
