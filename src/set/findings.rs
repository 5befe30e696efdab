//! A file that is not as it was protected: what it should hold, and the evidence of why it does not.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::census::{Census, FoundId, Likeness, OldId, Owners, Reading, State};
use super::content::Content;
use super::history;
use super::open::Set;
use super::packed::StandIns;
use super::recover::{Damage, Decoding, Recovery, Right};
use super::root::is_as_seen;
use super::spool::Spool;
use super::volumes;
use crate::format::journal::Journal;
use crate::format::set::kept::{Item, Standing};
use crate::format::set::{Entry, EntryKind};
use crate::format::sidecar::ROW_LEN;
use crate::io::medium::{Absence, Purpose};
use crate::parity::likeness::holds_other_content;
use crate::ranges::{RangeSet, difference};
use crate::rewrite::mend::is_half_mended;
use crate::rewrite::target::Target;
use crate::sidecar::Undone;
use crate::sys::times;
use crate::verdict::{Comparison, Ctime, Difference, Evidence, Mtime};
use crate::{Error, Options};

/// What knows how the file should be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Witness {
    Index(OldId),
    /// The item at this place in the shelf's list.
    Shelf(usize),
}

#[derive(Clone)]
pub(super) struct Finding {
    pub witness: Witness,
    /// Where it is, or should be.
    pub path: Vec<u8>,
    /// As it was protected.
    pub entry: Entry,
    /// The owner of the nearest folder above it that was not open to everyone.
    pub guardian: Option<u32>,
    pub is_mendable: bool,
    /// `None` if it is lost, or only its state was asked for.
    pub right: Option<Right>,
    /// `None` if it is gone.
    pub present: Option<Present>,
}

/// What is in the place of a file that differs.
#[derive(Clone)]
pub(super) struct Present {
    pub found: FoundId,
    pub damage: Damage,
    pub evidence: Evidence,
    /// The journal of an interrupted repair that explains all that is wrong.
    pub interrupted: Option<Journal>,
}

/// The evidence for something that is clearly another file.
pub(super) const REPLACED: Evidence = Evidence {
    difference: Difference::Rewritten,
    has_content_after: false,
    is_mendable: false,
    mtime: Mtime::New,
    ctime: Ctime::Moved,
    has_writer: false,
    is_half_mended: false,
    is_trusted: true,
};

/// The evidence for a file that is whole, and has grown.
pub(super) const APPENDED: Evidence = Evidence {
    difference: Difference::Appended,
    has_content_after: true,
    is_mendable: true,
    ..REPLACED
};

impl Finding {
    /// For an old entry, of which nothing has been got back.
    pub fn of_indexed(census: &Census, id: OldId) -> Self {
        let old = census.old();
        let guardian =
            old.lineage(id).skip(1).map(|above| &old[above]).find(|folder| !folder.is_public());
        Self {
            witness: Witness::Index(id),
            path: census.path(id),
            entry: old[id].clone(),
            guardian: guardian.map(|folder| folder.owner),
            is_mendable: old[id].len == 0,
            right: None,
            present: None,
        }
    }

    fn of_kept(place: usize, item: &Item) -> Self {
        Self {
            witness: Witness::Shelf(place),
            path: item.path.clone(),
            entry: item.entry.clone(),
            guardian: item.guardian,
            is_mendable: item.entry.len == 0,
            right: None,
            present: None,
        }
    }

    pub fn indexed(&self) -> Option<OldId> {
        match self.witness {
            Witness::Index(id) => Some(id),
            Witness::Shelf(_) => None,
        }
    }

    /// With all of its `content`, from elsewhere.
    pub fn with_content(self, content: Content) -> Self {
        let rows = std::iter::once(0..self.entry.len.div_ceil(ROW_LEN as u64)).collect();
        Self { is_mendable: true, right: Some(Right { content, rows }), ..self }
    }
}

