//! The receiver's first stage, on a thread of its own. It empties the socket before that overflows, and does no more
//! than sort what comes.
//!
//! - A **handful** is what a few calls receive: little enough to be sorted while it is in cache.
//! - A **delivery** is what the intake hands on. One is made at least every [`IDLE_TICK`], even if it is empty.
//! - The **listening clock** stands still while the intake does. Silence is measured on it, so a receiver that was
//!   suspended does not take its own absence for the sender's.
//!
//! Invariant: little more than [`QUEUE_LEN`] bytes wait between the intake and its taker.

use std::io;
use std::ops::{ControlFlow, Range};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use crossbeam_channel::{Sender, unbounded};
use memmap2::MmapMut;

use super::sorter::{Arrival, Sorter};
use crate::sys::memory::pages;
use crate::sys::udp::{Listening, RECEIVE_LEN, Received};
use crate::{Cancel, Error};

const IDLE_TICK: Duration = Duration::from_millis(20);

/// The tick for [`BUSY_TIME`] after a datagram. A receiver that is run in a loop must exit before the next stream.
const BUSY_TICK: Duration = Duration::from_millis(2);
const BUSY_TIME: Duration = Duration::from_millis(50);

/// Bytes that may wait while a block is rebuilt, or the output is slow.
const QUEUE_LEN: usize = 64 << 20;

const DELIVERY_LEN: usize = 1 << 20;
const HANDFUL_LEN: usize = 128 << 10;

/// How long a busy socket is left to fill. Waking the intake for each batch costs both ends.
const NAP: Duration = Duration::from_micros(250);

/// A longer time between two deliveries means that the intake stood still.
const STALL: Duration = Duration::from_secs(1);

/// The memory that is made ready for a stream. A machine that is set up for a fast one needs its queue too.
const USUAL_MEMORY: usize = 64 << 20;
const FAST_MEMORY: usize = 144 << 20;

pub(in crate::link) struct Delivery {
    /// On the listening clock.
    pub at: Instant,
    /// Whether the intake stood still since the delivery before.
    pub follows_stall: bool,
    pub arrivals: Vec<Arrival>,
}

pub(in crate::link) struct Intake<'a> {
    socket: &'a Listening,
    stop: &'a Cancel,
    /// The memory that the deliveries in the queue take.
    queued: AtomicUsize,
    is_taker_done: AtomicBool,
}

/// Turns a flag on when it is dropped, which is also at a panic.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

impl<'a> Intake<'a> {
    pub fn new(socket: &'a Listening, stop: &'a Cancel) -> Self {
        Self { socket, stop, queued: AtomicUsize::new(0), is_taker_done: AtomicBool::new(false) }
    }

    /// Gives `take` each delivery until it breaks, or until what had come before a stop has all been given. Returns
    /// what was received and not taken.
    pub fn run(
        &self,
        sorter: Sorter,
        mut take: impl FnMut(Delivery) -> Result<ControlFlow<()>, Error>,
    ) -> Result<Vec<Arrival>, Error> {
        let (queue, deliveries) = unbounded();
        thread::scope(|scope| {
            let done = SetOnDrop(&self.is_taker_done);
            let builder = thread::Builder::new().name("darn intake".into());
            let reader = builder.spawn_scoped(scope, move || self.read(sorter, &queue));
            let reader = reader.map_err(Error::Threads)?;
            for (delivery, cost) in &deliveries {
                if take(delivery)?.is_break() {
                    break;
                }
                self.queued.fetch_sub(cost, Relaxed);
            }
            drop(done);
            reader.join().map_err(|_| Error::Stage("intake"))?.map_err(Error::Read)?;
            Ok(deliveries.iter().flat_map(|(delivery, _)| delivery.arrivals).collect())
        })
    }

    /// One delivery's worth of what is in the socket now.
    pub fn take_waiting(&self, sorter: &mut Sorter) -> io::Result<Vec<Arrival>> {
        Handful::new().gather(self.socket, sorter).map(|gathered| gathered.arrivals)
    }

