//! `scrub`.

use crate::Shell;

/// A protected folder `d`, with copies of `a` under these names.
fn folder(names: &str) -> Shell {
    let shell = Shell::new(500_000);
    shell.ok(&format!("mkdir d; for name in {names}; do cp a d/$name; touch -d @1000 d/$name; done; darn protect -r d"));
    shell
}

/// Every name in `d`, with its times and content.
const STATE: &str = "stat -c '%n %y %z' d/*; cksum d/*";

#[test]
fn rot_is_mended_and_what_is_new_or_edited_is_protected() {
    let shell = folder("clean grown parity rotten rewritten touched");
    shell.ok("flip d/rotten 5; aged d/rotten; flip d/parity.dpar 99; cp a d/new; touch d/touched
        echo more | append d/grown; head -c 400K /dev/urandom > d/rewritten; darn < a > d/s.darn");
    let before = shell.ok(STATE).stdout;
    let summary = "8 files: 3 clean, 3 protected, 2 mended\n";
    let said = shell.ok("darn scrub --dry-run d").stdout;
    assert!(
        said.contains("d/rotten: would be mended: 1 wrong bit") && said.ends_with(summary),
        "{said}"
    );
    assert_eq!(shell.ok(STATE).stdout, before);
    assert!(shell.ok("darn scrub d").stdout.ends_with(summary));
    assert_eq!(
        shell.ok("cmp a d/rotten; darn scrub d; darn verify -rq d").stdout,
        "8 files: 8 clean\n"
    );
    let ran = shell.ok("flip d/touched 5; aged d/touched; darn scrub -q d; cmp a d/touched");
    assert_eq!(ran.stdout + &ran.stderr, "d/touched: mended: 1 wrong bit\n");
}

#[test]
fn what_is_in_doubt_is_left_with_the_commands_that_settle_it() {
    for (change, commands) in [
        ("flip d/f 5", ["darn repair d/f", "darn protect -f d/f"]),
        ("flip d/f 5; touch d/f", ["darn repair -f d/f", "darn protect d/f"]),
    ] {
        for (command, result) in commands.into_iter().zip(["a", "changed"]) {
            let shell = folder("f");
            let before =
                shell.ok(&format!("flip d/f.dpar 99; {change}; cp d/f changed; {STATE}")).stdout;
            shell.fails(4, "darn scrub -q d", command);
            let object = shell.json(4, "darn scrub --json d");
            assert_eq!(
                (&object["status"], &object["commands"]),
                (&"in_doubt".into(), &commands[..].into())
            );
            assert_eq!(shell.ok(STATE).stdout, before);
            shell.ok(&format!("{command}; darn scrub d; cmp d/f {result}"));
        }
    }
}

#[test]
fn a_file_that_was_seen_whole_is_known_to_have_rotted_later() {
    let shell = folder("f");
    let is_older = "[[ $(stat -c %z d/f) < $(stat -c %z d/f.dpar) ]]";
    shell.ok(&format!(
        "{is_older}; chmod 600 d/f; if {is_older}; then exit 1; fi; darn scrub d; {is_older}"
    ));
    shell.ok(&format!("flip d/f 5; darn repair d/f; {is_older}"));
}

#[test]
fn an_edited_file_keeps_its_overhead() {
    let shell = folder("f");
    shell.ok("darn protect --overhead 50% d/f; echo more >> d/f; darn scrub d; test $(stat -c %s d/f.dpar) -gt 240000");
}

#[test]
fn loss_and_a_missing_disk_have_their_own_exits() {
    let shell = folder("f g");
    shell.fails(4, "rm d/g; darn scrub d", "d/g: is gone");
    shell.fails(1, "darn damage -f --hole 200K d/f -o f; mv f d/f; darn scrub d", "beyond repair");
    shell.fails(2, "mkdir e; cp a e; darn scrub e", "no parity at all");
    shell.fails(2, "darn scrub nowhere", "no parity at all");
    assert_eq!(shell.ok("ls e").stdout, "a\n");
}
