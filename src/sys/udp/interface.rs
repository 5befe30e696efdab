//! Network interfaces, by name or by index.

use std::ffi::CString;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::num::NonZeroU32;

#[cfg(unix)]
use libc::if_nametoindex;
use socket2::Socket;
#[cfg(windows)]
use windows_sys::Win32::NetworkManagement::IpHelper::if_nametoindex;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Interface(NonZeroU32);

impl Interface {
    /// The interface with this name, or else with this number as its index.
    pub fn named(name: &str) -> io::Result<Self> {
        let by_name = CString::new(name).ok().and_then(|name| {
            // SAFETY: the pointer is to a live string that ends in a zero.
            NonZeroU32::new(unsafe { if_nametoindex(name.as_ptr().cast()) })
        });
        by_name.or_else(|| name.parse().ok()).map(Self).ok_or_else(|| {
            let text = format!("there is no network interface `{}`", name.escape_debug());
            io::Error::new(ErrorKind::InvalidInput, text)
        })
    }

    /// The interface that the scope of an IPv6 address names, if it has one.
    pub(super) fn of_scope(address: SocketAddr) -> Option<Self> {
        match address {
            SocketAddr::V4(_) => None,
            SocketAddr::V6(address) => NonZeroU32::new(address.scope_id()).map(Self),
        }
    }

    pub fn index(self) -> u32 {
        self.0.get()
    }

    /// Has `socket`, which is of the family of `address`, send and receive on this interface alone.
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    pub(super) fn confine(self, socket: &Socket, address: SocketAddr) -> io::Result<()> {
        match address {
            SocketAddr::V4(_) => socket.bind_device_by_index_v4(Some(self.0)),
            SocketAddr::V6(_) => socket.bind_device_by_index_v6(Some(self.0)),
        }
    }

    /// Other systems choose an interface only for multicast, which the socket's own options see to.
    #[cfg(not(any(target_os = "linux", target_os = "macos")))]
    pub(super) fn confine(self, socket: &Socket, address: SocketAddr) -> io::Result<()> {
        match address {
            SocketAddr::V6(group) if group.ip().is_multicast() => Ok(()),
            // Winsock takes an address in 0.0.0.0/8 for the index of an interface.
            SocketAddr::V4(group) if group.ip().is_multicast() => {
                socket.set_multicast_if_v4(&self.index().into())
            }
            _ => Err(io::Error::new(
                ErrorKind::Unsupported,
                "on this system an interface can be chosen only for multicast",
            )),
        }
    }
}
