//! Finding the set that a file or a subfolder lies in.

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use super::subject::Form;
use crate::Options;
use crate::io::place::Folder;
use crate::set::{self, Presence};
use crate::sys::stat::Look;
use crate::sys::users;

/// A part of a set.
#[derive(Clone, Debug)]
pub(super) struct Member {
    pub top: Folder,
    /// Its path in the set.
    within: PathBuf,
}

impl Member {
    /// The nearest set that holds `path`, or would take it in. The path need not exist.
    pub fn around(path: &Path, options: &Options) -> Option<Self> {
        if options.parity.is_some() {
            return None;
        }
        let resolved = resolve(path)?;
        let owner = resolved.ancestors().find_map(|above| above.stat_itself().ok())?.owner;
        let is_there = resolved.stat_itself().is_ok();
        resolved.ancestors().skip(1).filter(|above| set::exists(above, options)).find_map(|above| {
            let within = resolved.strip_prefix(above).ok()?;
            let top = Folder::named(as_typed(path, within, above).unwrap_or(above)).ok()?;
            let is_member = speaks_for(&top, owner, options)
                && match set::info::relation(&top, &set::within(within)?, options) {
                    Ok(set::info::Relation::Known) | Err(_) => true,
                    Ok(set::info::Relation::New) => is_there,
                    Ok(set::info::Relation::Excluded) => false,
                };
            is_member.then(|| Self { top, within: within.into() })
        })
    }

    /// Has a call on the set act on this part alone.
    pub fn narrow(&self, options: &mut Options) {
        let named = options.only.iter().map(|path| self.within.join(path)).collect::<Vec<_>>();
        options.only = if named.is_empty() { vec![self.within.clone()] } else { named };
    }

    pub fn into_form<'a>(self) -> (Cow<'a, Path>, Form) {
        (self.top.path().to_owned().into(), Form::Member(self))
    }
}

/// Whether the set of `top` stands for the files of `owner` in it. Anyone can put a `.dpar` in a shared
/// folder, and must not thereby take over the care of what others keep there.
pub(super) fn speaks_for(top: &Folder, owner: u32, options: &Options) -> bool {
    let keeper = top.at(set::USUAL_NAME).stat().map(|home| home.owner);
    let is_host = |keeper| top.dir().stat().is_ok_and(|top| top.owner == keeper);
    set::presence(top, options) == Presence::There
        && keeper
            .is_ok_and(|keeper| keeper == owner || users::is_trusted(keeper) || is_host(keeper))
}

/// `path` from the top, through no symbolic link but perhaps its last name.
fn resolve(path: &Path) -> Option<PathBuf> {
    let absolute = std::path::absolute(path).ok()?;
    let skipped = usize::from(!absolute.is_dir());
    absolute.ancestors().skip(skipped).find_map(|above| {
        let rest = absolute.strip_prefix(above).ok()?;
        Some(above.canonicalize().ok()?.components().chain(rest.components()).collect())
    })
}

/// The start of `path` that leads to the set's folder, `top`, if it has one.
fn as_typed<'a>(path: &'a Path, within: &Path, top: &Path) -> Option<&'a Path> {
    let start = path.ancestors().nth(within.components().count())?;
    let start = if start.as_os_str().is_empty() { Path::new(".") } else { start };
    (start.canonicalize().ok()? == top).then_some(start)
}
