//! The receiver's first stage. It empties the socket, which cannot wait, and does no more than sort what comes.

use std::io;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_channel::{Sender, unbounded};

use super::sorter::{Arrival, Sorter};
use crate::sys::memory::pages;
use crate::sys::udp::{Listening, RECEIVE_LEN};
use crate::{Backend, Error};

/// The longest that goes by without a batch, though it may be empty.
pub(super) const TICK: Duration = Duration::from_millis(20);

/// Bytes that may wait while a block is rebuilt, or the output is slow.
const QUEUE_LEN: usize = 64 << 20;

/// Bytes after which a batch is handed on.
const BATCH_LEN: usize = 128 << 10;

pub(super) struct Batch {
    pub at: Instant,
    pub arrivals: Vec<Arrival>,
}

#[derive(Default)]
pub(super) struct Intake {
    queued: AtomicUsize,
    is_done: AtomicBool,
}

impl Intake {
    /// Reads `socket` on another thread, and gives `take` each batch until it breaks.
    pub fn run(
        socket: &Listening,
        backend: Backend,
        mut take: impl FnMut(Batch) -> Result<ControlFlow<()>, Error>,
    ) -> Result<(), Error> {
        /// Stops the reading, also at a panic.
        struct Stop<'a>(&'a AtomicBool);
        impl Drop for Stop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Ordering::Relaxed);
            }
        }

        let (intake, (queue, batches)) = (&Self::default(), unbounded());
        thread::scope(|scope| {
            let (_stop, builder) =
                (Stop(&intake.is_done), thread::Builder::new().name("darn intake".into()));
            let reader = builder
                .spawn_scoped(scope, move || intake.read(socket, backend, &queue))
                .map_err(Error::Threads)?;
            for (batch, cost) in batches {
                if take(batch)?.is_break() {
                    return Ok(());
                }
                intake.queued.fetch_sub(cost, Ordering::Relaxed);
            }
            reader.join().map_err(|_| Error::Stage("intake"))?.map_err(Error::Read)
        })
    }

    fn read(
        &self,
        socket: &Listening,
        backend: Backend,
        queue: &Sender<(Batch, usize)>,
    ) -> io::Result<()> {
        let (mut sorter, mut room) = (Sorter::new(backend), pages(RECEIVE_LEN));
        let mut is_first = true;
        while !self.is_done.load(Ordering::Relaxed) {
            if self.queued.load(Ordering::Relaxed) > QUEUE_LEN {
                thread::sleep(Duration::from_millis(1));
                continue;
            }
            while sorter.cost() < BATCH_LEN
                && let Some((len, each)) = socket.receive(&mut room, sorter.cost() == 0)?
            {
                room[..len]
                    .chunks(each.max(1))
                    .chain((len == 0).then_some(&[][..]))
                    .for_each(|datagram| sorter.add(datagram));
            }
            // Only while nothing has come is there time for it.
            if std::mem::take(&mut is_first) && sorter.cost() == 0 {
                sorter.warm_up();
            }
            let cost = sorter.cost() + size_of::<Batch>();
            self.queued.fetch_add(cost, Ordering::Relaxed);
            // If the receiver has gone, it has said so too.
            let _ = queue.send((Batch { at: Instant::now(), arrivals: sorter.take() }, cost));
        }
        Ok(())
    }
}
