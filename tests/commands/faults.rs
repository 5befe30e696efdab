//! Makes each system call of each command fail in turn, with strace. Every run must end with the right
//! result, or with a message and a failure and nothing lost.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;

use crate::{STRACE, Shell};

/// Calls that cannot fail on good arguments.
const NEVER_FAIL: &str = "exit exit_group brk set_robust_list rseq futex rt_sigaction rt_sigprocmask \
    rt_sigreturn sched_yield getpid gettid geteuid getegid getrandom umask munmap clock_nanosleep";

/// Each call in a trace, with its number among its thread's calls of that name, which is how strace
/// counts. Numbers that the loader uses, before darn `starts`, are left out.
fn calls<'a>(trace: &'a str, starts: &str) -> BTreeSet<(&'a str, usize)> {
    let (mut counts, mut calls, mut loaders) = (BTreeMap::new(), BTreeSet::new(), None);
    let mut previous = "";
    for line in trace.lines() {
        let Some((thread, call)) =
            line.split_once('(').and_then(|(start, _)| start.split_once(' '))
        else {
            continue;
        };
        let call = call.trim();
        if line.contains(starts) && loaders.is_none() {
            loaders = Some(calls.clone());
        }
        let count = counts.entry((thread, call)).and_modify(|count| *count += 1).or_insert(1);
        let is_name = call.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
        let closes_folder = (previous, call) == ("getdents64", "close");
        if is_name && !closes_folder && !NEVER_FAIL.split(' ').any(|name| name == call) {
            calls.insert((call, *count));
        }
        previous = if call == "fcntl" { previous } else { call };
    }
    &calls - &loaders.unwrap_or_default()
}

struct Case {
    /// Makes the files, in a folder with the data as `a`.
    set_up: &'static str,
    command: &'static str,
    /// Holds if the command has done its work.
    is_done: &'static str,
    /// Holds if nothing is lost. It may run darn to show that.
    is_safe: &'static str,
}

fn sweep(Case { set_up, command, is_done, is_safe }: Case) {
    // On tmpfs a ctime is no proof, so a scrub would mend nothing there.
    let shell =
        if command.starts_with("scrub") { Shell::new(70_000) } else { Shell::in_memory(70_000) };
    if !shell.can(STRACE) {
        return;
    }
    let run = |strace: &str| {
        let traced = format!("strace -fqq -o ../trace {strace} darn -T1 {command} 2> ../said");
        let ran = shell.run(&format!(
            "rm -rf d; mkdir d; cd d; cp ../a a; touch -d @1000 a; {set_up}; {traced}"
        ));
        (ran.code, fs::read_to_string(shell.path("said")).unwrap())
    };
    let read_trace = || fs::read_to_string(shell.path("trace")).unwrap();
    // The second list has the reads that the first leaves out for the loader's sake.
    let inputs =
        ["a", "a.dpar", "a.darn", "s.darn"].map(|name| format!("-P $PWD/{name}")).join(" ");
    let reads = format!("-e trace=read,pread64 --quiet=all {inputs}");
    let (_, all_reads) = (run(&reads), read_trace());
    let (usual_code, all) = (run("").0, read_trace());
    shell.ok(&format!("cd d; {is_done}"));
    let first = calls(&all, "/proc/self/cgroup").into_iter().map(|call| ("", call));
    let cases: Vec<_> =
        first.chain(calls(&all_reads, "").into_iter().map(|call| (&*reads, call))).collect();
    assert!(cases.len() > 20, "{all}");

    let mut failures = 0;
    for (filter, (call, count)) in cases {
        let error = match call {
            "mmap" | "mremap" | "mprotect" | "madvise" => "ENOMEM",
            "clone" | "clone3" => "EAGAIN",
            "write" | "writev" | "pwrite64" | "fallocate" if count % 2 == 1 => "ENOSPC",
            _ => "EIO",
        };
        let (code, said) = run(&format!("{filter} -e inject={call}:error={error}:when={count}"));
        let trace = read_trace();
        let story = format!(
            "{command}: {:?}: exit {code}: {said}",
            trace.lines().find(|line| line.contains("INJECTED"))
        );
        let holds = |check: &str| {
            shell.run(&format!("cd d; test -z \"$(ls -A | grep part$)\"; {check}")).code == 0
        };
        // A read error that is mended is damage, which `verify` must report.
        let is_done = (code == usual_code || code == 4 && call == "pread64") && holds(is_done);
        // A scrub that cannot learn the file system's type has no proof of bit rot, and says so.
        let is_in_doubt = code == 4 && call == "fstatfs";
        let is_told = (matches!(code, 1..=3) || is_in_doubt)
            && said.starts_with("darn: ")
            && !said.contains("bug");
        assert!(is_done || is_told && holds(is_safe), "{story}");
        failures += usize::from(!is_done);
    }
    assert!(failures > 3);
}

const IS_RIGHT: &str = "cmp a ../a; test $(stat -c %Y a) = 1000; darn verify a";

/// Whatever state it is in, the file can be mended, and the damaged one had back.
const BOTH_CAN_BE_HAD: &str = "darn repair -f a; cmp a ../a; undo_until a cmp -s a spoilt";

