//! Systems that lack something, or set limits.

use std::io::{Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::process::Command;

use crate::common::wait::{self, PATIENCE};
use crate::{STRACE, Shell};

#[test]
fn what_a_file_system_does_not_support_is_no_error() {
    let shell = Shell::new(2_000_000);
    if !shell.can(STRACE) {
        return;
    }
    let refused = [
        "link,linkat,fchown,fchmod:error=EPERM",
        "renameat2,fsync,fdatasync,fadvise64:error=EINVAL",
        "fallocate,fsetxattr,fgetxattr,flistxattr:error=EOPNOTSUPP",
        "flock:error=ENOLCK",
    ];
    let poor = format!(
        "poor() {{ strace -fo /dev/null -e inject={} darn $*; }}",
        refused.join(" -e inject=")
    );
    shell.ok(&format!(
        "{poor}; cp a b; poor --rm b; poor -d --rm b.darn; cmp a b; poor protect b; flip b 5; poor repair b; poor undo b
        touch -d @1000 b; poor protect b; poor undo b; poor repair -f b; cmp a b; poor undo --forget b"
    ));
    assert_eq!(shell.names(), "a b b.dpar");
}

#[test]
fn a_non_blocking_output_is_waited_for() {
    let shell = Shell::new(3_000_000);
    shell.ok("mkdir d; cd d; touch $(seq 3000)");
    for (arguments, least) in
        [(&["-c", "a"][..], 3_000_000), (&["verify", "-r", "--json", "d"], 150_000)]
    {
        let (mut ours, theirs) = UnixStream::pair().unwrap();
        theirs.set_nonblocking(true).unwrap();
        // The socket is full from the start, so that darn's first write finds no room.
        let filled: usize = std::iter::from_fn(|| (&theirs).write(&[0; 4096]).ok()).sum();
        let mut child = Command::new(env!("CARGO_BIN_EXE_darn"))
            .args(arguments)
            .current_dir(shell.path(""))
            .stdout(OwnedFd::from(theirs))
            .spawn()
            .unwrap();
        wait::until("darn has tried to write", || {
            child.try_wait().unwrap().is_some() || has_tried_to_write(child.id())
        });
        ours.set_read_timeout(Some(PATIENCE)).unwrap();
        let len = ours.read_to_end(&mut Vec::new());
        assert!(wait::for_exit(child).success() && len.unwrap() > filled + least);
    }
}

/// The kernel's count of a process's writes includes those that fail.
fn has_tried_to_write(process: u32) -> bool {
    let counts = std::fs::read_to_string(format!("/proc/{process}/io"));
    counts.is_ok_and(|counts| !counts.contains("syscw: 0\n"))
}

/// Without `/proc` a file cannot be nameless, so only the signal handler can remove it.
#[test]
fn a_signal_leaves_no_partial_file_and_one_that_is_ignored_stays_so() {
    let shell = Shell::new(9_000_000);
    if !shell.can("unshare -m mount -t tmpfs none /proc") {
        return;
    }
    shell.mounting(
        "mount -t tmpfs none /proc; mkfifo p; ulimit -c 0; set -m
        for signal in HUP INT QUIT ABRT USR1 SEGV ALRM TERM XCPU IO SYS RTMIN+3; do
            env --default-signal darn encode --burst 0 p -o out & exec 3> p; cat a >&3; ls .darn-*.part
            kill -$signal $!; wait $! || test $? = $((128 + $(kill -l $signal))); exec 3>&-; test -z $(ls -A | grep part)
        done
        nohup darn encode p -o whole & exec 3> p; cat a >&3; kill -HUP $!; exec 3>&-; wait $!; darn -dc whole | cmp - a",
    );
    assert_eq!(shell.names(), "a p script whole");
}

#[test]
fn short_of_memory_it_uses_less_or_names_the_limit() {
    let shell = Shell::new(40 << 20);
    shell.ok("darn a; darn protect a");
    for command in ["-c a | cmp - a.darn", "-dc a.darn | cmp - a", "protect -f a", "verify -q a"] {
        let codes = [20, 24, 32, 48, 64, 96, 160].map(|mib| {
            let (darn, rest) = command
                .split_once('|')
                .map_or((command, ""), |(darn, _)| (darn, &command[darn.len()..]));
            let ran = shell.run(&format!(
                "(ulimit -v {}; exec darn -T8 {darn}) > out; cat out {rest}",
                mib << 10
            ));
            assert!(
                ran.code == 0 || ran.code == 3 && ran.stderr.contains("`ulimit -v`"),
                "{command} in {mib} MiB: {}",
                ran.stderr
            );
            ran.code
        });
        assert_eq!(codes[6], 0, "{command}");
    }
    shell.fails(3, "ulimit -v 32000; darn -c a > /dev/null", "`ulimit -v`");
    if shell.can("unshare -m mount -t tmpfs none /sys/fs/cgroup") {
        let ran = shell.mounting(
            "mount -t tmpfs none /sys/fs/cgroup; mkdir /sys/fs/cgroup/memory
            echo 41943040 | tee /sys/fs/cgroup/{memory.max,memory/memory.limit_in_bytes}
            darn protect -f a; darn -c a > /dev/null || test $? = 3",
        );
        assert!(ran.stderr.contains("control group allows 40 MiB"), "{}", ran.stderr);
    }
}

#[test]
fn short_of_threads_it_uses_fewer_or_names_the_limit() {
    let shell = Shell::new(9_000_000);
    if !shell.can("setpriv --reuid 60001 true; cp $(which darn) .; chmod 777 .") {
        return;
    }
    let limited = |threads, command| {
        format!("setpriv --reuid 60001 prlimit --nproc={threads} ./darn -T8 {command}")
    };
    shell.ok(&format!("{}; darn -dc a.darn | cmp - a", limited(2, "a")));
    shell.ok(&format!(
        "{}; flip a 5; {}; darn verify a",
        limited(1, "protect a"),
        limited(1, "repair a -o b") + "; mv b a"
    ));
    shell.fails(3, &limited(1, "-c a"), "`ulimit -u`");
    shell.fails(3, &limited(1, "sim --code ldpc2 --errors 1 --trials 9"), "`ulimit -u`");
}

/// Like a tape, a datagram socket keeps each write apart.
#[test]
fn every_record_but_the_last_has_the_block_size() {
    let shell = Shell::new(1_000_000);
    let stream =
        crate::common::encode(&std::fs::read(shell.path("a")).unwrap(), &darn::Options::new());
    let (ours, theirs) = UnixDatagram::pair().unwrap();
    let mut darn = Command::new(env!("CARGO_BIN_EXE_darn"));
    darn.args(["--block-size", "10K", "-c", "a"])
        .current_dir(shell.path(""))
        .stdout(OwnedFd::from(theirs));
    let child = darn.spawn().unwrap();
    let mut record = vec![0; 1 << 20];
    ours.set_read_timeout(Some(PATIENCE)).unwrap();
    for expected in stream.chunks(10_240) {
        let len = ours.recv(&mut record).expect("a record did not come");
        assert!(record[..len] == *expected);
    }
    assert!(wait::for_exit(child).success());
}

#[test]
fn a_character_device_is_read_with_room_for_any_record_that_is_written() {
    let shell = Shell::new(1_000_000);
    if shell.can(STRACE) {
        let sizes = |call: &str, command: &str| {
            let trace = format!(
                "strace -s0 -fqqo trace -P /dev/zero -e trace={call},{call}v darn {command} || true"
            );
            shell
                .ok(&format!(
                    r"{trace}; grep -o '[0-9][0-9]*) *= ' trace | tr -dc '0-9\n' | uniq | head -1"
                ))
                .stdout
        };
        assert_eq!(sizes("write", "a -o /dev/zero"), "65536\n");
        assert_eq!(sizes("read", "verify --search-limit 1M /dev/zero"), "2097152\n");
        shell.fails(2, "darn --block-size 3M -c a", "to 2M");
    }
}
