//! Asks Linux which interface a route takes, and whether that has a carrier. See rtnetlink(7).

use std::io::Read;
use std::net::IpAddr;

use socket2::{Domain, Socket, Type};

use super::Interface;

/// The lengths of `nlmsghdr`, `rtmsg`, `ifinfomsg` and `rtattr`.
const HEADER_LEN: usize = 16;
const ROUTE_LEN: usize = 12;
const LINK_LEN: usize = 16;
const ATTRIBUTE_LEN: usize = 4;

/// The start of an answer, which has all that is wanted. The kernel discards the rest.
type Answer = [u8; 512];

pub(super) struct Route {
    /// `None` where netlink is forbidden, as in some sandboxes.
    netlink: Option<Socket>,
    request: Vec<u8>,
}

impl Route {
    pub fn new(to: IpAddr, interface: Option<Interface>) -> Self {
        let (family, address) = match to.to_canonical() {
            IpAddr::V4(to) => (libc::AF_INET, to.octets().to_vec()),
            IpAddr::V6(to) => (libc::AF_INET6, to.octets().to_vec()),
        };
        let mut request = vec![0; ROUTE_LEN];
        request[0] = family as u8;
        request[1] = 8 * address.len() as u8;
        add_attribute(&mut request, libc::RTA_DST, &address);
        if let Some(interface) = interface {
            add_attribute(&mut request, libc::RTA_OIF, &interface.index().to_ne_bytes());
        }
        let netlink = Socket::new(Domain::from(libc::AF_NETLINK), Type::DGRAM.nonblocking(), None);
        Self { netlink: netlink.ok(), request }
    }

    /// False also if there is no route, or the kernel does not say.
    pub fn lacks_carrier(&self) -> bool {
        let flags = self.interface_index().and_then(|index| self.flags_of(index));
        // `IFF_LOWER_UP` goes off at once. `IFF_RUNNING` comes back only when the interface's queue works again.
        let working = libc::IFF_LOWER_UP | libc::IFF_RUNNING;
        flags.is_some_and(|flags| flags & libc::IFF_UP != 0 && flags & working != working)
    }

    fn interface_index(&self) -> Option<[u8; 4]> {
        let answer = self.ask(libc::RTM_GETROUTE, &self.request, libc::RTM_NEWROUTE)?;
        let mut attributes = &answer[HEADER_LEN + ROUTE_LEN..];
        loop {
            let len = usize::from(u16::from_ne_bytes(bytes_at(attributes, 0)?));
            if u16::from_ne_bytes(bytes_at(attributes, 2)?) == libc::RTA_OIF {
                return bytes_at(attributes, ATTRIBUTE_LEN);
            }
            attributes = attributes.get(len.max(ATTRIBUTE_LEN).next_multiple_of(4)..)?;
        }
    }

    fn flags_of(&self, index: [u8; 4]) -> Option<i32> {
        let mut request = [0; LINK_LEN];
        request[4..8].copy_from_slice(&index);
        let answer = self.ask(libc::RTM_GETLINK, &request, libc::RTM_NEWLINK)?;
        bytes_at(&answer, HEADER_LEN + 8).map(i32::from_ne_bytes)
    }

    /// The kernel has answered by the time that the request's call returns. An error is an answer of another kind.
    fn ask(&self, kind: u16, body: &[u8], answer_kind: u16) -> Option<Answer> {
        let mut netlink = self.netlink.as_ref()?;
        let mut request = Vec::from(((HEADER_LEN + body.len()) as u32).to_ne_bytes());
        request.extend(kind.to_ne_bytes());
        request.extend((libc::NLM_F_REQUEST as u16).to_ne_bytes());
        request.resize(HEADER_LEN, 0);
        request.extend(body);
        netlink.send(&request).ok()?;
        let mut answer = [0; _];
        let len = netlink.read(&mut answer).ok()?;
        let is_answer = len > HEADER_LEN && bytes_at(&answer, 4) == Some(answer_kind.to_ne_bytes());
        is_answer.then_some(answer)
    }
}

fn add_attribute(request: &mut Vec<u8>, kind: u16, value: &[u8]) {
    request.extend(((ATTRIBUTE_LEN + value.len()) as u16).to_ne_bytes());
    request.extend(kind.to_ne_bytes());
    request.extend(value);
}

fn bytes_at<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}
