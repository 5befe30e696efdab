//! Reading through io_uring.

use std::fs::File;
use std::io::ErrorKind;
use std::os::fd::AsRawFd;

use io_uring::{IoUring, opcode, types};

/// Reads that one call puts in flight together, so that a device sees a queue.
const PARTS: usize = 4;

/// A ring, or none where io_uring is missing, denied or too old.
pub(crate) struct Ring(Option<IoUring>);

impl Ring {
    pub fn new() -> Self {
        Self::with_depth(PARTS)
    }

    pub fn with_depth(depth: usize) -> Self {
        let ring = (depth > 0).then(|| IoUring::new(depth as u32).ok()).flatten();
        Self(ring.filter(|ring| ring.params().is_feature_rw_cur_pos()))
    }

    /// Queues a read, and returns whether it has. A ring is used either so or by [`Self::read`].
    ///
    /// # Safety
    /// If it has, `file` and `into` must stay, and the latter be left alone, until [`Self::wait`] has told of `number`.
    pub(super) unsafe fn queue(
        &mut self,
        file: &File,
        into: &mut [u8],
        offset: u64,
        number: u64,
    ) -> bool {
        let read =
            opcode::Read::new(types::Fd(file.as_raw_fd()), into.as_mut_ptr(), into.len() as u32);
        self.0.as_mut().is_some_and(|ring| {
            // SAFETY: the caller keeps the file and the memory.
            unsafe { ring.submission().push(&read.offset(offset).build().user_data(number)) }
                .is_ok()
        })
    }

    /// Starts the reads that are queued. If it cannot, [`Self::wait`] tries again.
    pub(super) fn submit(&mut self) {
        let _ = self.0.as_ref().map(IoUring::submit);
    }

    /// Waits for a read to end, and tells `ended` the number and the bytes of each that has. Returns whether
    /// the ring still works.
    pub(super) fn wait(&mut self, mut ended: impl FnMut(u64, usize)) -> bool {
        let Some(ring) = &mut self.0 else { return false };
        if ring.completion().is_empty()
            && ring.submit_and_wait(1).is_err_and(|error| error.kind() != ErrorKind::Interrupted)
        {
            self.0 = None;
            return false;
        }
        ring.completion().for_each(|done| ended(done.user_data(), done.result().max(0) as usize));
        true
    }

    /// Reads at `offset`, or at the file's position without one, and returns how many bytes.
    /// `None` means that nothing was read; a plain read will do it, or will say why not.
    pub fn read(&mut self, file: &File, into: &mut [u8], offset: Option<u64>) -> Option<usize> {
        let ring = self.0.as_mut()?;
        let parts = if offset.is_some() { PARTS } else { 1 };
        let part_len = into.len().div_ceil(parts).next_multiple_of(4096).clamp(1, 1 << 30);
        let mut pending = 0;
        for (i, part) in into.chunks_mut(part_len).take(parts).enumerate() {
            let read = opcode::Read::new(
                types::Fd(file.as_raw_fd()),
                part.as_mut_ptr(),
                part.len() as u32,
            )
            .offset(offset.map_or(u64::MAX, |offset| offset + (i * part_len) as u64));
            // SAFETY: `part` and `file` stay borrowed until the loop below has seen every read
            // complete, or has dropped the ring with none in flight.
            let pushed = unsafe { ring.submission().push(&read.build().user_data(i as u64)) };
            pending += usize::from(pushed.is_ok());
        }
        let mut results = [0; PARTS];
        while pending > 0 {
            let refused =
                ring.submit_and_wait(pending).is_err_and(|e| e.kind() != ErrorKind::Interrupted);
            if refused && ring.submission().len() == pending {
                // No read is in flight, and dropping the ring forgets those that were queued.
                self.0 = None;
                return None;
            }
            for done in ring.completion() {
                results[done.user_data() as usize] = done.result();
                pending -= 1;
            }
        }
        let mut total = 0;
        for result in results {
            match usize::try_from(result) {
                Err(_) if total == 0 => return None,
                Ok(len) if len == part_len => total += len,
                short => return Some(total + short.unwrap_or(0)),
            }
        }
        Some(total)
    }
}
