//! `protect`, `verify` and `repair`.

use rand::Rng;

use crate::Shell;

/// Spoils a file and keeps its time, as rot does.
fn rot(file: &str, damage: &str) -> String {
    format!("darn damage -f {damage} {file} -o rotten; mv rotten {file};")
}

#[test]
fn json_tells_data_damage_from_parity_damage() {
    let shell = Shell::new(2_000_000);
    shell.ok("cp a kept; darn protect a; cp a.dpar parity; darn verify a");
    for (file, is_data) in [("a", true), ("a.dpar", false)] {
        let report = shell.json(4, &(rot(file, "--hole 10K") + "darn verify --json a"));
        assert_eq!([&report["data_damaged"], &report["parity_damaged"]], [is_data, !is_data]);
        shell.ok("darn repair a.dpar; cmp a kept; cmp a.dpar parity; darn verify a");
    }
    shell.fails(1, &(rot("a", "--hole 1M@0") + "darn repair a"), "lost bytes 0..1048576");
    assert!(shell.ok("darn info a").stdout.contains("the file survives one hole"));
}

#[test]
fn repair_to_a_copy_changes_nothing_else() {
    let shell = Shell::new(2_000_000);
    shell.ok(&format!(
        "cp a kept; darn protect a; {} cp a before; darn repair a -o b; cmp b kept; cmp a before",
        rot("a", "--slips 3")
    ));
    shell.fails(2, "darn repair a -o b", "already exists");
    shell.fails(2, "darn repair -f a -o a.dpar", "other than the file and its sidecar");
}

#[test]
fn an_edited_file_is_reverted_only_by_force() {
    let shell = Shell::new(100_000);
    shell.ok("touch -d @1000 a; cp a kept; darn protect a; echo more >> a");
    assert!(shell.exits(4, "darn verify a").stdout.contains("probably edited"));
    shell.fails(2, "darn repair a", "darn repair -f");
    shell.ok("darn repair -f a; cmp a kept");
}

#[test]
fn a_rescued_copy_is_not_taken_for_an_edit() {
    let shell = Shell::new(1 << 20);
    shell.ok("touch -d 2001-01-01 a; darn protect a; cp a.dpar b.dpar");
    let rescue = |blocks: &str, damage: &str| {
        format!(
            r"printf '0 + 1\n{blocks}\n' > map; darn damage {damage} a > b; darn repair --bad-blocks map b; cmp a b"
        )
    };
    shell.ok(&rescue("0x2000 0x1200 -", "--hole 4608@8192"));
    shell.ok(&rescue(r"8192 512 -\n8704 512 +\n9216 512 /", "--hole 512@8192 --hole 512@9216"));
    // ddrescue leaves a bad tail off the copy, and may leave it out of the map.
    shell.ok(&rescue("1048064 512 -", "--cut-tail 512"));
    shell.ok(&rescue("0 1048064 +", "--cut-tail 512"));
    shell.ok("flip b 5; darn repair b; cmp a b");
    shell.fails(
        2,
        &rescue("0x2000 0x1200 -", "--hole 4608@8192 --hole 9@99999"),
        "probably edited",
    );
    shell.fails(2, &rescue(r"8192 512 -\n9216 512 -", "--hole 1536@8192"), "probably edited");
}

#[test]
fn a_rescue_may_have_more_bad_blocks_than_a_journal_has_ranges() {
    let shell = Shell::new(60 << 20);
    let mut copy = std::fs::read(shell.path("a")).unwrap();
    let mut map = String::from("0 + 1\n");
    let mut rng = crate::common::seeded(1);
    for at in (0..5000).map(|block| block * 12_288 + rng.random_range(0..24) * 512) {
        copy[at..at + 512].fill(0);
        map += &format!("{at} 512 -\n");
    }
    std::fs::write(shell.path("b"), copy)
        .and_then(|()| std::fs::write(shell.path("map"), map))
        .unwrap();
    shell.ok("touch -d 2001-01-01 a; darn protect --overhead 100% a; mv a.dpar b.dpar");
    shell.ok("darn repair --bad-blocks map b; cmp a b");
}

