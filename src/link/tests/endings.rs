//! When a receiver writes, gives up and ends, and what it leaves to the next.

use std::cell::RefCell;
use std::time::Instant;

use super::*;
use crate::link::receiving::ending::End;
use crate::link::receiving::follower::{Backlog, Follower};
use crate::link::{Event, Log, Receiver, sort_in_handfuls};
use crate::sys::memory::Pool;
use crate::testing::random_bytes;
use crate::{Cancel, Phase};

struct Shared<'a>(&'a RefCell<Vec<u8>>);

impl Write for Shared<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.borrow_mut().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A receiver whose clock the test moves.
struct Clocked<'a> {
    follower: Follower<'a, Shared<'a>>,
    start: Instant,
}

impl<'a> Clocked<'a> {
    fn new(
        output: &'a RefCell<Vec<u8>>,
        backlog: &'a mut Backlog,
        options: &Options,
        log: Log,
    ) -> Self {
        let follower = Follower::new(Shared(output), backlog, log, Pool::new(), options);
        Self { follower, start: Instant::now() }
    }

    fn at(&mut self, millis: u64, datagrams: &[Vec<u8>]) -> Option<End> {
        let datagrams = Vec::from_iter(datagrams.iter().map(Vec::as_slice));
        let arrivals = sort_in_handfuls(&datagrams, &Options::new()).flatten().collect();
        self.follower.take(arrivals, self.start + Duration::from_millis(millis)).unwrap()
    }
}

/// Runs receivers in a loop, each a new process, and returns what each wrote. `timed` has the millisecond at which
/// each datagram comes. A receiver that loses anything fails the test.
fn receivers_in_a_loop(timed: &[(u64, &Vec<u8>)]) -> Vec<Vec<u8>> {
    let mut outputs = Vec::new();
    let mut ticks = (0..timed.last().unwrap().0 + 20_000).step_by(10);
    let mut waiting = timed.iter().peekable();
    loop {
        let output = RefCell::default();
        let mut backlog = Backlog::default();
        let mut receiver = Clocked::new(&output, &mut backlog, &Options::new(), Log::default());
        let end = ticks.find_map(|now| {
            let due = std::iter::from_fn(|| waiting.next_if(|(at, _)| *at <= now));
            receiver.at(now, &Vec::from_iter(due.map(|(_, datagram)| datagram.to_vec())))
        });
        let Some(end) = end else {
            assert!(!receiver.follower.is_following());
            return outputs;
        };
        assert_eq!(ranges(&receiver.follower.finish(end).unwrap()), []);
        assert!(backlog.is_empty(), "the next stream was swallowed");
        outputs.push(output.into_inner());
    }
}

#[test]
fn on_a_slow_link_a_short_stream_is_delivered_once() {
    for (len, passes) in [(0, 1), (1000, 1), (2000, 1), (50_000, 1), (1000, 3), (50_000, 2)] {
        let data = random_bytes(1, len);
        let mut options = Options::new();
        options.link.passes = passes;
        let all = piped(&data, &options);
        let rows = without_notes(all.clone());
        // With notes; with none, as from the released sender; and with the last row lost too.
        for datagrams in [&all[..], &rows[..], &rows[..rows.len() - 1]] {
            // A full datagram takes 1250 ms at 9600 bit/s.
            let timed = Vec::from_iter((0..).step_by(1250).zip(datagrams));
            assert!(receivers_in_a_loop(&timed) == [data.clone()], "{len}, {passes}");
        }
    }
}

#[test]
fn streams_that_are_a_lead_in_apart_each_reach_a_receiver_whichever_datagram_is_lost() {
    let files = [random_bytes(1, 20_000), random_bytes(2, 80), random_bytes(3, 20_000)];
    let streams = files.each_ref().map(|data| piped(data, &Options::new()));
    for lost in 0..streams[0].len() {
        let mut timed = Vec::new();
        for (start, stream) in (0..).step_by(100).zip(&streams) {
            let kept = stream.iter().enumerate().filter(|(at, _)| *at != lost % stream.len());
            timed.extend(kept.map(|(_, datagram)| (start, datagram)));
        }
        assert!(receivers_in_a_loop(&timed) == files, "{lost}");
    }
}

