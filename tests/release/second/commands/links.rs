//! `send` and `recv`, on loopback.

use std::io::{BufRead, BufReader, Read};
use std::net::SocketAddr;
use std::process::Child;
use std::sync::mpsc;
use std::thread;

use serde_json::{Value, json};

use crate::fixtures::Folder;
use crate::tap::{MESSAGE_LEN, Tap, cut_short, disturbed, message};
use crate::turns::PATIENCE;
use crate::{fields, folders, new_fields};

/// A running `darn recv`, which does not outlive its test.
struct Recv {
    child: Child,
    stderr: mpsc::Receiver<String>,
    address: SocketAddr,
}

impl Recv {
    /// Given port 0, it names on stderr the address that it listens at.
    fn start(folder: &Folder, options: &str) -> Self {
        let mut child = folder.command(&format!("recv 127.0.0.1:0 {options}")).spawn().unwrap();
        let lines = BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok);
        let (sender, stderr) = mpsc::channel();
        thread::spawn(move || lines.for_each(|line| _ = sender.send(line)));
        let mut recv = Self { child, stderr, address: "127.0.0.1:0".parse().unwrap() };
        while recv.address.port() == 0 {
            let line = recv.stderr.recv_timeout(PATIENCE).expect("recv named no address");
            let mut words =
                line.split([' ', ',', ';']).map(|word| word.trim_end_matches(['.', ':']));
            recv.address = words.find_map(|word| word.parse().ok()).unwrap_or(recv.address);
        }
        recv
    }

    /// Returns its stdout, and the rest of the lines of its stderr.
    #[track_caller]
    fn exits(mut self, code: i32) -> (Vec<u8>, Vec<String>) {
        let mut stdout = self.child.stdout.take().unwrap();
        let (sender, all) = mpsc::channel();
        thread::spawn(move || {
            let mut bytes = Vec::new();
            _ = sender.send(stdout.read_to_end(&mut bytes).map(|_| bytes));
        });
        let stdout = all.recv_timeout(PATIENCE).expect("recv did not end").unwrap();
        let status = self.child.wait().unwrap();
        let stderr: Vec<_> = self.stderr.iter().collect();
        assert_eq!(status.code(), Some(code), "{stderr:?}");
        (stdout, stderr)
    }

    #[track_caller]
    fn json(self, code: i32) -> Value {
        let report = serde_json::from_slice(&self.exits(code).0).unwrap();
        new_fields::link_report(&report);
        report
    }
}

impl Drop for Recv {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// What `darn send` sends of [`message`].
fn datagrams(folder: &Folder, options: &str) -> Vec<Vec<u8>> {
    let tap = Tap::new();
    folder.write("a", message());
    let sent = folder.ok(&format!("send {} a --json {options}", tap.address())).json();
    new_fields::sent(&sent);
    fields::includes(&sent, json!({"file": "a", "status": "sent", "data_bytes": MESSAGE_LEN}));
    tap.take(sent["datagrams"].as_u64().unwrap())
}

#[test]
fn a_file_arrives_in_a_file() {
    let folder = folders::empty();
    folder.write("a", message());
    for option in ["-o", "-f --output"] {
        let recv = Recv::start(&folder, &format!("--json --timeout 5m {option} b"));
        folder.ok(&format!("send {} a --rate 50Mbit --burst 4K --ttl 1", recv.address));
        let expected = json!({"status": "clean", "data_bytes": MESSAGE_LEN, "timed_out": false});
        fields::includes(&recv.json(0), expected);
        assert!(folder.read("b") == message());
    }
    folder.exits(2, "recv 127.0.0.1:0 -o b");
}

#[test]
fn a_pipe_arrives_in_a_pipe() {
    let folder = folders::empty();
    for options in ["", "-", "--flush 10ms"] {
        let recv = Recv::start(&folder, "--json --timeout 5m");
        folder.pipe(&format!("send {} {options}", recv.address), b"small").exits(0);
        let (stdout, stderr) = recv.exits(0);
        assert_eq!(stdout, b"small");
        let report = stderr.iter().find(|line| line.starts_with('{')).unwrap();
        new_fields::link_report(&serde_json::from_str(report).unwrap());
    }
}

#[test]
fn lost_datagrams_are_mended() {
    let folder = folders::empty();
    let datagrams = datagrams(&folder, "--loss 10% --mtu 1000");
    assert!(datagrams.iter().all(|datagram| datagram.len() <= 1000 - 28));
    let recv = Recv::start(&folder, "--json --timeout 5m -o b");
    Tap::new().pass_on(&disturbed(&datagrams), recv.address);
    fields::includes(&recv.json(0), json!({"status": "mended", "junk_datagrams": 1, "lost": []}));
    assert!(folder.read("b") == message());
}

#[test]
fn a_sender_that_falls_silent_is_a_loss() {
    let folder = folders::empty();
    let datagrams = datagrams(&folder, "--mtu 1500");
    for (option, is_kept) in [("", false), ("--salvage", true)] {
        let recv = Recv::start(&folder, &format!("--json --timeout 100ms -o b {option}"));
        Tap::new().pass_on(cut_short(&datagrams), recv.address);
        fields::includes(&recv.json(1), json!({"status": "lost", "timed_out": true}));
        assert_eq!(folder.has("b"), is_kept);
    }
}
