//! Takes the data of a run apart into files.
//!
//! Outside a file it looks for the next record at every byte, so it finds its way again after a gap.
//!
//! Invariant: a file is whole only if its record, all its content and the byte that confirms it came with no gap.

use std::io::{self, IoSlice};
use std::ops::Range;

use super::ledger::{Bookmark, Ledger};
use super::store::{FileId, Incoming, Store};
use crate::format::run::{
    CONFIRMED, MARKER, MAX_RECORD_LEN, Parsed, Position, Record, Role, record_len,
};
use crate::link::Cause;
use crate::link::receiving::assembly::Sink;
use crate::time::Time;

/// The file whose content is coming.
struct Current {
    /// The bytes of it still to come.
    left: u64,
    /// `None` once nothing of it is wanted.
    wanted: Option<(FileId, Incoming)>,
    modified: Time,
}

pub(super) struct Unpacker {
    stream: u32,
    store: Store,
    pub ledger: Ledger,
    /// Where in the run's data the next byte to look at lies.
    offset: u64,
    /// The bytes from `offset` that may be the start of a record.
    unparsed: Vec<u8>,
    current: Option<Current>,
}

impl Unpacker {
    pub fn new(stream: u32, store: Store, resumed: Option<Bookmark>) -> Self {
        let ledger = Ledger::new(stream, store.clone(), resumed);
        Self { stream, store, ledger, offset: 0, unparsed: Vec::new(), current: None }
    }

    /// No more data will come. What has not is lost, for this cause.
    pub fn close(&mut self, cause: &Cause) -> Bookmark {
        self.give_up_unparsed();
        self.spoil_current(cause.clone());
        self.end_current();
        self.ledger.close(cause)
    }

    fn feed(&mut self, mut bytes: &[u8]) {
        while !self.unparsed.is_empty() && !bytes.is_empty() {
            let (start, rest) = bytes.split_at(bytes.len().min(MAX_RECORD_LEN));
            let mut joined = std::mem::take(&mut self.unparsed);
            joined.extend(start);
            self.consume(&joined);
            bytes = rest;
        }
        self.consume(bytes);
    }

    /// `bytes` start at `offset`.
    fn consume(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let len = match &self.current {
                Some(Current { left: 0, .. }) => self.take_verdict(bytes[0]),
                Some(_) => self.take_content(bytes),
                None => match self.take_record(bytes) {
                    Some(len) => len,
                    None => return self.unparsed.extend(bytes),
                },
            };
            self.offset += len as u64;
            bytes = &bytes[len..];
        }
    }

    /// Returns how many bytes it has used or ruled out, or `None` if more must come first.
    fn take_record(&mut self, bytes: &[u8]) -> Option<usize> {
        let record =
            match Record::parse(bytes, Position { stream: self.stream, offset: self.offset }) {
                Parsed::Record(record) => record,
                Parsed::Incomplete => return None,
                Parsed::Invalid => {
                    return Some(
                        1 + bytes[1..].iter().take_while(|&&byte| byte != MARKER[0]).count(),
                    );
                }
            };
        let len = record_len(&record.name);
        match record.role {
            Role::Preview => self.ledger.preview(record),
            Role::Recap => self.ledger.recap(record),
            Role::Folder => {
                self.ledger.admit(record).iter().for_each(|id| self.store.make_folder(id))
            }
            Role::File => {
                let Record { len: left, modified, .. } = record;
                let begin = |id: FileId| {
                    let incoming = self.store.begin(&id.name);
                    (id, incoming)
                };
                let wanted = self.ledger.admit(record).map(begin);
                self.current = Some(Current { left, wanted, modified });
                self.report_if_dropped();
            }
        }
        Some(len)
    }

    fn take_content(&mut self, bytes: &[u8]) -> usize {
        let Some(current) = &mut self.current else { return 0 };
        let content = &bytes[..current.left.min(bytes.len() as u64) as usize];
        let len = match &mut current.wanted {
            Some((_, incoming)) => incoming.write(&[IoSlice::new(content)]),
            None => content.len(),
        };
        current.left -= len as u64;
        self.report_if_dropped();
        len
    }

    fn take_verdict(&mut self, verdict: u8) -> usize {
        if verdict != CONFIRMED
            && let Some(incoming) = self.incoming()
        {
            incoming.drop_for(Cause::Withdrawn);
        }
        self.end_current();
        1
    }

    fn incoming(&mut self) -> Option<&mut Incoming> {
        self.current.as_mut()?.wanted.as_mut().map(|(_, incoming)| incoming)
    }

    fn spoil_current(&mut self, cause: Cause) {
        if let Some(incoming) = self.incoming() {
            incoming.spoil(cause);
        }
    }

    /// A loss is told when it happens, although the rest of a long file may take hours to go by.
    fn report_if_dropped(&mut self) {
        if let Some(current) = &mut self.current
            && let Some((id, incoming)) = current.wanted.take_if(|(_, file)| file.is_dropped())
        {
            self.store.finish(incoming, id, None);
        }
    }

    fn end_current(&mut self) {
        if let Some(Current { wanted: Some((id, incoming)), modified, .. }) = self.current.take() {
            self.store.finish(incoming, id, Some(modified));
        }
    }

    /// What looked like the start of a record cannot be completed, but a shorter record may lie within it.
    fn give_up_unparsed(&mut self) {
        while !self.unparsed.is_empty() {
            let unparsed = std::mem::take(&mut self.unparsed);
            self.offset += 1;
            self.consume(&unparsed[1..]);
        }
    }
}

impl Sink for Unpacker {
    fn write(&mut self, data: &[IoSlice]) -> io::Result<usize> {
        data.iter().for_each(|bytes| self.feed(bytes));
        Ok(data.iter().map(|bytes| bytes.len()).sum())
    }

    fn lose(&mut self, bytes: Range<u64>) -> io::Result<()> {
        self.give_up_unparsed();
        self.offset = bytes.end;
        let Some(current) = &mut self.current else { return Ok(()) };
        let len = bytes.end - bytes.start;
        let takes_verdict = len > current.left;
        let lost_content = len.min(current.left);
        current.left -= lost_content;
        if let Some(incoming) = self.incoming() {
            incoming.skip(lost_content);
        }
        if takes_verdict {
            self.end_current()
        } else {
            self.report_if_dropped()
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
