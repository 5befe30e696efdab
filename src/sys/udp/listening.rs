//! The receiver's socket.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use socket2::{Domain, InterfaceIndexOrAddress, SockRef, Socket, Type};

use super::{Interface, system};

/// The receive buffer that is asked for.
const BUFFER_LEN: usize = 32 << 20;

/// A receive buffer that holds a millisecond of any link.
const LARGE_BUFFER_LEN: usize = 8 << 20;

/// A batch that one call received.
#[derive(Clone, Copy)]
pub(crate) struct Received {
    pub len: usize,
    pub segment_size: usize,
}

#[derive(Debug)]
pub(crate) struct Listening(UdpSocket);

impl Listening {
    /// Binds to `address` alone, and joins it if it is a multicast group.
    pub fn open(address: SocketAddr, interface: Option<Interface>) -> io::Result<Self> {
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        // A group may have several listeners on one machine.
        socket.set_reuse_address(address.ip().is_multicast())?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        // Linux cuts a size that is too large down to its limit, but the BSDs refuse it.
        let mut sizes = (0..8).map(|halvings| BUFFER_LEN >> halvings);
        sizes.any(|len| socket.set_recv_buffer_size(len).is_ok());
        system::prepare_to_receive(&socket, address, BUFFER_LEN);
        if let Some(interface) = interface {
            interface.confine(&socket, address)?;
        }
        socket.bind(&bindable(address).into())?;
        if address.ip().is_multicast() {
            join(&socket, address.ip(), interface.or(Interface::of_scope(address)))?;
        }
        socket.set_nonblocking(true)?;
        Ok(Self(socket.into()))
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.0.local_addr()
    }

    /// Waits for at most `patience` until there is something to receive, and returns whether there is.
    pub fn wait(&self, patience: Duration) -> bool {
        poll(&self.0, patience.as_millis().try_into().unwrap_or(i32::MAX))
    }

    /// Takes the next batch, if one has come.
    pub fn receive(&self, into: &mut [u8]) -> io::Result<Option<Received>> {
        use ErrorKind::{Interrupted, WouldBlock};
        match system::receive(&self.0, into) {
            Err(error) if matches!(error.kind(), WouldBlock | Interrupted) => Ok(None),
            outcome => outcome.map(Some),
        }
    }

    /// Whether the receive buffer is so large that its reader can afford to sleep between batches.
    pub fn has_large_buffer(&self) -> bool {
        let len = SockRef::from(&self.0).recv_buffer_size();
        cfg!(target_os = "linux") && len.is_ok_and(|len| len >= LARGE_BUFFER_LEN)
    }

    /// How often the receive buffer has been full, if the system counts that.
    pub fn overflows(&self) -> Option<u64> {
        system::overflows(&self.0)
    }
}

/// Windows cannot bind to a group, so there a socket also gets what is sent to the machine's own addresses.
fn bindable(address: SocketAddr) -> SocketAddr {
    match address {
        _ if !cfg!(windows) || !address.ip().is_multicast() => address,
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, address.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, address.port()).into(),
    }
}

/// Without an interface, the system's routes choose one.
fn join(socket: &Socket, group: IpAddr, interface: Option<Interface>) -> io::Result<()> {
    match (group, interface.map(Interface::index)) {
        (IpAddr::V4(group), None) => socket.join_multicast_v4(&group, &Ipv4Addr::UNSPECIFIED),
        (IpAddr::V4(group), Some(index)) => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))
        }
        (IpAddr::V6(group), index) => socket.join_multicast_v6(&group, index.unwrap_or(0)),
    }
}

#[cfg(unix)]
fn poll(socket: &UdpSocket, millis: i32) -> bool {
    use std::os::fd::AsRawFd;
    let mut request = libc::pollfd { fd: socket.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the pointer is to one live `pollfd`, as the count says.
    unsafe { libc::poll(&raw mut request, 1, millis) > 0 }
}

#[cfg(windows)]
fn poll(socket: &UdpSocket, millis: i32) -> bool {
    use std::os::windows::io::AsRawSocket;
    use windows_sys::Win32::Networking::WinSock::{POLLRDNORM, WSAPOLLFD, WSAPoll};
    let mut request = WSAPOLLFD { fd: socket.as_raw_socket() as _, events: POLLRDNORM, revents: 0 };
    // SAFETY: the pointer is to one live `WSAPOLLFD`, as the count says.
    unsafe { WSAPoll(&raw mut request, 1, millis) > 0 }
}
