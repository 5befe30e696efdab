//! What every row of a frame says about the frame.

use super::{Label, Layout, Role, hash_words};
use crate::codes::column::{self, MAX_PARITY};

/// A frame's part in its stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    /// More follows.
    Middle,
    /// The stream ends here.
    Last,
    /// More follows, but perhaps not soon.
    Flushed,
    /// No data: the description of a row code.
    Description,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Header {
    pub kind: Kind,
    pub layout: Layout,
    /// Tables in the frame.
    pub depth: usize,
    /// Parity rows in each table.
    pub parity: usize,
    /// Bytes of data before this frame.
    pub offset: u64,
    /// Bytes of data in it.
    pub len: u64,
    /// The hash of the frame and, through the id before it, of the stream so far.
    pub id: u64,
    /// The low half of the id before it.
    pub link: u32,
    pub role: Role,
}

impl Header {
    pub const MAX_LEN: u64 = (1 << 36) - 1;
    pub const MAX_DEPTH: usize = (1 << 16) - 1;
    const MAX_ROWS: u64 = 1 << 24;

    /// Whether the fields are within the format's limits. Nothing else may be asked until they are.
    pub fn is_valid(&self) -> bool {
        let data_rows = self.layout.data_rows(self.len);
        (1..=Self::MAX_DEPTH).contains(&self.depth)
            && (1..=MAX_PARITY).contains(&self.parity)
            && self.len <= Self::MAX_LEN
            && self.offset.checked_add(self.len).is_some()
            && data_rows <= (self.depth * column::max_data_rows(self.parity)) as u64
            && data_rows + self.parity_rows() as u64 <= Self::MAX_ROWS
            && self.fits_role()
    }

    fn fits_role(&self) -> bool {
        let is_last = self.kind == Kind::Last;
        match self.role {
            Role::Plain => true,
            _ if self.kind == Kind::Description => false,
            Role::Appended { start, .. } => start <= self.offset,
            Role::Part { part, whole_len } => {
                let share = part.share_of(whole_len);
                share.start <= self.offset
                    && self.end() <= share.end
                    && is_last == (self.end() == share.end)
            }
            Role::Shard { number, group } => {
                let row = self.layout.payload_len() as u64;
                let data_shards = group.shards.data() as u64;
                (1..=group.shards.count()).contains(&number.into())
                    && self.end().checked_mul(data_shards).is_some()
                    && self.len.is_multiple_of(row)
                    && self.len / row == group.len.div_ceil(data_shards * row)
                    && (is_last || self.len > 0 && group.len == self.len * data_shards)
            }
        }
    }

    pub fn data_rows(&self) -> usize {
        self.layout.data_rows(self.len) as usize
    }

    pub fn parity_rows(&self) -> usize {
        self.depth * self.parity
    }

    pub fn rows(&self) -> usize {
        self.data_rows() + self.parity_rows()
    }

    /// The data rows of `table`. Row `i` of the frame is row `i / depth` of table `i % depth`.
    pub fn data_rows_in(&self, table: usize) -> usize {
        self.data_rows().saturating_sub(table).div_ceil(self.depth)
    }

    /// The bytes that `rows` take on the wire.
    pub fn bytes_of(&self, rows: usize) -> u64 {
        rows as u64 * self.layout.row_len() as u64
    }

    pub fn wire_len(&self) -> u64 {
        self.bytes_of(self.rows())
    }

    /// The longest hole that the frame survives at any offset.
    pub fn burst(&self) -> u64 {
        self.bytes_of(self.parity_rows() - 1)
    }

    /// The most memory that decoding a stream of such frames takes: one frame being gathered, one
    /// waiting to be vouched for, and the queues.
    pub fn memory(&self) -> u64 {
        // What is kept about a row is small, except beside a tiny one.
        let frame =
            self.wire_len() + if self.layout.is_tiny() { 128 * self.rows() as u64 } else { 0 };
        2 * frame + frame.min(48 << 20) + (8 << 20)
    }

    pub fn end(&self) -> u64 {
        self.offset + self.len
    }

    pub fn is_first(&self) -> bool {
        self.offset == self.role.start() && self.kind != Kind::Description
    }

    /// Whether it ends its stream, and no part is to come after that.
    pub fn ends_whole(&self) -> bool {
        self.kind == Kind::Last
            && !matches!(self.role, Role::Part { whole_len, .. } if self.end() < whole_len)
    }

    /// Whether this frame starts a stream that claims to come right after the one that `earlier` ends.
    pub fn resumes(&self, earlier: &Self) -> bool {
        let is_related = match (self.role, earlier.role) {
            (Role::Appended { after, .. }, _) => after == earlier.id,
            (Role::Part { whole_len, .. }, Role::Part { whole_len: theirs, .. }) => {
                whole_len == theirs
            }
            _ => false,
        };
        is_related && earlier.kind == Kind::Last && self.is_first() && self.offset == earlier.end()
    }

    /// Whether this frame claims to come right after `earlier` in one stream.
    pub fn follows(&self, earlier: &Self) -> bool {
        matches!(earlier.kind, Kind::Middle | Kind::Flushed)
            && self.offset == earlier.end()
            && self.link == earlier.id as u32
            && self.role.matches(&earlier.role)
    }

    /// The id of a frame with these fields, after a frame with the id `previous`, whose data rows
    /// have these digests.
    pub fn compute_id(&self, previous: u64, digests: impl IntoIterator<Item = u64>) -> u64 {
        let label = Label { header: Self { id: 0, ..*self }, index: 0 };
        hash_words(
            &label.to_bytes()[..self.layout.label_len()],
            [previous].into_iter().chain(digests),
        )
    }
}
