//! Opening the files whose bytes may be about to go into parity, before any is read.

use std::io;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::{Census, FoundId};
use crate::format::set::EntryKind;
use crate::io::workers;
use crate::rewrite::target::{TOO_SPARSE, is_too_sparse};
use crate::sys::access::Access;
use crate::sys::crew::lock;
use crate::sys::stat::Look;
use crate::sys::{Right, Writers, times};
use crate::{Error, Options};

/// What a census is taken for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::set) enum Intent {
    /// To compare, and record nothing of the files that it finds.
    Compare,
    /// To update the set at a person's word.
    Protect,
    /// To update it with nobody watching.
    Scrub,
}

struct Inspection {
    has_acl: bool,
    is_open: bool,
}

impl Census {
    /// Notes which files cannot be read, have an access control list, or are open for writing. Before
    /// an update, it also makes sure that any write from now on moves a file's times.
    pub fn inspect(&mut self, intent: Intent, options: &Options) -> Result<(), Error> {
        if intent != Intent::Compare {
            self.wait_out_tick();
        }
        let owners = self.owners();
        let is_due = |&found: &FoundId| {
            let entry = &self.disk[found];
            let is_new = owners[found].is_none_or(|id| {
                self.old[id].changed != entry.changed || self.old[id].kind != entry.kind
            });
            // The keeper's index could claim anything of another user's file.
            let is_anothers = self.root.acts_for.is_some_and(|keeper| keeper != entry.owner);
            entry.kind == EntryKind::File && (is_anothers || is_new && intent != Intent::Compare)
        };
        let due: Vec<_> = self.disk.ids().filter(is_due).collect();
        let notable = Mutex::new(Vec::new());
        workers::try_for_each(&mut vec![(); options.workers()], due.chunks(64), |(), some| {
            for &found in some {
                let known_len = owners[found].map_or(0, |id| self.old[id].len);
                match self.inspect_one(found, known_len, intent) {
                    Ok(Inspection { has_acl: false, is_open: false }) => {}
                    outcome => lock(&notable).push((found, outcome)),
                }
            }
            options.progress.check()
        })?;
        for (found, outcome) in std::mem::take(&mut *lock(&notable)) {
            match outcome {
                Ok(Inspection { has_acl, is_open }) => {
                    Arc::make_mut(&mut self.disk)[found].has_acl = has_acl;
                    self.open.extend(is_open.then_some(found));
                }
                Err(error) => self.note_failure(found, error),
            }
        }
        self.forget_passing_writers();
        self.lose_unusable_sources();
        Ok(())
    }

    fn inspect_one(
        &self,
        found: FoundId,
        known_len: u64,
        intent: Intent,
    ) -> io::Result<Inspection> {
        let file = self.root.open_as_seen(&self.disk.path(found), &self.disk[found])?;
        let access = Access::of(&file)?;
        self.root.require(&access, Right::Read)?;
        if intent == Intent::Scrub && is_too_sparse(&file, &file.stat()?, known_len) {
            return Err(io::Error::other(TOO_SPARSE));
        }
        let writers = if intent == Intent::Compare { Writers::None } else { times::writers(&file) };
        times::expose_mapped_writes(&file, writers);
        Ok(Inspection { has_acl: access.has_acl(), is_open: writers == Writers::Some })
    }

    /// A process that is being started holds its parent's files for a moment.
    fn forget_passing_writers(&mut self) {
        if !self.open.is_empty() {
            std::thread::sleep(Duration::from_millis(55));
        }
        let Self { root, disk, open, .. } = self;
        open.retain(|&found| {
            root.open(&disk.path(found)).is_ok_and(|file| times::writers(&file) == Writers::Some)
        });
    }

    /// Waits until the tick of the latest ctime is over. A subfolder may be a file system with whole seconds.
    fn wait_out_tick(&self) {
        let Ok(top) = self.root.top.dir().as_file() else { return };
        let ctimes =
            self.disk.entries().iter().filter(|entry| entry.len > 0).map(|entry| entry.changed);
        let latest = [ctimes.clone().filter(|time| time.1 == 0).max(), ctimes.max()];
        latest.into_iter().flatten().for_each(|time| times::wait_out_tick(&top, time));
    }
}
