//! The datagrams of a link, as docs/link-format.md specifies them.
//!
//! Each is a prefix and a payload. It is a data row, a parity row or a note.

use std::ops::Range;

use super::block::Fields;
use super::{PAYLOAD_UNIT, hash};
use crate::codes::column::{MAX_PARITY, max_data_rows};

const MARKER: [u8; 2] = [0xda, 0x1e];

/// The version of a stream of plain data, and of one that carries a run of files.
const PLAIN_VERSION: u8 = 1;
const RUN_VERSION: u8 = 2;

const HEAD_LEN: usize = 24;

/// Bytes before the payload: the head, and the check.
pub(crate) const PREFIX_LEN: usize = HEAD_LEN + 8;

/// The bytes of data that a stream can have.
pub(crate) const MAX_OFFSET: u64 = 1 << 56;

const IS_PARITY: u64 = 1;
const IS_LAST: u64 = 2;
const IS_LIVE: u64 = 4;
const HAS_NEXT_PASS: u64 = 8;

/// A stretch of the data with parity of its own. Row `i`, data first, is in table `i % depth`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Block {
    pub offset: u64,
    pub len: usize,
    /// Bytes in each row but the last of the data. An empty block has none.
    pub row_len: usize,
    pub depth: usize,
    /// Parity rows in each table.
    pub parity: usize,
    pub is_last: bool,
}

impl Block {
    pub const MAX_LEN: u64 = u32::MAX as u64;
    pub const MAX_DEPTH: usize = u16::MAX as usize;

    fn is_valid(&self) -> bool {
        let has_rows = if self.len == 0 {
            self.is_last && self.row_len == 0
        } else {
            (1..=self.len).contains(&self.row_len)
        };
        has_rows
            && (1..=MAX_PARITY).contains(&self.parity)
            && (1..=self.data_rows().max(1)).contains(&self.depth)
            && self.data_rows() <= self.depth * max_data_rows(self.parity)
    }

    pub fn end(&self) -> u64 {
        self.offset + self.len as u64
    }

    pub fn data_rows(&self) -> usize {
        self.len.div_ceil(self.row_len.max(1))
    }

    pub fn parity_rows(&self) -> usize {
        self.depth * self.parity
    }

    /// The length to which the column code pads each row.
    pub fn width(&self) -> usize {
        self.row_len.next_multiple_of(PAYLOAD_UNIT)
    }

    /// Where a data row lies in the stream.
    pub fn bytes_of(&self, row: usize) -> Range<u64> {
        let start = self.offset + (row * self.row_len) as u64;
        start..self.end().min(start + self.row_len as u64)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// Data from `offset`. With none, it only says that the sender is there.
    Data {
        offset: u64,
        /// All the parity of what lies before this has been sent.
        floor: u64,
    },
    Parity {
        block: Block,
        number: usize,
        /// Whether all of the block will be sent again.
        has_next_pass: bool,
    },
    /// Word about the whole stream. Its payload is the record of the stream's first file, or is empty.
    Note(Note),
}

/// The value is the note's length field. Its offset is 0, so a receiver that knows no notes finds it invalid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    /// The stream goes on.
    Name = 1,
    /// Nothing follows, and the last block has been sent.
    End = 2,
    /// Nothing follows, although the data has not ended.
    Abort = 3,
}

