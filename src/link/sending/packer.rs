//! Makes the data of a run: a list of its members, each member with its content, and the list again.
//!
//! Invariant: a file's content always has the length that its record states. If the file cannot be read to that
//! length, or is rewritten meanwhile, zeros fill it up and it is withdrawn.

use std::fs::File;
use std::hash::Hasher;
use std::io::{self, Cursor, ErrorKind, Read, Seek};
use std::sync::{Arc, Mutex};

use twox_hash::XxHash3_64;

use super::members::{Member, Members};
use super::{Controls, Notice};
use crate::format::run::{CONFIRMED, Position, Record, Role, WITHDRAWN, record_len};
use crate::sys::crew::lock;
use crate::sys::stat::{Look, Stat};
use crate::time::Time;

/// The most bytes in the list before the files, which delays them.
const MAX_PREVIEW_LEN: usize = 4 << 20;

/// What has become of the files that were packed.
#[derive(Default)]
pub(super) struct Packed {
    /// Where in the data each confirmed file ends.
    pub ends: Vec<u64>,
    pub failed: u64,
}

/// The content of the file that is being read.
struct Content {
    number: usize,
    left: u64,
    /// The file and a look at it from before it was read, or why it cannot be sent.
    source: io::Result<(File, Stat)>,
    hasher: XxHash3_64,
}

pub(super) struct Packer {
    stream: u32,
    members: Members,
    controls: Controls,
    packed: Arc<Mutex<Packed>>,
    /// How many members the first list names.
    previews: usize,
    /// How many records have been made, in all three parts.
    records: usize,
    /// How many bytes have been given out.
    offset: u64,
    /// A record, or the byte after a file, that is being given out.
    pending: Cursor<Vec<u8>>,
    content: Option<Content>,
}

impl Packer {
    pub fn new(stream: u32, members: Members, controls: Controls) -> Self {
        let mut preview_len = 0;
        let previews = members.list.iter().take_while(|member| {
            preview_len += record_len(&member.name);
            preview_len <= MAX_PREVIEW_LEN
        });
        Self {
            stream,
            previews: previews.count(),
            members,
            controls,
            packed: Arc::default(),
            records: 0,
            offset: 0,
            pending: Cursor::default(),
            content: None,
        }
    }

    pub fn packed(&self) -> Arc<Mutex<Packed>> {
        self.packed.clone()
    }

    /// The length of the data, unless a file's has changed since it was listed.
    pub fn expected_len(&self) -> u64 {
        let len_of = |(number, member): (usize, &Member)| {
            let records = if number < self.previews { 3 } else { 2 };
            let content = if member.role == Role::File { member.len + 1 } else { 0 };
            records * record_len(&member.name) as u64 + content
        };
        self.members.list.iter().enumerate().map(len_of).sum()
    }

    /// A member's record, with no length or time.
    pub fn record(&self, role: Role, number: usize) -> Record {
        Record {
            role,
            number: number as u32,
            members: self.members.list.len() as u32,
            len: 0,
            modified: Time(0, 0),
            name: self.members.list[number].name.clone(),
        }
    }

    fn next_record(&mut self) -> Option<Record> {
        let count = self.members.list.len();
        let record = match self.records.checked_sub(self.previews) {
            None => self.record(Role::Preview, self.records),
            Some(number) if number < count => self.begin_member(number),
            Some(later) if later < 2 * count => self.record(Role::Recap, later - count),
            Some(_) => return None,
        };
        self.records += 1;
        Some(record)
    }

    fn begin_member(&mut self, number: usize) -> Record {
        let mut record = self.record(self.members.list[number].role, number);
        if record.role == Role::File {
            let source = self.members.open(number);
            if let Ok((_, found)) = &source {
                record.len = found.size();
                record.modified = found.modified;
            }
            let hasher = XxHash3_64::new();
            self.content = Some(Content { number, left: record.len, source, hasher });
        }
        record
    }

    /// The byte that follows a file's content.
    fn judge(&self, Content { number, source, hasher, .. }: Content) -> u8 {
        match source.and_then(|(file, before)| confirm(&file, &before, hasher.finish())) {
            Ok(()) => {
                lock(&self.packed).ends.push(self.offset + 1);
                CONFIRMED
            }
            Err(cause) => {
                lock(&self.packed).failed += 1;
                self.controls
                    .notify(Notice::Failed { path: &self.members.path_of(number), cause: &cause });
                WITHDRAWN
            }
        }
    }

    fn read_some(&mut self, into: &mut [u8]) -> io::Result<usize> {
        loop {
            if let len @ 1.. = self.pending.read(into)? {
                return Ok(len);
            }
            if let Some(content) = self.content.as_mut().filter(|content| content.left > 0) {
                return Ok(content.read(into));
            }
            let bytes = match self.content.take() {
                Some(content) => vec![self.judge(content)],
                None => match self.next_record() {
                    Some(record) => {
                        record.to_bytes(Position { stream: self.stream, offset: self.offset })
                    }
                    None => return Ok(0),
                },
            };
            self.pending = Cursor::new(bytes);
        }
    }
}

impl Read for Packer {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let len = if into.is_empty() { 0 } else { self.read_some(into)? };
        self.offset += len as u64;
        Ok(len)
    }
}

impl Content {
    fn read(&mut self, into: &mut [u8]) -> usize {
        let len = self.left.min(into.len() as u64) as usize;
        let into = &mut into[..len];
        if let Ok((file, _)) = &mut self.source
            && let Err(error) = file.read_exact(into)
        {
            self.source =
                Err(if error.kind() == ErrorKind::UnexpectedEof { changed() } else { error });
        }
        if self.source.is_ok() {
            self.hasher.write(into)
        } else {
            into.fill(0)
        }
        self.left -= len as u64;
        len
    }
}

/// Fails unless what was read, whose hash is `digest`, is one version of the file. Its times cannot tell a rewrite
/// from a log that grew or a change of mode, so if they have moved it is read again.
fn confirm(mut file: &File, before: &Stat, digest: u64) -> io::Result<()> {
    if before.is_untouched(&file.stat()?) {
        return Ok(());
    }
    file.rewind()?;
    let mut again = file.take(before.size());
    let mut hasher = XxHash3_64::new();
    let mut buffer = vec![0; 1 << 16];
    while let len @ 1.. = again.read(&mut buffer)? {
        hasher.write(&buffer[..len]);
    }
    if hasher.finish() == digest { Ok(()) } else { Err(changed()) }
}

fn changed() -> io::Error {
    io::Error::other(crate::Error::Changed.to_string())
}
