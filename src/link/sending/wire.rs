//! The wire: the one socket that the sender's threads share, and what is done when it refuses a datagram.
//!
//! - A **drop** is a datagram that a filter or a full queue of this machine discarded. It is counted, and left to
//!   the parity like any other loss.
//! - The link is **down** while the socket fails for any other cause, or its interface has no carrier. The sender
//!   then waits, and loses nothing. A live stream must keep time, so its datagrams are dropped instead.
//!
//! Invariant: once the first call has not failed, no failure of the socket ends the stream.

use std::io::{self, ErrorKind};
use std::thread;
use std::time::{Duration, Instant};

use super::plan::Plan;
use super::{Controls, Notice, Sent};
use crate::Error;
use crate::progress::CANCEL_POLL;
use crate::sys::udp::{Refused, Sending, is_local_drop};

/// The most lost time that is made up for, by going faster than the rate.
const CATCH_UP: Duration = Duration::from_millis(3);

/// How long every datagram must have been dropped before the caller is told that the link is down.
const DROPS_BEFORE_NOTICE: Duration = Duration::from_secs(1);

/// How often the route's MTU is looked up.
const MTU_INTERVAL: Duration = Duration::from_secs(1);

/// What the wire needs of a socket. [`Sending`] says what each call does.
pub(in crate::link) trait Socket: Send {
    fn send(
        &mut self,
        batch: &[u8],
        segment_size: usize,
        may_wait: &dyn Fn() -> bool,
    ) -> Result<(), Refused>;

    fn lacks_carrier(&mut self) -> bool {
        false
    }

    fn route_mtu(&self) -> Option<usize> {
        None
    }
}

impl Socket for Sending {
    fn send(
        &mut self,
        batch: &[u8],
        segment_size: usize,
        may_wait: &dyn Fn() -> bool,
    ) -> Result<(), Refused> {
        self.send(batch, segment_size, may_wait)
    }

    fn lacks_carrier(&mut self) -> bool {
        self.lacks_carrier()
    }

    fn route_mtu(&self) -> Option<usize> {
        self.route_mtu()
    }
}

/// A time in which no datagram has left.
struct Outage {
    since: Instant,
    cause: io::Error,
    is_announced: bool,
}

pub(in crate::link) struct Wire {
    /// `None` once the stream has ended.
    socket: Option<Box<dyn Socket>>,
    plan: Plan,
    controls: Controls,
    /// When the last turn that was booked ends.
    pub free_at: Instant,
    /// The floor that data rows tell.
    pub floor: u64,
    pub sent: Sent,
    is_first_call: bool,
    outage: Option<Outage>,
    /// When to look at the route's MTU. `None` once it has been found too small.
    mtu_due: Option<Instant>,
}

impl Wire {
    pub fn new(socket: Box<dyn Socket>, plan: Plan, controls: Controls) -> Self {
        let now = Instant::now();
        Self {
            socket: Some(socket),
            plan,
            controls,
            free_at: now + plan.lead_in,
            floor: 0,
            sent: Sent::default(),
            is_first_call: true,
            outage: None,
            mtu_due: Some(now),
        }
    }

    /// Takes the next turn, for this long, and returns when it starts.
    pub fn book(&mut self, time: Duration) -> Instant {
        let now = Instant::now();
        let start = self.free_at.max(now.checked_sub(CATCH_UP).unwrap_or(now));
        self.free_at = start + time;
        start
    }

    pub fn send(&mut self, batch: &[u8], segment_size: usize) -> Result<(), Error> {
        let datagrams = batch.len().div_ceil(segment_size);
        self.watch_mtu();
        loop {
            let Some(refused) = self.try_to_send(batch, segment_size)? else {
                self.end_outage();
                break;
            };
            let must_wait = !is_local_drop(&refused.cause) && !self.plan.is_live;
            if must_wait && self.controls.is_stopped() {
                return Err(Error::Write(refused.cause));
            }
            self.note_outage(refused.cause);
            if !must_wait {
                self.sent.refused_datagrams += refused.datagrams as u64;
                break;
            }
            thread::sleep(CANCEL_POLL);
        }
        self.sent.datagrams += datagrams as u64;
        self.sent.encoded_bytes += batch.len() as u64;
        Ok(())
    }

    /// Ends the stream for every thread. It is an error if this machine refused all of it.
    pub fn close(&mut self) -> Result<Sent, Error> {
        self.socket = None;
        let has_any_left = self.sent.refused_datagrams < self.sent.datagrams;
        match self.outage.take() {
            Some(outage) if !has_any_left => Err(Error::Write(outage.cause)),
            _ => Ok(self.sent),
        }
    }

    fn try_to_send(&mut self, batch: &[u8], segment_size: usize) -> Result<Option<Refused>, Error> {
        self.controls.check()?;
        let socket = self.socket.as_mut().ok_or(Error::Stage("coder"))?;
        let is_first_call = std::mem::take(&mut self.is_first_call);
        if socket.lacks_carrier() {
            let cause = io::Error::new(ErrorKind::NetworkDown, "the interface has no carrier");
            return Ok(Some(Refused { datagrams: batch.len().div_ceil(segment_size), cause }));
        }
        let may_wait = || self.controls.check().is_ok();
        let Err(refused) = socket.send(batch, segment_size, &may_wait) else { return Ok(None) };
        // No route from the start is a mistake in the address or the set-up, which waiting would hide.
        if is_first_call && !is_local_drop(&refused.cause) {
            return Err(Error::Write(refused.cause));
        }
        Ok(Some(refused))
    }

    fn note_outage(&mut self, cause: io::Error) {
        let mut outage = match self.outage.take() {
            Some(earlier) => Outage { cause, ..earlier },
            None => Outage { since: Instant::now(), cause, is_announced: false },
        };
        let is_down = !is_local_drop(&outage.cause) || outage.since.elapsed() > DROPS_BEFORE_NOTICE;
        if is_down && !outage.is_announced {
            outage.is_announced = true;
            self.controls.notify(Notice::LinkDown { cause: &outage.cause });
        }
        self.outage = Some(outage);
    }

    fn end_outage(&mut self) {
        if let Some(outage) = self.outage.take().filter(|outage| outage.is_announced) {
            self.controls.notify(Notice::LinkUp { after: outage.since.elapsed() });
        }
    }

    fn watch_mtu(&mut self) {
        let now = Instant::now();
        if self.mtu_due.is_none_or(|due| now < due) {
            return;
        }
        self.mtu_due = Some(now + MTU_INTERVAL);
        let packet_len = self.plan.packet_len();
        let route_mtu = self.socket.as_ref().and_then(|socket| socket.route_mtu());
        if let Some(route_mtu) = route_mtu.filter(|&mtu| mtu < packet_len) {
            self.mtu_due = None;
            self.controls.notify(Notice::Fragmented { packet_len, route_mtu });
        }
    }
}
