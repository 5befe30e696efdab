//! The sender's socket, which finds out as far as it can whether its datagrams leave the machine.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::thread;
use std::time::{Duration, Instant};

use socket2::{Domain, SockAddr, Socket, Type};

use super::{Interface, system};
use crate::sys::errors::is_queue_full;

/// How long GSO stays off after the kernel has refused it. The route, and so the cause, may change.
const GSO_RETRY: Duration = Duration::from_secs(1);

/// How often the interface is asked whether it has a carrier. Without one it drops datagrams, and reports success.
const CARRIER_INTERVAL: Duration = Duration::from_millis(10);

/// The longest wait for a datagram to leave. By default the kernel gives up on a next hop after 3 s.
const DEPARTURE_PATIENCE: Duration = Duration::from_secs(5);

/// How many times a call is repeated that failed only because of an ICMP error about an earlier datagram.
const MAX_TRIES: usize = 64;

const SILENT_NEXT_HOP: &str = "nothing answers ARP or neighbour discovery for the next hop, so no datagram leaves \
    this machine; over a one-way link, give its hardware address with `ip neigh replace`, or send to a broadcast or \
    multicast address";

/// Some datagrams of a batch did not leave the machine.
#[derive(Debug)]
pub(crate) struct Refused {
    pub datagrams: usize,
    pub cause: io::Error,
}

/// Whether a packet filter or a full queue dropped a datagram, as the link itself might have. Any other cause means
/// that the link is down.
pub(crate) fn is_local_drop(cause: &io::Error) -> bool {
    cause.kind() == ErrorKind::PermissionDenied || is_queue_full(cause)
}

pub(crate) struct Sending {
    /// Not connected, so that it follows changes of the routes and of the machine's address.
    socket: Socket,
    to: SocketAddr,
    interface: Option<Interface>,
    route: system::Route,
    carrier_seen: Option<Instant>,
    gso_refused: Option<Instant>,
    /// Whether a datagram has been seen to leave since the next hop last failed to answer.
    knows_next_hop: bool,
}

impl Sending {
    /// `hops` limits multicast only.
    pub fn open(to: SocketAddr, interface: Option<Interface>, hops: u32) -> io::Result<Self> {
        let socket = open_socket(to, interface)?;
        let interface = interface.or(Interface::of_scope(to));
        match to {
            _ if !to.ip().is_multicast() => {}
            SocketAddr::V4(_) => socket.set_multicast_ttl_v4(hops)?,
            SocketAddr::V6(_) => {
                socket.set_multicast_hops_v6(hops)?;
                if let Some(interface) = interface {
                    socket.set_multicast_if_v6(interface.index())?;
                }
            }
        }
        system::prepare_to_send(&socket, to)?;
        Ok(Self {
            socket,
            to,
            interface,
            route: system::Route::new(to.ip(), interface),
            carrier_seen: None,
            gso_refused: None,
            knows_next_hop: false,
        })
    }

    /// The longest IP packet that the route takes whole, if the system says.
    pub fn route_mtu(&self) -> Option<usize> {
        // Connecting a UDP socket sends nothing, and only looks up the route.
        let probe = open_socket(self.to, self.interface).or_else(|_| open_socket(self.to, None));
        let probe = probe.ok()?;
        probe.connect(&self.to.into()).ok()?;
        system::mtu(&probe, self.to)
    }

    /// Whether the route's interface is up, but has no cable or no peer.
    pub fn lacks_carrier(&mut self) -> bool {
        if self.carrier_seen.is_some_and(|seen| seen.elapsed() < CARRIER_INTERVAL) {
            return false;
        }
        let lacks_carrier = self.route.lacks_carrier();
        self.carrier_seen = (!lacks_carrier).then(Instant::now);
        self.knows_next_hop &= !lacks_carrier;
        lacks_carrier
    }