/// For each entry that has lost its content, a twin that has not. A file that has just been excluded stands in
/// for itself, since the walk has passed it over.
pub(super) fn twins(census: &Census) -> StandIns {
    let old = census.old();
    let is_gone = |&id: &OldId| {
        old[id].has_content() && matches!(census.state(id), State::Missing | State::Replaced)
    };
    let whole = census.whole_files(old.ids().filter(is_gone).map(|id| old[id].version()));
    let twin = |id| Some((id, census.disk().path(*whole.get(&old[id].version())?)));
    let twins = old.ids().filter(is_gone).filter_map(twin);
    let excluded = census
        .in_state(State::Dropped)
        .filter(|&id| old[id].has_content())
        .map(|id| (id, old.path(id)));
    twins.chain(excluded).map(|(id, path)| (id, Content::of_file(census.root(), path))).collect()
}

impl Set {
    /// Decodes the old entries with these sorted `ids`. It also returns the share of its parity that
    /// the worst table needed. Without a `spool`, it only learns what could be had back.
    pub fn find_indexed(
        &self,
        census: &Census,
        ids: &[OldId],
        spool: Option<&Arc<Spool>>,
        purpose: Purpose,
        options: &Options,
    ) -> Result<(Vec<Finding>, f64), Error> {
        if ids.is_empty() {
            return Ok((Vec::new(), 0.0));
        }
        let stand_ins = &twins(census);
        let (copied, decoded): (Vec<_>, Vec<_>) =
            ids.iter().partition(|id| stand_ins.contains_key(id));
        let store = &volumes::open(&self.home, &self.stored, purpose, options)?;
        let recovery =
            Decoding { census, store, stand_ins, spool, purpose }.recover(&decoded, options)?;
        let mut findings = self.findings_of(census, &recovery, options)?;
        for id in copied {
            findings.push(Finding::of_indexed(census, id).with_content(stand_ins[&id].clone()));
        }
        Ok((findings, recovery.load))
    }

    /// What `recovery` has learnt of its files.
    pub fn findings_of(
        &self,
        census: &Census,
        recovery: &Recovery,
        options: &Options,
    ) -> Result<Vec<Finding>, Error> {
        let old = census.old();
        let lost = || recovery.lost().filter(|&id| old[id].has_content());
        // One that is lost may have a twin that is whole, or that could be mended.
        let whole = census.whole_files(lost().map(|id| old[id].version()));
        let mended =
            recovery.ids().filter(|&id| !recovery.damage(id).is_lost && old[id].has_content());
        let mended: BTreeMap<_, _> = mended.map(|id| (old[id].version(), id)).collect();
        let mut findings = Vec::new();
        for id in recovery.ids() {
            let damage = recovery.damage(id);
            let mut finding = Finding {
                is_mendable: !damage.is_lost,
                right: recovery.right(census, id),
                ..Finding::of_indexed(census, id)
            };
            let version = old[id].version();
            let mut damage = damage.clone();
            if let Some(&found) = whole
                .get(&version)
                .filter(|&&found| damage.is_lost && Some(found) != census.source(id))
            {
                finding = finding
                    .with_content(Content::of_file(census.root(), census.disk().path(found)));
            } else if let Some(&twin) = mended.get(&version).filter(|_| damage.is_lost) {
                finding.is_mendable = true;
                finding = recovery
                    .right(census, twin)
                    .into_iter()
                    .fold(finding, |finding, right| finding.with_content(right.content));
            }
            if damage.is_lost && finding.is_mendable {
                damage.wrong.insert(0..version.len);
            }
            if let Some(found) = census.source(id).filter(|_| census.state(id) != State::Replaced) {
                finding.present = Some(self.gather(census, &finding, found, damage, options)?);
            }
            findings.push(finding);
        }
        Ok(findings)
    }

    /// Whether the set expects `item` in its folder. A deleted file that has come back with its length
    /// and mtime is checked against what was kept.
    pub fn expects(&self, census: &Census, owners: &Owners, item: &Item) -> bool {
        let has_returned = || {
            let found = census.find(&item.path).filter(|&found| owners[found].is_none());
            found.is_some_and(|found| has_come_back(&item.entry, &census.disk()[found]))
        };
        item.standing.is_wanted() || item.standing == Standing::Deleted && has_returned()
    }

