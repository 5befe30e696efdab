//! How the sender shapes its blocks. A receiver takes whatever the datagrams say.
//!
//! A **full block** has the fewest tables whose parity covers the burst. Neighbouring datagrams go to different
//! tables, so an outage takes evenly from all.
//!
//! Invariants:
//! - A block survives one outage of the burst. The exceptions are a flushed block, and a stream shorter than a
//!   block whose burst was not chosen.
//! - Up to [`MAX_RATE_WITHOUT_LEAD`] a block's datagrams are sent with no others between them. So two outages
//!   cannot overwhelm it if a block's worth of data comes between them.

use std::ops::Range;
use std::time::Duration;

use crate::codes::column::{MAX_PARITY, group_len, max_data_rows};
use crate::format::PAYLOAD_UNIT;
use crate::format::datagram::{Block, PREFIX_LEN};
use crate::link::{OTHER_MEMORY, memory_to_hold};
use crate::sys::memory::SLAB_LEN;
use crate::sys::udp::MAX_BATCH_LEN;
use crate::{Error, Options, binomial};

/// The table that fits 13% in the usual datagrams, and the loss that it is for.
const USUAL_TABLE: Table = Table { data: 224, parity: 23 };
const USUAL_LOSS: f64 = 0.03;

const MAX_LOSS: f64 = 0.5;

/// The share of GiBs that may fail at a chosen loss.
const FAILED_GIBS: f64 = 1e-3;

/// The share of blocks with one short table that may fail. More parity would swamp a short record.
const FAILED_SHORT_BLOCKS: f64 = 2e-6;

/// The share of notes of which every copy may be lost.
const FAILED_NOTES: f64 = 1e-6;

const USUAL_MTU: usize = 1500;
const MIN_MTU: usize = 128;
const MAX_PASSES: u32 = 1000;

/// The headers of UDP and IP.
const IPV4_HEADERS_LEN: usize = 28;
const IPV6_HEADERS_LEN: usize = 48;

/// What Ethernet adds to a packet: its preamble, header, frame check sequence and gap.
const FRAMING_LEN: usize = 38;

/// The bits a second above which it would cost over 1% to leave the wire idle while a block's parity is finished.
const MAX_RATE_WITHOUT_LEAD: u64 = 500_000_000;

/// The silence before a stream. In that time a receiver that is run in a loop can exit and start again, which would
/// otherwise miss all of a short stream.
const LEAD_IN: Duration = Duration::from_millis(100);

/// What the socket says of the way to the receiver.
#[derive(Clone, Copy, Default)]
pub(in crate::link) struct Route {
    pub is_ipv6: bool,
    pub mtu: Option<usize>,
}

/// The rows of a full table.
#[derive(Clone, Copy, Debug)]
struct Table {
    data: usize,
    parity: usize,
}

#[derive(Clone, Copy, Debug)]
pub(in crate::link) struct Plan {
    pub row_len: usize,
    /// Bytes of data that may be sent while the parity of the block before is still to come.
    pub lead: u64,
    pub lead_in: Duration,
    pub is_live: bool,
    /// Bytes a second on the wire.
    rate: f64,
    headers_len: usize,
    loss: f64,
    is_loss_chosen: bool,
    burst: u64,
    is_burst_chosen: bool,
    passes: u32,
    table: Table,
    /// Tables in a full block.
    depth: usize,
}

impl Table {
    /// The chance that it loses more rows than it has parity.
    fn failure(self, loss: f64) -> f64 {
        1.0 - binomial::at_most(self.parity as u64, (self.data + self.parity) as u64, loss)
    }

