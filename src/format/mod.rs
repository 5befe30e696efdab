//! All that is stored or sent: streams, as docs/format.md specifies them, [`sidecar`]s, [`set`]s and
//! [`datagram`]s.

pub(crate) mod block;
pub(crate) mod datagram;
mod fingerprint;
mod header;
pub(crate) mod journal;
mod label;
mod layout;
mod plan;
pub(crate) mod set;
pub(crate) mod sidecar;
pub(crate) mod undo;

pub(crate) use fingerprint::{Fingerprint, row_digest};
pub(crate) use header::{Header, Kind};
pub(crate) use label::{Label, MARKER, MAX_LABEL_LEN, Reading};
pub(crate) use layout::{CHECK_LEN, CodeTag, Layout};
pub(crate) use plan::Plan;

/// Every payload is a multiple of this many bytes. It is part of the formats, and stays whatever
/// the width of the kernels' vectors.
pub(crate) const PAYLOAD_UNIT: usize = 32;

// The column code's kernels have no tails.
const _: () = assert!(PAYLOAD_UNIT.is_multiple_of(darn_kernels::WIDTH));

/// Whether a row is one byte over and over, which is what failed media return. Zeros and ones
/// are words of most row codes, so the code cannot be asked.
pub(crate) fn is_blank(bytes: &[u8]) -> bool {
    bytes.split_first().is_none_or(|(_, rest)| rest == &bytes[..rest.len()])
}

/// The hash behind every check.
#[inline]
pub(crate) fn hash(bytes: &[u8]) -> u64 {
    twox_hash::XxHash3_64::oneshot(bytes)
}

/// The hash of `prefix` followed by `words`, little-endian.
pub(crate) fn hash_words(prefix: &[u8], words: impl IntoIterator<Item = u64>) -> u64 {
    let words = words.into_iter();
    let mut bytes = Vec::with_capacity(prefix.len() + 8 * words.size_hint().0);
    bytes.extend(prefix);
    words.for_each(|word| bytes.extend(word.to_le_bytes()));
    hash(&bytes)
}
