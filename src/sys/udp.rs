//! UDP sockets for a one-way link.
//!
//! - A **batch** is several datagrams that lie end to end. All have the **segment size**, but the last may be shorter.
//! - With generic segmentation offload (**GSO**) one call sends a batch, and with generic receive offload (**GRO**)
//!   one call receives one. Only Linux has them. Elsewhere each datagram takes a call.
//! - The **next hop** is the host or router whose hardware address ARP, or IPv6's neighbour discovery, must find.
//!
//! Invariants:
//! - A datagram fares the same alone and in a batch. None has "don't fragment" set, since no router's complaint can
//!   come back over a one-way link.
//! - A [`Listening`] socket sends no datagram, and never blocks in a receive. It waits by polling, because on Windows
//!   a receive that times out can lose a datagram.

mod interface;
mod listening;
#[cfg(target_os = "linux")]
mod route;
mod sending;
#[cfg_attr(target_os = "linux", path = "udp/linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "udp/portable.rs")]
mod system;

pub(crate) use interface::Interface;
pub(crate) use listening::{Listening, Received};
pub(crate) use sending::{Refused, Sending, is_local_drop};

/// The most bytes in a batch: those of the longest UDP datagram over IPv4.
pub(crate) const MAX_BATCH_LEN: usize = 65_507;

/// The most segments that every kernel with GSO takes in one call.
const MAX_SEGMENTS: usize = 64;

/// Room for anything that one call receives.
pub(crate) const RECEIVE_LEN: usize = 1 << 16;

/// The most datagrams in a batch with this segment size.
pub(crate) fn max_segments(segment_size: usize) -> usize {
    (MAX_BATCH_LEN / segment_size).min(MAX_SEGMENTS)
}

/// What the socket's error queue held. It collects ICMP errors about datagrams that were sent earlier.
#[derive(Clone, Copy, Default)]
struct Complaints {
    /// Whether there was any. One of them, and not the datagram at hand, may then be why a call failed.
    has_any: bool,
    /// Whether one said that a next hop does not answer.
    has_silent_next_hop: bool,
}
