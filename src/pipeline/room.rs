//! Whether a stream could have lain in the bytes between two frames.
//!
//! Plain streams know nothing of their neighbours, so a hole can cover one without a trace. All that is left of
//! it is the room that it took.

use std::ops::Range;

use super::sequence::Placement;
use crate::format::{Header, Kind};

/// The shortest stream has four rows, and the shortest row has 256 bytes.
const FEWEST_ROWS: usize = 4;
const SHORTEST_STREAM: u64 = FEWEST_ROWS as u64 * 256;

/// The shortest stream of default rows. One of longer rows is no shorter.
const SHORTEST_DEFAULT_STREAM: u64 = FEWEST_ROWS as u64 * 4096;

/// The record of `tar`. Other records are powers of two.
const TAR_RECORD: u64 = 10_240;

/// What lies between two frames that were found.
pub(crate) struct Room<'a> {
    pub earlier: &'a Header,
    pub later: &'a Header,
    /// From where the earlier frame should end to where the later should start.
    pub bytes: Range<u64>,
    /// The length of a frame that describes a row code, if the input has any.
    pub description_len: u64,
}

impl Room<'_> {
    /// Whether it is longer than the frames that are known to be missing, by enough to hide where one stream ends
    /// and another starts.
    pub fn may_hide_stream(&self, placement: Placement) -> bool {
        let Self { earlier, later, .. } = *self;
        let descriptions = [earlier, later].map(|frame| !frame.layout.is_self_describing());
        let len = (self.bytes.end.saturating_sub(self.bytes.start))
            .saturating_sub(descriptions.map(u64::from).iter().sum::<u64>() * self.description_len);
        match placement {
            Placement::NewWhole => {
                let spare = len.saturating_sub(self.wire_len_of(later.offset, later));
                spare >= SHORTEST_STREAM && !self.is_padding(spare)
            }
            // The later frame may be another stream's, if the earlier stream had the room to end.
            Placement::SameStream { gap }
                if earlier.kind == Kind::Middle && !later.follows(earlier) =>
            {
                len.saturating_sub(self.wire_len_of(gap, earlier)) >= earlier.wire_len() / 2
            }
            _ => false,
        }
    }

    /// The most room that `len` bytes of data take in frames like `model`.
    fn wire_len_of(&self, len: u64, model: &Header) -> u64 {
        let description = if model.layout.is_self_describing() { 0 } else { self.description_len };
        let like = u128::from(len) * u128::from(model.wire_len() + description)
            / u128::from(model.len.max(1));
        // A last frame's share of parity is only about that of the others.
        let slack = if model.kind == Kind::Middle { 0 } else { like / 64 };
        (like + slack).try_into().unwrap_or(u64::MAX)
    }

    /// Padding fills up a tape's record, and is too short to be a stream with its neighbours' rows.
    fn is_padding(&self, len: u64) -> bool {
        let end = self.bytes.end;
        let fills_record = end.trailing_zeros() > len.ilog2()
            || end.is_multiple_of(TAR_RECORD) && len < TAR_RECORD;
        let shortest = [self.earlier, self.later].map(|frame| frame.bytes_of(FEWEST_ROWS));
        fills_record && len < shortest.into_iter().fold(SHORTEST_DEFAULT_STREAM, u64::min)
    }
}
