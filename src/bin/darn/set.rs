//! The commands, on the set of a folder.

use std::io::Write;
use std::path::Path;

use darn::set::{self, Entry, SetReport, Status};
use darn::sidecar::Undone;
use darn::{Error, Options};
use serde_json::{Value, json};

use crate::common::Common;
use crate::failure::{Exit, Failure, stdout, tell};
use crate::units::{self, count, size};
use crate::walk::{Done, SET};
use crate::{progress, protect, summary};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Command {
    Protect,
    Verify,
    Repair,
    Scrub { dry_run: bool },
    Undo,
}

pub fn run(
    command: Command,
    folder: &Path,
    options: &Options,
    common: &Common,
) -> Result<Done, Failure> {
    let (name, mut undone) = (units::name(folder), None);
    let outcome = progress::with_bar(common, &name, None, options, |options| match command {
        Command::Protect => set::protect(folder, options),
        Command::Verify => set::verify(folder, options),
        Command::Repair => set::repair(folder, options),
        Command::Scrub { .. } => set::scrub(folder, options),
        Command::Undo => set::undo(folder, options).map(|(step, report)| {
            undone = Some(step);
            report
        }),
    });
    let report = match outcome {
        Err(Error::Incomplete(report)) => *report,
        Err(Error::NoSet) if let Some(failure) = member(folder) => return Err(failure),
        outcome => outcome.map_err(|error| Failure::of(error, &name, &name))?,
    };
    let told = Told { command, folder, report: &report, undone, options, common };
    if common.json {
        summary::print_json(&told.json(&name), false)?
    } else {
        told.print(&name)?
    }
    Ok(Done { exit: told.exit(), status: SET })
}

/// What to say of a `path` with no parity of its own, if a folder around it has a set.
pub fn member(path: &Path) -> Option<Failure> {
    let absolute = std::path::absolute(path).ok()?;
    let around = path.ancestors().skip(1).chain(absolute.ancestors().skip(1));
    let folder = around
        .map(|folder| if folder == Path::new("") { Path::new(".") } else { folder })
        .find(|folder| set::exists(folder, &Options::new()))?;
    let within = absolute.strip_prefix(std::path::absolute(folder).ok()?).ok()?;
    Some(Failure::refused(format_args!(
        "{}: lies in the set of {set}; use `darn verify {set}`, or `darn repair {set} --only {}`",
        units::name(path),
        units::quoted(within),
        set = units::quoted(folder),
    )))
}

/// A report, as one command tells it.
struct Told<'a> {
    command: Command,
    folder: &'a Path,
    report: &'a SetReport,
    undone: Option<Undone>,
    options: &'a Options,
    common: &'a Common,
}

fn word(status: Status) -> String {
    json!(status).as_str().unwrap_or_default().replace('_', " ")
}