const STREAM_CAN_BE_HAD: &str =
    "darn repair s.darn; cmp s.darn a.darn; undo_until s.darn cmp -s s.darn spoilt";

macro_rules! sweeps {
    ($($name:ident: $set_up:expr, $command:expr, $is_done:expr, $is_safe:expr;)*) => {
        $(#[test]
        fn $name() {
            sweep(Case { set_up: $set_up, command: $command, is_done: $is_done, is_safe: $is_safe });
        })*
    };
}

sweeps! {
    encode: "chmod 640 a", "encode --rm a",
        "test ! -e a; test $(stat -c %a.%Y a.darn) = 640.1000; darn -dc a.darn | cmp - ../a",
        "cmp a ../a || darn -dc a.darn | cmp - ../a";
    decode: "darn -c a | darn damage --hole 5000@0 -o s.darn; echo old > s", "decode -f s.darn",
        "cmp s ../a", "grep -q old s || cmp s ../a";
    filter: "darn a", "-d < a.darn > out", "cmp out ../a", "cmp -n $(stat -c %s out) out ../a";
    damage: "true", "damage --cut-tail 1 a -o b", "head -c -1 a | cmp - b", "cmp a ../a";
    info: "darn a; darn protect a", "info a.darn a > out", "test $(grep -c guarantee out) = 2", IS_RIGHT;
    protect: "true", "protect a", IS_RIGHT, "cmp a ../a; darn protect a; darn verify a";
    protect_again: "darn protect a; flip a 5; touch a", "protect a",
        "darn verify a; darn undo a; darn repair -f a; cmp a ../a",
        "darn undo a || true; darn repair -f a; cmp a ../a";
    verify: "darn protect a; flip a 5; darn ../a -o s.darn", "verify -r . > ../out", "grep -q '^./a: damaged' ../out", "darn repair a";
    repair_in_place: "darn protect a; flip a 5; flip a 60000; echo junk | append a; flip a.dpar 99; cp a spoilt", "repair a",
        "cmp a ../a; test $(stat -c %Y a) = 1000; darn verify a; darn undo a; cmp a spoilt", BOTH_CAN_BE_HAD;
    repair_shifted: "darn protect a; darn damage --cut 9@9000 a -o spoilt; cp -p spoilt a", "repair a",
        "cmp a ../a; test $(stat -c %Y a) = 1000; darn undo a; cmp a spoilt", BOTH_CAN_BE_HAD;
    repair_to_a_copy: "darn protect a; flip a 5; cp a spoilt", "repair a -o b", "cmp b ../a; cmp a spoilt", "cmp a spoilt";
    undo: "darn protect a; flip a 5; echo more | append a; cp a spoilt; darn repair -q a", "undo a",
        "cmp a spoilt; test $(stat -c %Y a) = 1000", "cmp a spoilt || { darn undo a; cmp a spoilt; }";
    undo_shifted: "darn protect a; darn damage --cut 9@9000 a -o spoilt; cp -p spoilt a; darn repair -q a", "undo a",
        "cmp a spoilt", "cmp a spoilt || { darn undo a; cmp a spoilt; }";
    protect_a_set: "mkdir s; mv a s; echo b > s/b", "protect s",
        "rm s/b; darn repair s; grep -q b s/b; darn verify s", "cmp s/a ../a; darn protect s; darn verify s";
    update_a_set: "mkdir s; mv a s; echo b > s/b; darn protect -q s; echo cc > s/c; flip s/b 0; touch s/b", "protect s",
        "rm s/c; darn undo s; darn repair -f s; grep -q b s/b; grep -q c s/c", "darn undo s || true; darn repair -f s; grep -q b s/b";
    repair_a_set: "mkdir -p s/t; mv a s; echo b > s/t/b; darn protect -q s; rm -r s/t; flip s/a 5; cp s/a spoilt", "repair s",
        "cmp s/a ../a; grep -q b s/t/b; darn verify s; darn undo s; cmp s/a spoilt",
        "darn repair -f s; cmp s/a ../a; grep -q b s/t/b; undo_until s cmp -s s/a spoilt";
    heal_in_place: "darn a; cp -p a.darn s.darn; flip s.darn 5; truncate -s -9 s.darn; cp s.darn spoilt", "repair s.darn",
        "cmp s.darn a.darn; darn undo s.darn; cmp s.darn spoilt", STREAM_CAN_BE_HAD;
    heal_shifted: "darn a; darn damage --cut 9@9000 a.darn -o spoilt; cp spoilt s.darn", "repair s.darn",
        "cmp s.darn a.darn; darn undo s.darn; cmp s.darn spoilt", STREAM_CAN_BE_HAD;
    range: "darn a; flip a.darn 9000", "-d --range 5000.. a.darn -o b", "cmp -i 5000:0 a b", "test ! -e b || cmp -i 5000:0 a b";
    join: "darn a; tail -c +30001 a.darn > s.darn; truncate -s 30000 a.darn", "-d --join s.darn a.darn -o b", "cmp a b", "test ! -e b || cmp a b";
    scrub: "darn protect a; flip a 5; aged a; cp ../a new", "scrub .",
        "cmp a ../a; darn verify a new", "darn repair a; cmp a ../a; darn scrub .; darn verify a new";
}
