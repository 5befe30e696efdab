//! The files that hold kept bytes. Each has a sidecar, so that what is put aside is still protected.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Write};
use std::ops::Range;
use std::sync::Arc;

use super::{ListState, Shelf};
use crate::format::Fingerprint;
use crate::format::set::Version;
use crate::format::set::kept::{Packed, Storage};
use crate::io::device::{Device, ReadAt};
use crate::io::disk;
use crate::io::medium::{Medium, Purpose};
use crate::io::place::{Folder, Place};
use crate::io::staged::Commit;
use crate::set::content::Content;
use crate::set::home::Home;
use crate::set::keeper::Keeper;
use crate::set::volumes::open_own;
use crate::sidecar::pair::Pair;
use crate::sidecar::{protect, repair, undo};
use crate::{Error, IoMode, Options, Phase, StagedFile};

pub(super) const PREFIX: &str = "content-";

const CHUNK_LEN: u64 = 1 << 20;

/// Some ranges of a version, to be put in a pack.
pub(in crate::set) struct NewContent {
    pub version: Version,
    pub content: Content,
    pub ranges: Vec<Range<u64>>,
    pub base: Option<Version>,
}

impl NewContent {
    pub fn whole(version: Version, content: Content) -> Self {
        Self { version, content, ranges: std::iter::once(0..version.len).collect(), base: None }
    }

    fn write_to(&self, output: &mut impl Write, options: &Options) -> Result<Fingerprint, Error> {
        let mut fingerprint = Fingerprint::default();
        let mut chunk = Vec::new();
        for range in &self.ranges {
            for at in range.clone().step_by(CHUNK_LEN as usize) {
                options.progress.check()?;
                chunk.resize((range.end - at).min(CHUNK_LEN) as usize, 0);
                self.content.read(&mut chunk, at).map_err(Error::Read)?;
                fingerprint += Fingerprint::of_rows(at, &chunk);
                output.write_all(&chunk).map_err(Error::Write)?;
                options.progress.tell_watcher(chunk.len() as u64);
            }
        }
        Ok(fingerprint)
    }
}

pub(super) fn place(folder: &Folder, pack: u64) -> Place {
    folder.at(format!("{PREFIX}{pack}"))
}

/// The options for a pack's sidecar, whatever the set's are.
fn for_sidecar(options: &Options) -> Options {
    let mut own = Options::new().backend(options.backend).cached(options.cached).force(true);
    own.progress = options.progress.muted();
    own.locking = options.locking.clone();
    own.threads(options.workers())
}

/// Whether the bytes that are copied into a pack are known to be right, or are copied as they are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    ByFingerprint,
    None,
}

impl Shelf {
    pub(super) fn packed(&self, version: Version) -> Option<&Packed> {
        match self.list.stores.get(&version)? {
            Storage::Packed(packed) => Some(packed),
            Storage::Generation(_) => None,
        }
    }

    /// Whether a pack has every byte of `version`.
    pub fn has_whole(&self, version: Version) -> bool {
        self.packed(version).is_some_and(|packed| packed.base.is_none())
    }

    /// Whether packs have all of `version`, but for a base that `is_at_hand`.
    pub fn has_packed(&self, version: Version, is_at_hand: impl Fn(Version) -> bool) -> bool {
        let (layers, rest) = self.layers(version, |base| base != version && is_at_hand(base));
        !layers.is_empty() && rest.is_none_or(|rest| rest != version && is_at_hand(rest))
    }

    /// What the packs have of `version`, the topmost first, and the version that lies under it all, if
    /// any. It goes no deeper than one that `is_at_hand`.
    pub(super) fn layers(
        &self,
        version: Version,
        is_at_hand: impl Fn(Version) -> bool,
    ) -> (Vec<(Version, &Packed)>, Option<Version>) {
        let mut layers = Vec::new();
        let mut seen = BTreeSet::new();
        let mut next = Some(version);
        while let Some(version) =
            next.filter(|&version| !is_at_hand(version) && seen.insert(version))
        {
            let Some(packed) = self.packed(version) else { break };
            layers.push((version, packed));
            next = packed.base;
        }
        (layers, next)
    }

