//! The datagrams of a link, from docs/link-format.md alone.

use std::fs::{self, File};
use std::net::{SocketAddr, UdpSocket};
use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use darn::link::{self, Inbox, Sender};
use darn::{Input, Options};

use crate::reference::{add_multiple, h, integer, weights};
use crate::{read, squares};

/// With these, a row has 64 bytes and the data takes two tables.
const LEN: usize = 15_000;
const MTU: usize = 128;

const PLAIN: u8 = 0x10;
const RUN: u8 = 0x20;
const LAST_PARITY: u8 = 3;
const NEXT_PASS: u8 = 8;

/// The time of every file.
const SECONDS: usize = 1_700_000_000;
const NANOSECONDS: usize = 123_456_700;

type Datagrams = Vec<Vec<u8>>;

fn little_endian<const N: usize>(fields: [usize; N], lens: [usize; N]) -> Vec<u8> {
    let bytes = |(field, len): (usize, usize)| (field as u64).to_le_bytes()[..len].to_vec();
    fields.into_iter().zip(lens).flat_map(bytes).collect()
}

fn datagram(flags: u8, stream: &[u8], fields: [usize; 5], payload: &[u8]) -> Vec<u8> {
    let head = [&[0xda, 0x1e, flags], stream, &little_endian(fields, [7, 4, 3, 2, 1])].concat();
    [&head[..], &h(&[&head[..], &h(payload)].concat()), payload].concat()
}

/// The one block of a stream.
struct Block<'a> {
    version: u8,
    stream: &'a [u8],
    data: &'a [u8],
    depth: usize,
    parity: usize,
}

impl Block<'_> {
    const ROW_LEN: usize = 64;

    fn data_rows(&self) -> Datagrams {
        let rows = (0..).step_by(Self::ROW_LEN).zip(self.data.chunks(Self::ROW_LEN));
        rows.map(|(at, row)| datagram(self.version, self.stream, [at, at, 0, 0, 0], row)).collect()
    }

    fn parity_rows(&self, more_flags: u8) -> Datagrams {
        let Self { depth, parity, .. } = *self;
        let rows: Vec<_> = self.data.chunks(Self::ROW_LEN).collect();
        let parity_row = |number| {
            let table: Vec<_> =
                rows[(rows.len() + number) % depth..].iter().step_by(depth).collect();
            let mut sum = vec![0; Self::ROW_LEN];
            for (row, weight) in table.iter().zip(weights(table.len(), parity, number / depth)) {
                add_multiple(&mut sum, weight, row);
            }
            let fields = [0, self.data.len(), number, depth, parity];
            datagram(self.version | LAST_PARITY | more_flags, self.stream, fields, &sum)
        };
        (0..depth * parity).map(parity_row).collect()
    }

    /// Four copies of a note.
    fn notes(&self, kind: usize, payload: &[u8]) -> Datagrams {
        vec![datagram(self.version, self.stream, [0, kind, 0, 0, 0], payload); 4]
    }
}

fn plain_stream(stream: &[u8]) -> Datagrams {
    let block = Block { version: PLAIN, stream, data: &squares(LEN), depth: 2, parity: 23 };
    [block.data_rows(), block.parity_rows(0)].concat()
}

/// `fields` are its role, its number and the number of members. A file has its `content`.
fn record(
    stream: &[u8],
    offset: usize,
    fields: [usize; 3],
    name: &str,
    content: Option<&[u8]>,
) -> Vec<u8> {
    let [role, number, members] = fields;
    let file = content.map_or([0; 3], |content| [content.len(), SECONDS, NANOSECONDS]);
    let body = [
        &[0xda, 0x72, 0x75, 0x6e][..],
        &little_endian([role, name.len(), number, members], [1, 2, 4, 4]),
        &little_endian(file, [8, 8, 4]),
        name.as_bytes(),
    ]
    .concat();
    let check = h(&[stream, &little_endian([offset], [8]), &body].concat());
    [&body[..], &check].concat()
}

/// One file, in two passes.
fn named_stream(stream: &[u8]) -> Datagrams {
    let data = squares(LEN);
    let name = record(stream, 0, [1, 0, 1], "long", Some(&data));
    let block = Block { version: PLAIN, stream, data: &data, depth: 2, parity: 23 };
    let first_pass = [block.data_rows(), block.notes(1, &name), block.parity_rows(NEXT_PASS)];
    let second_pass = [block.data_rows(), block.parity_rows(0)];
    [block.notes(1, &name), first_pass.concat(), second_pass.concat(), block.notes(2, &name)]
        .concat()
}