impl Told<'_> {
    fn exit_for(&self, status: Status) -> Exit {
        match (status, self.command) {
            (Status::Lost, _) => Exit::Lost,
            (Status::Failed, _) => Exit::Io,
            (Status::Busy, Command::Protect | Command::Repair | Command::Verify) => Exit::Io,
            (Status::InDoubt, Command::Repair) => Exit::Refused,
            (
                Status::Damaged | Status::Missing | Status::InDoubt,
                Command::Verify | Command::Scrub { .. },
            ) => Exit::Repairable,
            _ => Exit::Success,
        }
    }

    fn exit(&self) -> Exit {
        let of_parity = if self.report.parity_damaged && self.command == Command::Verify {
            Exit::Repairable
        } else {
            Exit::Success
        };
        self.report
            .entries
            .iter()
            .map(|entry| self.exit_for(entry.status))
            .fold(of_parity, Exit::max)
    }

    fn status(&self) -> &'static str {
        match (self.exit(), self.command) {
            (Exit::Lost, _) => "lost",
            (Exit::Io, _) => "incomplete",
            (Exit::Repairable, Command::Verify) => "repairable",
            (Exit::Repairable | Exit::Refused, _) => "in_doubt",
            (_, Command::Undo) => "undone",
            (_, Command::Protect) if !self.report.updated => "up_to_date",
            (_, Command::Protect) => "protected",
            _ if self.report.is_clean() => "clean",
            _ => "mended",
        }
    }

    /// For an entry that awaits a decision: the two cases, each with the command that settles it.
    fn choices(&self, entry: &Entry) -> Option<[(&'static str, String); 2]> {
        let (set, only) = (self.common.operand(self.folder), units::quoted(&entry.path));
        let repair =
            format!("darn repair {}{set} --only {only}", if entry.edited { "-f " } else { "" });
        let protect = format!(
            "darn protect {}{set}",
            if entry.edited || entry.status == Status::Missing { "" } else { "-f " }
        );
        match (entry.status, self.command) {
            (Status::Missing, Command::Scrub { .. }) => {
                Some([("if it was lost", repair), ("if it was deleted", protect)])
            }
            (Status::InDoubt, _) => {
                Some([("if it is damage", repair), ("if it is an edit", protect)])
            }
            (Status::Damaged, Command::Protect) if entry.maybe_written => {
                Some([("if it is damage", repair), ("if it is an edit", protect)])
            }
            _ => None,
        }
    }

    fn json(&self, name: &str) -> Value {
        let entry = |entry: &Entry| {
            let mut object =
                summary::with(json!(entry), &json!({ "path": units::name(&entry.path) }));
            object = summary::with(
                object,
                &entry.from.as_deref().map(|from| json!({ "from": units::name(from) })),
            );
            summary::with(
                object,
                &self
                    .choices(entry)
                    .map(|choices| json!({ "commands": choices.map(|(_, command)| command) })),
            )
        };
        let mut object = summary::json(name, self.status(), self.report);
        object["entries"] = self.report.entries.iter().map(entry).collect();
        match self.command {
            Command::Scrub { dry_run } => summary::with(object, &json!({ "dry_run": dry_run })),
            Command::Undo => summary::with(object, &json!({ "step": self.undone })),
            _ => object,
        }
    }

    fn text(&self, entry: &Entry) -> String {
        let set = self.common.operand(self.folder);
        let text = match (entry.status, self.command) {
            (Status::Moved, _) => {
                format!("moved from {}", units::name(entry.from.as_deref().unwrap_or(&entry.path)))
            }
            (Status::Edited, _) if entry.kept_old_content => {
                format!(
                    "protected as it is now, but the change could be rot; {}",
                    protect::way_back(self.folder, self.common)
                )
            }
            (Status::Skipped, _) => "passed over: not a file, a folder or a link".into(),
            (Status::Busy, _) => "is being written, and is left for the next run".into(),
            (Status::Mended, Command::Scrub { dry_run: true }) => "would be mended".into(),
            (Status::Mended, _) if entry.maybe_written => {
                format!(
                    "mended; a program may have written what was replaced, and `darn undo {set}` brings it back"
                )
            }
            (Status::Damaged, Command::Protect) => format!(
                "is not what was protected, and stays in the set as it was; run `darn repair {set}`"
            ),
            (Status::Damaged | Status::Missing, _) => {
                format!("{}, and repairable", word(entry.status))
            }
            (Status::InDoubt, _) => {
                "differs from what was protected, and a program may have written it".into()
            }
            (Status::Failed, _) => entry.error.clone().unwrap_or_default(),
            (Status::Lost, _) => "damaged or gone, beyond repair".into(),
            (status, _) => word(status),
        };
        let choices = self
            .choices(entry)
            .into_iter()
            .flatten()
            .map(|(case, command)| format!("\n  {case}: {command}"));
        format!(
            "{}: {text}{}",
            units::name(&self.folder.join(&entry.path)),
            choices.collect::<String>()
        )
    }

    fn print(&self, name: &str) -> Result<(), Failure> {
        let Self { report, common, command, .. } = *self;
        let mut counts = std::collections::BTreeMap::new();
        for entry in &report.entries {
            *counts.entry(entry.status).or_insert(0) += 1;
            let is_finding =
                command == Command::Verify && self.exit_for(entry.status) == Exit::Repairable;
            let is_warning = entry.kept_old_content
                || entry.maybe_written
                    && command != Command::Verify
                    && entry.status != Status::Edited;
            if !is_finding
                && (self.exit_for(entry.status) != Exit::Success
                    || is_warning
                    || entry.status == Status::Damaged)
            {
                tell(self.text(entry));
            } else if common.verbose || !common.quiet && entry.status >= Status::Busy {
                writeln!(stdout(), "{}", self.text(entry))?;
            }
        }
        if common.quiet {
            return Ok(());
        }
        let mut parts: Vec<_> = counts
            .into_iter()
            .rev()
            .map(|(status, number)| format!("{number} {}", word(status)))
            .collect();
        parts.extend(report.parity_damaged.then(|| "damaged parity".into()));
        parts.extend(
            (report.worst_load > 0.0)
                .then(|| format!("{:.0}% of the limit", 100.0 * report.worst_load)),
        );
        let details =
            if parts.is_empty() { String::new() } else { format!(" ({})", parts.join(", ")) };
        let verdict = match (self.status(), command) {
            ("clean", _) => "no damage".into(),
            ("repairable", _) => "damaged, and repairable".into(),
            ("lost", _) => "damaged beyond repair".into(),
            ("mended", Command::Scrub { dry_run: true }) => "would be mended".into(),
            (status, _) => status.replace('_', " "),
        };
        let (set, undo) = (common.operand(self.folder), report.undo);
        let note = match (command, self.undone) {
            (Command::Protect, _) if report.updated => {
                // Of a few large files none can come back, which is best known from the start.
                let is_first = report.entries.is_empty();
                let info = is_first.then(|| set::info(self.folder, self.options).ok()).flatten();
                let reach = info.map(|info| {
                    format!(", which brings back a lost file of up to {}", size(info.burst_bytes))
                });
                format!("; {} of parity{}", size(report.parity_bytes), reach.unwrap_or_default())
            }
            (Command::Verify, _) if undo.undo_records > 0 => {
                format!(
                    "; {} ({}), which `darn undo --forget` drops",
                    count(undo.undo_records, "undo record"),
                    size(undo.undo_bytes)
                )
            }
            (_, Some(Undone::Protect)) => format!("; `darn repair -f {set}` gives the old content"),
            _ => String::new(),
        };
        Ok(writeln!(
            stdout(),
            "{name}: {}, {}: {verdict}{details}{note}",
            count(report.files, "file"),
            size(report.data_bytes)
        )?)
    }
}
