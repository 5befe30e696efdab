//! `send` with files and folders, and `recv --into`.

use serde_json::{Value, json};

use super::{assert_says, with_functions};
use crate::Shell;

/// `has_logged N PATTERN [FILE]` is whether the receiver has said that so often. `stop` ends it.
const FUNCTIONS: &str = r#"
has_logged() { test "$(grep -ac "$2" "${3:-said}")" -ge "$1"; }
stop() { kill $receiver; received; }
"#;

fn script(text: &str) -> String {
    with_functions(&format!("{FUNCTIONS}{text}"))
}

#[test]
fn files_folders_and_pipes_that_come_back_to_back_arrive_with_their_times() {
    let shell = Shell::new(300_000);
    let ran = shell.ok(&script(
        "mkdir -p out/tree/sub/bare; cd out; cp ../a tree/sub; : > tree/empty
        for n in {1..9}; do head -c ${n}000 ../a > $n; done; touch -d '2001-02-03 04:05:06.5' 1 tree/sub/a; cd ..
        listen 127.0.0.1:0 --into in
        for n in {1..6}; do darn send $to out/$n; done
        darn send $to out/tree out/[7-9] --rate 50Mbit; echo piped | darn send $to
        await has_logged 12 ': received'; stop
        test $(cat in/stream-*) = piped; rm in/stream-*; diff -r out in
        times() { cd $1; find . -type f -printf '%p %T@\\n' | sort; }; diff <(times out) <(times in)",
    ));
    assert_says(
        &ran.stderr,
        &["tree/sub/a: received 292.9 KiB", "stopped; received 12 files", "and lost 0"],
    );
}

#[test]
fn the_log_can_be_json_lines() {
    let shell = Shell::new(1000);
    let ran = shell.exits(
        1,
        &script(
            "mkdir in; echo old > in/b; cp a b; cp a c; cp a in/c
        listen 127.0.0.1:0 --into in --json > log; darn send $to a b c --json > sent
        await has_logged 1 ended log; stop || { code=$?; cat sent log; exit $code; }",
        ),
    );
    let lines: Vec<Value> =
        ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let expected = [
        json!({"file": "a and 2 more", "status": "sent", "files": 3, "failed_files": 0}),
        json!({"file": "a", "status": "received", "bytes": 1000, "number": 0}),
        json!({"file": "b", "status": "lost", "cause": "exists", "partial": null}),
        json!({"file": "c", "status": "present"}),
        json!({"status": "ended", "lost_datagrams": 0}),
        json!({"status": "stopped", "received_files": 1, "present_files": 1, "lost_files": 1}),
    ];
    assert_eq!(lines.len(), expected.len(), "{}", ran.stdout);
    for (line, fields) in lines.iter().zip(expected) {
        assert!(
            fields.as_object().unwrap().iter().all(|(name, value)| line[name] == *value),
            "{line}"
        );
    }
    shell.ok("test $(cat in/b) = old");
    shell.ok(&script("listen 127.0.0.1:0 --into in -f; darn send $to b; await has_logged 1 received; stop; cmp b in/b"));
}

#[test]
fn no_control_character_of_a_name_reaches_the_terminal() {
    let ran = Shell::new(10).exits(
        1,
        &script(
            r"mkdir out in; cp a out/$'x\e'; cp a out/$'y\a'; ln -s a out/$'z\e'; cp a $'in/y\a'
        cp a $'out/w\n\xc2\x9b' ; echo other >> $'in/y\a'
        listen 127.0.0.1:0 --into in; darn send $to out/.; await has_logged 1 ': lost'; stop",
        ),
    );
    assert_says(
        &ran.stderr,
        &[r"x\u{1b}: received", r"y\u{7}: lost", r"z\u{1b}: skipped", r"w\n\u{9b}: received"],
    );
    assert!(!ran.stderr.contains(|c: char| c.is_control() && c != '\n'), "{:?}", ran.stderr);
}

#[test]
fn what_cannot_be_sent_is_named_and_the_rest_is_sent() {
    let shell = Shell::new(1000);
    let ran = shell.ok(&script(
        "mkdir out; cp a out/b; ln -s ../a out/link; ln -s .. out/up; mkfifo out/fifo; ln -s a named
        listen 127.0.0.1:0 --into in; darn send $to absent out named || test $? = 3
        await has_logged 2 ': received'; stop; cd in; find . -mindepth 1 | sort | xargs",
    ));
    assert_eq!(ran.stdout, "./named ./out ./out/b\n");
    let skipped = ["out/link: skipped", "out/up: skipped", "out/fifo: skipped"];
    assert_says(&ran.stderr, &skipped);
    assert_says(
        &ran.stderr,
        &["absent: not sent: No such file", "sent 2 files; 1 could not be sent"],
    );
    shell.fails(2, "cp a out/a; darn send 127.0.0.1:9 a out/a", "would both arrive as `a`");
    shell.fails(2, "darn send 127.0.0.1:9 a -", "stdin cannot be sent with files");
    shell.fails(2, "darn recv 127.0.0.1:0 --into in -o b", "cannot be used with");
    shell.fails(3, "timeout 60 darn recv 127.0.0.1:0 --into a", "a: cannot store files there");
    shell.fails(2, &script("listen 127.0.0.1:0; darn send $to a out/b; received"), "--into FOLDER");
}

#[test]
fn a_killed_sender_is_reported_and_the_next_is_followed() {
    let ran = Shell::new(3_000_000).exits(
        1,
        &script(
            "echo first > 1; echo last > z; listen 127.0.0.1:0 --into in --timeout 1s
        darn send $to 1 a z --rate 100kbit & sender=$!
        await test -e in/1; kill -KILL $sender; await has_logged 1 'z: lost'
        darn send $to z; await test -e in/z; stop || { code=$?; ls -A in | xargs; exit $code; }",
        ),
    );
    assert_eq!(ran.stdout, "1 z\n");
    assert_says(&ran.stderr, &["a: lost: the sender fell silent", "received 2 files"]);
}

#[test]
fn a_receiver_ends_when_its_folder_is_replaced() {
    let script = script(
        "listen 127.0.0.1:0 --into in; darn send $to a; await test -e in/a; mv in old; mkdir in; received",
    );
    Shell::new(10).fails(3, &script, "removed or replaced");
}

#[test]
fn thousands_of_files_need_few_descriptors() {
    let script = script(
        "mkdir -p out/{1..50}; for folder in out/*; do touch $folder/{1..40}; done; ulimit -n 256
        listen 127.0.0.1:0 --into in; darn send $to out/. --rate 20Mbit --repeat 2
        await has_logged 2000 ': received'; stop; diff -r out in",
    );
    Shell::in_memory(0).ok(&script);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_costs_only_the_file_at_hand() {
    let shell = Shell::new(3_000_000);
    if !shell.can("mkdir in; unshare -m mount -t tmpfs none in") {
        return;
    }
    let ran = shell.mounting(&script(
        "mount -t tmpfs -o size=1M none in; head -c 300K a > before; cp before later; cp before alone
        listen 127.0.0.1:0 --into in; darn send $to before a later --rate 50Mbit; darn send $to a --rate 50Mbit
        darn send $to alone --rate 50Mbit; await has_logged 3 ': received'; stop || test $? = 1
        for file in before later alone; do cmp $file in/$file; done; test $(ls -A in | wc -l) = 3
        has_logged 2 'a: lost: cannot write: No space left'",
    ));
    assert_says(&ran.stderr, &["received 3 files"]);
}
