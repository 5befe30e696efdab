//! `darn verify` and `darn repair`.

use std::io::ErrorKind::NotFound;
use std::io::Write;
use std::path::{Path, PathBuf};

use darn::internal::sidecar_owner;
use darn::{Error, Options, sidecar};

use crate::common::Common;
use crate::decode::Media;
use crate::failure::{Exit, Failure, stdout, tell};
use crate::source::{Source, is_dash};
use crate::summary::{self, Findings};
use crate::walk::{self, Done, Entry, Origin, Tree};
use crate::{progress, set, units};

const VERIFY_HELP: &str = "\
A file with a sidecar is checked against it. Any other is taken to be a stream; in a folder,
only if its name ends in .darn.

Exit status: 0 no damage, 4 damaged and repairable, 1 damaged beyond repair.

Examples:
  darn verify backup.darn
  darn verify photos
  darn verify -r films
  darn verify --json film.mkv";

const REPAIR_HELP: &str = "\
What is overwritten or cut off is kept first, and `darn undo` brings it back.

Examples:
  darn repair film.mkv
  darn repair backup.darn
  darn repair photos --only 2019/dog.jpg
  darn repair -r films
  darn repair /media/dvd/film.mkv -o film.mkv
  darn repair --bad-blocks rescue.map disk.img";

/// Check a stream, a file and its sidecar, or the set of a folder, without writing anything
#[derive(clap::Args, Debug)]
#[command(after_help = VERIFY_HELP)]
pub struct VerifyArgs {
    #[command(flatten)]
    tree: Tree,

    #[command(flatten)]
    cache: Cache,

    #[command(flatten)]
    media: Media,
}

impl VerifyArgs {
    pub fn of(files: Vec<PathBuf>, media: Media) -> Self {
        Self { tree: Tree { files, ..Tree::default() }, cache: Cache { cached: false }, media }
    }
}

/// Mend a stream, or FILE and FILE.dpar, where they lie; or mend and restore the files of a set
#[derive(clap::Args, Debug)]
#[command(after_help = REPAIR_HELP)]
pub struct RepairArgs {
    #[command(flatten)]
    tree: Tree,

    /// Write a mended copy here, and change nothing else
    #[arg(short, long, value_name = "OUT", conflicts_with = "recursive")]
    output: Option<PathBuf>,

    /// In a set, mend or restore just this file or subfolder
    #[arg(long, value_name = "PATH", conflicts_with = "recursive")]
    only: Vec<PathBuf>,

    #[command(flatten)]
    cache: Cache,

    #[command(flatten)]
    media: Media,
}

/// Where the bytes are read from.
#[derive(clap::Args, Debug)]
pub struct Cache {
    /// Take what is in the system's cache, which is faster but does not test the medium
    #[arg(long)]
    pub cached: bool,
}

/// The file whose sidecar `path` has or is.
pub fn protected_file(path: &Path, common: &Common) -> Option<PathBuf> {
    if common.parity.is_some() {
        return Some(path.into());
    }
    (!is_dash(path) && walk::has_sidecar(path)).then(|| path.into()).or_else(|| sidecar_owner(path))
}

/// Whether it is a disk with no sidecar, and so with a stream. `--parity` then says where the undo record goes.
fn is_bare_disk(file: &Path, options: &Options, common: &Common) -> bool {
    let is_missing = |error| matches!(error, Error::ReadSidecar(cause) if cause.kind() == NotFound);
    common.parity.is_some()
        && !file.is_file()
        && sidecar::info(file, options).is_err_and(is_missing)
}

fn unprotected(entry: &Entry, common: &Common) -> Result<Option<Done>, Failure> {
    entry.pass_over("unprotected", "it has no sidecar", common).map(Some)
}

