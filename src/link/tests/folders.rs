//! Files and folders, into a receiver that stays up.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Instant, UNIX_EPOCH};

use rand::Rng;
use tempfile::TempDir;

use super::*;
use crate::format::datagram::PREFIX_LEN;
use crate::format::run::{CONFIRMED, Position, Record, Role};
use crate::link::{Event, Fate, Inbox, Log, Totals, sort_in_handfuls};
use crate::sys::memory::Pool;
use crate::testing::{random_bytes, seeded};
use crate::time::Time;

type Tree = BTreeMap<String, Vec<u8>>;

/// A scratch folder with `out` to send from, and `in` to receive into.
struct Site(TempDir);

/// The totals, and a line for each file or loss.
struct Outcome {
    totals: Totals,
    log: Vec<String>,
}

impl Outcome {
    fn count(&self, word: &str) -> usize {
        self.log.iter().filter(|line| line.ends_with(word)).count()
    }
}

fn line_of(event: &Event) -> Option<String> {
    match event {
        Event::File { name, fate, .. } => {
            let word = match fate {
                Fate::Received { .. } => "received",
                Fate::Present => "present",
                Fate::Lost { cause, .. } => cause.code(),
            };
            Some(format!("{} {word}", name.display()))
        }
        Event::Unnamed { numbers, cause, .. } => Some(format!("{numbers:?} {}?", cause.code())),
        _ => None,
    }
}

fn tree_of(top: &Path) -> Tree {
    let mut tree = Tree::new();
    let mut folders = vec![top.to_path_buf()];
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else {
                let name = path.strip_prefix(top).unwrap().to_str().unwrap().replace('\\', "/");
                tree.insert(name, fs::read(path).unwrap());
            }
        }
    }
    tree
}

/// `count` files of up to `most` bytes, in a few folders.
fn some_files(count: u64, most: usize) -> Tree {
    let rng = &mut seeded(count);
    let file =
        |n| (format!("d{}/f{n:04}", n * 3 / count), random_bytes(n, rng.random_range(0..most)));
    (0..count).map(file).collect()
}

