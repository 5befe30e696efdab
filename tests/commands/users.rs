//! Root at work in folders that others can write, and files that programs have open.

use crate::Shell;

/// `user COMMAND...` runs as someone who owns `u`. `./darn` is a copy that anyone may run.
const USER: &str = r#"user() { setpriv --reuid 1234 --regid 1234 --clear-groups "$@"; }; "#;

fn shell() -> Option<Shell> {
    let shell = Shell::new(300_000);
    shell.can("setpriv --reuid 1 true; cp $(which darn) .; chmod 755 .; chmod 644 a; mkdir u; chown 1234:1234 u").then_some(shell)
}

#[test]
fn parity_from_a_user_who_may_not_write_the_file_mends_nothing() {
    for (forge, mend) in [
        ("protect u/tool --parity shared/tool.dpar", "scrub shared"),
        ("protect u/tool --parity shared/tool.dpar", "repair shared/tool"),
        ("protect u --parity shared/.dpar", "repair shared"),
    ] {
        let Some(shell) = shell() else { return };
        shell.ok("mkdir -m 1777 shared; cp -p a shared/tool; chmod 4755 shared/tool; cp -p a u/tool; flip u/tool 5; chown 1234 u/tool");
        shell.ok(&format!("{USER} tick; user ./darn {forge}; not darn {mend}; cmp a shared/tool; test -u shared/tool"));
    }
}

#[test]
fn what_root_makes_in_a_users_set_is_that_users() {
    let Some(shell) = shell() else { return };
    shell.ok("mkdir u/sub; split -b 9000 a u/sub/; mkdir u/lone; echo x > u/lone/x; chown -R 1234:1234 u");
    shell.ok("umask 077; darn protect u; flip u/sub/aa 5; rm -r u/lone; darn repair u; rm u/sub/ab; darn protect u");
    assert_eq!(shell.ok("find u ! -user 1234").stdout, "");
    shell.ok(&format!("{USER} for command in verify undo 'repair -f' protect 'undo --forget'; do user ./darn $command u; done; test -e u/sub/ab"));
}

#[test]
fn parity_is_as_private_as_the_folders_above_its_data() {
    let Some(shell) = shell() else { return };
    shell.ok("umask 022; mkdir -m 700 private; mkdir private/p; cp a private/p; darn protect private/p --parity set; darn protect private/p/a --parity one");
    shell.ok(&format!("{USER} for own in one set/*; do not user cat $own; done"));
}

#[test]
fn a_held_lock_or_a_fifo_stops_only_its_own_file() {
    let shell = Shell::new(50_000);
    shell.ok("mkdir d; for name in b c z; do cp -p a d/$name; done; darn protect -r d; flip d/z 5; aged d/z; rm d/c.dpar; mkfifo d/c.dpar");
    let said = shell.ok("exec 3< d/b.dpar; flock -s 3; not darn scrub -q d 3<&-; cmp a d/z").stderr;
    assert!(
        said.contains("d/b: another program holds the lock") && said.contains("d/c:"),
        "{said}"
    );
}

#[test]
fn a_stream_that_is_being_written_is_busy() {
    let shell = Shell::new(2_000_000);
    for missing in [5000, 1_000_000] {
        let script = format!("darn -c a > whole; mkdir -p d; exec 3> d/s.darn; head -c -{missing} whole >&3; darn scrub --json d 3>&-
            tail -c {missing} whole >&3; cmp whole d/s.darn");
        assert_eq!(shell.json(0, &script)["status"], "busy");
    }
}

#[test]
fn a_write_through_a_shared_map_is_never_taken_for_rot() {
    let shell = Shell::new(100_000);
    if !shell.can("python3 -c pass") {
        return;
    }
    for subject in ["d/db", "d"] {
        shell.ok(&format!(
            r#"rm -rf d; mkdir d; cp a d/db; python3 -c 'import mmap, subprocess
with open("d/db", "r+b") as file, mmap.mmap(file.fileno(), 0) as map:
    map[0] = 48
    subprocess.run(["darn", "protect", "{subject}"])
    map[0] = 49'
            darn scrub d || true; test "$(head -c1 d/db)" = 1"#
        ));
    }
}

#[test]
fn printed_commands_stay_text_in_sh() {
    let shell = Shell::new(10);
    shell.ok(r#"mkdir d; name=$'d/a\t\';touch ran;#$(touch ran)`touch ran`"'; cp a "$name"; darn protect "$name"; rm "$name"
        said=$(not darn scrub d 2>&1); not grep -P '\t' <<< "$said"
        sh -c "$(sed -n 's/^  if it was deleted: //p' <<< "$said")"; test ! -e ran; rmdir d"#);
}

#[test]
fn closing_a_file_closes_its_parity_and_records_even_in_doubt() {
    let Some(shell) = shell() else { return };
    shell.ok("umask 022; mkdir -p d/set; cp a d/f; cp a d/set; darn protect d/f d/set; flip d/f 5; darn repair d/f");
    shell.ok("flip d/f 6; flip d/set/a 6; chmod 600 d/f d/set/a; cp d/f edited; not darn scrub d; not darn scrub d; cmp d/f edited");
    assert_eq!(shell.ok("find d -type f -perm /044").stdout, "");
}

#[test]
fn force_does_not_take_a_set_from_its_user() {
    let Some(shell) = shell() else { return };
    shell.ok(&format!("{USER} user cp a u; user ./darn protect u; (umask 077; echo x > u/roots)"));
    shell.fails(3, "darn protect -f u", "closed to user 1234");
    shell.ok(&format!("{USER} rm u/roots; user ./darn verify u"));
}

#[test]
fn a_huge_index_fails_its_own_folder_at_once() {
    let shell = Shell::new(50_000);
    shell.ok("mkdir -p d/set; cp a d/set; cp -p a d/z; darn protect d/set d/z; flip d/z 5; aged d/z; truncate -s 1T d/set/.dpar/index-*");
    shell.fails(2, "ulimit -v 4000000; darn scrub d", "d/set: the index of its set is damaged");
    shell.ok("cmp a d/z");
}

/// strace has `fstatfs` say NFS, where a folder cannot be locked.
#[test]
fn a_set_is_locked_over_nfs_too() {
    let shell = Shell::new(50_000);
    if !shell.can(crate::STRACE) {
        return;
    }
    let nfs = "strace -f -o /dev/null -e inject=fstatfs:poke_exit=@arg2=6969000000000000";
    shell.ok(&format!("mkdir d; cp a d; {nfs} darn protect d"));
    shell.fails(
        0,
        &format!("exec 3< d/.dpar/lock; flock 3; {nfs} darn scrub d 3<&-"),
        "holds the lock",
    );
    let without_locks = "strace -f -o /dev/null -e inject=flock:error=ENOLCK";
    shell.fails(0, &format!("{without_locks} darn scrub d"), "gives no lock");
}
