//! Rot or edit?
//!
//! Content cannot tell them apart for certain, nor can the time of modification, which some programs
//! keep. Rot leaves the time of change alone, and no program can. So a file that has not changed since
//! its sidecar last did has rotted. A later time of change says only that a program *may* have written.

use std::fs::File;
use std::io;
use std::time::Duration;

use super::examine::Examination;
use crate::Error;
use crate::parity::Cause;
use crate::rewrite::target::Target;
use crate::sys::errors::if_supported;
use crate::sys::files;
use crate::sys::stat::Look;

impl Examination {
    pub fn cause(&self) -> Cause {
        let Self { pair, trial, .. } = self;
        let has_len = self.target.len() == self.store.shape.len;
        let is_like_rot =
            trial.shifts.is_none() && (!trial.is_overwritten || has_len && trial.is_recoverable());
        match pair.edited {
            _ if pair.appended && self.interrupted.is_none() => Cause::Edit,
            true if pair.unrelated || self.is_prefix_whole() || !is_like_rot => Cause::Edit,
            _ if pair.maybe_written || pair.unrelated => Cause::Unclear,
            _ if self.has_content_after && trial.shifts.is_none() => Cause::Unclear,
            _ => Cause::Rot,
        }
    }

    /// Whether it is so surely rot that it may be mended without an undo record. A change of mode
    /// moves the sidecar's time of change too, so either the file must be older than the sidecar
    /// itself, or the damage must look like decay.
    pub fn is_plain_rot(&self) -> bool {
        let is_older =
            self.store.metadata.created.is_some_and(|made| self.target.metadata.changed <= made);
        let is_decay = !self.trial.is_overwritten && self.trial.shifts.is_none();
        self.cause() == Cause::Rot && (is_older || is_decay)
    }
}

/// Makes the sidecar's time of change later than that of `whole`, a file that has just been seen to
/// match it, so that what goes wrong next can be known for rot. A user who may not, leaves it.
pub(super) fn vouch(sidecar: &File, whole: &Target) -> Result<(), Error> {
    /// Longer than a tick of the clock that files are stamped by.
    const TICK: Duration = Duration::from_millis(12);
    let mark = || {
        for pause in [Duration::ZERO, TICK] {
            let now = sidecar.stat()?;
            // FAT keeps one time for both, so there is nothing to be gained.
            let has_one_time = pause == TICK && now.changed == now.modified;
            if now.changed > whole.metadata.changed || has_one_time {
                break;
            }
            std::thread::sleep(pause);
            if !if_supported(files::mark_changed(sidecar))? {
                break;
            }
        }
        Ok(())
    };
    let marked = mark().or_else(|error: io::Error| match error.kind() {
        io::ErrorKind::ReadOnlyFilesystem => Ok(()),
        _ => Err(Error::Write(error)),
    });
    // A write from just before must not pass for rot.
    whole
        .unless_changed(Ok(()))
        .inspect_err(|_| _ = files::mark_changed_unseen(whole.file()))
        .and(marked)
}