    /// The packs that the list names.
    pub(super) fn packs(&self) -> BTreeSet<u64> {
        let packed = self.list.stores.keys().filter_map(|&version| self.packed(version));
        packed.filter(|packed| !packed.ranges.is_empty()).map(|packed| packed.pack).collect()
    }

    /// Writes a new pack, and notes it in the list, which is not yet saved.
    pub fn add_pack(
        &mut self,
        home: &Home,
        contents: &[NewContent],
        options: &Options,
    ) -> Result<(), Error> {
        self.write_pack(home, contents, Check::ByFingerprint, options)
    }

    pub(super) fn write_pack(
        &mut self,
        home: &Home,
        contents: &[NewContent],
        check: Check,
        options: &Options,
    ) -> Result<(), Error> {
        if contents.is_empty() {
            return Ok(());
        }
        let folder = self.make_folder(home)?;
        // The list on the disk may still name a pack that this one no longer does.
        let names = folder.names().map_err(Error::Write)?;
        let numbers =
            names.iter().filter_map(|name| name.strip_prefix(PREFIX)?.parse::<u64>().ok());
        let pack = numbers.chain(self.packs()).max().unwrap_or(0).saturating_add(1);
        let mut len = 0;
        let mut stores = Vec::new();
        for NewContent { version, ranges, base, .. } in contents {
            let packed = Packed { pack, offset: len, ranges: ranges.clone(), base: *base };
            len += packed.len();
            stores.push((*version, Storage::Packed(packed)));
        }
        if len > 0 {
            disk::require_room(&folder, len + len / 7).map_err(Error::Write)?;
            self.fill(
                &place(&folder, pack),
                contents,
                check,
                &options.begin(Phase::Protecting, Some(len)),
            )?;
        }
        self.list.stores.extend(stores);
        Ok(())
    }

    fn fill(
        &self,
        place: &Place,
        contents: &[NewContent],
        check: Check,
        options: &Options,
    ) -> Result<(), Error> {
        let staged = StagedFile::create_at(place.clone()).map_err(Error::Write)?;
        let mut output = BufWriter::with_capacity(CHUNK_LEN as usize, staged.file());
        for new in contents {
            let written = new.write_to(&mut output, options)?;
            if check == Check::ByFingerprint
                && new.base.is_none()
                && written != new.version.fingerprint()
            {
                return Err(Error::Changed);
            }
        }
        output.flush().map_err(Error::Write)?;
        drop(output);
        let access = self.access();
        let commit = Commit { access: Some(&access), time_of: None, replace: false, sync: true };
        commit.apply(staged).map_err(Error::Write)?;
        protect::protect(&Pair::beside(place), &for_sidecar(options)).map(drop)
    }

    /// Checks the list and the packs, and returns whether any is damaged.
    pub fn is_damaged(&self, options: &Options) -> Result<bool, Error> {
        Ok(self.state == ListState::Mendable || !self.damaged_packs(options)?.is_empty())
    }

    pub fn lacks_a_pack(&self) -> bool {
        let is_gone = |folder, pack| place(folder, pack).look().is_ok_and(|found| found.is_none());
        self.folder
            .as_ref()
            .is_some_and(|folder| self.packs().into_iter().any(|pack| is_gone(folder, pack)))
    }

    fn damaged_packs(&self, options: &Options) -> Result<Vec<Place>, Error> {
        let Some(folder) = &self.folder else { return Ok(Vec::new()) };
        let options = &for_sidecar(options);
        let mut damaged = Vec::new();
        for place in self.packs().into_iter().map(|pack| place(folder, pack)) {
            // A pack that is gone shows in its items, which are then lost.
            let is_there = open_own(&place, &self.keeper).map_err(Error::ReadSidecar)?.is_some();
            if is_there
                && !repair::verify(&Pair::beside(&place), options)
                    .is_ok_and(|report| report.is_clean())
            {
                options.progress.check()?;
                damaged.push(place);
            }
        }
        Ok(damaged)
    }

