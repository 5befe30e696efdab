//! Stretches of an input that are known to be bad before it is read.

use std::ops::Range;

/// Whether `at` is in one of the sorted `ranges`, and where that next changes.
pub(super) fn state_at(ranges: &[Range<u64>], at: u64) -> (bool, u64) {
    match ranges.get(ranges.partition_point(|range| range.end <= at)) {
        Some(range) if range.start <= at => (true, range.end),
        Some(range) => (false, range.start),
        None => (false, u64::MAX),
    }
}

/// Zeroes the parts of `bytes`, read at `offset`, that are in `bad_blocks`, and counts them.
pub(crate) fn erase(bad_blocks: &[Range<u64>], bytes: &mut [u8], offset: u64) -> u64 {
    let mut done = 0;
    let mut erased = 0;
    while done < bytes.len() {
        let (is_bad, until) = state_at(bad_blocks, offset + done as u64);
        let end = (until - offset).min(bytes.len() as u64) as usize;
        if is_bad {
            bytes[done..end].fill(0);
            erased += (end - done) as u64;
        }
        done = end;
    }
    erased
}
