//! `darn send` and `darn recv`.

mod inbox;
mod recv;
mod send;

pub use recv::{RecvArgs, recv};
pub use send::{SendArgs, send};

use crate::failure::Failure;

fn resolve(text: &str) -> Result<std::net::SocketAddr, Failure> {
    darn::link::resolve(text).map_err(Failure::refused)
}