    /// The items at these places in the list that are not in the folder as they were kept.
    pub fn find_kept(
        &self,
        census: &Census,
        places: impl Iterator<Item = usize>,
        purpose: Purpose,
        options: &Options,
    ) -> Result<Vec<Finding>, Error> {
        let items = &self.shelf.list.items;
        let mut findings: Vec<_> =
            places.map(|place| Finding::of_kept(place, &items[place])).collect();
        self.drop_returned(census, &mut findings, purpose, options)?;
        let versions = findings
            .iter()
            .filter(|finding| finding.entry.len > 0)
            .map(|finding| finding.entry.version());
        let retrieved = self.retrieve(census, &versions.collect(), options)?;
        let complete = |mut finding: Finding| {
            let content = match finding.entry.len {
                0 => Some(Content::empty()),
                _ => retrieved.get(&finding.entry.version()).cloned(),
            };
            finding = content.into_iter().fold(finding, Finding::with_content);
            let Some(found) = census.find(&finding.path) else { return Ok(finding) };
            let damage = self.compare(&mut finding, purpose, options)?;
            finding.present = Some(self.gather(census, &finding, found, damage, options)?);
            Ok(finding)
        };
        findings.into_iter().map(complete).collect()
    }

    fn drop_returned(
        &self,
        census: &Census,
        findings: &mut Vec<Finding>,
        purpose: Purpose,
        options: &Options,
    ) -> Result<(), Error> {
        let namesake = |finding: &Finding| {
            let found = census.find(&finding.path)?;
            let now = &census.disk()[found];
            let kept = &finding.entry;
            ((now.kind, now.len, now.target()) == (kept.kind, kept.len, kept.target()))
                .then_some((found, now.len))
        };
        let files: Vec<_> = findings.iter().filter_map(namesake).collect();
        let mut readings = census.readings(&files, purpose, options)?.into_iter();
        findings.retain(|finding| {
            let reading = namesake(finding).and_then(|_| readings.next());
            !matches!(reading, Some(Reading::Whole(found)) if found == finding.entry.fingerprint)
        });
        Ok(())
    }

    /// Compares a file with the right content that was kept of it, and narrows the rows to be written.
    fn compare(
        &self,
        finding: &mut Finding,
        purpose: Purpose,
        options: &Options,
    ) -> Result<Damage, Error> {
        const CHUNK_LEN: usize = 1 << 20;
        let len = finding.entry.len;
        let target = self.root.target(&finding.path, options, purpose);
        let (Some(right), Ok(target)) = (&mut finding.right, target) else {
            return Ok(Damage::total(len));
        };
        let mut medium = target.medium.clone();
        let mut damage = Damage::default();
        let mut rows = RangeSet::new(usize::MAX);
        let mut found = Vec::new();
        let mut kept = Vec::new();
        for start in (0..len).step_by(CHUNK_LEN) {
            options.progress.check()?;
            let chunk_len = (len - start).min(CHUNK_LEN as u64) as usize;
            found.resize(chunk_len, 0);
            kept.resize(chunk_len, 0);
            let mut absent = Vec::<(Range<usize>, Absence)>::new();
            medium
                .read_around(&mut found, start as i64, |part, why| absent.push((part, why)))
                .map_err(Error::Read)?;
            right.content.read(&mut kept, start).map_err(Error::ReadSidecar)?;
            let mut note = |part: Range<u64>| {
                rows.insert(part.start / ROW_LEN as u64..part.end.div_ceil(ROW_LEN as u64));
                damage.wrong.insert(part);
            };
            for (part, _) in absent {
                found[part.clone()].copy_from_slice(&kept[part.clone()]);
                note(start + part.start as u64..start + part.end as u64);
            }
            let pairs =
                (start..).step_by(ROW_LEN).zip(found.chunks(ROW_LEN).zip(kept.chunks(ROW_LEN)));
            for (at, (found, kept)) in pairs.filter(|(_, (found, kept))| found != kept) {
                let wrong = difference(found, kept);
                note(at + wrong.start as u64..at + wrong.end as u64);
                damage.is_altered = true;
                damage.is_overwritten |= holds_other_content(found, kept);
            }
        }
        right.rows = rows.into_sorted();
        Ok(damage)
    }