    /// The cheapest for this loss. One with less parity than the usual would need longer blocks for the burst.
    fn for_loss(loss: f64, row_len: usize) -> Self {
        let longest_with = |parity: usize| {
            let counts: Vec<_> = (1..=max_data_rows(parity)).collect();
            let holds = |&data: &usize| {
                Self { data, parity }.failure(loss) < allowed_failure(data * row_len)
            };
            Self { data: counts.partition_point(holds), parity }
        };
        let tables = (USUAL_TABLE.parity..=MAX_PARITY).map(longest_with);
        tables.min_by(|a, b| (a.parity * b.data).cmp(&(b.parity * a.data))).unwrap_or(USUAL_TABLE)
    }
}

/// The chance with which `len` bytes may fail at a chosen loss.
fn allowed_failure(len: usize) -> f64 {
    FAILED_GIBS * len as f64 / f64::from(1 << 30)
}

fn check_ranges(options: &Options) -> Result<(), String> {
    let link = &options.link;
    if let Some(mtu) = link.mtu.filter(|mtu| !(MIN_MTU..=u16::MAX.into()).contains(mtu)) {
        return Err(format!("an MTU of {mtu} is not within {MIN_MTU} to 65535"));
    }
    if let Some(loss) = link.loss.filter(|loss| !(0.0..=MAX_LOSS).contains(loss)) {
        return Err(format!("a loss of {}% is not within 0% to 50%", (loss * 1e6).round() / 1e4));
    }
    if !(1..=MAX_PASSES).contains(&link.passes) {
        return Err(format!("{} passes are not within 1 to {MAX_PASSES}", link.passes));
    }
    if link.rate == 0 {
        return Err("a rate of 0 would send nothing".into());
    }
    Ok(())
}

impl Plan {
    pub fn new(route: Route, options: &Options) -> Result<Self, Error> {
        check_ranges(options).map_err(Error::Options)?;
        let link = &options.link;
        // A wider first hop says nothing of the later ones.
        let mtu = link.mtu.or(route.mtu.map(|mtu| mtu.clamp(MIN_MTU, USUAL_MTU)));
        let headers_len = if route.is_ipv6 { IPV6_HEADERS_LEN } else { IPV4_HEADERS_LEN };
        let datagram_len = (mtu.unwrap_or(USUAL_MTU) - headers_len).min(MAX_BATCH_LEN);
        let row_len = (datagram_len - PREFIX_LEN) / PAYLOAD_UNIT * PAYLOAD_UNIT;
        let is_live = options.flush.is_some();
        let mut plan = Self {
            row_len,
            lead: 0,
            lead_in: if is_live { Duration::ZERO } else { LEAD_IN },
            is_live,
            rate: link.rate as f64 / 8.0,
            headers_len,
            loss: link.loss.map_or(USUAL_LOSS, |loss| loss.max(USUAL_LOSS)),
            is_loss_chosen: link.loss.is_some(),
            burst: options.burst,
            is_burst_chosen: link.is_burst_chosen,
            passes: link.passes,
            table: link.loss.map_or(USUAL_TABLE, |loss| Table::for_loss(loss, row_len)),
            depth: 0,
        };
        plan.depth = plan.burst_rows(row_len).div_ceil(plan.table.parity);
        if is_live || link.rate > MAX_RATE_WITHOUT_LEAD {
            plan.lead = plan.block_len() / 2;
        }
        plan.check_size(options.memory_limit).map(|()| plan)
    }

    fn check_size(&self, limit: u64) -> Result<(), Error> {
        if self.held_len() > Block::MAX_LEN - SLAB_LEN as u64 || 2 * self.depth > Block::MAX_DEPTH {
            return Err(Error::Options(format!(
                "a burst of {} bytes needs blocks over the format's limit; choose a shorter one",
                self.burst
            )));
        }
        // At a high loss, the last block's parity and its sums are more than the data.
        let coding_rows = self.table.parity + group_len(self.table.parity);
        let coding = 2 * self.depth as u64 * (coding_rows * self.row_len) as u64;
        let needed = memory_to_hold(self.held_len()).max(self.held_len() + coding + OTHER_MEMORY);
        if needed > limit { Err(Error::MemoryLimit { needed, limit }) } else { Ok(()) }
    }

