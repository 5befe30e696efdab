//! Checks datagrams while they are in cache, and joins the payloads of those that follow each other.

use darn_kernels::copy;

use crate::Backend;
use crate::format::datagram::{Content, Head, Reading};
use crate::sys::limits;
use crate::sys::memory::{BumpAllocator, Pool, Span};

/// What has come. `P` is the payloads, or while those are being gathered, their length.
pub(super) enum Arrival<P = Span> {
    /// A datagram, or data rows that follow each other, of which only the last may be short.
    Rows {
        head: Head,
        row_len: usize,
        payloads: P,
    },
    Newer {
        version: u8,
        len: usize,
    },
    Junk {
        len: usize,
    },
}

pub(super) struct Sorter {
    backend: Backend,
    arrivals: Vec<Arrival<usize>>,
    payloads: Vec<u8>,
    pool: Pool,
    memory: BumpAllocator,
}

impl Sorter {
    pub fn new(backend: Backend) -> Self {
        let pool = Pool::new();
        Self {
            backend,
            arrivals: Vec::new(),
            payloads: Vec::new(),
            memory: BumpAllocator::new(pool.clone()),
            pool,
        }
    }

    /// Has the memory of a usual block made ready, which the system can be slow to give.
    pub fn warm_up(&mut self) {
        let slabs: Vec<_> =
            (0..if limits::is_tight() { 0 } else { 32 }).map(|_| self.pool.slab()).collect();
        slabs.into_iter().for_each(|mut slab| slab.fill(0));
    }

    /// The memory that what has been added will take. That must stay well under a slab.
    pub fn cost(&self) -> usize {
        self.payloads.len() + self.arrivals.len() * size_of::<Arrival>()
    }

    pub fn add(&mut self, datagram: &[u8]) {
        let (next, payload) = match Head::read(datagram) {
            Reading::Datagram(head, payload) => (head, payload),
            Reading::Newer { version } => {
                return self.arrivals.push(Arrival::Newer { version, len: datagram.len() });
            }
            Reading::Junk => return self.arrivals.push(Arrival::Junk { len: datagram.len() }),
        };
        self.payloads.extend_from_slice(payload);
        match self.arrivals.last_mut() {
            Some(Arrival::Rows { head, row_len, payloads })
                if (1..=*row_len).contains(&payload.len())
                    && payloads.is_multiple_of(*row_len)
                    && after(head, *payloads) == Some(next) =>
            {
                *payloads += payload.len();
            }
            _ => self.arrivals.push(Arrival::Rows {
                head: next,
                row_len: payload.len(),
                payloads: payload.len(),
            }),
        }
    }

    /// All that has been added since the last call.
    pub fn take(&mut self) -> Vec<Arrival> {
        let len = self.payloads.len();
        let mut rest = self.memory.allocate(len.next_multiple_of(64));
        copy::store(self.backend, &self.payloads, &mut rest);
        self.payloads.clear();
        let place = |arrival| match arrival {
            Arrival::Rows { head, row_len, payloads } => {
                Arrival::Rows { head, row_len, payloads: rest.split_to(payloads) }
            }
            Arrival::Newer { version, len } => Arrival::Newer { version, len },
            Arrival::Junk { len } => Arrival::Junk { len },
        };
        self.arrivals.drain(..).map(place).collect()
    }
}

/// The head of the data row that starts `len` bytes after this one.
pub(super) fn after(head: &Head, len: usize) -> Option<Head> {
    let Content::Data { offset, floor } = head.content else { return None };
    Some(Head { content: Content::Data { offset: offset + len as u64, floor }, ..*head })
}
