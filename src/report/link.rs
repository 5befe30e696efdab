//! What a link's receiver counted.

use serde::Serialize;

/// What came over a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct LinkReport {
    /// Datagrams of the stream's data and parity that came.
    pub datagrams: u64,
    /// Those that are known not to have. A block's parity counts only if some of it came.
    pub lost_datagrams: u64,
    /// Datagrams that came again, or too late.
    pub repeated_datagrams: u64,
    /// Datagrams that are not darn's, or not whole.
    pub junk_datagrams: u64,
    /// Datagrams of other streams.
    pub foreign_datagrams: u64,
    /// How often the receiver's own socket had no room, for one datagram or several. Only Linux says.
    pub overflows: Option<u64>,
    /// Whether the sender fell silent before the stream was whole.
    pub timed_out: bool,
    /// Whether the receiver itself stood still for a while, because it was suspended or its output took no data.
    pub stalled: bool,
    /// Whether the sender said that it was stopped, or had failed, before the end of its data.
    pub sender_stopped: bool,
    /// Whether the sender fell silent and another stream began, as when it is restarted.
    pub superseded: bool,
    /// Whether the sender flushes, as that of a live stream does.
    pub live: bool,
}