    /// Bytes of data in a full block.
    pub fn block_len(&self) -> u64 {
        self.depth as u64 * (self.table.data * self.row_len) as u64
    }

    /// The most data that is sent ahead of its parity: a last block with the remainder, and the lead.
    pub fn held_len(&self) -> u64 {
        2 * self.block_len() + self.block_len() / 2
    }

    /// If this much data is left, the next block is a full one and is not the last. By default the last block takes
    /// the remainder too, since a short block after it would need all the parity of a burst for itself.
    pub fn lookahead(&self) -> u64 {
        self.block_len() + if self.is_burst_chosen { 1 } else { self.block_len() }
    }

    /// How much of the stream must be known of to shape every block that `bytes` would fill.
    pub fn extent_to_shape(&self, bytes: Range<u64>) -> Option<u64> {
        let last_border = bytes.end - bytes.end % self.block_len();
        (last_border > bytes.start).then(|| last_border - self.block_len() + self.lookahead())
    }

    /// The bytes in the IP packet of a whole row.
    pub fn packet_len(&self) -> usize {
        self.headers_len + PREFIX_LEN + self.row_len
    }

    /// The time on the wire of `datagrams` with `len` bytes in all.
    pub fn wire_time(&self, datagrams: usize, len: usize) -> Duration {
        let wire_len = len + datagrams * (self.headers_len + FRAMING_LEN);
        Duration::from_secs_f64(wire_len as f64 / self.rate)
    }

    /// How many rows of this length go by on the wire in `time`. It is at least one.
    pub fn rows_within(&self, time: Duration, row_len: usize) -> usize {
        let wire_len = self.headers_len + FRAMING_LEN + PREFIX_LEN + row_len;
        ((self.rate * time.as_secs_f64()) as usize / wire_len).max(1)
    }

    /// How many times a note is sent.
    pub fn note_copies(&self) -> usize {
        FAILED_NOTES.log(self.loss).ceil() as usize
    }

    pub fn full_block(&self, offset: u64) -> Block {
        Block { is_last: false, ..self.last_block(offset, self.block_len() as usize) }
    }

    pub fn last_block(&self, offset: u64, len: usize) -> Block {
        let rows = len.div_ceil(self.row_len).max(1);
        let row_len = self.row_len.min(len);
        let burst_rows = if self.covers_burst(offset) { self.burst_rows(row_len) } else { 0 };
        let depth_for_burst = burst_rows.div_ceil(self.table.parity).min(rows);
        let depth = rows.div_ceil(self.table.data).max(depth_for_burst);
        let for_loss = if depth == 1 { self.short_parity(rows, len) } else { self.table.parity };
        let for_burst = burst_rows.div_ceil(depth).min(MAX_PARITY);
        Block { offset, len, row_len, depth, parity: for_loss.max(for_burst), is_last: true }
    }

    /// How many times `block` is sent. A very short one cannot have the parity for the burst, and makes up for that
    /// with more passes.
    pub fn passes(&self, block: &Block) -> usize {
        let burst_rows =
            if self.covers_burst(block.offset) { self.burst_rows(block.row_len) } else { 0 };
        let uncovered = burst_rows.saturating_sub(block.parity_rows());
        let for_burst = 1 + uncovered.div_ceil(block.data_rows() + block.parity_rows());
        self.passes as usize * for_burst
    }

    /// Whether the block at `offset` must survive the burst, however short it is.
    fn covers_burst(&self, offset: u64) -> bool {
        !self.is_live && (self.is_burst_chosen || offset > 0)
    }

    /// The rows that an outage can touch. The prefix of a short row counts, so that empty rows have a length.
    fn burst_rows(&self, row_len: usize) -> usize {
        let counted_len = self.row_len.min(PREFIX_LEN + row_len);
        self.burst.min(Block::MAX_LEN).div_ceil(counted_len as u64) as usize + 1
    }

