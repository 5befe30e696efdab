//! `darn repair --join`.

use std::io::Write;
use std::path::PathBuf;

use darn::Options;

use crate::common::Common;
use crate::failure::{Exit, Failure, stdout};
use crate::progress;
use crate::source::name_of_pieces;
use crate::summary::{self, Findings};

/// Mends the shards at `paths`, and makes the missing ones.
pub fn run(paths: &[PathBuf], options: &Options, common: &Common) -> Result<Exit, Failure> {
    let name = name_of_pieces(paths);
    let len = paths.iter().filter_map(|path| path.metadata().ok()).map(|found| found.len()).sum();
    let outcome = progress::with_bar(common, &name, Some(len), options, |options| {
        darn::heal_shards(paths, options)
    });
    let findings = Findings::of(outcome, &name, &name, true)?;
    findings.tell_unused(paths, common);
    if common.json {
        summary::print_json(&findings.json(), false)?;
    } else if findings.is_lost() {
        return Err(Failure::new(Exit::Lost, findings.line()));
    } else if !common.quiet {
        writeln!(stdout(), "{}", findings.line())?;
    }
    Ok(if findings.is_lost() { Exit::Lost } else { Exit::Success })
}