/// The members of the run, in their order. A folder has no content.
fn members() -> [(&'static str, Option<Vec<u8>>); 4] {
    let short = squares(100);
    [
        ("top/empty", Some(vec![])),
        ("top/long", Some(squares(LEN))),
        ("top/bare", None),
        ("top/sub/short", Some(short)),
    ]
}

fn run_stream(stream: &[u8]) -> Datagrams {
    let members = members();
    let mut data = Vec::new();
    for list_role in [Some(3), None, Some(4)] {
        for (number, (name, content)) in members.iter().enumerate() {
            let role = list_role.unwrap_or(if content.is_some() { 1 } else { 2 });
            let content = content.as_deref().filter(|_| list_role.is_none());
            data.extend(record(stream, data.len(), [role, number, members.len()], name, content));
            data.extend(content.map_or(vec![], |content| [content, &[1]].concat()));
        }
    }
    let first = record(stream, 0, [3, 0, members.len()], members[0].0, None);
    let block = Block { version: RUN, stream, data: &data, depth: 2, parity: 23 };
    let names = block.notes(1, &first);
    [names.clone(), block.data_rows(), names, block.parity_rows(0), block.notes(2, &first)].concat()
}

fn time() -> std::time::SystemTime {
    UNIX_EPOCH + Duration::new(SECONDS as u64, NANOSECONDS as u32)
}

fn make_members(folder: &Path) {
    for (name, content) in members() {
        let path = folder.join(name);
        fs::create_dir_all(if content.is_some() { path.parent().unwrap() } else { &path }).unwrap();
        if let Some(content) = content {
            fs::write(&path, content).unwrap();
            File::options().write(true).open(path).unwrap().set_modified(time()).unwrap();
        }
    }
}

/// Each datagram after its length, in two bytes.
fn pinned(name: &str) -> Datagrams {
    let file = read(name);
    let mut at = 0;
    let next = || {
        let len = integer(file.get(at..at + 2)?);
        at += 2 + len;
        Some(file[at - len..at].to_vec())
    };
    std::iter::from_fn(next).collect()
}

fn stream_of(datagrams: &[Vec<u8>]) -> &[u8] {
    &datagrams[0][3..7]
}

fn is_note(datagram: &[u8]) -> bool {
    datagram[2] & 1 == 0 && integer(&datagram[7..14]) < integer(&datagram[14..18])
}

/// The rows that `send` sends, and its notes with no repeats. How many heartbeats and names come between the rows
/// depends on how busy the machine is.
fn sent_by(send: impl FnOnce(SocketAddr) + Send) -> (Datagrams, Datagrams) {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
    let to = socket.local_addr().unwrap();
    let mut all = Datagrams::new();
    std::thread::scope(|scope| {
        scope.spawn(move || send(to));
        while all.last().is_none_or(|last| !is_note(last) || last[14] != 2) {
            let mut bytes = vec![0; 1500];
            let len = socket.recv(&mut bytes).unwrap();
            all.push(bytes[..len].to_vec());
        }
    });
    rows_and_notes(all)
}

fn rows_and_notes(all: Datagrams) -> (Datagrams, Datagrams) {
    let (mut notes, mut rows): (Datagrams, _) = all.into_iter().partition(|one| is_note(one));
    notes.dedup();
    rows.retain(|row| row.len() > 32);
    (rows, notes)
}

#[test]
fn what_is_sent_is_as_the_page_says() {
    let options = Options::new().mtu(MTU).rate(1_000_000);
    let input = Input::reader(std::io::Cursor::new(squares(LEN)));
    let (rows, notes) = sent_by(|to| _ = link::send(input, to, &options).unwrap());
    assert!(rows == plain_stream(stream_of(&rows)));
    assert_eq!(notes, [datagram(PLAIN, stream_of(&rows), [0, 2, 0, 0, 0], b"")]);
}

#[test]
fn files_are_sent_as_the_page_says() {
    let folder = tempfile::tempdir().unwrap();
    make_members(folder.path());
    let send = |name, passes| {
        let path = folder.path().join(name);
        sent_by(|to| {
            _ = Sender::new(to).mtu(MTU).rate(1_000_000).repeat(passes).send_files(&[path]).unwrap()
        })
    };
    let named = send("top/long", 2);
    assert!(named == rows_and_notes(named_stream(stream_of(&named.0))));
    let run = send("top", 1);
    assert!(run == rows_and_notes(run_stream(stream_of(&run.0))));
}

/// Without the 40 datagrams from `start`.
fn with_an_outage(all: &[Vec<u8>], start: usize) -> impl Iterator<Item = &[u8]> {
    all[..start].iter().chain(&all[start + 40..]).map(Vec::as_slice)
}

#[test]
fn pinned_datagrams_are_as_the_page_says_and_are_mended() {
    let all = pinned("link.datagrams");
    assert!(all == plain_stream(stream_of(&all)));
    let mut data = Vec::new();
    link::replay(with_an_outage(&all, 200), &mut data, &Options::new()).unwrap();
    assert!(data == squares(LEN));
    let newer = datagram(0x30, &[0; 4], [0; 5], b"");
    let outcome = link::replay([&newer[..]], &mut data, &Options::new());
    assert!(matches!(outcome, Err(darn::Error::NewerFormat { version: 3, .. })));
}

#[test]
fn pinned_files_are_as_the_page_says_and_are_stored() {
    let named = pinned("link-named.datagrams");
    assert!(named == named_stream(stream_of(&named)));
    let run = pinned("link-run.datagrams");
    assert!(run == run_stream(stream_of(&run)));

    let folder = tempfile::tempdir().unwrap();
    // Neither pass of the named stream has enough by itself.
    let halves = named[..150].iter().chain(&named[400..]).map(Vec::as_slice);
    let datagrams = halves.chain(with_an_outage(&run, 0));
    let totals = link::replay_into(datagrams, &Inbox::new(folder.path()), |_| {}).unwrap();
    assert_eq!((totals.received_files, totals.lost_files), (4, 0));
    for (name, content) in members().into_iter().chain([("long", Some(squares(LEN)))]) {
        let path = folder.path().join(name);
        assert_eq!(path.is_dir(), content.is_none());
        if let Some(content) = content {
            assert!(fs::read(&path).unwrap() == content);
            assert_eq!(fs::metadata(path).unwrap().modified().unwrap(), time());
        }
    }
}
