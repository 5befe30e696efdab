//! Opening darn's own files, which anyone who may write in their folder could have put there.
//!
//! Each must be a plain file. The work that one asks for must be in proportion to the bytes that are
//! really stored, so that a forged or sparse file is refused at once and cannot stall a scrub.

use std::fs::File;
use std::io::{self, ErrorKind};

use crate::io::place::Place;
use crate::sys::files;
use crate::sys::stat::{Look, Stat};

/// Reading this much takes too little time to matter.
const HARMLESS_LEN: u64 = 64 << 20;

pub(crate) struct OwnFile {
    pub file: File,
    pub metadata: Stat,
}

fn refusal(cause: &'static str) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, cause)
}

/// Whether [`open`] failed because something else has the name.
pub(crate) fn is_refusal(error: &io::Error) -> bool {
    error.kind() == ErrorKind::InvalidData
}

pub(crate) fn open(place: &Place) -> io::Result<OwnFile> {
    const NOT_PLAIN: &str = "it is not a plain file";
    // Opening a device can set it going, so the name is looked at first.
    if !place.stat()?.is_file() {
        return Err(refusal(NOT_PLAIN));
    }
    let file = place.open()?;
    let metadata = file.stat()?;
    if !metadata.is_file() {
        Err(refusal(NOT_PLAIN))
    } else if is_hollow(&file, &metadata) {
        Err(refusal("it is a sparse file with almost nothing in it"))
    } else {
        Ok(OwnFile { file, metadata })
    }
}

/// As [`open`], but `None` if the name is free or something else has it.
pub(crate) fn open_if_there(place: &Place) -> io::Result<Option<OwnFile>> {
    match open(place) {
        Err(error) if error.kind() == ErrorKind::NotFound || is_refusal(&error) => Ok(None),
        opened => opened.map(Some),
    }
}

/// Whether a long file is nearly all holes, so that reading it takes far longer than making it did.
pub(crate) fn is_hollow(file: &File, metadata: &Stat) -> bool {
    let least = metadata.size() / 16;
    metadata.size() > HARMLESS_LEN
        && metadata.stored_len < least
        && files::data_len(file, least).is_some_and(|len| len < least)
}

/// Whether parity can be for `claimed_len` bytes, given how much of it and of its data is there. At the
/// least overhead, parity is a 25th of its data.
pub(crate) fn is_plausible(claimed_len: u64, parity_len: u64, data_len: u64) -> bool {
    let backed = parity_len.saturating_mul(128).saturating_add(data_len.saturating_mul(16));
    claimed_len <= backed.saturating_add(HARMLESS_LEN)
}
