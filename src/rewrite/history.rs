//! The steps on a file that can be undone.
//!
//! Each step has a file of its own, numbered from 1, which is never changed, so that any user who may write
//! in the folder can add one. The numbers have no gaps, so finding them takes no listing of the folder.
//! Once the oldest have been dropped, a *pointer* under number 1 says where the numbers go on.

use std::io::{self, ErrorKind, Read, Write};
use std::time::SystemTime;

use super::{names, own};
use crate::StagedFile;
use crate::io::disk;
use crate::io::place::Place;
use crate::io::staged::Commit;
use crate::sys::access::Access;
use crate::sys::stat::Stat;
use crate::time::Time;

const POINTER_MARKER: &[u8; 8] = b"darnfrom";
const POINTER_LEN: u64 = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum StepKind {
    /// What a repair overwrote.
    Repair,
    /// A sidecar that was replaced.
    OldSidecar,
}

pub(crate) struct Step {
    pub kind: StepKind,
    pub place: Place,
    pub metadata: Stat,
    number: u64,
}

impl Step {
    /// An old sidecar has its file's mtime, and got its ctime when it was replaced.
    fn time(&self) -> Time {
        match self.kind {
            StepKind::Repair => self.metadata.modified,
            StepKind::OldSidecar => self.metadata.changed,
        }
    }
}

pub(crate) struct History {
    file: Place,
    /// The latest is last.
    pub steps: Vec<Step>,
    first: u64,
    next: u64,
    is_closed: bool,
}

impl History {
    /// One that has no steps and can take none, for want of a folder to keep them in.
    pub fn closed(file: &Place) -> Self {
        Self { file: file.clone(), steps: Vec::new(), first: 1, next: 1, is_closed: true }
    }

    /// The steps beside `file`. A name that something else has taken is passed over.
    pub fn beside(file: &Place) -> io::Result<Self> {
        let mut history = Self { is_closed: false, ..Self::closed(file) };
        history.first = history.read_pointer()?.unwrap_or(1);
        history.next = history.first;
        loop {
            let mut is_taken = false;
            for kind in [StepKind::OldSidecar, StepKind::Repair] {
                let place = history.place(kind, history.next);
                let Some(metadata) = place.look()? else { continue };
                is_taken = true;
                if metadata.is_file() {
                    history.steps.push(Step { kind, place, metadata, number: history.next });
                }
            }
            if !is_taken {
                return Ok(history);
            }
            history.next += 1;
        }
    }

    fn read_pointer(&self) -> io::Result<Option<u64>> {
        let place = self.place(StepKind::Repair, 1);
        if !place.look()?.is_some_and(|found| found.is_file() && found.size() == POINTER_LEN) {
            return Ok(None);
        }
        let mut words = [[0; 8]; 2];
        own::open(&place)?.file.read_exact(words.as_flattened_mut())?;
        let first = u64::from_le_bytes(words[1]);
        Ok((words[0] == *POINTER_MARKER && (2..1 << 32).contains(&first)).then_some(first))
    }

    fn place(&self, kind: StepKind, number: u64) -> Place {
        let suffix = match kind {
            StepKind::Repair => names::UNDO_RECORD,
            StepKind::OldSidecar => names::OLD_SIDECAR,
        };
        names::beside(&self.file, &format!("{suffix}{number}"))
    }

    /// Where the next step goes. It fails for a history that has no folder.
    pub fn next_place(&self, kind: StepKind) -> io::Result<Place> {
        if self.is_closed {
            return Err(ErrorKind::PermissionDenied.into());
        }
        Ok(self.place(kind, self.next))
    }

    /// How many of the first steps were taken before `time`.
    pub fn count_before(&self, time: SystemTime) -> usize {
        self.steps.iter().take_while(|step| step.time() < time.into()).count()
    }

    /// Removes the first `count` steps. An interruption leaves the others to be found.
    pub fn forget_first(&self, count: usize) -> io::Result<()> {
        let Some(kept) = self.steps.get(count) else {
            self.steps.iter().rev().try_for_each(|step| disk::remove(&step.place))?;
            self.sweep_before(self.first)?;
            let pointer = (self.first > 1).then(|| self.place(StepKind::Repair, 1));
            return pointer.map_or(Ok(()), |pointer| disk::remove(&pointer));
        };
        if count > 0 && kept.number > 1 {
            let staged = StagedFile::create_at(self.place(StepKind::Repair, 1))?;
            staged.file().write_all([*POINTER_MARKER, kept.number.to_le_bytes()].as_flattened())?;
            let access = Access::new(kept.metadata.owner, kept.metadata.group, 0o644);
            Commit { access: Some(&access), time_of: None, replace: true, sync: true }
                .apply(staged)?;
        }
        self.sweep_before(if count > 0 { kept.number } else { self.first })
    }

    /// Removes the steps that a pointer to `first` passes over, the oldest first.
    fn sweep_before(&self, first: u64) -> io::Result<()> {
        let mut passed = Vec::new();
        for number in (1..first).rev() {
            let before = passed.len();
            for kind in [StepKind::Repair, StepKind::OldSidecar] {
                let place = self.place(kind, number);
                let is_pointer = number == 1 && kind == StepKind::Repair;
                if !is_pointer && place.look()?.is_some_and(|found| found.is_file()) {
                    passed.push(place);
                }
            }
            if passed.len() == before && number < self.first {
                break;
            }
        }
        passed.iter().rev().try_for_each(disk::remove)
    }
}

/// Whether a file of darn's could not be made for want of room or of rights, and not by a fault.
/// Its folder may be one that could not be made.
pub(crate) fn is_no_room(error: &io::Error) -> bool {
    use ErrorKind::*;
    matches!(
        error.kind(),
        StorageFull | QuotaExceeded | FileTooLarge | PermissionDenied | AlreadyExists | NotFound
    )
}