    /// Gathers the evidence on `found`, which is in the place of what `finding` is about.
    fn gather(
        &self,
        census: &Census,
        finding: &Finding,
        found: FoundId,
        damage: Damage,
        options: &Options,
    ) -> Result<Present, Error> {
        let seen = &census.disk()[found];
        let mut present = Present { found, damage, evidence: REPLACED, interrupted: None };
        present.evidence.is_mendable = finding.is_mendable;
        if (seen.kind, finding.entry.kind) != (EntryKind::File, EntryKind::File) {
            return Ok(present);
        }
        let target = match self.root.target(&finding.path, options, Purpose::Decode) {
            Ok(target) if is_as_seen(seen, &target.metadata) => target,
            // A program is at work on it, and what was read of it says nothing.
            _ => {
                let evidence = Evidence {
                    difference: Difference::Decayed,
                    has_writer: true,
                    ..present.evidence
                };
                return Ok(Present { evidence, ..present });
            }
        };
        if census.has_journal(&finding.path) {
            let journal = history::journal(&self.home, &finding.path, &finding.entry).read(&target);
            let wrong = present.damage.wrong.clone().into_sorted();
            let journal = journal.map_err(Error::ReadSidecar)?.map(|(journal, _)| journal);
            present.interrupted = journal.filter(|journal| journal.explains(&wrong, seen.len));
        }
        present.evidence = self.evidence(census, finding, &present, &target, options)?;
        Ok(present)
    }

    fn evidence(
        &self,
        census: &Census,
        finding: &Finding,
        present: &Present,
        target: &Target,
        options: &Options,
    ) -> Result<Evidence, Error> {
        let Finding { entry, .. } = finding;
        let Present { damage, interrupted, .. } = present;
        let has_content_after = target.has_content_after(entry.len)?;
        let has_slipped = damage.is_overwritten || damage.shifts.is_some();
        let is_near = target.len().abs_diff(entry.len) <= entry.len / 64;
        let is_shifted = is_near && damage.shifts.is_some()
            || has_slipped && census.likeness(entry, present.found) == Likeness::Shifted;
        let difference = Difference::from(Comparison {
            is_prefix_whole: damage.wrong.clone().into_sorted().is_empty()
                && target.len() > entry.len,
            has_content_after,
            has_same_len: target.len() == entry.len,
            is_shifted,
            is_altered: damage.is_altered,
            is_overwritten: has_slipped,
            is_unrelated: false,
            is_interrupted: interrupted.is_some(),
        });
        // Only a few samples say that a file under another name is this one.
        let has_moved = matches!(finding.witness, Witness::Index(id) if census.has_moved(id));
        let may_be_another = has_moved
            && difference == Difference::Overwritten
            && target.metadata.changed != entry.changed;
        let has_its_time = entry.modified.matches(target.time()) && !may_be_another;
        let ctime = if !times::has_true_ctime(target.file()) {
            Ctime::NoProof
        } else if target.metadata.changed == entry.changed {
            Ctime::Unmoved
        } else {
            Ctime::Moved
        };
        Ok(Evidence {
            difference,
            has_content_after,
            is_mendable: finding.is_mendable,
            mtime: if has_its_time || interrupted.is_some() { Mtime::Same } else { Mtime::New },
            ctime,
            has_writer: target.has_writer(),
            is_half_mended: interrupted.is_some()
                && self.is_half_mended(&finding.path, target, options)?,
            is_trusted: self.trust(entry, target).map_err(Error::Read)?.is_obeyed,
        })
    }

    fn is_half_mended(
        &self,
        path: &[u8],
        target: &Target,
        options: &Options,
    ) -> Result<bool, Error> {
        let steps = history::steps(&self.home).map_err(Error::ReadSidecar)?;
        let Some(latest) = steps.iter().rfind(|step| step.kind == Undone::Repair) else {
            return Ok(false);
        };
        is_half_mended(target, &latest.history(path).map_err(Error::ReadSidecar)?, options)
    }
}

/// Whether `found` has the length and mtime of a file that was `kept`, and so is meant to be that file.
pub(super) fn has_come_back(kept: &Entry, found: &Entry) -> bool {
    kept.has_content() && found.len == kept.len && kept.modified.matches(found.modified)
}
