//! Where a frame belongs among the streams of one input.
//!
//! A **whole** is data whose streams count their offsets from one start: a plain stream or the parts of a file,
//! and whatever was appended to that. Within a whole, the offsets show a stream that is missing, repeated or out
//! of order. Nothing ties one whole to the next.

use std::collections::HashSet;

use crate::format::{Header, Kind, Role};

/// Ids that are remembered. Past this, a repeat is still a loss, but of unknown bytes.
const MAX_KNOWN: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Placement {
    /// It is of the latest frame's stream, after so many missing bytes.
    SameStream {
        gap: u64,
    },
    /// It is of a later stream of the same whole, likewise.
    SameWhole {
        gap: u64,
    },
    NewWhole,
    /// Its stream was appended to one that is missing, and the offsets do not tell how long that was.
    Orphan,
    /// The whole has gone past its place.
    Misplaced,
}

#[derive(Default)]
pub(crate) struct Sequence {
    /// The latest frame that was placed.
    last: Option<Header>,
    /// The role of the latest frame, if that was misplaced.
    misplaced: Option<Role>,
    /// The id of the whole's frame at offset 0.
    opening_id: Option<u64>,
    /// The ids of the first and the last frame of each of the whole's streams.
    known: HashSet<u64>,
    /// Whether frames of the whole have been missed.
    has_gap: bool,
}

impl Sequence {
    pub fn last(&self) -> Option<&Header> {
        self.last.as_ref()
    }

    pub fn place(&self, header: &Header) -> Placement {
        let Some(last) = &self.last else { return Placement::NewWhole };
        let ahead = header.offset.checked_sub(last.end());
        let may_continue =
            last.kind != Kind::Last && !header.is_first() && header.role.matches(&last.role);
        match (ahead, last.role, header.role) {
            (Some(gap), ..) if may_continue => Placement::SameStream { gap },
            (_, Role::Part { whole_len, .. }, Role::Part { whole_len: own, .. })
                if own == whole_len =>
            {
                let opens_another = last.ends_whole()
                    && header.offset == 0
                    && self.opening_id.is_some_and(|id| id != header.id);
                match ahead {
                    Some(gap) => Placement::SameWhole { gap },
                    None if opens_another => Placement::NewWhole,
                    None => Placement::Misplaced,
                }
            }
            (_, earlier, Role::Appended { after, .. }) if !earlier.is_shard() => {
                self.place_appended(header, after, last)
            }
            _ => Placement::NewWhole,
        }
    }

    fn place_appended(&self, header: &Header, after: u64, last: &Header) -> Placement {
        if self.known.contains(&header.id) || self.misplaced == Some(header.role) {
            return Placement::Misplaced;
        }
        match header.offset.checked_sub(last.end()) {
            Some(gap) if after == last.id || gap > 0 || last.kind != Kind::Last => {
                Placement::SameWhole { gap }
            }
            None if self.has_gap => Placement::Misplaced,
            // Two writers had the file open at once, and both found the same end.
            _ if header.is_first() && last.kind == Kind::Last && self.known.contains(&after) => {
                Placement::SameWhole { gap: 0 }
            }
            _ => Placement::Orphan,
        }
    }

    pub fn advance(&mut self, header: &Header, placement: Placement) {
        match placement {
            Placement::Misplaced => return self.misplaced = Some(header.role),
            Placement::SameStream { gap } | Placement::SameWhole { gap } => self.has_gap |= gap > 0,
            Placement::NewWhole | Placement::Orphan => {
                let opening_id = (header.offset == 0).then_some(header.id);
                *self = Self { opening_id, has_gap: header.offset > 0, ..Self::default() };
            }
        }
        if self.known.len() >= MAX_KNOWN {
            self.known.clear();
        }
        if header.is_first() || header.kind == Kind::Last {
            self.known.insert(header.id);
        }
        self.last = Some(*header);
        self.misplaced = None;
    }
}
