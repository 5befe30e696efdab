//! The one judge of what happened to a file, and of what each command does about it.
//!
//! Streams, sidecars and sets gather [`Evidence`] and carry out an [`Action`]. None of them chooses the
//! action, and nothing here does any I/O. docs/safety.md has the same rules as a table.
//!
//! | term | meaning |
//! |---|---|
//! | bit rot | a change to the content that no program made |
//! | mtime, ctime | the time of modification, which programs can keep; the time of change, which they cannot |
//! | in doubt | the evidence fits both bit rot and an edit |

#[cfg(test)]
mod tests;

/// All that is known of a file that differs from what was protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Evidence {
    pub difference: Difference,
    /// Whether the file goes on past its protected length with more than padding.
    pub has_content_after: bool,
    /// Whether all of the protected content can be had back.
    pub is_mendable: bool,
    pub mtime: Mtime,
    pub ctime: Ctime,
    /// Whether a program has the file open for writing.
    pub has_writer: bool,
    /// Whether the file is just what an interrupted repair left of it.
    pub is_half_mended: bool,
    /// Whether everyone who could have written the parity could have written the file too.
    pub is_trusted: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Difference {
    /// Some sectors cannot be read, and all else is right.
    Unreadable,
    /// Flipped bits, blank sectors or a cut tail.
    Decayed,
    /// Part of it holds other content, and its length is the same.
    Overwritten,
    /// Bytes have been dropped or inserted.
    Shifted,
    /// It is whole, and is followed by zeros or ones.
    Padded,
    /// It is whole, and is followed by content. A stream may have content before it too.
    Appended,
    /// It holds other content, of another length.
    Rewritten,
    /// No part of it is like what its parity is for. A stream has no row left.
    Unrelated,
}

/// What comparing a file with its parity found.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Comparison {
    pub is_prefix_whole: bool,
    pub has_content_after: bool,
    pub has_same_len: bool,
    pub is_shifted: bool,
    /// Whether bytes that could be read are wrong, and whether any of those hold other content.
    pub is_altered: bool,
    pub is_overwritten: bool,
    pub is_unrelated: bool,
    /// Whether a journal shows that a repair was at work on all that differs.
    pub is_interrupted: bool,
}