    /// Sends a batch. While the next hop is in doubt it waits to see the batch leave, for as long as `may_wait`.
    pub fn send(
        &mut self,
        batch: &[u8],
        segment_size: usize,
        may_wait: &dyn Fn() -> bool,
    ) -> Result<(), Refused> {
        let datagrams = batch.len().div_ceil(segment_size);
        if datagrams > 1 && self.may_use_gso() {
            self.send_with_gso(batch, segment_size)?;
        } else {
            self.send_one_by_one(batch, segment_size)?;
        }
        if !self.knows_next_hop {
            self.await_departure(may_wait).map_err(|cause| Refused { datagrams, cause })?;
        }
        Ok(())
    }

    fn may_use_gso(&self) -> bool {
        system::HAS_GSO && self.gso_refused.is_none_or(|refused| refused.elapsed() > GSO_RETRY)
    }

    fn send_with_gso(&mut self, batch: &[u8], segment_size: usize) -> Result<(), Refused> {
        match self.call(|socket, to| system::send_segments(socket, to, batch, segment_size)) {
            Ok(()) => Ok(()),
            Err(cause) if is_local_drop(&cause) => {
                Err(Refused { datagrams: batch.len().div_ceil(segment_size), cause })
            }
            // GSO needs checksum offload, and segments that fit the MTU. A single datagram needs neither.
            Err(_) => {
                self.send_one_by_one(batch, segment_size)?;
                self.gso_refused = Some(Instant::now());
                Ok(())
            }
        }
    }

    fn send_one_by_one(&mut self, batch: &[u8], segment_size: usize) -> Result<(), Refused> {
        let mut refused: Option<Refused> = None;
        for datagram in batch.chunks(segment_size) {
            if let Err(cause) = self.call(|socket, to| socket.send_to(datagram, to)) {
                self.knows_next_hop &= is_local_drop(&cause);
                let earlier = refused.map_or(0, |refused| refused.datagrams);
                refused = Some(Refused { datagrams: earlier + 1, cause });
            }
        }
        refused.map_or(Ok(()), Err)
    }

    /// Makes a call that sends. An ICMP error about an earlier datagram, such as for a closed port, fails the next
    /// call before that has sent anything, so such a call is repeated.
    fn call(&mut self, send: impl Fn(&Socket, &SockAddr) -> io::Result<usize>) -> io::Result<()> {
        use ErrorKind::{ConnectionRefused, Interrupted};
        let to = self.to.into();
        for _ in 0..MAX_TRIES {
            let Err(error) = send(&self.socket, &to) else { return Ok(()) };
            if is_queue_full(&error) {
                return Err(error);
            }
            let complaints = system::take_complaints(&self.socket);
            self.knows_next_hop &= !complaints.has_silent_next_hop;
            if !complaints.has_any && !matches!(error.kind(), ConnectionRefused | Interrupted) {
                return Err(error);
            }
        }
        send(&self.socket, &to).map(drop)
    }

    /// The kernel holds datagrams while it asks for the next hop, and then drops them with an ICMP error of its own.
    fn await_departure(&mut self, may_wait: &dyn Fn() -> bool) -> io::Result<()> {
        let start = Instant::now();
        let mut was_held = false;
        while system::has_unsent(&self.socket) && start.elapsed() < DEPARTURE_PATIENCE && may_wait()
        {
            was_held = true;
            thread::sleep(start.elapsed().clamp(Duration::from_micros(50), CARRIER_INTERVAL));
        }
        // If nothing was held, a complaint is that of a router further on.
        if was_held && system::take_complaints(&self.socket).has_silent_next_hop {
            return Err(io::Error::new(ErrorKind::HostUnreachable, SILENT_NEXT_HOP));
        }
        self.knows_next_hop = true;
        Ok(())
    }
}

fn open_socket(to: SocketAddr, interface: Option<Interface>) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(to), Type::DGRAM, None)?;
    if to.is_ipv4() {
        socket.set_broadcast(true)?;
    }
    if let Some(interface) = interface {
        interface.confine(&socket, to)?;
    }
    Ok(socket)
}
