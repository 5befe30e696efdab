//! What `--help` shows: the commands by whom they are for, and for each only the options that act on it.

use clap::Command;

const GUIDE: &str = "\
{about}

{usage-heading} {usage}

For a pipe, or to pack a file:            Examples:
  encode   Turn FILE into FILE.darn       tar c photos | darn > photos.darn
  decode   Mend it and get FILE back      darn -d < photos.darn | tar x
           Any 4 of 6 disks:              darn --shards 4+2 disk.img
                                          darn -d --join disk.img.darn.*

For a file or a folder that stays as it is:
  protect  Keep parity beside it          darn protect film.mkv photos
  scrub    From cron: mend rot, protect   darn scrub /srv/archive
           what is new

For a stream, a file or a folder:
  verify   Check it, and write nothing    darn verify photos || darn repair photos
  repair   Mend it where it lies
  undo     Take back the last repair
  info     Say what it can survive

For a lossy one-way link:
  send     Send by UDP                    darn send 10.0.0.2:9000 film.mkv
  recv     Receive and mend               darn recv 0.0.0.0:9000 -o film.mkv

The laboratory:
  damage   Spoil a file on purpose, to try what darn can mend
  sim      Measure how often a code fails on a noisy channel
  analyze  Work out exactly what a code can correct
  bench    Time every kernel and code on this CPU

`darn help COMMAND` says more. `darn man` and `darn completions` print manuals and shell scripts.

Without a command, darn encodes, and takes these:
{positionals}
{options}{after-help}";

/// For each command, the common options that do nothing to it. It still takes them.
const IDLE: [(&str, &[&str]); 16] = [
    ("encode", &[]),
    ("decode", &[]),
    ("protect", &["memory_limit"]),
    ("verify", &["force"]),
    ("repair", &[]),
    ("scrub", &["force"]),
    ("undo", &["memory_limit"]),
    ("info", &["force", "quiet", "verbose"]),
    ("send", &["force"]),
    ("recv", &["io"]),
    ("damage", &["threads", "backend", "io", "memory_limit", "quiet", "json"]),
    ("bench", &["memory_limit", "quiet", "verbose"]),
    ("sim", &["io", "memory_limit", "verbose"]),
    ("analyze", &["io", "memory_limit", "force", "verbose"]),
    ("completions", ALL),
    ("man", ALL),
];

const ALL: &[&str] =
    &["threads", "backend", "io", "memory_limit", "force", "quiet", "verbose", "json"];

pub fn arrange(command: Command) -> Command {
    let common: Vec<_> =
        command.get_arguments().filter(|arg| arg.is_global_set()).cloned().collect();
    IDLE.into_iter().fold(command.help_template(GUIDE), |command, (name, idle)| {
        // A command's own argument stands in for the common one with its id.
        let hidden = common
            .iter()
            .filter(|arg| idle.contains(&arg.get_id().as_str()))
            .map(|arg| arg.clone().hide(true));
        command.mut_subcommand(name, |own| own.args(hidden))
    })
}
