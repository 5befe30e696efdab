//! Putting a shard that was encoded again into its file.

use std::path::Path;

use crate::io::medium::Purpose;
use crate::rewrite::Rows;
use crate::rewrite::journal::JournalFile;
use crate::rewrite::lock::{Lock, Mode};
use crate::rewrite::mend::Mend;
use crate::rewrite::replace::NewFile;
use crate::rewrite::target::Target;
use crate::sidecar::pair::Pair;
use crate::sidecar::place_of_copy;
use crate::stored::heal;
use crate::{Error, Options};

/// Makes a file of `len` bytes at `path`, where there is none, with the access and time of `model`.
pub(super) fn create_like(
    model: &Path,
    path: &Path,
    len: u64,
    rows: Rows,
    options: &Options,
) -> Result<(), Error> {
    let model = Target::open(&Pair::named(model, options)?.file, options, Purpose::Decode)?;
    let replace = false;
    NewFile::of_rows(&place_of_copy(path)?, len, rows, None, options)?
        .save_as_copy_of(&model, replace)
}

/// Replaces the file at `path` with one of `len` bytes, and keeps what only the old one holds for an undo.
///
/// It is not patched in place, since its own rows may be among those that `rows` has yet to read.
pub(super) fn replace_all(
    path: &Path,
    len: u64,
    rows: Rows,
    options: &Options,
) -> Result<(), Error> {
    let Pair { file, records } = Pair::named(path, options)?;
    let (_lock, locked) = Lock::on_file(&file, Mode::Write, options)?;
    let mend = Mend {
        target: &heal::open(&file, locked, options)?,
        wrong_rows: rows,
        all_rows: rows,
        wrong: &[],
        shifts: Some(&|_| [Some(0), None]),
        len,
        fingerprint: None,
        interrupted: None,
        needs_no_way_back: false,
        is_judged_by_time: false,
        // A replacement takes effect in one step, and writes no journal.
        journal: &JournalFile::beside(&records.base, &[]),
        history: &records.history()?,
    };
    mend.apply(options).map(drop)
}
