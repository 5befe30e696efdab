//! Writing a sidecar, without throwing away one that is still needed.

use std::io::{self, ErrorKind, Seek};

use super::Protected;
use super::cause;
use super::examine::Examination;
use super::file::SidecarFile;
use super::file::{self, Known};
use super::place::Place;
use super::trial::Extent;
use crate::format::sidecar::Shape;
use crate::io::disk;
use crate::io::medium::Purpose;
use crate::io::staged::Commit;
use crate::parity::Cause;
use crate::rewrite::history::Kind;
use crate::rewrite::lock::Mode;
use crate::rewrite::target::Target;
use crate::sys::errors::if_supported;
use crate::sys::stat::Look;
use crate::{Error, Options, StagedFile};

pub(super) fn protect(place: &mut Place, options: &Options) -> Result<Protected, Error> {
    let target = Target::open(place.file, options, Purpose::Decode)?;
    let wanted = plan(&target, options.overhead_millionths()?)?;
    if options.force || !has_sidecar(place)? {
        return Renewal::new(&target, wanted).apply(place, options);
    }
    let store = SidecarFile::open(&place.sidecar, options, Purpose::Decode)?;
    let shape = store.shape;
    // A disk has no time to go by.
    if shape.time.matches(target.time())
        && !target.is_disk()
        && shape.len == target.len()
        && store.is_in_place()
        && shape.records() >= wanted.records()
    {
        return Ok(Protected { up_to_date: true, ..Protected::of(&shape) });
    }
    Renewal::after(
        &Examination::with(place, store, target, Extent::UntilRewritten, options)?,
        wanted,
    )?
    .apply(place, options)
}

pub(super) fn plan(target: &Target, overhead: u64) -> Result<Shape, Error> {
    Shape::plan(target.len(), target.time(), overhead)
        .ok_or(Error::Unsuitable("it is too long for a sidecar"))
}

/// An empty file is what a power cut leaves of a new sidecar, and counts as none.
pub(super) fn has_sidecar(place: &Place) -> Result<bool, Error> {
    match place.sidecar.stat() {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        found => {
            found.map(|found| found.size() > 0 || !found.is_file()).map_err(Error::ReadSidecar)
        }
    }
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

    /// In place of the sidecar that was examined, unless the file needs that for its repair.
    pub fn after(found: &'a Examination, shape: Shape) -> Result<Self, Error> {
        let Examination { store, target, trial, pair, .. } = found;
        let renewal = Self::new(target, shape);
        if pair.data_damaged && !pair.edited && found.cause() != Cause::Edit {
            return Err(Error::NeedsRepair);
        }
        Ok(if found.is_prefix_whole() {
            Self {
                known: trial
                    .fingerprint()
                    .map(|fingerprint| Known { len: store.shape.len, fingerprint }),
                ..renewal
            }
        } else {
            Self {
                kept: (trial.is_recoverable() || found.cause() == Cause::Unclear).then_some(store),
                ..renewal
            }
        })
    }

    pub fn outcome(&self) -> Protected {
        Protected { kept_old_sidecar: self.kept.is_some(), ..Protected::of(&self.shape) }
    }

    pub fn apply(&self, place: &mut Place, options: &Options) -> Result<Protected, Error> {
        let Self { target, shape, known, kept } = *self;
        let replaces = match place.sidecar.stat_itself() {
            Err(error) if error.kind() == ErrorKind::NotFound => false,
            found => found.map(|_| true).map_err(Error::ReadSidecar)?,
        };
        let staged = StagedFile::create_in_place(place.sidecar.clone()).map_err(Error::Write)?;
        target.unless_changed(file::write(
            &target.medium,
            &shape,
            known,
            staged.file(),
            options,
        ))?;
        let mut prepare = || {
            kept.map_or(Ok(()), |old| keep(old, place, target))?;
            let (access, file) = (target.access_for_own_files()?, staged.file().try_clone()?);
            place.lock.extend_to(&file)?;
            Ok::<_, io::Error>((access, file))
        };
        let (access, file) = prepare().map_err(Error::Write)?;
        let commit = Commit {
            access: Some(&access),
            time_of: Some(&target.metadata).filter(|_| !target.is_disk()),
            replace: replaces,
            sync: replaces,
        };
        match commit.apply(staged) {
            // Another run has made the first sidecar meanwhile.
            Err(error) if error.kind() == ErrorKind::AlreadyExists && !replaces => {
                *place = Place::lock(place.file, Mode::Write, options)?;
                return protect(place, options);
            }
            committed => committed.map_err(Error::Write)?,
        }
        cause::vouch(&file, target)?;
        place.journal(&shape).remove().map_err(Error::Write)?;
        Ok(self.outcome())
    }
}

/// Gives the sidecar a second name in the file's history, or puts a copy there.
fn keep(old: &SidecarFile, place: &Place, target: &Target) -> io::Result<()> {
    let history = place.history()?;
    if let Some((Kind::Parity, latest)) = history.records.last()
        && latest.stat()?.is_same_file(&old.metadata)
    {
        return disk::sync_name(latest);
    }
    let path = history.next_path(Kind::Parity);
    if !place.sidecar.is_symlink() && if_supported(disk::link(&place.sidecar, &path))? {
        return disk::sync(old.file()).and_then(|()| disk::sync_name(&path));
    }
    let (copy, mut source) = (StagedFile::create_in_place(path)?, old.file());
    source.rewind().and_then(|()| io::copy(&mut source, &mut copy.file()))?;
    let access = target.access_for_own_files()?;
    Commit { access: Some(&access), time_of: Some(&old.metadata), replace: false, sync: true }
        .apply(copy)
}
