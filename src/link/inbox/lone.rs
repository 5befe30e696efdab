//! The one file of a plain stream.
//!
//! Its name comes in notes, perhaps only after its data, and not at all from a pipe or an earlier release.

use std::io::{self, IoSlice};
use std::ops::Range;

use super::store::{FileId, Incoming, Store};
use crate::format::run::Record;
use crate::link::Cause;
use crate::link::receiving::assembly::Sink;

pub(super) struct Lone {
    stream: u32,
    store: Store,
    /// `None` once it has been stored or reported.
    incoming: Option<Incoming>,
}

impl Lone {
    pub fn new(stream: u32, store: Store) -> Self {
        let incoming = Some(store.begin(&name_of_nameless(stream)));
        Self { stream, store, incoming }
    }

    /// Whether it has been stored or reported.
    pub fn is_closed(&self) -> bool {
        self.incoming.is_none()
    }

    /// Whether it is known to be lost, and has yet to be reported.
    pub fn is_dropped(&self) -> bool {
        self.incoming.as_ref().is_some_and(Incoming::is_dropped)
    }

    /// Stores or reports the file. `cut_short` says why the end of its data has not come, if it has not.
    pub fn close(&mut self, named: Option<&Record>, cut_short: Option<&Cause>) {
        let Some(mut incoming) = self.incoming.take() else { return };
        if let Some(cause) = cut_short {
            incoming.spoil(cause.clone());
        }
        let name =
            named.map_or_else(|| name_of_nameless(self.stream), |record| record.name.clone());
        let id = FileId { stream: self.stream, number: 0, name };
        self.store.finish(incoming, id, named.map(|record| record.modified));
    }
}

fn name_of_nameless(stream: u32) -> Vec<u8> {
    format!("stream-{stream:08x}").into_bytes()
}

impl Sink for Lone {
    fn write(&mut self, data: &[IoSlice]) -> io::Result<usize> {
        let all = || data.iter().map(|bytes| bytes.len()).sum();
        Ok(self.incoming.as_mut().map_or_else(all, |incoming| incoming.write(data)))
    }

    fn lose(&mut self, bytes: Range<u64>) -> io::Result<()> {
        if let Some(incoming) = &mut self.incoming {
            incoming.skip(bytes.end - bytes.start);
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
