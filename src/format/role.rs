//! What a stream is to others: appended to one, a part of a whole, or a shard. Version 3 says so in
//! every label.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::Serialize;

use super::block::{self, Body, Fields};
use crate::Error;

/// Bytes that a role adds to a label: its fields and a CRC.
pub(crate) const ROLE_LEN: usize = FIELDS_LEN + 4;
const FIELDS_LEN: usize = 28;

/// One of the equal shares of an input, such as the third of eight. It parses from `3/8`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Part {
    number: u32,
    count: u32,
}

impl Part {
    /// Part `number` of `count`, counted from 1.
    ///
    /// # Errors
    /// [`Error::Options`] unless `number` is from 1 to `count`.
    pub fn new(number: u32, count: u32) -> Result<Self, Error> {
        if !(1..=count).contains(&number) {
            return Err(Error::Options(format!(
                "there is no part {number} of {count}; parts are counted from 1"
            )));
        }
        Ok(Self { number, count })
    }

    /// Which part this is, from 1.
    pub fn number(self) -> u32 {
        self.number
    }

    /// How many parts the whole has.
    pub fn count(self) -> u32 {
        self.count
    }

    /// The bytes that this part holds of a whole of `len` bytes.
    pub fn share_of(self, len: u64) -> Range<u64> {
        let border = |parts: u32| u128::from(len) * u128::from(parts) / u128::from(self.count);
        border(self.number - 1) as u64..border(self.number) as u64
    }
}

impl FromStr for Part {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let [number, count] = two_numbers(text, '/')
            .ok_or_else(|| Error::Options("expected a part and their number, as in 3/8".into()))?;
        Self::new(number, count)
    }
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.number, self.count)
    }
}

/// How many shards hold data and how many hold parity. It parses from `4+2`: six shards, of which any
/// four give the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Shards {
    #[serde(rename = "data_shards")]
    data: u8,
    #[serde(rename = "parity_shards")]
    parity: u8,
}

impl Shards {
    /// The most shards in all.
    pub const MAX: usize = 32;

    /// `data + parity` shards, of which any `parity` may be lost.
    ///
    /// # Errors
    /// [`Error::Options`] unless there is at least one of each kind, and at most [`MAX`](Self::MAX) in all.
    pub fn new(data: usize, parity: usize) -> Result<Self, Error> {
        if data == 0 || parity == 0 || data.saturating_add(parity) > Self::MAX {
            return Err(Error::Options(format!(
                "{data}+{parity} shards: there must be at least 1+1, and at most {} in all",
                Self::MAX
            )));
        }
        Ok(Self { data: data as u8, parity: parity as u8 })
    }

    /// How many are needed to get the data back.
    pub fn data(self) -> usize {
        self.data.into()
    }

    /// How many may be lost.
    pub fn parity(self) -> usize {
        self.parity.into()
    }

    /// How many there are in all.
    pub fn count(self) -> usize {
        self.data() + self.parity()
    }
}

impl FromStr for Shards {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let [data, parity] = two_numbers(text, '+').ok_or_else(|| {
            Error::Options("expected the shards needed and those to spare, as in 4+2".into())
        })?;
        Self::new(data as usize, parity as usize)
    }
}

impl fmt::Display for Shards {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.data, self.parity)
    }
}

fn two_numbers(text: &str, separator: char) -> Option<[u32; 2]> {
    let (first, second) = text.split_once(separator)?;
    Some([first.trim().parse().ok()?, second.trim().parse().ok()?])
}

/// The frames at one offset of all the shards are a **group**. Their labels agree on this.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Group {
    pub shards: Shards,
    /// The hash of the group's data and, through the id before it, of all earlier data.
    pub id: u64,
    /// The low half of the id before it.
    pub link: u32,
    /// Bytes of the input in the group, without the zeros that fill its last rows.
    pub len: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) enum Role {
    /// A stream of version 1 or 2, which knows of no other.
    #[default]
    Plain,
    /// Its data starts at `start`, after that of the last frame with the id `after`.
    Appended {
        start: u64,
        after: u64,
    },
    Part {
        part: Part,
        whole_len: u64,
    },
    /// Shards are counted from 1.
    Shard {
        number: u8,
        group: Group,
    },
}

