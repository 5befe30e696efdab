//! Filtering, verifying, describing and spoiling streams.

use crate::Shell;

#[test]
fn tar_goes_through_darn_both_ways() {
    let shell = Shell::new(3_000_000);
    let ran = shell.ok("tar -I 'darn --overhead 20' -cf t.darn a; mkdir out
        darn damage --hole 300K --bits 1000 t.darn -o u.darn
        tar -I 'darn --overhead 20' -xf u.darn -C out; cmp a out/a");
    assert!(ran.stderr.starts_with("darn: stdin: mended: ") && ran.stderr.lines().count() == 1);
    assert_eq!(shell.ok("cat a | darn | darn -d | cmp - a; darn -dqc u.darn | tar t").stderr, "");
}

#[test]
fn verify_counts_the_damage_and_exits_by_it() {
    let shell = Shell::new(3_000_000);
    assert_eq!(shell.ok("darn encode a; darn verify a.darn").stdout, "a.darn: no damage\n");
    let report = shell.json(4, "darn damage --bits 37 a.darn | darn verify --json");
    assert_eq!((&report["status"], &report["bits_corrected"]), (&"repairable".into(), &37.into()));
    let report =
        shell.json(0, "darn damage --slips 5 a.darn | darn decode --report r -o b; cmp a b; cat r");
    assert_eq!((&report["status"], &report["slips"]), (&"mended".into(), &5.into()));
    let report = shell.json(1, "darn damage --hole 1M@40K a.darn | darn verify --json");
    assert_eq!(report["lost"], serde_json::json!([{ "start": 10 * 3968, "end": 266 * 3968 }]));
}

#[test]
fn past_the_limit_no_file_is_left_unless_salvaged() {
    let shell = Shell::new(3_000_000);
    shell.ok("darn < a | darn damage --hole 1M@40K -o b.darn");
    shell.fails(1, "darn decode --rm b.darn", "lost bytes 39680..1055488");
    assert_eq!(shell.names(), "a b.darn");
    shell.exits(1, "darn decode --salvage --rm b.darn");
    shell.ok("cmp -n 39680 a b; cmp -i 1055488 a b; cmp -i 39680:0 -n 1015808 b /dev/zero; test -f b.darn");
}

#[test]
fn a_mapfile_marks_bad_blocks() {
    let shell = Shell::new(500_000);
    shell.ok(
        r"darn encode a; printf '0 + 1\n0 0x2000 +\n0x2000 0x1000 -\n' > map; echo '1 2 3 4' > bad",
    );
    assert_eq!(
        shell.json(4, "darn verify --json --bad-blocks map a.darn")["unreadable_bytes"],
        4096
    );
    shell.fails(2, "darn decode -c --bad-blocks bad a.darn", "bad: not a ddrescue mapfile: line 1");
}

#[test]
fn refusals_name_the_cause_and_the_option() {
    let shell = Shell::new(500_000);
    shell.fails(2, "darn -d < a", "not a darn stream");
    shell.fails(2, "darn -d --search-limit 1M < /dev/zero", "raise --search-limit");
    shell.fails(
        2,
        "darn encode a; darn decode -c --memory-limit '2 MiB' a.darn",
        "raise --memory-limit",
    );
    shell.fails(2, "darn --overhead 3% < a", "not within 4% to 400%");
    shell.fails(2, "darn --burst 8X < a", "expected a size");
    shell.fails(2, "darn --backend mmx < a", "this CPU offers");
    shell.fails(2, "darn protcet a", "not a command or a file");
    shell.fails(2, "darn --overhead 25 encode a", "put the command first");
    shell.fails(2, "darn verify a", "has no sidecar");
}

#[test]
fn info_gives_the_real_overhead_and_the_guarantee() {
    let shell = Shell::new(6_000_000);
    let text = shell.ok("darn encode --burst 100K a; darn info a.darn").stdout;
    assert!(
        text.contains("5.7 MiB becomes 6.4 MiB (+13.")
            && text.contains("hole or cut of up to 164 KiB"),
        "{text}"
    );
    let info = shell.json(0, "cat a.darn a.darn | darn info --json");
    assert_eq!([&info["streams"], &info["frames"], &info["data_bytes"]], [2, 6, 12_000_000]);
    assert_eq!(shell.json(0, "head -c 3000000 a.darn | darn info --json")["is_complete"], false);
}

#[test]
fn damage_depends_on_the_seed_and_not_on_the_pipe() {
    let shell = Shell::new(3_000_000);
    let kinds = "--ber 1e-5 --sectors 1 --sector-size 1000 --fill random --hole 5K --cut 1K@7 --slips 9 \
                 --mertz 50,16000 --gilbert-elliott 1e-6,0.1 --cut-head 3 --cut-tail 4";
    shell.ok(&format!(
        "darn damage {kinds} a -o b; dd if=a bs=777 status=none | darn damage {kinds} | cmp - b"
    ));
    shell.exits(1, &format!("darn damage {kinds} --seed 2 a -o c; cmp b c"));
    let ran =
        shell.ok("printf 0123456789 | darn damage --cut-head 1 --cut 2@3 --hole 1@6 --cut-tail 2");
    assert_eq!(ran.stdout, "125\x007");
}

#[test]
fn help_has_examples_and_manuals_come_from_it() {
    let shell = Shell::new(0);
    for command in [
        "", "encode", "decode", "protect", "verify", "repair", "info", "damage", "bench", "sim",
        "analyze",
    ] {
        assert!(
            shell.ok(&format!("darn {command} --help")).stdout.contains("Examples:"),
            "{command}"
        );
    }
    assert!(shell.ok("darn completions bash").stdout.contains("--salvage"));
    assert!(shell.ok("darn man pages; cat pages/darn-repair.1").stdout.contains(r"bad\-blocks"));
}

#[test]
fn help_shows_every_command_and_hides_options_that_do_not_act() {
    let shell = Shell::new(1000);
    let guide = shell.ok("darn --help").stdout;
    for page in shell.ok("darn man pages; cd pages; ls darn-*").stdout.lines() {
        let command = page.trim_start_matches("darn-").split(['-', '.']).next().unwrap();
        let forms = [format!("\n  {command} "), format!("`darn {command}")];
        assert!(forms.iter().any(|form| guide.contains(form)), "{command}");
    }
    let help = shell.ok("darn damage --help").stdout;
    assert!(help.contains("--force") && !help.contains("--threads"));
    shell.ok("darn damage --threads 2 --io mmap --json --bits 1 a -o b; darn -T1 sim --errors 1 --io plain");
}

#[test]
fn bench_saves_compares_and_draws() {
    let (shell, quick) = (Shell::new(0), "darn bench gf16/inverse --time 1ms --size 1M -T 2");
    let run = shell.json(
        0,
        &format!("{quick} --json > old; {quick} --json --compare old --sweep --svg c.svg"),
    );
    let last = run["results"].as_array().unwrap().last().unwrap();
    assert_eq!([&last["case"], &last["backend"]], ["gf16/inverse", darn::Backend::detect().name()]);
    assert!(last["gain_over_saved"].is_f64() && run["sweep"][1]["threads"] == 2);
    assert!(shell.ok("cat c.svg").stdout.contains("gf16/inverse"));
    shell.fails(2, "darn bench nothing", "column/encode");
}