pub fn verify(
    VerifyArgs { mut tree, cache, media }: VerifyArgs,
    common: &Common,
) -> Result<Exit, Failure> {
    if tree.files.is_empty() {
        tree.files.push("-".into());
    }
    let common = &common.with(&tree.elsewhere, tree.has_many())?;
    let options = media.apply(common.options().cached(cache.cached), tree.has_many())?;
    // A small file takes more time in system calls than in reading, so threads share those.
    let verify_small = |file: &Path| {
        let is_small = sidecar::path_of(file)
            .symlink_metadata()
            .is_ok_and(|sidecar| sidecar.len() < 256 << 10);
        is_small.then(|| verify_pair(file, &options, common))
    };
    tree.for_each_ahead(common, 1024, verify_small, |entry, early| {
        if let Some(findings) = early {
            return conclude(&findings?, &entry, common).map(Some);
        } else if entry.origin == Origin::Set {
            media.refuse_for_a_set()?;
            return set::run(set::Command::Verify, entry.path, &options, common).map(Some);
        }
        let findings = match protected_file(entry.path, common) {
            Some(file) => verify_pair(&file, &options, common)?,
            None if !entry.was_named() && !entry.is_named_like_a_stream() => {
                return unprotected(&entry, common);
            }
            None => verify_stream(&entry, &options, common)?,
        };
        conclude(&findings, &entry, common).map(Some)
    })
}

pub fn verify_pair(file: &Path, options: &Options, common: &Common) -> Result<Findings, Failure> {
    let outcome =
        progress::on_file(common, file, options, |options| sidecar::verify(file, options));
    Findings::of(outcome, &units::name(file), "", false)?.with_undo_info(file, options)
}

fn verify_stream(entry: &Entry, options: &Options, common: &Common) -> Result<Findings, Failure> {
    let (source, input) = Source::open(entry.path, false)?;
    match progress::with_bar(common, &source.name, source.len(), options, |options| {
        darn::verify(input, options)
    }) {
        Err(Error::NotDarn { .. })
            if source.model().is_some() && !entry.is_named_like_a_stream() =>
        {
            let advice = "`darn protect` makes one, and --search-limit looks further for a stream";
            Err(set::member(entry.path).unwrap_or_else(|| {
                Failure::refused(format_args!(
                    "{}: is not a darn stream and has no sidecar; {advice}",
                    source.name
                ))
            }))
        }
        outcome if source.model().is_some() => {
            Findings::of(outcome, &source.name, "", false)?.with_undo_info(entry.path, options)
        }
        outcome => Findings::of(outcome, &source.name, "", false),
    }
}

pub fn repair(
    RepairArgs { tree, output, only, cache, media }: RepairArgs,
    common: &Common,
) -> Result<Exit, Failure> {
    if tree.files.is_empty() || tree.files.iter().chain(&output).any(|path| is_dash(path)) {
        return Err(Failure::refused(
            "repair needs the names of files; for a pipe, use `darn decode`",
        ));
    }
    if let Some(output) = &output {
        if tree.has_many() {
            return Err(Failure::refused("-o takes one input"));
        }
        if !common.force && output.symlink_metadata().is_ok() {
            return Err(Failure::exists(&units::name(output)));
        }
    }
    let common = &common.with(&tree.elsewhere, tree.has_many())?;
    let options = media.apply(common.options().cached(cache.cached), tree.has_many())?;
    tree.for_each(common, |entry| {
        if entry.origin == Origin::Set {
            media.refuse_for_a_set()?;
            if output.is_some() {
                return Err(Failure::refused("-o takes one file; a set is mended where it is"));
            }
            let options = only.iter().fold(options.clone(), Options::only);
            return set::run(set::Command::Repair, entry.path, &options, common).map(Some);
        }
        if !only.is_empty() {
            return Err(Failure::refused("--only is for the set of a folder"));
        }
        let file = match protected_file(entry.path, common)
            .filter(|file| !is_bare_disk(file, &options, common))
        {
            Some(file) => file,
            None if entry.was_named() || entry.is_named_like_a_stream() => {
                return conclude(
                    &heal(&entry, output.as_deref(), &options, common)?,
                    &entry,
                    common,
                )
                .map(Some);
            }
            None => return unprotected(&entry, common),
        };
        let findings = match &output {
            Some(output) => {
                let outcome = progress::on_file(common, &file, &options, |options| {
                    sidecar::repair_to(&file, output, options)
                });
                Findings::of(outcome, &units::name(&file), &units::name(output), true)?
            }
            None if entry.origin == Origin::Link => verify_pair(&file, &options, common)?,
            None => repair_pair(&file, &options.clone().keep_appended(!entry.was_named()), common)?,
        };
        if entry.origin == Origin::Link && findings.status() == "repairable" {
            tell(format_args!(
                "{}: is a symbolic link, and is mended only if it is named",
                entry.name
            ));
        }
        conclude(&findings, &entry, common).map(Some)
    })
}

