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
}
