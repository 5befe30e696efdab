//! Putting a shard that was encoded again into its file.

use std::path::Path;

use crate::io::medium::Purpose;
use crate::rewrite::history::History;
use crate::rewrite::lock::{Lock, Mode};
use crate::rewrite::replace::NewFile;
use crate::rewrite::target::Target;
use crate::rewrite::{Rows, names};
use crate::{Error, Options};

/// Makes a file of `len` bytes at `path`, where there is none, with the access and time of `model`.
pub(super) fn create_like(
    model: &Path,
    path: &Path,
    len: u64,
    rows: Rows,
    options: &Options,
) -> Result<(), Error> {
    let model = Target::open_file_or_disk(model, options, Purpose::Decode)?;
    let replace = false;
    NewFile::of_rows(path, len, rows, None, options)?.save_as_copy_of(&model, replace)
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
    let _lock = Lock::take(path, Mode::Write).map_err(Error::Read)?;
    let target = &Target::open_file_or_disk(path, options, Purpose::Decode)?;
    if target.is_disk() {
        return Err(Error::Unsuitable(
            "a shard on a disk that needs the others can only be made again in a file",
        ));
    }
    let history = &History::beside(&names::base_of(&target.path, options)).map_err(Error::Read)?;
    let is_plain_rot = false;
    let new = target.unless_changed(NewFile::of_rows(&target.path, len, rows, None, options))?;
    new.replace(target, |_| [Some(0), None], is_plain_rot, history, options).map(drop)
}