/// A file that is not named as a stream may only have one in it, and what is around that is kept.
fn heal(
    entry: &Entry,
    output: Option<&Path>,
    options: &Options,
    common: &Common,
) -> Result<Findings, Failure> {
    let path = entry.path;
    let options =
        options.clone().keep_appended(!entry.was_named() || !entry.is_named_like_a_stream());
    let outcome = progress::on_file(common, path, &options, |options| match output {
        Some(output) => darn::heal_to(path, output, options),
        None => darn::heal(path, options),
    });
    match outcome {
        Err(Error::NotDarn { .. } | Error::Appended) if !entry.is_named_like_a_stream() => {
            Err(set::member(path).unwrap_or_else(|| {
                Failure::refused(format_args!(
                    "{}: has no sidecar; `darn protect` makes one",
                    entry.name
                ))
            }))
        }
        Err(Error::Read(cause))
            if cause.kind() == NotFound
                && let Some(failure) = set::member(path) =>
        {
            Err(Failure { exit: Exit::Io, ..failure })
        }
        outcome => Findings::of(outcome, &entry.name, &units::name(output.unwrap_or(path)), true)?
            .with_undo_info(path, &options),
    }
}

fn repair_pair(file: &Path, options: &Options, common: &Common) -> Result<Findings, Failure> {
    let name = units::name(file);
    // Only a forced repair may go without a record of what a program wrote.
    let before = common
        .force
        .then(|| sidecar::undo_info(file, options))
        .transpose()
        .map_err(|error| Failure::of(error, &name, ""))?;
    let outcome =
        progress::on_file(common, file, options, |options| sidecar::repair(file, options));
    let findings = Findings::of(outcome, &name, &name, true)?.with_undo_info(file, options)?;
    let mending = findings.report.mending;
    let has_written = !findings.is_lost() || mending.rows_rebuilt + mending.bits_corrected > 0;
    let is_kept =
        findings.undo.is_some_and(|now| now.undo_records > before.unwrap_or_default().undo_records);
    if findings.report.sidecar.is_some_and(|pair| pair.maybe_written)
        && has_written
        && is_kept
        && !common.json
    {
        tell(format_args!(
            "{name}: a program may have written what was replaced; `darn undo {}` brings it back",
            common.operand(file)
        ));
    }
    Ok(findings)
}

fn conclude(findings: &Findings, entry: &Entry, common: &Common) -> Result<Done, Failure> {
    let status = findings.status();
    let exit = match status {
        "lost" => Exit::Lost,
        "repairable" => Exit::Repairable,
        _ => Exit::Success,
    };
    if common.json {
        summary::print_json(&findings.json(), false)?;
        return Ok(Done { exit, status });
    }
    if exit == Exit::Lost {
        tell(findings.line());
    } else if !common.quiet
        && (status != "clean" || entry.was_named() || common.verbose || findings.mentions_undo())
    {
        writeln!(stdout(), "{}", findings.line())?;
    }
    if let Some(map) = findings.map().filter(|_| !common.quiet) {
        writeln!(stdout(), "{map}")?;
    }
    Ok(Done { exit, status })
}
