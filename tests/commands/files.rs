//! The habits of zstd and xz.

use crate::Shell;

#[test]
fn outputs_take_the_mode_and_time_and_sources_stay_unless_removed() {
    let shell = Shell::new(100_000);
    shell.ok("chmod 640 a; touch -d @1234567890.5 a; cp a kept; darn encode a; rm a; darn decode --rm a.darn; cmp a kept");
    assert_eq!(shell.names(), "a kept");
    assert_eq!(shell.ok("stat -c '%a %.1Y' a").stdout, "640 1234567890.5\n");
    assert_eq!(shell.ok("umask 027; cat a | darn -o b; stat -c %a b").stdout, "640\n");
    shell.fails(2, "darn encode --rm a -o /dev/null", "--rm needs a regular file");
}

#[test]
fn nothing_is_overwritten_by_accident() {
    let shell = Shell::new(100_000);
    shell.fails(
        2,
        "cp a kept; echo mine > a.darn; darn encode a",
        "a.darn: already exists; add -f",
    );
    assert_eq!(shell.ok("cat a.darn; darn encode -f a; darn verify -q a.darn").stdout, "mine\n");
    for script in [
        "darn encode -f a -o a",
        "ln a b; darn encode -f a -o b",
        "darn -f -o a < a",
        "darn encode -c a >> a",
    ] {
        shell.fails(2, script, "is also the input");
    }
    shell.fails(2, "darn decode a", "does not end in .darn");
    shell.ok("cmp a kept");
}

#[test]
fn several_files_go_on_past_a_bad_one() {
    let shell = Shell::new(100_000);
    shell.fails(3, "cp a b; darn encode a missing b", "missing: cannot open");
    shell.ok("darn decode -c a.darn b.darn | cmp - <(cat a b)");
    shell.fails(2, "darn encode .", "is a folder");
}

#[test]
fn fifos_and_devices_are_read_and_written_in_place() {
    let shell = Shell::new(3_000_000);
    shell.ok(
        "mkfifo p q; cat a > p & darn encode p -o q & darn decode q -o b; wait; cmp a b; test -p q",
    );
    shell.ok("darn encode a -o /dev/null; test -c /dev/null; darn encode -c /dev/null | darn -d | cmp - /dev/null");
}

#[test]
fn a_closed_pipe_is_quiet_and_a_full_disk_is_not() {
    let shell = Shell::new(9_000_000);
    assert_eq!(shell.exits(141, "darn < /dev/zero | head -c 1 > /dev/null").stderr, "");
    shell.fails(3, "ulimit -f 100; darn encode a", "a.darn: cannot write");
    assert_eq!(shell.names(), "a");
    if shell.can("test -c /dev/full") {
        shell.fails(3, "darn < a > /dev/full", "free some space");
    }
}

/// `script` from util-linux gives the command a terminal.
#[cfg(target_os = "linux")]
#[test]
fn a_terminal_gets_help_and_a_map_but_no_stream() {
    let shell = Shell::new(3_000_000);
    let at_terminal = |code, command: &str| {
        shell.exits(code, &format!("TERM=xterm script -qec '{command}' /dev/null")).stdout
    };
    assert!(at_terminal(0, "darn").contains("Examples:"));
    assert!(at_terminal(2, "darn < a").contains("stdout: is a terminal"));
    shell.ok("darn < a | darn damage --hole 100K@0 --cut-tail 1 -o b.darn");
    assert!(at_terminal(4, "env -u NO_COLOR darn verify b.darn").contains('\x1b'));
    let plain = at_terminal(4, "NO_COLOR=1 darn verify b.darn");
    assert!(plain.contains("0 [##...") && !plain.contains('\x1b'), "{plain}");
}