impl Site {
    fn with(files: &Tree) -> Self {
        let site = Self(tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap());
        for (name, content) in files {
            let path = site.path("out").join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        site
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn inbox(&self) -> Inbox {
        Inbox::new(self.path("in"))
    }

    fn received(&self) -> Tree {
        tree_of(&self.path("in"))
    }

    /// Sends these paths, and calls `watch` with how many datagrams have left.
    fn capture(
        &self,
        names: &[&str],
        sender: &Sender,
        options: &Options,
        watch: impl FnMut(usize) + Send + 'static,
    ) -> (Datagrams, Sent) {
        let (socket, datagrams) = recorder(watch);
        let paths = names.iter().map(|name| self.path(name)).collect();
        let sent = sender.send_files_over(Box::new(Mock(socket)), plan(options), paths).unwrap();
        (datagrams.try_iter().collect(), sent)
    }

    fn send(&self, names: &[&str], options: &Options) -> Datagrams {
        self.capture(names, &sender(options), options, |_| {}).0
    }
}

/// Gives the receiver each list of datagrams at its millisecond, and then stops it.
fn deliver_timed(inbox: &Inbox, steps: &[(u64, Vec<&Vec<u8>>)]) -> Outcome {
    let (logger, lines) = channel();
    let log =
        Log::to(move |event| line_of(event).into_iter().for_each(|line| _ = logger.send(line)));
    let start = Instant::now();
    let totals = inbox.run(&log, &Pool::new(), |streams| {
        for (millis, datagrams) in steps {
            let now = start + Duration::from_millis(*millis);
            let datagrams = Vec::from_iter(datagrams.iter().map(|datagram| &datagram[..]));
            for arrivals in sort_in_handfuls(&datagrams, &Options::new()) {
                streams.take(arrivals, now)?;
            }
            streams.take(Vec::new(), now)?;
        }
        Ok(())
    });
    Outcome { totals: totals.unwrap(), log: lines.try_iter().collect() }
}

/// All at once, and then a minute of silence.
fn deliver<'a>(inbox: &Inbox, datagrams: impl IntoIterator<Item = &'a Vec<u8>>) -> Outcome {
    deliver_timed(inbox, &[(0, datagrams.into_iter().collect()), (60_000, Vec::new())])
}

#[test]
fn a_tree_arrives_through_loss_with_its_names_and_times_and_only_once() {
    let files = some_files(600, 20_000);
    let site = Site::with(&files);
    fs::create_dir(site.path("out/empty")).unwrap();
    let time = UNIX_EPOCH + Duration::new(1_000_000_000, 123_456_700);
    fs::File::options()
        .write(true)
        .open(site.path("out/d0/f0007"))
        .unwrap()
        .set_modified(time)
        .unwrap();
    let all = site.send(&["out/."], &Options::new());
    let rng = &mut seeded(1);
    let outcome = deliver(&site.inbox(), all.iter().filter(|_| !rng.random_bool(0.03)).chain(&all));
    assert!(site.received() == files && site.path("in/empty").is_dir());
    assert_eq!(fs::metadata(site.path("in/d0/f0007")).unwrap().modified().unwrap(), time);
    assert_eq!(outcome.log.len(), 600);
    assert_eq!(outcome.totals.received_files, 600);
    assert_eq!(outcome.totals.lost_files, 0);
}

#[test]
fn one_file_is_a_plain_stream_whose_name_any_note_brings() {
    let files = Tree::from([("letter".into(), random_bytes(1, 5000))]);
    let site = Site::with(&files);
    let all = site.send(&["out/letter"], &Options::new());
    assert!(assert_arrives(&all, &files["letter"]).is_clean());
    for kept in (0..all.len()).filter(|&at| is_note(&all[at])) {
        let datagrams = all.iter().enumerate().filter(|(at, one)| *at == kept || !is_note(one));
        // Each datagram comes by itself, so the last row is seen before a closing note.
        let steps = Vec::from_iter(datagrams.map(|(at, one)| (at as u64, vec![one])));
        assert_eq!(deliver_timed(&site.inbox(), &steps).log, ["letter received"]);
        assert!(site.received() == files);
        fs::remove_file(site.path("in/letter")).unwrap();
    }
    let outcome = deliver(&site.inbox(), &without_notes(all.clone()));
    assert!(outcome.log[0].starts_with("stream-") && outcome.count("received") == 1);
    assert!(site.received().values().eq(files.values()));
    assert_eq!(deliver(&site.inbox(), all.last()).log, ["letter damaged"]);
}

#[test]
fn a_receiver_of_one_stream_refuses_a_run() {
    let site = Site::with(&some_files(2, 100));
    let (data, outcome) = receive(&site.send(&["out"], &Options::new()), &Options::new());
    assert!(
        data.is_empty()
            && matches!(outcome, Err(Error::Unsuitable(text)) if text.contains("--into"))
    );
}

#[test]
fn past_the_limit_every_file_is_exact_or_reported_and_counted_once() {
    let files = some_files(300, 9000);
    let options = Options::new().burst(20_000);
    let all = Site::with(&files).send(&["out/."], &options);
    for seed in 0..40 {
        let rng = &mut seeded(seed);
        let mut kept: Vec<_> = all.iter().collect();
        for outage in 0..3 {
            let len = rng.random_range(20..250);
            let last = kept.len() - len;
            let start = match (seed % 4, outage) {
                (1 | 3, 0) => 0,
                (2 | 3, 1) => last,
                _ => rng.random_range(0..last),
            };
            kept.drain(start..start + len);
        }
        let site = Site::with(&Tree::new());
        let outcome = deliver(&site.inbox(), kept);
        let received = site.received();
        assert!(received.iter().all(|(name, content)| files[name] == *content), "{seed}");
        assert_eq!(outcome.totals.received_files as usize, received.len(), "{seed}");
        assert_eq!(outcome.totals.lost_files as usize, files.len() - received.len(), "{seed}");
        assert!(received.len() > 50 && received.len() < files.len(), "{seed}");
        let times_named =
            |name: &String| outcome.log.iter().filter(|line| line.starts_with(name)).count();
        assert!(files.keys().all(|name| times_named(name) <= 1), "{seed}");
    }
}

#[test]
fn a_file_that_is_lost_whole_is_named_by_either_list() {
    let files: Tree = (0..40).map(|n| (format!("f{n:02}"), random_bytes(n, 10_000))).collect();
    let all = Site::with(&files).send(&["out/."], &Options::new());
    let is_outside = |bytes: std::ops::Range<u64>| {
        move |datagram: &&Vec<u8>| match content_of(datagram).0 {
            Content::Data { offset, .. } => !bytes.contains(&offset),
            Content::Parity { .. } => false,
            Content::Note(_) => true,
        }
    };
    let site = Site::with(&Tree::new());
    let outcome = deliver(&site.inbox(), all.iter().filter(is_outside(108_000..128_000)));
    assert_eq!(
        outcome.log[9..14],
        ["f09 received", "f10 damaged", "f11 damaged", "f12 damaged", "f13 received"]
    );

    let site = Site::with(&Tree::new());
    let outcome = deliver(&site.inbox(), all.iter().filter(is_outside(0..18_000)));
    assert_eq!(outcome.log[..2], ["Some(0..2) damaged?", "f02 received"]);
    assert_eq!(outcome.log[39..], ["f00 damaged", "f01 damaged"]);
    assert_eq!(outcome.totals.lost_files, 2);

    let outcome = deliver(&site.inbox(), all.last());
    assert_eq!(outcome.log, ["f00 damaged", "Some(1..40) damaged?"]);
}

#[test]
fn many_streams_back_to_back_and_side_by_side_all_arrive() {
    let files: Tree = (0..40).map(|n| (format!("f{n}"), random_bytes(n, 3000))).collect();
    let site = Site::with(&files);
    let streams: Vec<_> =
        files.keys().map(|name| site.send(&[&format!("out/{name}")], &Options::new())).collect();
    // Each loses a row, and so stays open.
    let (in_turn, together) = streams.split_at(30);
    let first = in_turn.iter().flat_map(|stream| stream[..4].iter().chain(&stream[5..]));
    let then = (0..streams[0].len()).flat_map(|at| together.iter().map(move |stream| &stream[at]));
    let outcome = deliver(&site.inbox(), first.chain(then));
    assert!(site.received() == files);
    assert_eq!(outcome.log.len(), 40);
}

#[test]
fn a_sender_that_is_restarted_is_followed_and_what_it_sends_again_is_no_loss() {
    let files = some_files(50, 9000);
    let site = Site::with(&files);
    let killed = site.send(&["out/."], &Options::new());
    let again = site.send(&["out/."], &Options::new());
    let outcome = deliver(&site.inbox(), killed[..80].iter().chain(&again));
    assert!(site.received() == files);
    assert_eq!(outcome.count("received"), 50);
    assert_eq!(outcome.count("present") + outcome.count("sender_silent"), 50);
    assert!(outcome.count("present") > 10 && outcome.count("sender_silent") > 10);
}

#[test]
fn a_run_that_goes_on_after_the_timeout_loses_only_the_file_at_hand() {
    let files: Tree = (0..20).map(|n| (format!("f{n:02}"), random_bytes(n, 10_000))).collect();
    let site = Site::with(&files);
    let all = site.send(&["out/."], &Options::new());
    let (before, after) = all.split_at(43);
    let steps = [(0, before.iter().collect()), (11_000, vec![]), (12_000, after.iter().collect())];
    let outcome = deliver_timed(&site.inbox(), &steps);
    assert_eq!(outcome.log[4..7], ["f04 received", "f05 sender_silent", "f06 sender_silent"]);
    assert_eq!(outcome.count("received"), 19);
    assert_eq!(outcome.totals.lost_files, 1);
    assert_eq!(site.received().len(), 19);
}

#[test]
fn a_stop_at_either_end_keeps_what_is_whole_and_salvage_keeps_the_rest() {
    let files = Tree::from([
        ("a".into(), vec![1; 100]),
        ("b".into(), random_bytes(1, 9 << 20)),
        ("c".into(), vec![3]),
    ]);
    let site = Site::with(&files);
    let stop = crate::Cancel::new();
    let options = Options::new();
    let switch = stop.clone();
    let (all, sent) =
        site.capture(&["out/."], &sender(&options).stop(&stop), &options, move |count| {
            if count > 20 {
                switch.cancel();
            }
        });
    assert!(sent.stopped && sent.files == 1);
    assert_eq!(
        deliver(&site.inbox(), &all).log,
        ["a received", "b sender_stopped", "c sender_stopped"]
    );
    assert_eq!(site.received().len(), 1);

    let with_a_gap = all[..10].iter().chain(&all[11..30]);
    let outcome = deliver_timed(&site.inbox().salvage(true), &[(0, with_a_gap.collect())]);
    assert_eq!(outcome.log, ["a present", "b damaged", "c receiver_stopped"]);
    let partial = &site.received()["b.partial"];
    let wrong = partial.iter().zip(&files["b"]).filter(|(kept, sent)| kept != sent);
    assert!(
        partial.len() > 30_000
            && wrong.clone().count() <= 1440
            && wrong.clone().all(|(kept, _)| *kept == 0)
    );
}

#[test]
fn a_file_that_changes_or_goes_is_withdrawn_and_one_that_grows_is_not() {
    let mut files =
        Tree::from([("a".into(), vec![1; 80 << 20]), ("b".into(), vec![2]), ("c".into(), vec![3])]);
    let options = Options::new().burst(1 << 20);
    for is_rewritten in [true, false] {
        let site = Site::with(&files);
        let mut other = fs::File::options().write(true).open(site.path("out/a")).unwrap();
        let gone = site.path("out/b");
        // The sender reads far less than all of the first file ahead of the wire.
        let meddle = move |count| {
            if count > 10 && fs::remove_file(&gone).is_ok() {
                let place =
                    if is_rewritten { io::SeekFrom::Start(0) } else { io::SeekFrom::End(0) };
                other.seek(place).and_then(|_| other.write_all(b"new")).unwrap();
                other.set_modified(UNIX_EPOCH).unwrap();
            }
        };
        let (all, sent) = site.capture(&["out/."], &sender(&options), &options, meddle);
        let first = if is_rewritten { "a withdrawn" } else { "a received" };
        assert_eq!(deliver(&site.inbox(), &all).log, [first, "b withdrawn", "c received"]);
        assert_eq!(sent.failed_files, 1 + u64::from(is_rewritten));
        assert_eq!(sent.files + sent.failed_files, 3);
        if !is_rewritten {
            files.remove("b");
            assert!(site.received() == files);
        }
    }
}

#[test]
fn nothing_is_replaced_unless_that_is_asked_for_and_then_not_through_another_name() {
    let site = Site::with(&Tree::from([("a".into(), b"new".into()), ("b".into(), b"same".into())]));
    fs::create_dir(site.path("in")).unwrap();
    fs::write(site.path("kept"), "old").unwrap();
    fs::hard_link(site.path("kept"), site.path("in/a")).unwrap();
    fs::write(site.path("in/b"), "same").unwrap();
    let all = site.send(&["out/."], &Options::new());
    assert_eq!(deliver(&site.inbox(), &all).log, ["a exists", "b present"]);
    assert_eq!(site.received()["a"], b"old");
    assert_eq!(deliver(&site.inbox().replace(true), &all).log, ["a received", "b received"]);
    assert_eq!(site.received()["a"], b"new");
    assert_eq!(fs::read(site.path("kept")).unwrap(), b"old");
}

/// A run of one-byte files with these names, as data rows of `row_len` bytes.
fn forged_run(stream: u32, names: &[&[u8]], row_len: usize) -> Datagrams {
    let mut data = Vec::new();
    for (number, name) in (0..).zip(names) {
        let members = names.len() as u32;
        let record = Record {
            role: Role::File,
            number,
            members,
            len: 1,
            modified: Time(0, 0),
            name: name.to_vec(),
        };
        data.extend(record.to_bytes(Position { stream, offset: data.len() as u64 }));
        data.extend([b'x', CONFIRMED]);
    }
    let datagram = |(offset, row): (u64, &[u8])| {
        let head = Head {
            stream,
            is_live: false,
            is_run: true,
            content: Content::Data { offset, floor: 0 },
        };
        [&head.prefix(crate::format::hash(row)), row].concat()
    };
    (0..).step_by(row_len).zip(data.chunks(row_len)).map(datagram).collect()
}

#[test]
fn no_name_leads_out_of_the_folder() {
    let site = Site::with(&Tree::new());
    let absolute = site.path("escaped").into_os_string().into_encoded_bytes();
    let long = vec![b'n'; 300];
    let bad: [&[u8]; _] = [
        b"../escaped",
        b"a/../../escaped",
        &absolute,
        b"",
        b".",
        b"a//b",
        b"a/",
        b"a\0b",
        b".darn-1.part",
    ];
    let names = [&bad[..], &[&long, b"good"]].concat();
    for row_len in [1, 7, 1440] {
        let outcome = deliver(&site.inbox().replace(true), &forged_run(1, &names, row_len));
        assert_eq!(outcome.count("bad_name"), bad.len());
        assert_eq!(outcome.count("write"), 1);
        assert_eq!(Vec::from_iter(tree_of(site.0.path()).into_keys()), ["in/good"]);
    }
}

#[test]
#[cfg(unix)]
fn no_link_in_the_folder_is_followed_whenever_it_appears() {
    use std::os::unix::fs::symlink;
    let datagrams = forged_run(1, &[b"file", b"sub/file", b"sub/deeper/file"], 16);
    for moment in 0..=datagrams.len() {
        let site = Site::with(&Tree::from([("file".into(), b"old".into())]));
        let (before, after) = datagrams.split_at(moment);
        let now = Instant::now();
        let totals = site.inbox().replace(true).run(&Log::default(), &Pool::new(), |streams| {
            let mut take = |datagrams: &[Vec<u8>]| {
                let datagrams = Vec::from_iter(datagrams.iter().map(Vec::as_slice));
                sort_in_handfuls(&datagrams, &Options::new())
                    .try_for_each(|some| streams.take(some, now))
            };
            take(before)?;
            _ = fs::rename(site.path("in/sub"), site.path("in/moved"));
            _ = symlink(site.path("out"), site.path("in/sub"));
            _ = symlink(site.path("out/file"), site.path("in/file"));
            take(after)
        });
        let totals = totals.unwrap();
        assert_eq!(totals.received_files + totals.lost_files, 3);
        assert_eq!(fs::read_dir(site.path("out")).unwrap().count(), 1);
        assert_eq!(fs::read(site.path("out/file")).unwrap(), b"old");
    }
}

#[test]
fn a_folder_that_is_taken_away_while_a_file_comes_is_made_again() {
    let site = Site::with(&Tree::new());
    let datagrams = forged_run(1, &[b"sub/file"], 1);
    let datagrams = Vec::from_iter(datagrams.iter().map(Vec::as_slice));
    let (before, after) = datagrams.split_at(datagrams.len() - 1);
    let now = Instant::now();
    let totals = site.inbox().run(&Log::default(), &Pool::new(), |streams| {
        streams.take(sort_in_handfuls(before, &Options::new()).flatten().collect(), now)?;
        fs::rename(site.path("in/sub"), site.path("away")).unwrap();
        streams.take(sort_in_handfuls(after, &Options::new()).flatten().collect(), now)
    });
    assert_eq!(totals.unwrap().received_files, 1);
    assert_eq!(Vec::from_iter(tree_of(site.0.path()).into_keys()), ["in/sub/file"]);
}

#[test]
fn a_run_inside_a_file_is_not_taken_for_files_after_a_gap() {
    let inner = forged_run(1, &[b"phantom"], 1440);
    let content = [&vec![0; 5000][..], &inner[0][PREFIX_LEN..]].concat();
    let site = Site::with(&Tree::from([("a".into(), content), ("b".into(), vec![1])]));
    let all = without_notes(site.send(&["out/."], &Options::new()));
    let outcome = deliver(&site.inbox(), &all[1..4]);
    assert_eq!(outcome.log, ["Some(0..1) damaged?", "b received", "a damaged"]);
}

#[test]
fn a_flood_of_streams_and_vast_claims_cost_only_themselves() {
    let site = Site::with(&Tree::from([("a".into(), vec![1; 5000])]));
    let start = Content::Data { offset: 0, floor: 0 };
    let mut all: Datagrams = (0..2000).map(|stream| forge(stream, start, b"x")).collect();
    all.push(forge(5000, Content::Data { offset: u32::MAX.into(), floor: 0 }, b"x"));
    all.extend(site.send(&["out/a"], &Options::new()));
    let outcome = deliver(&site.inbox(), &all);
    assert_eq!(outcome.totals.lost_files, 2001);
    assert!(outcome.count("no_room") >= 2001 - 16);
    assert_eq!(Vec::from_iter(site.received().into_keys()), ["a"]);
}

#[test]
fn a_file_is_not_ignored_for_having_the_id_of_an_earlier_stream() {
    let site = Site::with(&Tree::new());
    let rows = without_notes(piped(b"data", &Options::new()));
    let stream_of = |name: &str| {
        let record = Record {
            role: Role::File,
            number: 0,
            members: 1,
            len: 4,
            modified: Time(0, 0),
            name: name.into(),
        };
        let note = record.to_bytes(Position { stream: 7, offset: 0 });
        let rest = rows.iter().map(|row| forge(7, content_of(row).0, content_of(row).1));
        Vec::from_iter(
            [forge(7, Content::Note(crate::format::datagram::Note::Name), &note)]
                .into_iter()
                .chain(rest),
        )
    };
    let streams = ["one", "one", "two"].map(stream_of);
    let steps = Vec::from_iter((0..).zip(&streams).map(|(at, all)| (at, all.iter().collect())));
    assert_eq!(deliver_timed(&site.inbox(), &steps).log, ["one received", "two received"]);
}
