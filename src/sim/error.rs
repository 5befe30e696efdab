//! Why a simulation could not run.

use crate::codes::CodeError;

/// Why a simulation could not run.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// A channel's parameters are out of range, or do not fit the code.
    #[error("{0}")]
    Channel(String),
    /// The code lacks a decoder that was asked for.
    #[error(transparent)]
    Code(#[from] CodeError),
    /// The system would not start even one thread.
    #[error("cannot start a thread")]
    Threads(#[source] std::io::Error),
    /// The caller stopped it, through a [`Cancel`](crate::Cancel).
    #[error("cancelled")]
    Cancelled,
}
