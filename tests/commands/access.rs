//! Owners, access control lists and other users. These need root.

use crate::Shell;

/// `as USER GROUP COMMAND...`, with a copy of darn that anyone may run.
fn shell() -> Option<(Shell, &'static str)> {
    let shell = Shell::new(300_000);
    let can = shell.can("setpriv --reuid 1 true; cp $(which darn) .; chmod 777 .; cp a t; setfacl -m u:1:r t; setfattr -n user.a t; rm t");
    can.then_some((shell, r#"as() { setpriv --reuid $1 --regid $2 --clear-groups "${@:3}"; }; "#))
}

#[test]
fn no_output_is_open_to_anyone_who_could_not_read_its_source() {
    let Some((shell, prelude)) = shell() else { return };
    shell.ok("chgrp 44 a; chmod 600 a; setfacl -m u:55:rw a; setfacl -d -m u:66:r .");
    shell.ok("darn protect a; darn a; darn -o piped < a; darn -d a.darn -o b; flip a 5; darn repair a -o c; darn repair a");
    shell.ok(&format!("{prelude} as 55 77 ./darn a -o theirs; setfacl -b c; chmod 640 c; darn c"));
    for file in ["a.dpar", "a.darn", "a.dpar-undo-1", "b", "piped", "theirs"] {
        shell.ok(&format!("{prelude} as 55 1 head -c1 {file}; for who in '1 44' '66 1' '1 77'; do as $who head -c1 {file} && exit 1; done; true"));
    }
    shell.exits(1, &format!("{prelude} as 66 1 head -c1 c.darn"));
}

#[test]
fn a_replaced_file_keeps_its_owner_and_attributes() {
    let Some((shell, prelude)) = shell() else { return };
    let state = "stat -c '%u %g %a %y' a; getfacl -n a; getfattr -d a";
    let before = shell.ok(&format!("chown 33:44 a; chmod 640 a; setfacl -m u:55:rw a; setfattr -n user.note -v keep a; darn protect a; {state}"));
    shell.ok("cp a kept; darn damage --cut 7@9 a -o shifted; cat shifted > a; touch -r shifted a");
    shell.fails(2, &format!("{prelude} as 55 1 ./darn repair a"), "owner");
    assert_eq!(shell.ok(&format!("darn repair -q a; cmp a kept; {state}")).stdout, before.stdout);
    assert_eq!(shell.ok(&format!("darn undo -q a; cmp a shifted; {state}")).stdout, before.stdout);
}

#[test]
fn a_user_who_may_only_write_a_file_does_not_leave_it_looking_edited() {
    for folder_mode in ["777", "1777"] {
        let Some((shell, prelude)) = shell() else { return };
        shell.ok(&format!(
            "chmod {folder_mode} .; touch -d @1000 a; cp a kept; darn protect a; chmod 666 a"
        ));
        for _ in 0..2 {
            shell.ok(&format!(
                "{prelude} flip a 5; cp a spoilt; as 55 55 ./darn repair a; cmp a kept"
            ));
        }
        shell.ok(&format!("{prelude} as 55 55 ./darn undo a; cmp a spoilt"));
    }
}

#[test]
fn where_neither_time_nor_journal_can_be_kept_nothing_is_written() {
    let Some((shell, prelude)) = shell() else { return };
    shell.ok(
        "chmod 755 .; chmod 666 a; cp a kept; darn protect a; flip a 5; aged a; cp -p a spoilt",
    );
    shell.fails(2, &format!("{prelude} as 55 55 ./darn repair a"), "would look edited");
    shell.ok("cmp a spoilt; not [ a -nt spoilt ]; chown 55 a; chmod 444 a a.dpar; aged a");
    shell.ok(&format!("{prelude} as 55 55 ./darn repair a; cmp a kept; test $(stat -c %a a) = 444; not [ a -nt spoilt ]"));
}
