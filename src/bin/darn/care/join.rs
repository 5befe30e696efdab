//! `darn verify --join` and `darn repair --join`.

use std::io::Write;
use std::path::PathBuf;

use darn::Options;
use darn::care::Job;

use crate::common::Common;
use crate::failure::{Exit, Failure, stdout};
use crate::progress;
use crate::source::name_of_pieces;
use crate::summary::{self, Findings};

/// Checks the shards at `paths` together. A repair mends them, and makes the missing ones.
pub fn run(
    job: Job,
    paths: &[PathBuf],
    options: &Options,
    common: &Common,
) -> Result<Exit, Failure> {
    let options = &options.clone().dry_run(job == Job::Verify);
    let name = name_of_pieces(paths);
    let len = paths.iter().filter_map(|path| path.metadata().ok()).map(|found| found.len()).sum();
    let outcome = progress::with_bar(common, &name, Some(len), options, |options| {
        darn::heal_shards(paths, options)
    });
    let findings = Findings::of(outcome, &name, &name, job == Job::Repair)?;
    findings.tell_unused(paths, common);
    if common.json {
        summary::print_json(&findings.json(), false)?;
    } else if findings.is_lost() {
        return Err(Failure::new(Exit::Lost, findings.line()));
    } else if !common.quiet {
        writeln!(stdout(), "{}", findings.line())?;
    }
    Ok(Exit::of(findings.status, job))
}
