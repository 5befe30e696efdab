//! `darn::link`, on loopback.

use std::fs::File;
use std::io::{Cursor, Write};
use std::net::SocketAddr;
use std::time::Duration;

use darn::link::{self, Receiver, Sent};
use darn::report::LinkReport;
use darn::{Error, Input, Options, Report};
use serde_json::json;

use crate::new_fields;
use crate::tap::{MESSAGE_LEN, Tap, cut_short, disturbed, message};
use crate::turns::take_turn;

fn listen() -> Receiver {
    take_turn();
    Receiver::bind("127.0.0.1:0".parse().unwrap()).unwrap()
}

fn send(to: SocketAddr, options: &Options) -> Result<Sent, Error> {
    link::send(Input::reader(Cursor::new(message())), to, options)
}

fn ethernet() -> Options {
    Options::new().mtu(1500)
}

fn datagrams(options: &Options) -> Vec<Vec<u8>> {
    let tap = Tap::new();
    tap.take(send(tap.address(), options).unwrap().datagrams)
}

/// All of `datagrams` wait at the socket before it is read, so no timeout can come before them.
fn receive(datagrams: &[Vec<u8>], options: &Options) -> (Vec<u8>, Result<Report, Error>) {
    let receiver = listen();
    Tap::new().pass_on(datagrams, receiver.address().unwrap());
    let mut data = Vec::new();
    let result = receiver.receive(&mut data, options);
    (data, result)
}

#[test]
fn signatures() {
    let _: fn(File, SocketAddr, &Options) -> Result<Sent, Error> = link::send;
    let _: fn(SocketAddr) -> Result<Receiver, Error> = Receiver::bind;
    let _: fn(&Receiver) -> Result<SocketAddr, Error> = Receiver::address;
    let _: fn(&Receiver, Box<dyn Write>, &Options) -> Result<Report, Error> = Receiver::receive;
    let _: fn(Options, u64) -> Options = Options::rate;
    let _: fn(Options, usize) -> Options = Options::mtu;
    let _: fn(Options, f64) -> Options = Options::loss;
    let _: fn(Options, u8) -> Options = Options::ttl;
    let _: fn(Options, Duration) -> Options = Options::timeout;
}

#[test]
fn a_stream_arrives() {
    let receiver = listen();
    let options = Options::new().rate(50_000_000).ttl(1);
    let sent = send(receiver.address().unwrap(), &options).unwrap();
    let counts: [u64; 4] =
        [sent.data_bytes, sent.refused_datagrams, sent.encoded_bytes, sent.datagrams];
    assert!(counts[..2] == [MESSAGE_LEN, 0] && counts[2] > MESSAGE_LEN && counts[3] > 1);
    new_fields::sent(&json!(sent));

    let mut data = Vec::new();
    let report = receiver.receive(&mut data, &Options::new()).unwrap();
    assert!(data == message() && report.data_bytes == MESSAGE_LEN && report.is_clean());
    new_fields::link_report(&json!(report));
}

#[test]
fn what_went_wrong_on_the_way_is_counted() {
    let (data, result) = receive(&disturbed(&datagrams(&ethernet())), &Options::new());
    assert!(data == message());
    let link: LinkReport = result.unwrap().link.unwrap();
    let counts: [u64; 4] =
        [link.datagrams, link.lost_datagrams, link.repeated_datagrams, link.junk_datagrams];
    assert!(!counts.contains(&0), "{link:?}");
    let rest: (u64, Option<u64>, bool) = (link.foreign_datagrams, link.overflows, link.timed_out);
    assert!(matches!(rest, (0, None | Some(0), false)), "{link:?}");
}

#[test]
fn a_sender_that_falls_silent_has_cut_the_stream_short() {
    let options = Options::new().timeout(Duration::from_millis(100));
    let (data, result) = receive(cut_short(&datagrams(&ethernet())), &options);
    let Err(Error::Lost(report)) = result else { panic!("{result:?}") };
    assert!(report.link.unwrap().timed_out && !report.lost.is_empty());
    assert!(message().starts_with(&data));
}

#[test]
fn options_shape_the_datagrams() {
    let small = datagrams(&Options::new().mtu(600));
    assert!(small.iter().all(|datagram| datagram.len() <= 600 - 28));
    assert!(receive(&small, &Options::new()).0 == message());

    let plenty = datagrams(&ethernet().loss(0.25));
    let kept = plenty.into_iter().enumerate().filter(|(number, _)| number % 4 != 1);
    let kept: Vec<_> = kept.map(|(_, datagram)| datagram).collect();
    assert!(receive(&kept, &Options::new()).0 == message());
}

#[test]
fn bad_options_and_a_taken_address_are_refused() {
    let tap = Tap::new();
    for options in [Options::new().mtu(20), Options::new().loss(1.5)] {
        assert!(matches!(send(tap.address(), &options), Err(Error::Options(_))));
    }
    assert!(matches!(Receiver::bind(tap.address()), Err(Error::Read(_))));
}