    /// Mends the packs and their sidecars. Past the limit, a pack is protected as it is: the fingerprints
    /// of its items still tell which are whole.
    pub fn mend_packs(&self, options: &Options) -> Result<(), Error> {
        for place in self.damaged_packs(options)? {
            let pair = Pair::beside(&place);
            let options = &for_sidecar(options);
            match repair::repair(&pair, options) {
                Err(Error::Lost(_) | Error::NotSidecar) => _ = protect::protect(&pair, options)?,
                Err(Error::ReadSidecar(error)) if error.kind() == io::ErrorKind::NotFound => {
                    protect::protect(&pair, options)?;
                }
                mended => _ = mended?,
            }
            undo::forget(&pair, None, options)?;
        }
        Ok(())
    }

    /// The packs as they lie on the disk.
    pub(super) fn sources(&self) -> Sources {
        Sources { folder: self.folder.clone(), keeper: self.keeper, mended: BTreeMap::new() }
    }

    /// The same, with mended copies in a temporary folder in place of those that are damaged.
    pub(super) fn mended_sources(&self, options: &Options) -> Result<Sources, Error> {
        let mut sources = self.sources();
        for place in self.damaged_packs(options)? {
            let temporary = tempfile::tempdir().map_err(Error::Write)?;
            let copy = Place::named(&temporary.path().join("pack")).map_err(Error::Write)?;
            let _ = repair::repair_to(&Pair::beside(&place), &copy, &for_sidecar(options));
            if let Ok(file) = copy.open() {
                sources.mended.insert(place.name().into(), Arc::new(Device::new(file)));
            }
        }
        Ok(sources)
    }
}

/// Where packs are read from.
#[derive(Clone)]
pub(super) struct Sources {
    folder: Option<Folder>,
    keeper: Keeper,
    mended: BTreeMap<std::ffi::OsString, Arc<Device>>,
}

impl Sources {
    /// What is absent or unreadable gives zeros, which no fingerprint confirms.
    fn read(&self, pack: u64, into: &mut [u8], offset: u64) -> io::Result<()> {
        let Some(place) = self.folder.as_ref().map(|folder| place(folder, pack)) else {
            return Ok(());
        };
        let device = match self.mended.get(place.name()) {
            Some(mended) => Some(mended.clone()),
            None => open_own(&place, &self.keeper)?.map(|own| Arc::new(Device::new(own.file))),
        };
        let Some(device) = device else {
            into.fill(0);
            return Ok(());
        };
        let len = device.file.metadata()?.len();
        Medium::new(device, len, IoMode::Plain, Purpose::Decode).read_around(
            into,
            offset as i64,
            |_, _| {},
        )
    }

    /// A version, from its `layers` over the content that lies under them.
    pub fn assemble(
        self: &Arc<Self>,
        layers: &[(Version, &Packed)],
        under: Option<(Version, Content)>,
    ) -> Content {
        let layers =
            layers.iter().rev().map(|(version, packed)| (version.len, (*packed).clone())).collect();
        Content::new(Layered { sources: self.clone(), layers, under })
    }
}

struct Layered {
    sources: Arc<Sources>,
    /// Each with its version's length, the lowest first.
    layers: Vec<(u64, Packed)>,
    under: Option<(Version, Content)>,
}

impl ReadAt for Layered {
    fn read_at(&self, into: &mut [u8], offset: u64) -> io::Result<usize> {
        let end = offset + into.len() as u64;
        let within = |at: u64| (at.clamp(offset, end) - offset) as usize;
        match &self.under {
            Some((version, content)) => {
                content.read(into, offset)?;
                into[within(version.len)..].fill(0);
            }
            None => into.fill(0),
        }
        for (len, packed) in &self.layers {
            let mut at = packed.offset;
            for range in &packed.ranges {
                let part = within(range.start)..within(range.end);
                if !part.is_empty() {
                    self.sources.read(
                        packed.pack,
                        &mut into[part],
                        at + offset.saturating_sub(range.start),
                    )?;
                }
                at += range.end - range.start;
            }
            into[within(*len)..].fill(0);
        }
        Ok(into.len())
    }
}