impl From<Comparison> for Difference {
    fn from(found: Comparison) -> Self {
        if found.is_unrelated {
            Self::Unrelated
        } else if found.is_prefix_whole && !found.is_interrupted {
            if found.has_content_after { Self::Appended } else { Self::Padded }
        } else if found.is_shifted {
            Self::Shifted
        } else if found.is_overwritten {
            if found.has_same_len { Self::Overwritten } else { Self::Rewritten }
        } else if found.has_same_len && !found.is_altered {
            Self::Unreadable
        } else {
            Self::Decayed
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mtime {
    /// It is the one that was protected, or a journal or a rescue explains why not.
    Same,
    New,
    /// A stream records none. It needs none: no edit leaves the checksums of its rows right.
    Unrecorded,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ctime {
    /// It has not moved since the file was last seen whole.
    Unmoved,
    /// It is older than the sidecar's. But a `chmod -R` after an edit would leave it so too.
    Older,
    Moved,
    /// This file system does not move it for every write, or lets programs set it.
    NoProof,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Rot,
    Doubt,
    Edit,
}

/// Bit rot, an edit, or in doubt?
pub(crate) fn judge(evidence: &Evidence) -> Cause {
    use Difference::*;
    match (evidence.mtime, evidence.difference) {
        (Mtime::Unrecorded, Appended | Unrelated) => Cause::Doubt,
        (Mtime::Unrecorded, _) => Cause::Rot,

        (Mtime::New, Unreadable | Decayed) => Cause::Doubt,
        (Mtime::New, Overwritten) if evidence.is_mendable => Cause::Doubt,
        (Mtime::New, Overwritten | Shifted | Padded | Appended | Rewritten | Unrelated) => {
            Cause::Edit
        }

        (Mtime::Same, Appended) => Cause::Edit,
        (Mtime::Same, Unreadable) => Cause::Rot,
        (Mtime::Same, _) if evidence.is_half_mended => Cause::Rot,
        (Mtime::Same, Unrelated) => Cause::Doubt,
        (Mtime::Same, Decayed | Overwritten | Shifted | Padded | Rewritten) => {
            if shows_no_write(evidence) { Cause::Rot } else { Cause::Doubt }
        }
    }
}

/// Whether no program can have made the difference.
fn shows_no_write(evidence: &Evidence) -> bool {
    let has_grown = evidence.has_content_after && evidence.difference != Difference::Shifted;
    let is_decay = matches!(evidence.difference, Difference::Decayed | Difference::Padded);
    let is_proved = match evidence.ctime {
        Ctime::Unmoved => true,
        Ctime::Older => is_decay,
        Ctime::Moved | Ctime::NoProof => false,
    };
    is_proved && !has_grown && !evidence.has_writer
}

/// Whether a repair may overwrite the difference where there is no room to keep it for `undo`.
pub(crate) fn needs_no_way_back(evidence: &Evidence) -> bool {
    evidence.mtime == Mtime::Same && judge(evidence) == Cause::Rot
}

/// Whether damage could have made the difference. A copy that drops bytes also gives a new mtime.
pub(crate) fn could_be_damage(evidence: &Evidence) -> bool {
    match judge(evidence) {
        Cause::Rot | Cause::Doubt => true,
        Cause::Edit => evidence.difference == Difference::Shifted && evidence.is_mendable,
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Command {
    /// A person asks for the protected content back.
    Repair { cuts_appended: bool, is_forced: bool },
    /// A person asks for the present content to be protected.
    Protect { is_forced: bool },
    /// Nobody is watching.
    Scrub,
}

impl Command {
    pub fn repair(options: &crate::Options) -> Self {
        Self::Repair { cuts_appended: !options.keep_appended, is_forced: options.force }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// Write the protected content back, as far as it can be had.
    Mend,
    /// Protect the file as it is now.
    TakeIn(Keep),
    /// Change nothing.
    Leave(Reason),
}

/// What becomes of the old content when a file is protected as it is now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keep {
    /// The file still holds all of it.
    Nothing,
    /// A program replaced it.
    ForAWhile,
    /// It may be the only right copy.
    UntilSettled,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reason {
    InDoubt,
    Busy,
    /// Nothing that a program would write stands where the bytes are lost.
    Lost,
    Edited,
    Appended,
    Unrelated,
    NeedsRepair,
    Untrusted,
}

/// What `command` does to a file that differs.
pub(crate) fn decide(command: Command, evidence: &Evidence) -> Action {
    match command {
        Command::Repair { is_forced: true, .. } => Action::Mend,
        Command::Repair { cuts_appended, is_forced: false } => {
            reason_not_to_repair(evidence, cuts_appended).map_or(Action::Mend, Action::Leave)
        }
        Command::Protect { is_forced: true } => protect_by_force(evidence),
        Command::Protect { is_forced: false } => protect(evidence),
        Command::Scrub => scrub(evidence),
    }
}

fn reason_not_to_repair(evidence: &Evidence, cuts_appended: bool) -> Option<Reason> {
    let is_new = evidence.mtime == Mtime::New;
    if !evidence.is_trusted {
        Some(Reason::Untrusted)
    } else if evidence.mtime == Mtime::Unrecorded && evidence.has_writer {
        Some(Reason::Busy)
    } else if evidence.difference == Difference::Unrelated && (is_new || evidence.is_mendable) {
        Some(Reason::Unrelated)
    } else if is_new {
        Some(Reason::Edited)
    } else if evidence.difference == Difference::Appended && !cuts_appended {
        Some(Reason::Appended)
    } else {
        None
    }
}

fn protect(evidence: &Evidence) -> Action {
    if evidence.mtime == Mtime::New || judge(evidence) == Cause::Edit {
        Action::TakeIn(keep(evidence))
    } else if evidence.is_trusted {
        Action::Leave(Reason::NeedsRepair)
    } else {
        Action::Leave(Reason::Untrusted)
    }
}

/// Force says that whatever a program may have written was meant. It does not seal in known bit rot.
fn protect_by_force(evidence: &Evidence) -> Action {
    if judge(evidence) == Cause::Rot && evidence.is_mendable && evidence.is_trusted {
        return Action::Leave(Reason::NeedsRepair);
    }
    Action::TakeIn(match keep(evidence) {
        Keep::Nothing => Keep::Nothing,
        Keep::ForAWhile | Keep::UntilSettled => Keep::ForAWhile,
    })
}

fn scrub(evidence: &Evidence) -> Action {
    if evidence.has_writer {
        return Action::Leave(Reason::Busy);
    }
    let is_blanked = evidence.mtime == Mtime::Same && evidence.difference == Difference::Decayed;
    match judge(evidence) {
        Cause::Edit => Action::TakeIn(keep(evidence)),
        Cause::Rot | Cause::Doubt if !evidence.is_trusted => Action::Leave(Reason::Untrusted),
        Cause::Rot => Action::Mend,
        Cause::Doubt if is_blanked && !evidence.is_mendable => Action::Leave(Reason::Lost),
        Cause::Doubt => Action::Leave(Reason::InDoubt),
    }
}

fn keep(evidence: &Evidence) -> Keep {
    if matches!(evidence.difference, Difference::Appended | Difference::Padded) {
        Keep::Nothing
    } else if could_be_damage(evidence) {
        Keep::UntilSettled
    } else {
        Keep::ForAWhile
    }
}

impl From<Reason> for crate::Error {
    fn from(reason: Reason) -> Self {
        match reason {
            Reason::Busy => Self::Changed,
            Reason::Edited => Self::Edited,
            Reason::Appended => Self::Appended,
            Reason::Unrelated => Self::Unrelated,
            Reason::Untrusted => Self::Untrusted,
            Reason::NeedsRepair | Reason::InDoubt | Reason::Lost => Self::NeedsRepair,
        }
    }
}

/// Whether so much of a set has been overwritten that ransomware or a runaway program is likelier than
/// a person's edits. Each pair is the share that was overwritten and the whole.
pub(crate) fn is_mostly_overwritten(files: (u64, u64), bytes: (u64, u64)) -> bool {
    let is_most = |(part, whole): (u64, u64)| part > whole / 2;
    // One large database, rewritten every day, may hold most of a set's bytes.
    files.0 >= 3 && is_most(files) || files.0 >= 10 && is_most(bytes)
}
