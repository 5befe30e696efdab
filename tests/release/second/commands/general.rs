//! Help, manuals and the common options, for the new commands.

use crate::folders;
use crate::tap::Tap;

const NEW: [&str; 4] = ["scrub", "undo", "send", "recv"];

#[test]
fn every_command_has_help_and_a_page() {
    let folder = folders::empty();
    folder.ok("man pages");
    let completions = folder.ok("completions bash");
    for command in NEW {
        for line in
            [format!("{command} -h"), format!("{command} --help"), format!("help {command}")]
        {
            assert!(folder.ok(&line).text().contains("darn"), "{line}");
        }
        assert!(folder.has(&format!("pages/darn-{command}.1")), "{command}");
        assert!(completions.text().contains(command), "{command}");
    }
}

#[test]
fn every_command_takes_the_common_options_before_or_after_it() {
    let folder = folders::one_file();
    folder.ok("protect a");
    folder.write("small", "small");
    let tap = Tap::new();
    let send = format!("send {} small", tap.address());
    // The address is taken, which `recv` finds only after it has accepted its options.
    let recv = format!("recv {}", tap.address());
    for (line, code) in [("scrub a", 0), ("undo --forget a", 0), (&send, 0), (&recv, 3)] {
        for common in [
            "--threads 2 --backend scalar --io plain --memory-limit 1G --force --quiet --json",
            "-T 0 --backend auto --io auto -f -v",
            "-T1 -q",
            "--verbose",
        ] {
            folder.exits(code, &format!("{line} {common}"));
            folder.exits(code, &format!("{common} {line}"));
        }
    }
}

#[test]
fn wrong_usage_is_2() {
    let folder = folders::one_file();
    let tap = Tap::new();
    let send = format!("send {} a", tap.address());
    for line in [
        "scrub",
        "undo",
        "send",
        "recv",
        &format!("{send} --rate fast"),
        &format!("{send} --loss 150%"),
        &format!("{send} --mtu 20"),
        "recv 127.0.0.1:0 --timeout soon",
        "decode --range some -c a",
        "encode --row 0 -c a",
        "sim --ebn0 1 --code ldpc16",
    ] {
        let run = folder.exits(2, line);
        assert!(run.stdout.is_empty() && !run.stderr.is_empty(), "{line}");
    }
}

#[test]
fn a_failed_read_is_3() {
    let folder = folders::empty();
    let tap = Tap::new();
    for command in ["undo", &format!("send {}", tap.address())] {
        assert!(!folder.exits(3, &format!("{command} absent")).stderr.is_empty());
    }
}
