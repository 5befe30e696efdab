//! Checks datagrams while they are in cache, and joins the payloads of data rows that follow each other.
//!
//! Invariant: every payload in an [`Arrival`] has passed its check.

use darn_kernels::copy;

use crate::Backend;
use crate::format::datagram::{Head, PREFIX_LEN, Reading};
use crate::sys::limits;
use crate::sys::memory::{BumpAllocator, Pool, SLAB_LEN, Span};

/// One datagram, or data rows that follow each other, of which only the last may be short. `P` is the payloads, or
/// while those are being gathered, their length.
pub(in crate::link) struct Rows<P = Span> {
    /// That of the first.
    pub head: Head,
    pub row_len: usize,
    pub payloads: P,
}

impl Rows {
    pub fn count(&self) -> usize {
        self.payloads.len().div_ceil(self.row_len.max(1)).max(1)
    }

    /// The bytes in the datagrams.
    pub fn len(&self) -> usize {
        self.payloads.len() + self.count() * PREFIX_LEN
    }
}

impl Rows<usize> {
    /// Whether a datagram is the data row that comes next.
    fn is_followed_by(&self, head: Head, row_len: usize) -> bool {
        let has_only_whole_rows = self.payloads.is_multiple_of(self.row_len);
        (1..=self.row_len).contains(&row_len)
            && has_only_whole_rows
            && self.head.after(self.payloads) == Some(head)
    }
}

pub(in crate::link) enum Arrival<P = Span> {
    Rows(Rows<P>),
    Newer { version: u8, len: usize },
    Junk { len: usize },
}

pub(in crate::link) struct Sorter {
    backend: Backend,
    checked: Vec<Arrival<usize>>,
    pool: Pool,
    memory: BumpAllocator,
}

impl Sorter {
    pub fn new(backend: Backend, pool: Pool) -> Self {
        Self { backend, checked: Vec::new(), memory: BumpAllocator::new(pool.clone()), pool }
    }

    /// Touches `len` bytes of the pool, for as long as `has_time`. Page faults would be too slow for a fast stream.
    pub fn warm_up(&mut self, len: usize, mut has_time: impl FnMut() -> bool) {
        let mut slabs = Vec::new();
        while slabs.len() < len / SLAB_LEN && !limits::is_tight() && has_time() {
            slabs.push_mut(self.pool.slab()).fill(0);
        }
    }

    /// Adds these datagrams, which have well under a slab in all, to `arrivals`.
    pub fn sort<'a>(
        &mut self,
        datagrams: impl Iterator<Item = &'a [u8]> + Clone,
        arrivals: &mut Vec<Arrival>,
    ) {
        let most = datagrams.clone().map(<[u8]>::len).sum();
        // Each datagram is checked while the payload of the next is being copied.
        let mut unchecked = None;
        let mut payloads = datagrams.map(|datagram| {
            unchecked.replace(datagram).inspect(|datagram| check(datagram, &mut self.checked));
            (datagram.get(PREFIX_LEN..).unwrap_or_default(), None)
        });
        let mut copies =
            self.memory.write(most, |room| copy::gather(self.backend, &mut payloads, room));
        unchecked.inspect(|datagram| check(datagram, &mut self.checked));
        for arrival in self.checked.drain(..) {
            if let Arrival::Newer { len, .. } | Arrival::Junk { len } = arrival {
                copies.advance(len.saturating_sub(PREFIX_LEN));
            }
            arrivals.push(match arrival {
                Arrival::Rows(Rows { head, row_len, payloads }) => {
                    Arrival::Rows(Rows { head, row_len, payloads: copies.split_to(payloads) })
                }
                Arrival::Newer { version, len } => Arrival::Newer { version, len },
                Arrival::Junk { len } => Arrival::Junk { len },
            });
        }
    }
}

fn check(datagram: &[u8], arrivals: &mut Vec<Arrival<usize>>) {
    let len = datagram.len();
    match Head::read(datagram) {
        Reading::Datagram(head, payload) => {
            let row_len = payload.len();
            if let Some(Arrival::Rows(earlier)) = arrivals.last_mut()
                && earlier.is_followed_by(head, row_len)
            {
                earlier.payloads += row_len;
            } else {
                arrivals.push(Arrival::Rows(Rows { head, row_len, payloads: row_len }));
            }
        }
        Reading::Newer { version } => arrivals.push(Arrival::Newer { version, len }),
        Reading::Junk => arrivals.push(Arrival::Junk { len }),
    }
}