fn listen() -> Receiver {
    Receiver::bind("127.0.0.1:0".parse().unwrap()).unwrap()
}

fn pass_on<'a>(datagrams: impl IntoIterator<Item = &'a Vec<u8>>, receiver: &Receiver) {
    let socket = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    for datagram in datagrams {
        socket.send_to(datagram, receiver.address().unwrap()).unwrap();
    }
}

/// Options that are cancelled after [`PATIENCE`], so that a receiver cannot wait for ever.
fn impatient() -> Options {
    let cancel = Cancel::new();
    let options = Options::new().cancel(&cancel);
    std::thread::spawn(move || {
        std::thread::sleep(PATIENCE);
        cancel.cancel();
    });
    options
}

#[test]
fn one_receiver_gets_each_of_streams_that_come_back_to_back() {
    let files = [random_bytes(1, 9000), Vec::new(), random_bytes(2, 80), random_bytes(3, 9000)];
    let streams = files.each_ref().map(|data| piped(data, &Options::new()));
    let receiver = listen();
    pass_on(streams.iter().flat_map(|stream| &stream[1..]), &receiver);
    for (number, file) in files.iter().enumerate() {
        let mut data = Vec::new();
        receiver.receive(&mut data, &impatient()).unwrap();
        assert!(data == *file, "{number}");
        assert_eq!(receiver.has_another_stream().unwrap(), number < 3);
    }
    pass_on(&streams[2], &receiver);
    assert!(!receiver.has_another_stream().unwrap());
}

#[test]
fn a_receiver_can_be_cancelled_while_it_waits_for_a_stream_and_amid_one() {
    let all = piped(&random_bytes(1, 20_000), &Options::new());
    for (datagrams, done) in [(&all[..0], 0), (&all[..3], 1)] {
        let receiver = listen();
        pass_on(datagrams, &receiver);
        let cancel = Cancel::new();
        let options = Options::new().timeout(PATIENCE).cancel(&cancel).watch(move |progress| {
            assert_eq!(progress.phase, Phase::Streaming);
            if progress.done >= done {
                cancel.cancel();
            }
        });
        assert!(matches!(receiver.receive(io::sink(), &options), Err(Error::Cancelled)));
    }
}

#[test]
fn a_receiver_that_is_stopped_keeps_what_has_come() {
    let data = random_bytes(1, 20_000);
    let stop = Cancel::new();
    let receiver = listen().stop(&stop);
    stop.cancel();
    assert!(matches!(receiver.receive(io::sink(), &impatient()), Err(Error::Cancelled)));
    pass_on(&piped(&data, &Options::new())[..3], &receiver);
    let mut received = Vec::new();
    assert_eq!(lost(receiver.receive(&mut received, &impatient())), [(3 * 1440, None)]);
    assert!(received == data[..3 * 1440]);
}

#[test]
fn a_receiver_that_can_write_no_more_ends() {
    let data = random_bytes(1, 12_000_000);
    let all = piped(&data, &Options::new().burst(64 << 10));
    let output = RefCell::default();
    let mut backlog = Backlog::default();
    let mut receiver = Clocked::new(&output, &mut backlog, &Options::new(), Log::default());
    assert_eq!(receiver.at(0, &all[..300]), None);
    assert_eq!(receiver.at(1, &all[500..1000]), None);
    assert_eq!(receiver.at(2, &all[1000..6000]), Some(End::GaveUp));
    let lost = ranges(&receiver.follower.finish(End::GaveUp).unwrap());
    assert_eq!(lost[0].0, 300 * 1440);
    assert_eq!(lost.last().unwrap().1, None);
    assert!(*output.borrow() == data[..300 * 1440]);
}