    fn read(&self, mut sorter: Sorter, queue: &Sender<(Delivery, usize)>) -> io::Result<()> {
        let has_large_buffer = self.socket.has_large_buffer();
        let mut handful = Handful::new();
        let mut clock = ListeningClock::new();
        let mut last_heard: Option<Instant> = None;
        let mut is_warm = false;
        // A sender that goes on must not keep a stopped receiver for ever.
        let mut len_after_stop = 0;
        while !self.is_taker_done.load(Relaxed) && len_after_stop < QUEUE_LEN {
            if self.queued.load(Relaxed) > QUEUE_LEN {
                thread::sleep(Duration::from_millis(1));
                continue;
            }
            let is_stopped = self.stop.is_cancelled();
            let is_busy = last_heard.is_some_and(|heard| heard.elapsed() < BUSY_TIME);
            self.socket.wait(if is_busy { BUSY_TICK } else { IDLE_TICK });
            let Gathered { arrivals, len, has_more } = handful.gather(self.socket, &mut sorter)?;
            let cost = len + arrivals.capacity() * size_of::<Arrival>() + size_of::<Delivery>();
            self.queued.fetch_add(cost, Relaxed);
            let follows_stall = clock.tick();
            // The queue's other end outlives this thread.
            let _ = queue.send((Delivery { at: clock.now(), follows_stall, arrivals }, cost));
            if is_stopped && !has_more {
                break;
            }
            len_after_stop += if is_stopped { len } else { 0 };
            if len > 0 {
                last_heard = Some(Instant::now());
            } else if last_heard.is_none() && !is_warm {
                let memory = if has_large_buffer { FAST_MEMORY } else { USUAL_MEMORY };
                sorter.warm_up(memory, || self.is_idle());
                is_warm = true;
                clock.tick();
            }
            if has_large_buffer && !has_more && len >= RECEIVE_LEN / 2 {
                thread::sleep(NAP);
            }
        }
        Ok(())
    }

    fn is_idle(&self) -> bool {
        let is_ending = self.is_taker_done.load(Relaxed) || self.stop.is_cancelled();
        !is_ending && !self.socket.wait(Duration::ZERO)
    }
}

struct ListeningClock {
    last_tick: Instant,
    /// The monotonic clock stops while the whole machine sleeps, so only this one shows that.
    last_wall_time: SystemTime,
    stalled: Duration,
}

impl ListeningClock {
    fn new() -> Self {
        Self {
            last_tick: Instant::now(),
            last_wall_time: SystemTime::now(),
            stalled: Duration::ZERO,
        }
    }

    /// Returns whether the time since the last tick was a stall.
    fn tick(&mut self) -> bool {
        self.tick_at(Instant::now(), SystemTime::now())
    }

    fn tick_at(&mut self, now: Instant, wall_time: SystemTime) -> bool {
        let passed = now - self.last_tick;
        let passed_on_wall = wall_time.duration_since(self.last_wall_time).unwrap_or_default();
        self.last_tick = now;
        self.last_wall_time = wall_time;
        if passed > STALL {
            self.stalled += passed;
        }
        passed.max(passed_on_wall) > STALL
    }

    fn now(&self) -> Instant {
        self.last_tick - self.stalled
    }
}

struct Gathered {
    arrivals: Vec<Arrival>,
    len: usize,
    /// Whether the socket may hold more.
    has_more: bool,
}

struct Handful {
    room: MmapMut,
    /// The room that is taken.
    len: usize,
    datagrams: Vec<Range<usize>>,
}

impl Handful {
    fn new() -> Self {
        Self { room: pages(HANDFUL_LEN + RECEIVE_LEN), len: 0, datagrams: Vec::new() }
    }

    /// Receives and sorts one handful after another, until a delivery is full or the socket is empty.
    fn gather(&mut self, socket: &Listening, sorter: &mut Sorter) -> io::Result<Gathered> {
        let mut gathered = Gathered { arrivals: Vec::new(), len: 0, has_more: true };
        while gathered.has_more && gathered.len < DELIVERY_LEN {
            gathered.has_more = self.refill(socket)?;
            let datagrams = self.datagrams.iter().map(|datagram| &self.room[datagram.clone()]);
            sorter.sort(datagrams, &mut gathered.arrivals);
            gathered.len += self.len;
        }
        Ok(gathered)
    }

    /// Returns whether the socket may hold more.
    fn refill(&mut self, socket: &Listening) -> io::Result<bool> {
        self.len = 0;
        self.datagrams.clear();
        while self.len < HANDFUL_LEN {
            let start = self.len;
            let room = &mut self.room[start..][..RECEIVE_LEN];
            let Some(Received { len, segment_size }) = socket.receive(room)? else {
                return Ok(false);
            };
            // An empty datagram counts too.
            let starts = (start..start + len.max(1)).step_by(segment_size.max(1));
            self.datagrams.extend(starts.map(|at| at..(at + segment_size).min(start + len)));
            self.len += len.max(1).next_multiple_of(64);
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_listening_clock_stands_still_while_the_receiver_does() {
        let mut clock = ListeningClock::new();
        let start = clock.last_tick;
        let wall_start = clock.last_wall_time;
        let mut tick = |millis, wall_millis| {
            let now = start + Duration::from_millis(millis);
            let is_stall = clock.tick_at(now, wall_start + Duration::from_millis(wall_millis));
            (is_stall, (clock.now() - start).as_millis())
        };
        assert_eq!(tick(20, 20), (false, 20));
        assert_eq!(tick(60_020, 60_020), (true, 20));
        assert_eq!(tick(60_040, 60_040), (false, 40));
        assert_eq!(tick(60_060, 900_000), (true, 60));
    }
}
