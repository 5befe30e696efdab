//! Reading a slow producer, whose bytes must not be held for long.

use std::time::{Duration, Instant};

use super::input::Source;
use super::reader::{Event, Pace, PlainBytes, Reader};
use super::snapshot::Snapshot;
use crate::checksum::hash;
use crate::{Error, Options};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Moment {
    /// What has come may be held.
    Early,
    /// Some of it has been held for the whole interval.
    Due,
    End,
}

/// Gives `take` the bytes as they come, or none when only the moment has changed.
pub(crate) fn read(
    source: Source,
    pace: Pace,
    interval: Duration,
    options: &Options,
    mut take: impl FnMut(&[u8], Moment) -> Result<(), Error>,
) -> Result<(), Error> {
    let mut snapshot = Snapshot::before_reading(&source)?;
    let (mut reader, mut deadline) =
        (Reader::start(source, options, pace, PlainBytes::default)?, None);
    loop {
        let bytes = match reader.next(deadline)? {
            Event::Block(bytes) => {
                deadline = deadline.or_else(|| Instant::now().checked_add(interval));
                snapshot.add(|| hash(&bytes));
                bytes
            }
            Event::Lull => Vec::new(),
            Event::End => {
                snapshot.confirm(options, PlainBytes::default, |bytes| hash(bytes))?;
                return take(&[], Moment::End);
            }
        };
        let is_due = deadline.take_if(|deadline| *deadline <= Instant::now()).is_some();
        take(&bytes, if is_due { Moment::Due } else { Moment::Early })?;
    }
}
