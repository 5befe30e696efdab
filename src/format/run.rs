//! A run: many files in the data of one stream, as docs/link-format.md specifies it.
//!
//! The files and folders of a run are its **members**, numbered from 0. A **record** describes one. Its check covers
//! the stream and the record's offset in it, so a receiver can find the next record after a gap, and never takes the
//! content of a file for one.

use super::block::Fields;
use super::hash;
use crate::time::Time;

pub(crate) const MARKER: [u8; 4] = [0xda, 0x72, 0x75, 0x6e];

/// The bytes of a record before its name, and after it.
const FIXED_LEN: usize = 35;
const CHECK_LEN: usize = 8;

pub(crate) const MAX_NAME_LEN: usize = 4096;
pub(crate) const MAX_RECORD_LEN: usize = FIXED_LEN + MAX_NAME_LEN + CHECK_LEN;

/// The byte after a file's content. With any other than this, the content is not to be used.
pub(crate) const CONFIRMED: u8 = 1;
pub(crate) const WITHDRAWN: u8 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// The file's content follows, and then the byte that confirms or withdraws it.
    File = 1,
    Folder = 2,
    /// An entry in the list before the members, which lets a receiver name one that it loses.
    Preview = 3,
    /// An entry in the list after them, for a receiver that has lost the first list too.
    Recap = 4,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Record {
    pub role: Role,
    pub number: u32,
    /// How many members the run has.
    pub members: u32,
    pub len: u64,
    pub modified: Time,
    /// A path, with `/` between its parts. It is not to be trusted.
    pub name: Vec<u8>,
}

/// Where a record lies.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    pub stream: u32,
    pub offset: u64,
}

pub(crate) enum Parsed {
    Record(Record),
    /// The bytes may be the start of a record.
    Incomplete,
    Invalid,
}

fn check(body: &[u8], Position { stream, offset }: Position) -> [u8; CHECK_LEN] {
    hash(&[&stream.to_le_bytes()[..], &offset.to_le_bytes(), body].concat()).to_le_bytes()
}

/// The bytes in a record with this name.
pub(crate) fn record_len(name: &[u8]) -> usize {
    FIXED_LEN + name.len() + CHECK_LEN
}

impl Record {
    pub fn to_bytes(&self, position: Position) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(record_len(&self.name));
        bytes.extend(MARKER);
        bytes.push(self.role as u8);
        bytes.extend((self.name.len() as u16).to_le_bytes());
        bytes.extend(self.number.to_le_bytes());
        bytes.extend(self.members.to_le_bytes());
        bytes.extend(self.len.to_le_bytes());
        bytes.extend(self.modified.0.to_le_bytes());
        bytes.extend(self.modified.1.to_le_bytes());
        bytes.extend(&self.name);
        bytes.extend(check(&bytes, position));
        bytes
    }

    /// Reads the record that `bytes` start with.
    pub fn parse(bytes: &[u8], position: Position) -> Parsed {
        if !bytes.iter().zip(MARKER).all(|(&found, marker)| found == marker) {
            return Parsed::Invalid;
        }
        let Some(fixed) = bytes.get(MARKER.len()..FIXED_LEN) else {
            return Parsed::Incomplete;
        };
        let mut fields = Fields(fixed);
        let code = fields.take(1);
        let roles = [Role::File, Role::Folder, Role::Preview, Role::Recap];
        let Some(role) = roles.into_iter().find(|role| *role as u64 == code) else {
            return Parsed::Invalid;
        };
        let name_len = fields.take(2) as usize;
        let number = fields.take(4) as u32;
        let members = fields.take(4) as u32;
        let len = fields.take(8);
        let modified = Time(fields.take(8) as i64, fields.take(4) as u32);
        if name_len > MAX_NAME_LEN || number >= members || modified.1 >= 1_000_000_000 {
            return Parsed::Invalid;
        }
        let body_len = FIXED_LEN + name_len;
        let Some(found_check) = bytes.get(body_len..body_len + CHECK_LEN) else {
            return Parsed::Incomplete;
        };
        if found_check != check(&bytes[..body_len], position) {
            return Parsed::Invalid;
        }
        let name = bytes[FIXED_LEN..body_len].to_vec();
        Parsed::Record(Self { role, number, members, len, modified, name })
    }

    /// The record in the payload of a note, which describes the stream's first or only file.
    pub fn of_note(stream: u32, payload: &[u8]) -> Option<Self> {
        match Self::parse(payload, Position { stream, offset: 0 }) {
            Parsed::Record(record) => Some(record),
            Parsed::Incomplete | Parsed::Invalid => None,
        }
    }
}
