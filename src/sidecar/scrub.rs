//! Looking after a file with nobody watching.

use super::examine::Examination;
use super::pair::{Locked, Pair, mark_verified};
use super::protect::{self, Renewal};
use super::trial::Extent;
use super::{Protected, Scrubbed, repair};
use crate::format::sidecar::Shape;
use crate::io::medium::Purpose;
use crate::rewrite::lock::Mode;
use crate::rewrite::target::TOO_SPARSE;
use crate::verdict::{self, Action, Command, Keep, Reason};
use crate::{Error, Options};

pub(crate) fn scrub(pair: &Pair, options: &Options) -> Result<Scrubbed, Error> {
    let options = &options.clone().force(false);
    let overhead = options.overhead_millionths()?;
    let pair = &mut pair.lock(Mode::of(options), options)?;
    if !pair.has_sidecar()? {
        let target = pair.open_file(options, Purpose::Protect)?;
        if target.has_writer() {
            return Err(Reason::Busy.into());
        } else if target.is_too_sparse(0) {
            return Err(TOO_SPARSE);
        }
        let renewal = Renewal::new(&target, protect::plan(&target, overhead)?);
        return renew(&renewal, pair, options).map(Scrubbed::Protected);
    }
    let purpose = Purpose::check(options);
    let target = pair.open_file(options, purpose)?;
    let store = pair.open_sidecar(options, purpose)?;
    if target.is_too_sparse(store.shape.len) {
        return Err(TOO_SPARSE);
    }
    let found = Examination::with(pair, store, target, Extent::UntilRewritten, options)?;
    let scrubbed = act(pair, &found, overhead, options);
    if !options.dry_run {
        pair.close_records(&found.store, &found.target);
    }
    scrubbed
}

fn act(
    pair: &mut Locked,
    found: &Examination,
    overhead: u64,
    options: &Options,
) -> Result<Scrubbed, Error> {
    let renewal = |keep| {
        let shape = protect::plan(&found.target, overhead_of(&found.store.shape, overhead))?;
        Ok::<_, Error>(Renewal::after(found, shape, keep))
    };
    match found.evidence.map(|evidence| verdict::decide(Command::Scrub, &evidence)) {
        Some(Action::TakeIn(keep)) => {
            return renew(&renewal(keep)?, pair, options).map(Scrubbed::Protected);
        }
        Some(Action::Leave(reason @ (Reason::Busy | Reason::Untrusted))) => {
            return Err(reason.into());
        }
        Some(Action::Leave(Reason::Lost)) => {}
        Some(Action::Leave(_)) => return Ok(Scrubbed::InDoubt(found.report())),
        Some(Action::Mend) | None if options.dry_run => {}
        Some(Action::Mend) => repair::mend(pair, found, options).map_err(Error::of_mending)?,
        None => look_after_whole(pair, found, &|| renewal(Keep::Nothing), options)?,
    }
    let report = found.outcome()?;
    Ok(if report.is_clean() { Scrubbed::Clean(report) } else { Scrubbed::Mended(report) })
}

/// Keeps the sidecar of a whole file fit to judge and mend the next damage.
fn look_after_whole<'a>(
    pair: &mut Locked,
    found: &'a Examination,
    renewal: &dyn Fn() -> Result<Renewal<'a>, Error>,
    options: &Options,
) -> Result<(), Error> {
    let Examination { store, target, .. } = found;
    if found.interrupted.is_some() && found.is_trusted {
        return repair::mend(pair, found, options);
    }
    // With the old mtime in its sidecar, the next bit rot would look like an edit.
    if !found.has_known_time || protect::needs_other_access(pair, store, target)? {
        renewal()?.apply(pair, options).map(drop)
    } else if found.pair.parity_damaged {
        repair::mend(pair, found, options)
    } else {
        mark_verified(store.file(), target)
    }
}

fn renew(renewal: &Renewal, pair: &mut Locked, options: &Options) -> Result<Protected, Error> {
    if options.dry_run {
        return Ok(renewal.outcome());
    }
    match renewal.apply(pair, options) {
        // Another run has made the first sidecar meanwhile.
        Err(Error::Write(error)) if error.kind() == std::io::ErrorKind::AlreadyExists => {
            Err(Error::Changed)
        }
        outcome => outcome,
    }
}

/// The overhead that `old` was made with, so that an edit changes nothing about how well a file is
/// protected. It is `usual` if that gives the same shape, or if no whole percentage does.
fn overhead_of(old: &Shape, usual: u64) -> u64 {
    let mut candidates = [usual].into_iter().chain((4..=400).map(|percent| percent * 10_000));
    candidates
        .find(|&overhead| Shape::plan(old.len, old.time, overhead) == Some(*old))
        .unwrap_or(usual)
}
