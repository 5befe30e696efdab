//! A sender and a receiver with a list of datagrams between them, and a clock that the test moves.

mod endings;
mod folders;
mod loss;
mod sender;

use std::io::{self, Cursor, Seek, Write};
use std::net::SocketAddr;
use std::sync::mpsc::{self, channel};
use std::time::Duration;

use super::sending::Identity;
use super::sending::plan::{Plan, Route};
use super::sending::wire::Socket;
use super::{Sender, Sent, replay};
use crate::format::datagram::{Content, Head, Reading};
use crate::io::medium::Purpose;
use crate::sys::udp::Refused;
use crate::{Error, Input, Options, Report};

type Datagrams = Vec<Vec<u8>>;

/// The longest wait for something that must happen. Only a test that fails waits so long.
const PATIENCE: Duration = Duration::from_secs(120);

/// A function that takes each batch, and its segment size.
trait Batches: FnMut(&[u8], usize) -> io::Result<()> + Send + 'static {}

impl<F: FnMut(&[u8], usize) -> io::Result<()> + Send + 'static> Batches for F {}

struct Mock<F>(F);

impl<F: Batches> Socket for Mock<F> {
    fn send(&mut self, batch: &[u8], size: usize, _: &dyn Fn() -> bool) -> Result<(), Refused> {
        let datagrams = batch.len().div_ceil(size);
        self.0(batch, size).map_err(|cause| Refused { datagrams, cause })
    }
}

/// A sender that is never given a socket of its own.
fn sender(options: &Options) -> Sender {
    Sender::with_options(SocketAddr::from(([127, 0, 0, 1], 0)), options)
}

/// The plan of a slow link, whose order of datagrams does not depend on the threads, with no time to wait.
fn plan(options: &Options) -> Plan {
    let mut plan = Plan::new(Route::default(), &options.clone().rate(u64::MAX)).unwrap();
    plan.lead = 0;
    plan.lead_in = Duration::ZERO;
    plan
}

fn send_to(
    sender: &Sender,
    plan: Plan,
    input: Input,
    socket: impl FnMut(&[u8], usize) -> io::Result<()> + Send + 'static,
) -> Result<Sent, Error> {
    let source = input.open(&Options::new(), Purpose::Protect)?;
    let total = source.remaining();
    sender.send_over(Box::new(Mock(socket)), plan, Identity::new(), source, total)
}

/// A socket that keeps its datagrams, and shows `watch` how many have left after each batch.
fn recorder(
    mut watch: impl FnMut(usize) + Send + 'static,
) -> (impl Batches, mpsc::Receiver<Vec<u8>>) {
    let (wire, datagrams) = channel();
    let mut count = 0;
    let socket = move |batch: &[u8], size| {
        batch.chunks(size).for_each(|datagram| _ = wire.send(datagram.to_vec()));
        count += batch.len().div_ceil(size);
        watch(count);
        Ok(())
    };
    (socket, datagrams)
}

fn capture(
    sender: &Sender,
    plan: Plan,
    input: Input,
    watch: impl FnMut(usize) + Send + 'static,
) -> (Datagrams, Result<Sent, Error>) {
    let (socket, datagrams) = recorder(watch);
    let outcome = send_to(sender, plan, input, socket);
    (datagrams.try_iter().collect(), outcome)
}

/// All that is sent but heartbeats, which depend on how busy the machine is.
fn planned(input: Input, plan: Plan, options: &Options) -> Datagrams {
    let (mut all, outcome) = capture(&sender(options), plan, input, |_| {});
    let sent = outcome.unwrap();
    assert_eq!(sent.datagrams, all.len() as u64);
    assert_eq!(sent.encoded_bytes, all.iter().map(|datagram| datagram.len() as u64).sum::<u64>());
    all.retain(|datagram| !matches!(content_of(datagram), (Content::Data { .. }, [])));
    all
}

fn datagrams_of(input: Input, options: &Options) -> Datagrams {
    planned(input, plan(options), options)
}

fn file(data: &[u8]) -> Input {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(data).and_then(|()| file.rewind()).unwrap();
    file.into()
}

fn pipe(data: &[u8]) -> Input {
    Input::reader(Cursor::new(data.to_vec()))
}

fn piped(data: &[u8], options: &Options) -> Datagrams {
    datagrams_of(pipe(data), options)
}

fn content_of(datagram: &[u8]) -> (Content, &[u8]) {
    let Reading::Datagram(head, payload) = Head::read(datagram) else { panic!("junk was sent") };
    (head.content, payload)
}

fn is_note(datagram: &[u8]) -> bool {
    matches!(content_of(datagram).0, Content::Note(_))
}

fn without_notes(mut datagrams: Datagrams) -> Datagrams {
    datagrams.retain(|datagram| !is_note(datagram));
    datagrams
}

/// A datagram of a live stream.
fn forge(stream: u32, content: Content, payload: &[u8]) -> Vec<u8> {
    let head = Head { stream, is_live: true, is_run: false, content };
    [&head.prefix(crate::format::hash(payload)), payload].concat()
}

fn receive<'a>(
    datagrams: impl IntoIterator<Item = &'a Vec<u8>>,
    options: &Options,
) -> (Vec<u8>, Result<Report, Error>) {
    let mut data = Vec::new();
    let outcome = replay(datagrams.into_iter().map(Vec::as_slice), &mut data, options);
    (data, outcome)
}

#[track_caller]
fn assert_arrives<'a>(datagrams: impl IntoIterator<Item = &'a Vec<u8>>, data: &[u8]) -> Report {
    let (received, outcome) = receive(datagrams, &Options::new());
    let report = outcome.unwrap();
    assert!(received == data);
    report
}

fn ranges(report: &Report) -> Vec<(u64, Option<u64>)> {
    report.lost.iter().map(|lost| (lost.start, lost.end)).collect()
}

fn lost(outcome: Result<Report, Error>) -> Vec<(u64, Option<u64>)> {
    let Err(Error::Lost(report)) = outcome else { panic!("{outcome:?}") };
    ranges(&report)
}
