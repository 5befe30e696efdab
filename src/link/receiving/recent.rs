//! The streams that a receiver has met lately.

use std::collections::VecDeque;

/// Enough for the streams that can be in flight together, and few enough to search for each datagram of one.
const CAPACITY: usize = 1024;

/// A set of streams that forgets the oldest when it is full.
#[derive(Debug, Default)]
pub(in crate::link) struct RecentStreams(VecDeque<u32>);

impl RecentStreams {
    pub fn contains(&self, stream: u32) -> bool {
        self.0.contains(&stream)
    }

    pub fn insert(&mut self, stream: u32) {
        if !self.contains(stream) {
            self.0.truncate(CAPACITY - 1);
            self.0.push_front(stream);
        }
    }
}
