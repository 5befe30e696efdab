//! Reads the addresses that people type.

use std::net::{SocketAddr, SocketAddrV6, ToSocketAddrs};

use super::interface_named;
use crate::Error;

/// The address that `HOST:PORT` stands for. An IPv6 address may have an interface's name as its scope, as in
/// `[fe80::2%eth0]:9000`. Of a name's addresses it is the first of IPv4, if any, so that both ends choose alike.
///
/// # Errors
/// [`Error::Options`], which says why `text` is no address.
pub fn resolve(text: &str) -> Result<SocketAddr, Error> {
    let refused = |why: &dyn std::fmt::Display| {
        let examples = "10.0.0.2:9000 or [fd00::2]:9000";
        Error::Options(format!("{}: {why}; expected such as {examples}", text.escape_debug()))
    };
    if let Some((host, rest)) = text.split_once('%')
        && let Some((scope, port)) = rest.rsplit_once(']')
        && scope.parse::<u32>().is_err()
    {
        let mut address: SocketAddrV6 =
            format!("{host}]{port}").parse().map_err(|error| refused(&error))?;
        address.set_scope_id(interface_named(scope)?.index());
        return Ok(address.into());
    }
    let found = text.to_socket_addrs().map_err(|error| refused(&error))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| refused(&"has no address"))
}
