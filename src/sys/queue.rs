//! Reads that are in flight together, so that a disk always has the next.

use std::collections::VecDeque;
use std::fs::File;
use std::ops::Range;
use std::sync::Arc;

use super::files;
use super::memory::Span;
use super::uring::Ring;

/// Reads end in any order, and are taken in that in which they were asked for. Without io_uring, each is done
/// at once.
pub(crate) struct ReadQueue {
    ring: Ring,
    /// Each buffer; once its read has ended, the bytes read; and its file. A read that fails has none.
    reads: VecDeque<(Span, Option<usize>, Arc<File>)>,
    /// The number of the first.
    taken: u64,
}

impl ReadQueue {
    /// For up to `depth` reads at once. With 0, it does without io_uring.
    pub fn new(depth: usize) -> Self {
        Self { ring: Ring::with_depth(depth), reads: VecDeque::new(), taken: 0 }
    }

    /// Has that `part` of `buffer` filled from `offset`, once it is submitted.
    pub fn push(&mut self, file: &Arc<File>, offset: u64, buffer: Span, part: Range<usize>) {
        let number = self.taken + self.reads.len() as u64;
        self.reads.push_back((buffer, Some(0), file.clone()));
        let Some((buffer, len, file)) = self.reads.back_mut() else { return };
        // SAFETY: a span's bytes never move. This one stays in `reads` with its file, untouched, until its
        // read has ended, and is leaked if that cannot be known.
        *len = match unsafe { self.ring.queue(file, &mut buffer[part.clone()], offset, number) } {
            true => None,
            false => Some(files::read_at(file, &mut buffer[part], offset).unwrap_or(0)),
        };
    }

    /// Starts the reads together, so that the system can join neighbours.
    pub fn submit(&mut self) {
        self.ring.submit();
    }

    /// Waits for the earliest read. `None` if there is none, or the system will not say how it ended.
    pub fn pop(&mut self) -> Option<(Span, usize)> {
        while self.reads.front()?.1.is_none()
            && self
                .ring
                .wait(|number, len| self.reads[(number - self.taken) as usize].1 = Some(len))
        {
        }
        self.taken += 1;
        match self.reads.pop_front()? {
            (buffer, Some(len), _) => Some((buffer, len)),
            (buffer, None, _) => {
                std::mem::forget(buffer);
                None
            }
        }
    }
}

impl Drop for ReadQueue {
    fn drop(&mut self) {
        (0..self.reads.len()).for_each(|_| drop(self.pop()));
    }
}
