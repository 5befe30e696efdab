//! Where things lie within a row: label, payload, check, padding, and the row code's parity.

use std::ops::Range;

use super::role::ROLE_LEN;
use super::{MAX_LABEL_LEN, PAYLOAD_UNIT, block, hash};
use crate::codes::row::{MAX_ROW_LEN, MIN_MESSAGE_LEN};

pub(crate) const CHECK_LEN: usize = 8;

/// Names a row code other than the default: a length and that many bytes of description, or a
/// zero and the hash of a description too long for that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct CodeTag(pub [u8; 28]);

impl CodeTag {
    pub fn of(description: &[u8]) -> Self {
        let mut tag = [0; 28];
        match tag.get_mut(1..=description.len()) {
            Some(inline) => {
                inline.copy_from_slice(description);
                tag[0] = description.len() as u8;
            }
            None => tag[1..9].copy_from_slice(&hash(description).to_le_bytes()),
        }
        Self(tag)
    }

    /// The description, unless it travels in frames of its own.
    pub fn inline(&self) -> Option<&[u8]> {
        self.0.get(1..=usize::from(self.0[0])).filter(|bytes| !bytes.is_empty())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Layout {
    row_len: u32,
    message_len: u32,
    /// `None` for the default code.
    pub code: Option<CodeTag>,
    /// Whether the label ends in a [`Role`](super::Role), as in version 3.
    pub has_role: bool,
}

impl Layout {
    /// The default code on rows of one sector.
    pub const SHORT: Self = Self::plain(4096, 4016);
    /// The default code on rows of two, which leaves more of a small overhead for the columns.
    pub const LONG: Self = Self::plain(8192, 8104);

    /// The default code on rows of 256, 512, 1024 and 2048 bytes, which only format 2 has.
    pub const TINY: [Self; 4] = [
        Self::plain(256, 208),
        Self::plain(512, 456),
        Self::plain(1024, 960),
        Self::plain(2048, 1976),
    ];

    const fn plain(row_len: u32, message_len: u32) -> Self {
        Self { row_len, message_len, code: None, has_role: false }
    }

    /// This layout with room for a role, which only [`SHORT`](Self::SHORT) and [`LONG`](Self::LONG) can have.
    pub fn with_role(self) -> Option<Self> {
        [Self::SHORT, Self::LONG].contains(&self).then_some(Self { has_role: true, ..self })
    }

    /// The default code on rows of this length.
    pub fn with_row_len(row_len: usize) -> Option<Self> {
        Self::TINY
            .into_iter()
            .chain([Self::SHORT, Self::LONG])
            .find(|layout| layout.row_len() == row_len)
    }

    pub fn is_tiny(&self) -> bool {
        self.code.is_none() && self.row_len < Self::SHORT.row_len
    }

    pub fn coded(row_len: usize, message_len: usize, code: CodeTag) -> Option<Self> {
        let fits =
            MIN_MESSAGE_LEN <= message_len && message_len <= row_len && row_len <= MAX_ROW_LEN;
        fits.then_some(Self {
            row_len: row_len as u32,
            message_len: message_len as u32,
            code: Some(code),
            has_role: false,
        })
    }

    /// Whether the label is enough to build the row code.
    pub fn is_self_describing(&self) -> bool {
        self.code.is_none_or(|tag| tag.inline().is_some())
    }

    pub fn row_len(&self) -> usize {
        self.row_len as usize
    }

    pub fn message_len(&self) -> usize {
        self.message_len as usize
    }

    pub fn label_len(&self) -> usize {
        match self.code {
            Some(_) => MAX_LABEL_LEN,
            None if self.has_role => block::LEN + ROLE_LEN,
            None => block::LEN,
        }
    }

    pub fn payload_len(&self) -> usize {
        (self.message_len() - self.label_len() - CHECK_LEN) / PAYLOAD_UNIT * PAYLOAD_UNIT
    }

    pub fn payload(&self) -> Range<usize> {
        self.label_len()..self.label_len() + self.payload_len()
    }

    pub fn check(&self) -> Range<usize> {
        self.payload().end..self.payload().end + CHECK_LEN
    }

    /// The hash of a row's payload.
    pub fn digest(&self, row: &[u8]) -> u64 {
        hash(&row[self.payload()])
    }

    /// The data rows that hold `len` bytes. Even an empty frame has one.
    pub fn data_rows(&self, len: u64) -> u64 {
        len.div_ceil(self.payload_len() as u64).max(1)
    }
}
