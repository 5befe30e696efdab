//! Spreading data over several outputs, of which any few may be lost.
//!
//! The input is cut into payloads, which are dealt in turn to the data shards. One payload of each shard makes a
//! **stripe**, and a stripe is a word of the column code: the parity shards hold its parity. Each shard is then an
//! ordinary stream of its payloads, with frames and parity of its own. So a shard verifies and heals alone, and the
//! other shards are asked only for the rows that it cannot mend.
//!
//! ```text
//!             shard 1  2  3  4    5  6
//! stripe 0          0  1  2  3    p  q      the numbers count the input's payloads
//! stripe 1          4  5  6  7    p  q
//! ...                                       a group is one frame of each shard
//! ```

pub(crate) mod decode;
pub(crate) mod encode;
mod files;
mod groups;
pub(crate) mod heal;
mod lane;
pub(crate) mod names;
mod stripes;