impl Note {
    fn with_code(code: u64) -> Option<Self> {
        [Self::Name, Self::End, Self::Abort].into_iter().find(|note| *note as u64 == code)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Head {
    /// Drawn at random by the sender.
    pub stream: u32,
    /// Whether the sender flushes, so that a receiver should not wait long for anything.
    pub is_live: bool,
    /// Whether the data is a [run](super::run) of files.
    pub is_run: bool,
    pub content: Content,
}

pub(crate) enum Reading<'a> {
    Datagram(Head, &'a [u8]),
    Newer { version: u8 },
    Junk,
}

#[inline]
fn check(head: &[u8], digest: u64) -> [u8; 8] {
    let mut bytes = [0; PREFIX_LEN];
    bytes[..HEAD_LEN].copy_from_slice(head);
    bytes[HEAD_LEN..].copy_from_slice(&digest.to_le_bytes());
    hash(&bytes).to_le_bytes()
}

fn flag(bit: u64, is_set: bool) -> u64 {
    bit * u64::from(is_set)
}

impl Head {
    /// What goes before a payload whose hash is `digest`.
    #[inline]
    pub fn prefix(&self, digest: u64) -> [u8; PREFIX_LEN] {
        let (flags, offset, len, shape) = match self.content {
            Content::Data { offset, floor } => (0, offset, offset - floor, [0; 3]),
            Content::Parity { block, number, has_next_pass } => (
                IS_PARITY | flag(IS_LAST, block.is_last) | flag(HAS_NEXT_PASS, has_next_pass),
                block.offset,
                block.len as u64,
                [number, block.depth, block.parity],
            ),
            Content::Note(note) => (0, 0, note as u64, [0; 3]),
        };
        let [number, depth, parity] = shape.map(|field| field as u64);
        let version = if self.is_run { RUN_VERSION } else { PLAIN_VERSION };
        let fields = [
            (u16::from_le_bytes(MARKER).into(), 2),
            (u64::from(version) << 4 | flags | flag(IS_LIVE, self.is_live), 1),
            (self.stream.into(), 4),
            (offset, 7),
            (len, 4),
            (number, 3),
            (depth, 2),
            (parity, 1),
        ];
        let head = &super::block::pack(fields)[..HEAD_LEN];
        let mut prefix = [0; PREFIX_LEN];
        prefix[..HEAD_LEN].copy_from_slice(head);
        prefix[HEAD_LEN..].copy_from_slice(&check(head, digest));
        prefix
    }

    #[inline]
    pub fn read(datagram: &[u8]) -> Reading<'_> {
        let Some((prefix, payload)) = datagram.split_first_chunk::<PREFIX_LEN>() else {
            return Reading::Junk;
        };
        if !prefix.starts_with(&MARKER)
            || prefix[HEAD_LEN..] != check(&prefix[..HEAD_LEN], hash(payload))
        {
            return Reading::Junk;
        }
        let mut fields = Fields(&prefix[MARKER.len()..]);
        let flags = fields.take(1);
        let is_run = match (flags >> 4) as u8 {
            0 => return Reading::Junk,
            PLAIN_VERSION => false,
            RUN_VERSION => true,
            version => return Reading::Newer { version },
        };
        let stream = fields.take(4) as u32;
        let Some(content) = Content::read(flags, fields, payload.len()) else {
            return Reading::Junk;
        };
        Reading::Datagram(Self { stream, is_live: flags & IS_LIVE != 0, is_run, content }, payload)
    }

    /// The head of the data row that starts `len` bytes after this one, if this is a data row.
    pub fn after(&self, len: usize) -> Option<Self> {
        let Content::Data { offset, floor } = self.content else { return None };
        Some(Self { content: Content::Data { offset: offset + len as u64, floor }, ..*self })
    }
}

impl Content {
    /// `fields` start at the offset.
    #[inline]
    fn read(flags: u64, mut fields: Fields, row_len: usize) -> Option<Self> {
        let offset = fields.take(7);
        let len = fields.take(4);
        if flags & IS_PARITY == 0 {
            return match offset.checked_sub(len) {
                Some(floor) => Some(Self::Data { offset, floor }),
                None => Note::with_code(len).filter(|_| offset == 0).map(Self::Note),
            };
        }
        let number = fields.take(3) as usize;
        let depth = fields.take(2) as usize;
        let parity = fields.take(1) as usize;
        let is_last = flags & IS_LAST != 0;
        let block = Block { offset, len: len as usize, row_len, depth, parity, is_last };
        let has_next_pass = flags & HAS_NEXT_PASS != 0;
        let is_valid = block.is_valid() && number < block.parity_rows();
        is_valid.then_some(Self::Parity { block, number, has_next_pass })
    }
}
