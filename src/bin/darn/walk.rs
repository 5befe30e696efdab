//! Going through files and folders, with one summary.

use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use darn::internal::{for_each, sidecar_owner};
use darn::sidecar;
use walkdir::WalkDir;

use crate::common::{Common, Elsewhere};
use crate::failure::{Exit, Failure, stdout, tell};
use crate::{summary, units};

#[derive(clap::Args, Debug, Default)]
pub struct Tree {
    /// Files, and folders that are or are to be sets
    #[arg(value_name = "FILE")]
    pub files: Vec<PathBuf>,

    /// Go through folders for files with sidecars, without following symbolic links
    #[arg(short, long)]
    pub recursive: bool,

    #[command(flatten)]
    pub elsewhere: Elsewhere,

    /// Whether a folder that has a set is taken as that, even on the way through others.
    #[arg(skip)]
    pub finds_sets: bool,
}

/// A file to work on.
pub struct Entry<'a> {
    pub path: &'a Path,
    pub name: String,
    pub origin: Origin,
}

/// How a file came to be worked on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Named,
    /// It is in a folder.
    Found,
    /// A symbolic link in a folder, with a sidecar. It is only ever checked, since whoever made it
    /// could have it lead anywhere.
    Link,
    /// Its sidecar is in a folder, and it is not.
    Orphan,
    /// It is a folder, to be taken as one set.
    Set,
}

/// What a walk has come upon.
enum Step {
    Work(Origin),
    Skip(&'static str),
    Unlisted(io::Error),
}

/// What became of a file.
pub struct Done {
    pub exit: Exit,
    /// The word that the summary counts it under.
    pub status: &'static str,
}

impl Entry<'_> {
    pub fn was_named(&self) -> bool {
        self.origin == Origin::Named
    }

    pub fn is_named_like_a_stream(&self) -> bool {
        self.path.extension().is_some_and(|ending| ending == "darn")
    }

    /// Names a file that nothing is done to, with `-v` and in JSON.
    pub fn pass_over(
        &self,
        status: &'static str,
        reason: &str,
        common: &Common,
    ) -> Result<Done, Failure> {
        if common.json {
            summary::print_json(
                &summary::json(&self.name, status, &serde_json::json!({ "reason": reason })),
                false,
            )?;
        } else if common.verbose {
            writeln!(stdout(), "{}: passed over: {reason}", self.name)?;
        }
        Ok(Done { exit: Exit::Success, status })
    }
}

/// Whether there is anything under the name of `file`'s sidecar. If that cannot be told, using the
/// sidecar will say why.
pub fn has_sidecar(file: &Path) -> bool {
    use ErrorKind::{NotADirectory, NotFound};
    !sidecar::path_of(file)
        .symlink_metadata()
        .is_err_and(|error| matches!(error.kind(), NotFound | NotADirectory))
}

impl Tree {
    pub fn has_many(&self) -> bool {
        self.recursive || self.files.len() > 1
    }

    /// Runs `work` on each file, going on past failures, and ends with the worst. Darn's own files in a
    /// folder are not work.
    pub fn for_each(
        &self,
        common: &Common,
        mut work: impl FnMut(Entry) -> Result<Option<Done>, Failure>,
    ) -> Result<Exit, Failure> {
        self.for_each_ahead(common, 1, |_| None::<()>, |entry, _| work(entry))
    }

    /// The same, for files in folders `at_once`. First several threads run `prepare` on them, which must change
    /// and print nothing.
    pub fn for_each_ahead<T: Send>(
        &self,
        common: &Common,
        at_once: usize,
        prepare: impl Fn(&Path) -> Option<T> + Sync,
        mut work: impl FnMut(Entry, Option<T>) -> Result<Option<Done>, Failure>,
    ) -> Result<Exit, Failure> {
        let mut tally = Tally { common, worst: Exit::Success, counts: Vec::new(), sets: 0 };
        let mut threads = vec![(); common.threads().min(32)];
        for operand in &self.files {
            let is_folder = operand.is_dir();
            if !(is_folder && self.recursive) || self.finds_sets && has_set(operand, common) {
                let (name, origin) =
                    (units::name(operand), if is_folder { Origin::Set } else { Origin::Named });
                tally
                    .add(&name, work(Entry { path: operand, name: name.clone(), origin }, None))?;
                continue;
            }
            let mut walk = self.walk(operand, common).map(|(path, step)| (path, step, None));
            while let steps @ [_, ..] = &mut walk.by_ref().take(at_once).collect::<Vec<_>>()[..] {
                for_each(&mut threads, steps.iter_mut(), |(), (path, step, prepared)| {
                    *prepared =
                        matches!(step, Step::Work(Origin::Found)).then(|| prepare(path)).flatten();
                });
                for (path, step, prepared) in steps {
                    let name = units::name(path);
                    let entry = |origin| Entry { path, name: name.clone(), origin };
                    let result = match step {
                        Step::Work(origin) => work(entry(*origin), prepared.take()),
                        Step::Skip(reason) => Ok(entry(Origin::Found)
                            .pass_over("skipped", reason, common)
                            .map(|_| None)?),
                        Step::Unlisted(cause) => {
                            Err(Failure::io(format_args!("{name}: cannot list"), cause))
                        }
                    };
                    tally.add(&name, result)?;
                }
            }
        }
        if self.has_many()
            && !common.quiet
            && !common.json
            && (tally.sets == 0 || !tally.counts.is_empty())
        {
            writeln!(stdout(), "{}", tally.summary())?;
        }
        Ok(tally.worst)
    }

