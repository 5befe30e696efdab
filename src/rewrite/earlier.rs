//! Reading what a file held before an edit, from the undo record in which the second release kept it.

use super::Visit;
use super::record::Record;
use crate::Error;
use crate::format::Fingerprint;
use crate::format::sidecar::ROW_LEN;
use crate::format::undo::Entry;
use crate::io::place::Place;
use crate::sys::access::Access;
use crate::time::Time;

/// The two versions of a file that a record lies between.
pub(crate) struct Earlier {
    pub len: u64,
    pub modified: Time,
    pub later_len: u64,
    pub later_fingerprint: Fingerprint,
    /// Who could have written the record.
    pub access: Access,
}

/// Shows `visit`, in order, what the earlier version had in place of the later one's bytes.
pub(crate) fn read(place: &Place, visit: Visit) -> Result<Earlier, Error> {
    let (record, access) = Record::open(place)?;
    if !record.head.is_in_place {
        return Err(Error::DamagedRecord);
    }
    let mut entries = record.entries()?;
    let mut tail = record.head.mended_len;
    while let Some(entry) = entries.next()? {
        match entry {
            Entry::Row { row, skip, bytes } => {
                visit(row.number * ROW_LEN as u64 + skip as u64, bytes)?
            }
            Entry::Bytes(bytes) => {
                visit(tail, bytes)?;
                tail += bytes.len() as u64;
            }
            Entry::Zeros(len) | Entry::Copy { len, .. } => tail += len,
        }
    }
    Ok(Earlier {
        len: record.head.len,
        modified: record.head.time,
        later_len: record.head.mended_len,
        later_fingerprint: record.foot.after,
        access,
    })
}