impl Role {
    /// The offset of the stream's first frame.
    pub fn start(&self) -> u64 {
        match *self {
            Self::Appended { start, .. } => start,
            Self::Part { part, whole_len } => part.share_of(whole_len).start,
            Self::Plain | Self::Shard { .. } => 0,
        }
    }

    pub fn is_shard(&self) -> bool {
        matches!(self, Self::Shard { .. })
    }

    /// Whether frames with these roles can be of one stream.
    pub fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Shard { number, group }, Self::Shard { number: theirs, group: other }) => {
                number == theirs && group.shards == other.shards
            }
            _ => self == other,
        }
    }

    /// The fields that a label of version 3 stores, without their CRC.
    pub fn fields(&self) -> [u8; FIELDS_LEN] {
        *self.body().first_chunk().expect("a body is longer")
    }

    fn body(&self) -> Body {
        match *self {
            Self::Plain => [0; _],
            Self::Appended { start, after } => block::pack([(1, 1), (start, 8), (after, 8)]),
            Self::Part { part, whole_len } => block::pack([
                (2, 1),
                (part.number.into(), 4),
                (part.count.into(), 4),
                (whole_len, 8),
            ]),
            Self::Shard { number, group } => block::pack([
                (3, 1),
                (number.into(), 1),
                (group.shards.data.into(), 1),
                (group.shards.parity.into(), 1),
                (group.id, 8),
                (group.link.into(), 4),
                (group.len, 8),
            ]),
        }
    }

    /// A block whose last 8 bytes before the CRC are zeros, and are not stored.
    pub fn to_bytes(self) -> [u8; ROLE_LEN] {
        let mut block = block::seal(&self.body());
        block.copy_within(block::BODY_LEN.., FIELDS_LEN);
        *block.first_chunk().expect("a block is longer")
    }

    /// Reads a role through two wrong bits.
    pub fn read(bytes: &[u8; ROLE_LEN]) -> Option<Self> {
        let mut block = [0; block::LEN];
        block[..FIELDS_LEN].copy_from_slice(&bytes[..FIELDS_LEN]);
        block[block::BODY_LEN..].copy_from_slice(&bytes[FIELDS_LEN..]);
        let body = block::open(block)?;
        let mut fields = Fields(&body);
        let role = match fields.take(1) {
            1 => Self::Appended { start: fields.take(8), after: fields.take(8) },
            2 => Self::Part {
                part: Part::new(fields.take(4) as u32, fields.take(4) as u32).ok()?,
                whole_len: fields.take(8),
            },
            3 => Self::Shard {
                number: fields.take(1) as u8,
                group: Group {
                    shards: Shards::new(fields.take(1) as usize, fields.take(1) as usize).ok()?,
                    id: fields.take(8),
                    link: fields.take(4) as u32,
                    len: fields.take(8),
                },
            },
            _ => return None,
        };
        (role.body() == body).then_some(role)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shares_of_any_length_meet() {
        for (len, count) in [(0, 3), (2, 5), (1000, 7), (u64::MAX, 1000)] {
            let mut reached = 0;
            for number in 1..=count {
                let share = Part::new(number, count).unwrap().share_of(len);
                assert_eq!(share.start, reached);
                assert!(share.end - share.start <= len / u64::from(count) + 1);
                reached = share.end;
            }
            assert_eq!(reached, len);
        }
    }

    #[test]
    fn only_possible_parts_and_shards_parse() {
        assert_eq!(" 3 / 8".parse::<Part>().unwrap().to_string(), "3/8");
        assert_eq!("31+1".parse::<Shards>().unwrap().to_string(), "31+1");
        for text in ["", "3", "0/8", "9/8", "-1/8", "1/2/3", "1/4294967296"] {
            assert!(text.parse::<Part>().is_err(), "{text}");
        }
        for text in ["6", "4+0", "0+2", "30+3", "257+1", "4+2+1"] {
            assert!(text.parse::<Shards>().is_err(), "{text}");
        }
    }
}
