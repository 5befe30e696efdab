//! Holds the rules to the table in docs/safety.md, for all evidence that there can be.

use super::*;

const DIFFERENCES: [(&str, Difference); 8] = [
    ("unreadable", Difference::Unreadable),
    ("decayed", Difference::Decayed),
    ("overwritten", Difference::Overwritten),
    ("shifted", Difference::Shifted),
    ("padded", Difference::Padded),
    ("appended", Difference::Appended),
    ("rewritten", Difference::Rewritten),
    ("unrelated", Difference::Unrelated),
];

const REPAIR: Command = Command::Repair { cuts_appended: true, is_forced: false };
const PROTECT: Command = Command::Protect { is_forced: false };

/// Of a file that has no writer, and whose parity counts.
fn all_evidence() -> Vec<Evidence> {
    let mut all = Vec::new();
    for (_, difference) in DIFFERENCES {
        for mtime in [Mtime::Same, Mtime::New, Mtime::Unrecorded] {
            for ctime in [Ctime::Unmoved, Ctime::Older, Ctime::Moved, Ctime::NoProof] {
                for (is_mendable, has_content_after) in
                    [(false, false), (false, true), (true, false), (true, true)]
                {
                    all.push(Evidence {
                        difference,
                        has_content_after,
                        is_mendable,
                        mtime,
                        ctime,
                        has_writer: false,
                        is_half_mended: false,
                        is_trusted: true,
                    });
                }
            }
        }
    }
    let is_of_stream =
        |difference| matches!(difference, Difference::Decayed | Difference::Appended);
    all.retain(|evidence| evidence.mtime != Mtime::Unrecorded || is_of_stream(evidence.difference));
    all
}

fn table() -> Vec<Vec<&'static str>> {
    let lines = include_str!("../../docs/safety.md")
        .lines()
        .skip_while(|line| !line.starts_with("| mtime |"));
    let rows = lines.skip(2).take_while(|line| line.starts_with('|'));
    rows.map(|row| row.trim_matches('|').split('|').map(str::trim).collect()).collect()
}

fn fits(row: &[&str], evidence: &Evidence) -> bool {
    let has_grown = evidence.has_content_after && evidence.difference != Difference::Shifted;
    let mtime = match row[0] {
        "the same" => Mtime::Same,
        "new" => Mtime::New,
        "a stream" => Mtime::Unrecorded,
        other => panic!("no such mtime: {other}"),
    };
    let named =
        |name| DIFFERENCES.iter().find(|(known, _)| *known == name).expect("a known difference").1;
    let holds = match row[2] {
        "" => true,
        "its ctime has not moved" => evidence.ctime == Ctime::Unmoved && !has_grown,
        "its ctime is older" => {
            matches!(evidence.ctime, Ctime::Unmoved | Ctime::Older) && !has_grown
        }
        "it can be mended" => evidence.is_mendable,
        "it cannot be mended" => !evidence.is_mendable,
        other => panic!("no such condition: {other}"),
    };
    holds
        && mtime == evidence.mtime
        && (row[1] == "any" || row[1].split(", ").any(|name| named(name) == evidence.difference))
}

fn in_words(command: Command, evidence: &Evidence) -> &'static str {
    match decide(command, evidence) {
        _ if command == PROTECT && evidence.mtime == Mtime::Unrecorded => "",
        Action::Mend => "mends",
        Action::TakeIn(Keep::Nothing) => "takes it in",
        Action::TakeIn(Keep::ForAWhile) => "keeps for a while",
        Action::TakeIn(Keep::UntilSettled) => "keeps until settled",
        Action::Leave(Reason::InDoubt) => "in doubt",
        Action::Leave(Reason::Lost) => "lost",
        Action::Leave(_) => "refuses",
    }
}

#[test]
fn the_first_row_that_fits_says_what_each_command_does() {
    let table = table();
    let mut is_used = vec![false; table.len()];
    for evidence in all_evidence() {
        let place = table.iter().position(|row| fits(row, &evidence)).expect("a row that fits");
        is_used[place] = true;
        let done = [REPAIR, PROTECT, Command::Scrub].map(|command| in_words(command, &evidence));
        assert_eq!(table[place][3..], done, "{evidence:?}");
    }
    assert_eq!(is_used, vec![true; table.len()]);
}

#[test]
fn a_file_that_has_a_writer_is_busy() {
    for evidence in all_evidence() {
        assert_eq!(
            decide(Command::Scrub, &Evidence { has_writer: true, ..evidence }),
            Action::Leave(Reason::Busy)
        );
    }
}

#[test]
fn parity_that_does_not_count_mends_nothing() {
    for evidence in all_evidence() {
        for command in [REPAIR, PROTECT, Command::Scrub] {
            assert_ne!(decide(command, &Evidence { is_trusted: false, ..evidence }), Action::Mend);
        }
    }
}

#[test]
fn where_ctime_is_no_proof_only_a_read_error_is_mended_unattended() {
    let is_unproved = |evidence: &Evidence| {
        evidence.ctime == Ctime::NoProof && evidence.mtime != Mtime::Unrecorded
    };
    for evidence in all_evidence().into_iter().filter(is_unproved) {
        let is_read_error =
            evidence.difference == Difference::Unreadable && evidence.mtime == Mtime::Same;
        assert_eq!(
            decide(Command::Scrub, &evidence) == Action::Mend,
            is_read_error,
            "{evidence:?}"
        );
    }
}