/// Each of these records in a block of its own, and then the end.
fn live(stream: u32, records: &[&[u8]]) -> Vec<Datagrams> {
    let plan = plan(&Options::new().flush(PATIENCE));
    let mut offset = 0;
    let block_of = |record: &&[u8]| {
        let mut block = plan.last_block(offset, record.len());
        block.is_last = record.is_empty();
        let data = forge(stream, Content::Data { offset, floor: offset }, record);
        offset = block.end();
        let alone = without_notes(piped(record, &Options::new()));
        let parity = alone[block.data_rows()..].iter().enumerate().map(|(number, datagram)| {
            forge(stream, Content::Parity { block, number, has_next_pass: false }, &datagram[32..])
        });
        (!block.is_last).then_some(data).into_iter().chain(parity).collect()
    };
    records.iter().chain(&[&[][..]]).map(block_of).collect()
}

#[test]
fn a_live_record_waits_for_nothing_but_a_loss_holds_the_next_for_a_moment() {
    let blocks = live(7, &[b"missed", b"one", b"two", b"lost", b"three"]);
    let output = RefCell::default();
    let mut backlog = Backlog::default();
    let (logger, gaps) = channel();
    let log = Log::to(move |event| {
        if let Event::Gap { within, .. } = event {
            _ = logger.send(within.clone());
        }
    });
    let mut receiver = Clocked::new(&output, &mut backlog, &Options::new().salvage(true), log);
    let mut text_at = |millis, datagrams: &[Vec<u8>]| {
        assert_eq!(receiver.at(millis, datagrams), None);
        String::from_utf8_lossy(&output.borrow()).replace('\0', "_")
    };
    assert_eq!(text_at(0, &blocks[1]), "");
    assert_eq!(text_at(300, &[]), "______one");
    assert_eq!(text_at(301, &blocks[2][3..]), "______onetwo");
    assert_eq!(text_at(302, &blocks[4][..1]), "______onetwo");
    assert_eq!(text_at(600, &[]), "______onetwo____three");
    assert_eq!(Vec::from_iter(gaps.try_iter()), [0..6, 12..16]);
    assert_eq!(receiver.at(10_000, &[]), None);
    assert_eq!(receiver.at(10_400, &[]), Some(End::TimedOut));
    let report = receiver.follower.finish(End::TimedOut).unwrap();
    assert!(report.link.unwrap().timed_out);
    assert_eq!(ranges(&report), [(0, Some(6)), (12, Some(16)), (21, None)]);
}

#[test]
fn a_stream_that_begins_in_the_silence_of_another_supersedes_it_and_one_beside_it_does_not() {
    let old = live(1, &[b"one", b"two"]);
    let beside = live(2, &[b"x", b"y"]);
    let new = live(3, &[b"three"]);
    let output = RefCell::default();
    let mut backlog = Backlog::default();
    let mut receiver = Clocked::new(&output, &mut backlog, &Options::new(), Log::default());
    assert_eq!(receiver.at(0, &old[0]), None);
    assert_eq!(receiver.at(100, &beside[0]), None);
    assert_eq!(receiver.at(200, &old[1]), None);
    assert_eq!(receiver.at(300, &beside[1]), None);
    assert_eq!(receiver.at(2000, &[]), None);
    assert_eq!(receiver.at(2100, &new.concat()), Some(End::Superseded));
    assert_eq!(ranges(&receiver.follower.finish(End::Superseded).unwrap()), [(6, None)]);

    let carried = backlog.take_arrivals();
    let mut next = Clocked::new(&output, &mut backlog, &Options::new(), Log::default());
    assert_eq!(next.follower.take(carried, next.start).unwrap(), Some(End::Finished));
    assert_eq!(*output.borrow(), b"onetwothree");
}

#[test]
fn a_lone_record_costs_under_1_kib_with_the_end_of_its_stream() {
    let blocks = live(7, &[&[1; 100]]);
    assert!(blocks.concat().iter().map(|datagram| datagram.len() + 28).sum::<usize>() <= 1024);
    assert!(blocks[0].iter().map(|datagram| datagram.len() + 48 + 38).sum::<usize>() <= 1024);
}
