//! The vector kernels of darn. No I/O happens here.
//!
//! A kernel is written once, in safe code, over the traits in [`vector`], and takes the
//! [`Backend`] to run on. The exception is [`gf2`], whose sparse look-ups skip their bounds checks.
//! This crate serves `darn-fec`, which pins its exact version.

mod backend;
mod plane;
#[cfg(test)]
mod testing;

pub mod copy;
pub mod distance;
pub mod gf2;
pub mod gf256;
pub mod hamming;
pub mod lanes;
pub mod symbols;
pub mod transpose;
pub mod vector;

pub mod burst;
pub mod conv;
pub mod gf16;
pub mod ldpc;
pub mod product;
pub mod rs16;

pub use backend::Backend;
pub use plane::{LANES, Plane, WIDTH};
