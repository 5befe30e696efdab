//! One way in: trees that mix sets, sidecars and streams, and parts of sets.

use crate::Shell;

/// `top` holds the set `top/p` of 40 files, a file with a sidecar, and a stream. `whole` is a copy of it all.
fn shell() -> Shell {
    let shell = Shell::new(400_000);
    shell.ok("mkdir -p top/p/sub; split -d -b 10000 a top/p/sub/; head -c 90000 a > top/f; darn -o top/s.darn top/f");
    shell.ok("darn protect -q top/p top/f; cp -a top whole");
    shell
}

#[test]
fn a_walk_takes_each_kind_for_what_it_is() {
    let shell = shell();
    for damage in ["rm top/p/sub/07", "flip top/p/sub/08 5", "flip top/f 5", "flip top/s.darn 5000"]
    {
        shell.ok(damage);
        shell.exits(4, "darn verify -r top");
        shell.ok("darn repair -r top; darn verify -r top; diff -r -x .dpar -x '*undo*' top whole");
    }
    shell.ok("rm top/f top/f.dpar; darn undo --forget -r top; not grep undo <(find top)");
}

#[test]
fn parity_within_a_set_is_looked_after_too() {
    let shell = shell();
    shell.ok("darn protect -q top/p/sub top/p/sub/01; echo new > top/p/new; darn protect -r top");
    assert_eq!(shell.ok("find top/p -name '?*.dpar'").stdout, "top/p/sub/01.dpar\n");
    for own in ["top/p/sub/01.dpar", "top/p/sub/.dpar/index-1"] {
        shell.exits(4, &format!("flip {own} 100; darn verify -r top"));
        shell.ok("darn scrub top; darn verify -r top");
    }
}

#[test]
fn a_part_of_a_set_can_be_named() {
    let shell = shell();
    shell.ok("rm top/p/sub/07; flip top/p/sub/08 5; darn verify top/p/sub/09");
    for part in
        ["verify top/p/sub", "verify top/p/sub/07", "verify top/p/sub/08", "scrub -n top/p/sub"]
    {
        shell.exits(4, &format!("darn {part}"));
    }
    shell.ok(
        "(cd top/p/sub; darn repair 07); cmp {top,whole}/p/sub/07; not cmp {top,whole}/p/sub/08",
    );
    shell.fails(3, "darn verify top/p/sub/none", "check the name");
}

#[test]
fn a_set_is_mended_into_a_copy() {
    let shell = shell();
    shell.ok("rm top/p/sub/07; flip top/p/sub/08 5; cp -a top before");
    shell.ok("darn repair top/p -o all; diff -r -x .dpar all whole/p");
    shell.ok("darn repair top/p/sub/08 -o one; cmp one whole/p/sub/08; diff -r top before");
    shell.fails(2, "darn repair top/p -o all", "already exists");
}

#[test]
fn what_is_unrecognisable_is_in_doubt_and_is_not_protected_afresh() {
    let shell = shell();
    shell.ok("head -c 100K /dev/zero > top/s.darn");
    for command in ["scrub -q", "protect -r"] {
        shell.fails(4, &format!("darn {command} top"), "has no row");
    }
    shell.ok("test ! -e top/s.darn.dpar; rm top/s.darn");
    if !shell.can("setfattr -n user.a a") {
        return;
    }
    shell.ok("rm -r top/p/.dpar");
    for command in ["scrub -q top", "scrub top/p", "verify -r top", "protect -r top"] {
        shell.fails(4, &format!("darn {command}"), "had a set");
    }
    shell.ok("not grep dpar <(find top/p); darn undo --forget top/p; darn scrub top; test -e top/p/sub/01.dpar");
}

#[test]
fn a_scrub_tells_of_a_mend_even_when_quiet() {
    let shell = shell();
    assert_eq!(shell.ok("darn scrub -q top").stdout, "");
    let told = shell.ok("flip top/f 5; aged top/f; flip top/s.darn 5000; flip top/p/.dpar/index-1 99; darn scrub -q top").stdout;
    let names: Vec<_> = told.lines().filter_map(|line| line.split(':').next()).collect();
    assert_eq!(names, ["top/f", "top/p", "top/s.darn"]);
}

#[test]
fn old_steps_are_dropped_and_later_ones_still_undone() {
    let shell = Shell::new(50_000);
    shell.ok(
        "darn protect a; for at in 1 2 3; do flip a $at; cp a spoilt$at; darn repair -q a; done",
    );
    shell.ok("touch -d '100 days ago' a.dpar-undo-[12]");
    assert_eq!(shell.json(0, "darn undo --json --forget --older-than 90d a")["undo_records"], 2);
    shell.ok("flip a 4; cp a spoilt4; darn repair a; darn undo a; cmp a spoilt4; flip a 4; darn undo a; cmp a spoilt3");
    shell.fails(2, "darn undo a", "nothing to undo");
    shell.ok("darn undo --forget a; not ls a.dpar-*");
}
