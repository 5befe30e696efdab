//! Decides how much of a stream can no longer come.
//!
//! Each datagram tells a **floor**: the sender has nothing more to send for the data before it. A floor is
//! **settled** once it has stood for so long that nothing from below it can still be on its way.
//!
//! Invariant: the settled floor never falls.

use std::collections::VecDeque;
use std::time::Instant;

use super::GRACE;

/// The datagrams, and the bytes of them, by which one may be late.
const REORDERING: u64 = 4096;
const REORDERING_LEN: u64 = 40 << 20;

/// A point in the stream's arrival. Only datagrams that told something new count.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub at: Instant,
    pub datagrams: u64,
    pub bytes: u64,
}

#[derive(Default)]
pub(super) struct Floors {
    settled: u64,
    /// The higher floors, rising, and when each was first told.
    pending: VecDeque<(u64, Moment)>,
}

impl Floors {
    pub fn settled(&self) -> u64 {
        self.settled
    }

    pub fn note(&mut self, floor: u64, now: Moment) {
        if floor > self.pending.back().map_or(self.settled, |(highest, _)| *highest) {
            self.pending.push_back((floor, now));
        }
        // Heartbeats can tell floors without ageing them.
        if self.pending.len() as u64 > REORDERING
            && let Some((oldest, _)) = self.pending.pop_front()
        {
            self.settle(oldest);
        }
    }

    /// Settles the floors that have stood long enough. A live stream cannot wait for thousands of datagrams.
    pub fn age(&mut self, now: Moment, is_live: bool) {
        let has_stood = |(_, told): &mut (u64, Moment)| {
            now.datagrams - told.datagrams > REORDERING
                || now.bytes - told.bytes > REORDERING_LEN
                || is_live && now.at - told.at > GRACE
        };
        while let Some((floor, _)) = self.pending.pop_front_if(has_stood) {
            self.settle(floor);
        }
    }

    /// Stops waiting for anything before `offset`.
    pub fn settle(&mut self, offset: u64) {
        self.settled = self.settled.max(offset);
    }
}
