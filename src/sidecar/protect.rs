//! Writing a sidecar, without throwing away one that is still needed.

use std::io::{self, ErrorKind, Seek};

use super::Protected;
use super::examine::Examination;
use super::file::{self, Known, SidecarFile};
use super::pair::{Locked, Pair, mark_verified};
use super::trial::Extent;
use crate::format::sidecar::Shape;
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::io::staged::Commit;
use crate::rewrite::history::{History, StepKind};
use crate::rewrite::lock::Mode;
use crate::rewrite::target::Target;
use crate::sys::access::Access;
use crate::sys::errors::if_supported;
use crate::sys::{Right, users};
use crate::verdict::{self, Action, Command, Keep};
use crate::{Error, Options, StagedFile};

pub(crate) fn protect(pair: &Pair, options: &Options) -> Result<Protected, Error> {
    match attempt(&mut pair.lock(Mode::Write, options)?, options) {
        // Another run has made the first sidecar meanwhile.
        Err(Error::Write(error)) if error.kind() == ErrorKind::AlreadyExists => {
            attempt(&mut pair.lock(Mode::Write, options)?, options)
        }
        outcome => outcome,
    }
}

fn attempt(pair: &mut Locked, options: &Options) -> Result<Protected, Error> {
    let target = pair.open_file(options, Purpose::Decode)?;
    let wanted = plan(&target, options.overhead_millionths()?)?;
    if options.force || !pair.has_sidecar()? {
        return Renewal::new(&target, wanted).apply(pair, options);
    }
    let store = pair.open_sidecar(options, Purpose::Decode)?;
    let shape = store.shape;
    // A disk has no mtime to go by.
    if shape.time.matches(target.time())
        && !target.is_disk()
        && shape.len == target.len()
        && store.is_in_place()
        && shape.records() >= wanted.records()
        && !needs_other_access(pair, &store, &target)?
    {
        return Ok(Protected { up_to_date: true, ..Protected::of(&shape) });
    }
    let found = Examination::with(pair, store, target, Extent::UntilRewritten, options)?;
    let command = Command::Protect { is_forced: false };
    let keep = match found.evidence.map(|evidence| verdict::decide(command, &evidence)) {
        Some(Action::Leave(reason)) => return Err(reason.into()),
        Some(Action::TakeIn(keep)) => keep,
        Some(Action::Mend) | None => Keep::Nothing,
    };
    // Only its access may be at fault, which is no reason for less parity.
    let is_stronger = found.evidence.is_none() && shape.records() > wanted.records();
    let wanted = if is_stronger { Shape { time: wanted.time, ..shape } } else { wanted };
    let protected = Renewal::after(&found, wanted, keep).apply(pair, options);
    pair.close_records(&found.store, &found.target);
    protected
}

pub(super) fn plan(target: &Target, overhead: u64) -> Result<Shape, Error> {
    Shape::plan(target.len(), target.time(), overhead)
        .ok_or(Error::Unsuitable("it is too long for a sidecar"))
}

/// Whether the file's owner or mode has changed so that the sidecar no longer counts or tells too much,
/// and this user could make one that is right. A sidecar is replaced for that, since whoever could write
/// the old one may still have it open.
pub(super) fn needs_other_access(
    pair: &Locked,
    store: &SidecarFile,
    target: &Target,
) -> Result<bool, Error> {
    let user = users::own_ids().0;
    let is_alike = (store.metadata.owner, store.metadata.group, store.metadata.mode)
        == (target.metadata.owner, target.metadata.group, target.metadata.mode & 0o777);
    let is_beside = pair.records.sidecar.folder().is_same_as(target.place.folder());
    if is_alike && is_beside || !users::is_root(user) && user != target.metadata.owner {
        return Ok(false);
    }
    let has = Access::of(store.file()).map_err(Error::ReadSidecar)?;
    let wanted = target.access_for_own_file(&pair.records.sidecar).map_err(Error::Read)?;
    let is_right = wanted.allows(has.owner(), Right::Write)
        && (pair.records.is_elsewhere || has.allows(wanted.owner(), Right::Read))
        && has.is_shared_within(&wanted, Right::Read)
        && has.is_shared_within(&wanted, Right::Write);
    if is_right {
        return Ok(false);
    }
    // A file system such as FAT would give a new sidecar the same owner and mode again.
    let would_differ = || {
        let probe = StagedFile::create_at(pair.records.sidecar.clone())?;
        wanted.give_to(probe.file())?;
        Ok::<_, io::Error>(Access::of(probe.file())? != has)
    };
    Ok(would_differ().unwrap_or(false))
}

