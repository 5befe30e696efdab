//! A socket on loopback that stands between a sender and a receiver, so that a test decides what
//! arrives. Each stream is short enough to wait whole in a socket's buffer.

use std::net::{SocketAddr, UdpSocket};

use crate::fixtures::noise;
use crate::turns::{PATIENCE, take_turn};

/// The length of [`message`].
pub const MESSAGE_LEN: u64 = 20_000;

pub fn message() -> Vec<u8> {
    noise(MESSAGE_LEN as usize, 7)
}

pub struct Tap(UdpSocket);

impl Tap {
    pub fn new() -> Self {
        take_turn();
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    pub fn address(&self) -> SocketAddr {
        self.0.local_addr().unwrap()
    }

    /// The next `count` datagrams that were sent here.
    pub fn take(&self, count: u64) -> Vec<Vec<u8>> {
        let mut buffer = vec![0; 1 << 16];
        let mut next = || {
            let len = self.0.recv(&mut buffer).expect("fewer datagrams came than were counted");
            buffer[..len].to_vec()
        };
        (0..count).map(|_| next()).collect()
    }

    pub fn pass_on(&self, datagrams: &[Vec<u8>], to: SocketAddr) {
        for datagram in datagrams {
            self.0.send_to(datagram, to).unwrap();
        }
    }
}

/// With junk first, one datagram lost and another repeated.
pub fn disturbed(datagrams: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let lost = datagrams.len() / 3;
    let junk = [b"junk".to_vec()];
    [&junk, &datagrams[..lost], &datagrams[lost - 1..lost], &datagrams[lost + 1..]].concat()
}

/// Too few to tell the rest from.
pub fn cut_short(datagrams: &[Vec<u8>]) -> &[Vec<u8>] {
    &datagrams[..datagrams.len() / 4]
}