    /// The least parity for a block of one table. A chosen loss holds for each GiB, in however many blocks.
    fn short_parity(&self, data: usize, len: usize) -> usize {
        let mut allowed = FAILED_SHORT_BLOCKS;
        if self.is_loss_chosen && len > 0 {
            allowed = allowed.min(allowed_failure(len));
        }
        let is_enough = |&parity: &usize| Table { data, parity }.failure(self.loss) <= allowed;
        (1..self.table.parity).find(is_enough).unwrap_or(self.table.parity)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(options: &Options) -> Plan {
        Plan::new(Route::default(), options).unwrap()
    }

    fn growth(plan: &Plan, len: u64) -> f64 {
        let block = plan.last_block(0, len as usize);
        let rows = block.data_rows() + block.parity_rows();
        (block.len + block.parity_rows() * block.row_len + rows * PREFIX_LEN) as f64 / len as f64
    }

    /// How often a GiB in such blocks fails, by the tail of the binomial law, summed term by term.
    fn failures_per_gib(block: &Block, loss: f64) -> f64 {
        let rows = block.data_rows().div_ceil(block.depth) + block.parity;
        let choose =
            |lost: usize| (0..lost).map(|i| (rows - i) as f64 / (i + 1) as f64).product::<f64>();
        let term =
            |lost| choose(lost) * loss.powi(lost as i32) * (1.0 - loss).powi((rows - lost) as i32);
        let per_table: f64 = (block.parity + 1..=rows).map(term).sum();
        per_table * block.depth as f64 * f64::from(1 << 30) / block.len as f64
    }

    #[test]
    fn the_defaults_keep_the_size_and_the_burst() {
        for is_ipv6 in [false, true] {
            let plan = Plan::new(Route { is_ipv6, mtu: None }, &Options::new()).unwrap();
            for len in (plan.block_len()..2 * plan.block_len()).step_by(99_991) {
                let block = plan.last_block(0, len as usize);
                assert!(growth(&plan, len) <= 1.13);
                assert!((block.parity_rows() - 1) * block.row_len >= 4 << 20);
            }
            assert!(memory_to_hold(plan.held_len()) <= 256 << 20);
        }
    }

    #[test]
    fn a_chosen_loss_fails_under_one_gib_in_a_thousand() {
        for (loss, most) in [(0.0, 1.13), (0.03, 1.14), (0.1, 1.35), (0.25, 1.9), (0.5, 3.5)] {
            let plan = plan(&Options::new().loss(loss));
            let block = plan.last_block(0, plan.block_len() as usize);
            assert!(failures_per_gib(&block, loss) < 1e-3, "{loss}: {plan:?}");
            assert!(growth(&plan, plan.block_len()) <= most, "{loss}: {plan:?}");
        }
    }

    #[test]
    fn a_chosen_loss_holds_for_flushes_of_any_length() {
        for loss in [0.03, 0.1, 0.25, 0.5] {
            let plan = plan(&Options::new().loss(loss).flush(Duration::from_millis(10)));
            for len in (0..160).map(|step| 1.1_f64.powi(step) as usize) {
                let block = plan.last_block(0, len);
                assert!(failures_per_gib(&block, loss) < 1.001e-3, "{loss}: {block:?}");
            }
        }
    }

    #[test]
    fn the_default_size_fits_the_route_but_a_chosen_one_stands() {
        let packet_len = |mtu, options: Options| {
            Plan::new(Route { is_ipv6: false, mtu }, &options).unwrap().packet_len()
        };
        assert_eq!(packet_len(Some(1420), Options::new()), 1404);
        assert_eq!(packet_len(Some(65_536), Options::new()), 1500);
        assert_eq!(packet_len(None, Options::new()), 1500);
        assert_eq!(packet_len(Some(1420), Options::new().mtu(1500)), 1500);
    }
}
