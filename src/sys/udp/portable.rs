//! The stand-ins for `linux`, on systems with no GSO, GRO, error queue or counts.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, UdpSocket};

use socket2::{SockAddr, Socket};

use super::{Complaints, Interface, Received};

pub(super) const HAS_GSO: bool = false;

pub(super) struct Route;

impl Route {
    pub fn new(_: IpAddr, _: Option<Interface>) -> Self {
        Self
    }

    pub fn lacks_carrier(&self) -> bool {
        false
    }
}

/// These systems leave "don't fragment" clear on UDP unless they are asked.
pub(super) fn prepare_to_send(_: &Socket, _: SocketAddr) -> io::Result<()> {
    Ok(())
}

pub(super) fn prepare_to_receive(_: &Socket, _: SocketAddr, _: usize) {}

pub(super) fn send_segments(_: &Socket, _: &SockAddr, _: &[u8], _: usize) -> io::Result<usize> {
    Err(ErrorKind::Unsupported.into())
}

pub(super) fn receive(socket: &UdpSocket, into: &mut [u8]) -> io::Result<Received> {
    socket.recv(into).map(|len| Received { len, segment_size: len })
}

pub(super) fn take_complaints(_: &Socket) -> Complaints {
    Complaints::default()
}

pub(super) fn has_unsent(_: &Socket) -> bool {
    false
}

pub(super) fn overflows(_: &UdpSocket) -> Option<u64> {
    None
}

/// The path MTU of a socket that is connected to `to`.
#[cfg(windows)]
pub(super) fn mtu(socket: &Socket, to: SocketAddr) -> Option<usize> {
    use std::os::windows::io::AsRawSocket;
    use windows_sys::Win32::Networking::WinSock::{
        IP_MTU, IPPROTO_IP, IPPROTO_IPV6, IPV6_MTU, getsockopt,
    };
    let (level, name) = if to.is_ipv6() { (IPPROTO_IPV6, IPV6_MTU) } else { (IPPROTO_IP, IP_MTU) };
    let mut mtu = 0_u32;
    let mut len = size_of_val(&mtu) as i32;
    // SAFETY: the pointers are to `mtu` and to its length, and both outlive the call.
    let result = unsafe {
        getsockopt(socket.as_raw_socket() as _, level, name, (&raw mut mtu).cast(), &raw mut len)
    };
    (result == 0 && mtu > 0).then_some(mtu as usize)
}

#[cfg(not(windows))]
pub(super) fn mtu(_: &Socket, _: SocketAddr) -> Option<usize> {
    None
}