/// The making of a new sidecar.
pub(super) struct Renewal<'a> {
    target: &'a Target,
    shape: Shape,
    known: Option<Known>,
    /// The old sidecar, if it could mend the file and so must be kept.
    kept: Option<&'a SidecarFile>,
}

impl<'a> Renewal<'a> {
    pub fn new(target: &'a Target, shape: Shape) -> Self {
        Self { target, shape, known: None, kept: None }
    }

    /// In place of the sidecar that was examined.
    pub fn after(found: &'a Examination, shape: Shape, keep: Keep) -> Self {
        let Examination { store, target, trial, .. } = found;
        let fingerprint = trial.fingerprint().filter(|_| found.is_prefix_whole());
        let known = fingerprint.map(|fingerprint| Known { len: store.shape.len, fingerprint });
        // Old parity is all that a sidecar can keep, and is of no use if too much has changed.
        let is_kept = match keep {
            Keep::Nothing => false,
            Keep::ForAWhile => trial.is_recoverable(),
            Keep::UntilSettled => true,
        };
        Self { target, shape, known, kept: is_kept.then_some(store) }
    }

    pub fn outcome(&self) -> Protected {
        Protected { kept_old_sidecar: self.kept.is_some(), ..Protected::of(&self.shape) }
    }

    pub fn apply(&self, pair: &mut Locked, options: &Options) -> Result<Protected, Error> {
        let Self { target, shape, known, kept } = *self;
        let place = &pair.records.sidecar;
        let replaces = place.look().map_err(Error::ReadSidecar)?.is_some();
        disk::require_room(place.folder(), shape.sidecar_len()).map_err(Error::Write)?;
        target.settle();
        let staged = StagedFile::create_at(place.clone()).map_err(Error::Write)?;
        target.unless_changed(file::write(
            &target.medium,
            &shape,
            known,
            staged.file(),
            options,
        ))?;
        if let Some(old) = kept {
            keep(old, &pair.records.history()?).map_err(Error::Write)?;
        }
        let access = target.access_for_own_file(place).map_err(Error::Write)?;
        let file = staged.file().try_clone().map_err(Error::Write)?;
        pair.lock.extend_to(&file, options)?;
        let commit = Commit {
            access: Some(&access),
            time_of: Some(&target.metadata).filter(|_| !target.is_disk()),
            replace: replaces,
            sync: replaces,
        };
        commit.apply(staged).map_err(Error::Write)?;
        mark_verified(&file, target)?;
        pair.journal(&shape).remove().map_err(Error::Write)?;
        Ok(self.outcome())
    }
}

/// Gives the sidecar a second name in the file's history, or puts a copy there. Either has the old
/// sidecar's owner and mode, and so counts no more than that did.
fn keep(old: &SidecarFile, history: &History) -> io::Result<()> {
    let place = history.next_place(StepKind::OldSidecar)?;
    if history.steps.last().is_some_and(|latest| latest.metadata.is_same_file(&old.metadata)) {
        return disk::sync_folder(place.folder());
    }
    if if_supported(disk::link(old.file(), &place))? {
        return disk::sync(old.file()).and_then(|()| disk::sync_folder(place.folder()));
    }
    let copy = StagedFile::create_at(place)?;
    let mut source = old.file();
    source.rewind().and_then(|()| io::copy(&mut source, &mut copy.file()))?;
    let access = Access::of(old.file())?.without_privilege();
    Commit { access: Some(&access), time_of: Some(&old.metadata), replace: false, sync: true }
        .apply(copy)
}
