//! What parts and shards say of themselves.

use std::fmt;

use serde::Serialize;

use crate::format::Role;
use crate::{Part, Shards};

/// A part, and its place in the whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct PartInfo {
    /// Which of how many it is.
    #[serde(flatten)]
    pub part: Part,
    /// Its first byte of the whole.
    pub start: u64,
    /// One past its last.
    pub end: u64,
    /// The length of the whole.
    pub whole_bytes: u64,
}

impl PartInfo {
    pub(crate) fn of(role: &Role) -> Option<Self> {
        let &Role::Part { part, whole_len } = role else { return None };
        let share = part.share_of(whole_len);
        Some(Self { part, start: share.start, end: share.end, whole_bytes: whole_len })
    }
}

/// `part 3 of 8`.
impl fmt::Display for PartInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "part {} of {}", self.part.number(), self.part.count())
    }
}

/// One shard.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ShardInfo {
    /// Which it is, from 1. The shards of data come first.
    pub number: usize,
    /// How many there are.
    #[serde(flatten)]
    pub shards: Shards,
}

impl ShardInfo {
    pub(crate) fn of(role: &Role) -> Option<Self> {
        let &Role::Shard { number, group } = role else { return None };
        Some(Self { number: number.into(), shards: group.shards })
    }
}

/// `shard 3 of 6 (4+2)`.
impl fmt::Display for ShardInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "shard {} of {} ({})", self.number, self.shards.count(), self.shards)
    }
}

/// The state of shards that were read together. They are named by their numbers, from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ShardsReport {
    /// How many there are.
    #[serde(flatten)]
    pub shards: Shards,
    /// Those that no input holds.
    pub missing: Vec<usize>,
    /// Those with damage that they can mend by themselves.
    pub damaged: Vec<usize>,
    /// Those with damage that takes the other shards to mend.
    pub incomplete: Vec<usize>,
    /// The inputs that were passed over, wholly or from some point on.
    pub unused: Vec<UnusedInput>,
}

impl ShardsReport {
    pub(crate) fn is_clean(&self) -> bool {
        self.missing.is_empty() && self.damaged.is_empty() && self.incomplete.is_empty()
    }
}

/// An input that could not be read, or is no shard of the same data.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct UnusedInput {
    /// Its place among the inputs, from 0.
    pub input: usize,
    /// Why, in words.
    pub reason: String,
}
