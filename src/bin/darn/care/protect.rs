//! `darn protect`.

use std::path::PathBuf;
use std::time::Duration;

use darn::care::{Job, Protect};

use super::tree::{Run, Tree};
use crate::common::Common;
use crate::failure::{Exit, Failure};
use crate::units;

const AFTER_HELP: &str = "\
A sidecar that is up to date is kept. One whose file has been edited since is replaced.
If the change could be rot, the old one is kept for `darn undo`.
A set puts aside what was deleted or edited, and keeps it for 30 days.

Examples:
  darn protect film.mkv                       writes film.mkv.dpar
  darn protect --exclude '*.tmp' photos       one set, from which lost files come back
  darn protect photos --only 2019/dog.jpg     takes in or settles just that file
  darn protect /media/dvd --parity dvd.parity
  darn protect -r --overhead 25% films        a sidecar for each file";

/// Leave FILE as it is, and write its parity to FILE.dpar; for a folder, keep one set in FOLDER/.dpar
#[derive(clap::Args, Debug)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    #[command(flatten)]
    tree: Tree,

    /// The size of the parity, from 4% to 400% of the data [default: 13%]
    #[arg(long, value_name = "PERCENT", value_parser = units::parse_percent)]
    overhead: Option<f64>,

    /// Leave out of a set what matches: a name, or with a `/` a path. The set remembers it
    #[arg(long, value_name = "GLOB", conflicts_with = "recursive")]
    exclude: Vec<String>,

    /// In a set, take in or settle just this file or subfolder
    #[arg(long, value_name = "PATH", conflicts_with_all = ["recursive", "exclude", "overhead"])]
    only: Vec<PathBuf>,

    /// How long a set keeps deleted files and the old content of edited ones, such as 90d, or 0.
    /// The set remembers it [default: 30d]
    #[arg(long, value_name = "TIME", value_parser = units::parse_age)]
    keep: Option<Duration>,
}

pub fn run(
    Args { tree, overhead, exclude, only, keep }: Args,
    common: &Common,
) -> Result<Exit, Failure> {
    if !tree.has_names() {
        return Err(Failure::refused(
            "protect needs the name of a file; for a pipe, use `darn encode`",
        ));
    }
    if !exclude.is_empty() && !tree.files.iter().any(|path| path.is_dir()) {
        return Err(Failure::refused("--exclude is for the set of a folder"));
    }
    let mut request = Protect::default();
    request.overhead = overhead;
    request.exclude = exclude;
    request.only = only;
    request.keep = keep;
    request.force = common.force;
    tree.for_each(Run::new(Job::Protect, &tree, common)?, |subject| subject.protect(&request))
}