    fn walk(&self, folder: &Path, common: &Common) -> impl Iterator<Item = (PathBuf, Step)> {
        // In one folder, paths are in the order of their names, and need not be taken apart.
        let mut walk = WalkDir::new(folder)
            .min_depth(1)
            .sort_by(|a, b| a.path().as_os_str().cmp(b.path().as_os_str()))
            .into_iter();
        std::iter::from_fn(move || {
            loop {
                let found = match walk.next()? {
                    Ok(found) => found,
                    Err(error) => {
                        let path = error.path().unwrap_or(folder).to_owned();
                        return Some((
                            path,
                            Step::Unlisted(
                                error.into_io_error().unwrap_or_else(|| ErrorKind::Other.into()),
                            ),
                        ));
                    }
                };
                let (path, kind) = (found.path(), found.file_type());
                let is_gone = |file: &PathBuf| {
                    file.symlink_metadata().is_err_and(|error| error.kind() == ErrorKind::NotFound)
                };
                let step = match sidecar_owner(path).filter(is_gone) {
                    _ if kind.is_dir() && found.file_name() == ".dpar" => {
                        walk.skip_current_dir();
                        continue;
                    }
                    _ if kind.is_dir() && self.finds_sets && has_set(path, common) => {
                        walk.skip_current_dir();
                        Step::Work(Origin::Set)
                    }
                    _ if kind.is_dir() => continue,
                    Some(file) if kind.is_file() => {
                        return Some((file, Step::Work(Origin::Orphan)));
                    }
                    _ if sidecar::is_own(path) => continue,
                    _ if kind.is_file() => Step::Work(Origin::Found),
                    _ if kind.is_symlink() && has_sidecar(path) => Step::Work(Origin::Link),
                    _ => Step::Skip(if kind.is_symlink() { A_LINK } else { "not a regular file" }),
                };
                return Some((found.into_path(), step));
            }
        })
    }
}

pub fn has_set(folder: &Path, common: &Common) -> bool {
    common.parity.is_some() || darn::set::exists(folder, &common.options())
}

pub const SET: &str = "set";
pub const A_LINK: &str = "a symbolic link";

struct Tally<'a> {
    common: &'a Common,
    worst: Exit,
    counts: Vec<(&'static str, u64)>,
    /// Each has said its own summary.
    sets: u64,
}

impl Tally<'_> {
    /// `None` is a file that the command has nothing to do with.
    fn add(&mut self, name: &str, result: Result<Option<Done>, Failure>) -> Result<(), Failure> {
        let Done { exit, status } = match result {
            Ok(None) => return Ok(()),
            Ok(Some(Done { exit, status: SET })) => {
                (self.worst, self.sets) = (self.worst.max(exit), self.sets + 1);
                return Ok(());
            }
            Ok(Some(done)) => done,
            Err(failure) if failure.closed_pipe => return Err(failure),
            Err(Failure { exit, message, .. }) => {
                tell(&message);
                if self.common.json {
                    summary::print_json(
                        &summary::json(name, "failed", &serde_json::json!({ "error": message })),
                        false,
                    )?;
                }
                Done { exit, status: "failed" }
            }
        };
        self.worst = self.worst.max(exit);
        match self.counts.iter_mut().find(|(known, _)| *known == status) {
            Some((_, count)) => *count += 1,
            None => self.counts.push((status, 1)),
        }
        Ok(())
    }

    fn summary(&self) -> String {
        let files = units::count(self.counts.iter().map(|(_, count)| count).sum(), "file");
        let parts: Vec<_> = self
            .counts
            .iter()
            .map(|(status, count)| format!("{count} {}", status.replace('_', " ")))
            .collect();
        format!("{files}{}{}", if parts.is_empty() { "" } else { ": " }, parts.join(", "))
    }
}