#[test]
fn what_is_passed_over_is_named_and_a_link_with_a_sidecar_is_only_checked() {
    let shell = Shell::new(100_000);
    shell.ok("mkdir d; cp a d/new; ln -s ../a d/link; ln -s ../a d/bare; mkfifo d/fifo; darn protect d/link");
    let listed = shell.ok("darn verify -rv d").stdout;
    for line in [
        "d/bare: passed over: a symbolic link",
        "d/fifo: passed over",
        "d/link: no damage",
        "d/new: passed over",
    ] {
        assert!(listed.contains(line), "{listed}");
    }
    let statuses = shell
        .ok(r#"darn repair -r --json d | grep -o '"status":"[a-z]*"' | cut -d'"' -f4 | xargs"#);
    assert_eq!(statuses.stdout, "skipped skipped clean unprotected\n");
    shell.exits(4, "cp a kept; flip a 9; cp a spoilt; aged d/link; darn verify -r d");
    shell.fails(4, "darn repair -r d", "mended only if it is named");
    shell.exits(4, "darn scrub d");
    shell.ok("cmp a spoilt; darn repair d/link; cmp a kept; test -L d/link");
}

#[test]
fn the_longest_names_work() {
    let shell = Shell::new(100_000);
    for len in [243, 250, 255] {
        let name = format!("d/{}", "n".repeat(len));
        shell.ok(&format!(
            "rm -rf d; mkdir d; cp a {name}; darn protect -r d; flip {name} 5; cp {name} spoilt"
        ));
        assert!(
            shell
                .ok(&format!("darn repair -r d; cmp a {name}"))
                .stdout
                .ends_with("1 file: 1 mended\n")
        );
        shell.ok(&format!("darn undo {name}; cmp spoilt {name}; test $(ls d | wc -l) = 2"));
    }
}

#[test]
fn nothing_is_written_through_a_link_or_over_a_stranger() {
    let shell = Shell::new(100_000);
    shell.ok("cp a kept; echo precious > other; for end in '' -journal -undo-1; do ln -s other a.dpar$end; done");
    shell.ok(
        "darn protect -f a; flip a 5; darn repair a; cmp a kept; darn undo a; darn undo --forget a",
    );
    shell.fails(2, "mv a.dpar far; cp far copy; ln -s far a.dpar; darn repair a", "is not one");
    shell.ok("rm a.dpar; ln far a.dpar; echo notes > a.dpar-journal; darn repair a");
    shell.ok("flip a 5; touch a; darn protect a; cmp far copy; darn undo a; darn repair -f a; cmp a kept");
    assert_eq!(shell.ok("cat other a.dpar-journal").stdout, "precious\nnotes\n");
}

#[test]
fn runs_on_one_file_take_turns() {
    let shell = Shell::new(8_000_000);
    shell.ok("cp a kept; for i in 1 2 3 4; do darn protect -q a & pids+=($!); done; for pid in ${pids[@]}; do wait $pid; done");
    let said =
        shell.ok("flip a 5; for i in 1 2 3 4; do darn repair a & done; wait; cmp a kept").stdout;
    assert_eq!(
        (said.matches("mended").count(), said.matches("no damage").count()),
        (1, 3),
        "{said}"
    );
    assert_eq!(shell.names(), "a a.dpar a.dpar-undo-1 kept");
}

#[test]
fn folders_are_walked_with_one_summary_and_the_worst_exit() {
    let shell = Shell::new(100_000);
    shell.ok(r#"mkdir -p d/e; cp a 'd/with space'; cp a d/e/$'\xff\n'; cp a d/дом; touch d/empty; ln -s ../a d/link"#);
    shell.fails(2, "darn verify d", "-r looks for files with sidecars");
    assert_eq!(shell.ok("darn protect -r d").stdout, "4 files: 4 protected\n");
    assert_eq!(
        shell.ok("cp a d/new; darn protect -r d").stdout,
        "5 files: 4 up to date, 1 protected\n"
    );

    let spoil = rot(r"d/e/$'\xff\n'", "--bits 3");
    let ran =
        shell.exits(4, &format!("{spoil} darn < a > d/s.darn; cp a d/plain; darn verify -r d"));
    assert!(
        ran.stdout.starts_with(r"d/e/\xff\n: damaged, and repairable: 3 wrong bits"),
        "{}",
        ran.stdout
    );
    assert!(
        ran.stdout.ends_with("7 files: 1 repairable, 5 clean, 1 unprotected\n"),
        "{}",
        ran.stdout
    );
    shell.exits(1, &(rot("d/дом", "--hole 90K") + "darn repair -r d"));
    shell.fails(3, "rm d/дом; darn verify -r d", "d/дом: cannot read");
    shell.ok("rm d/дом.dpar; darn verify -r d");
}

#[test]
fn a_sparse_file_stays_sparse() {
    let shell = Shell::new(100_000);
    shell.ok("truncate -s 20M s; dd if=a of=s bs=1M seek=9 conv=notrunc status=none; cp s kept; darn protect s");
    shell.ok(&(rot("s", "--cut 100@5")
        + "darn repair s; cmp s kept; test $(du -k s | cut -f1) -lt 5000"));
}
