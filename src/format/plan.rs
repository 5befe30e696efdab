//! How the encoder chooses each frame's geometry. Decoders take whatever the labels say.

use super::{Header, Kind, Layout, Role};
use crate::Error;
use crate::codes::column::{MAX_PARITY, max_data_rows};

const MILLION: u64 = 1_000_000;

/// Below this overhead, in millionths, longer rows survive more lost sectors than short ones.
const LONG_ROWS_BELOW: u64 = 70_000;

/// What a frame that ends a stream or a flush may take beyond the overhead.
const ALLOWANCE: u64 = 16 << 10;

/// The hole that a stream too short for the whole burst survives, in hundredths of the stream.
const SHORT_STREAM_SHARE: u64 = 6;

/// A hole may straddle two rows, however short it is.
const MIN_PARITY_ROWS: usize = 2;

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub layout: Layout,
    /// The default code's layout at this overhead. Other codes get the same share of parity rows.
    basis: Layout,
    overhead: u64,
    /// The most rows that the burst can touch.
    burst_rows: usize,
    /// Data rows in a full frame.
    frame_rows: usize,
    /// Bytes of description frames in a short stream, which count toward its length.
    pub description_len: u64,
}

impl Plan {
    /// A plan for `overhead` millionths, for rows of the default code or laid out as `coded`. A layout with more
    /// to its labels and row parity than the usual one gets the same share of parity rows.
    pub fn new(overhead: u64, burst: u64, coded: Option<Layout>) -> Result<Self, Error> {
        let usual = if overhead < LONG_ROWS_BELOW { Layout::LONG } else { Layout::SHORT };
        let basis = coded.filter(|layout| *layout == Layout::LONG).unwrap_or(usual);
        Self::with_layouts(overhead, burst, coded.unwrap_or(basis), basis)
    }

    /// This plan for labels that end in a role, which take their room from the parity. `None` if the rows can
    /// have no role.
    pub fn with_role(&self, burst: u64) -> Option<Result<Self, Error>> {
        let layout = self.layout.with_role()?;
        Some(Self::with_layouts(self.overhead, burst, layout, self.basis.with_role()?))
    }

    fn with_layouts(
        overhead: u64,
        burst: u64,
        layout: Layout,
        basis: Layout,
    ) -> Result<Self, Error> {
        let burst_rows = rows_touched(burst.min(Header::MAX_LEN), &layout);
        let mut plan =
            Self { layout, basis, overhead, burst_rows, frame_rows: 0, description_len: 0 };

        // The table with the most parity that the overhead pays for, and no more data than that takes.
        let pays =
            |data: usize, parity| plan.budget((data * layout.payload_len()) as u64, 0) >= parity;
        let parity =
            (1..=MAX_PARITY).rfind(|&parity| pays(max_data_rows(parity), parity)).unwrap_or(1);
        let data = (8..max_data_rows(parity)).step_by(8).find(|&data| pays(data, parity));
        plan.frame_rows = data.unwrap_or(max_data_rows(parity)) * burst_rows.div_ceil(parity);

        let largest = plan.header(Kind::Last, 2 * plan.frame_len());
        if !largest.is_valid() || largest.depth > Header::MAX_DEPTH / 2 {
            let advice = "choose a shorter burst or a larger overhead";
            return Err(Error::Options(format!(
                "a burst of {burst} bytes needs frames over the format's limit; {advice}"
            )));
        }
        Ok(plan)
    }

    /// Bytes of data in a full frame. The last frame takes the remainder too, so that it is never
    /// left with little parity: it has less than twice this.
    pub fn frame_len(&self) -> u64 {
        self.frame_rows as u64 * self.layout.payload_len() as u64
    }

    /// The parity rows that `len` bytes of data pay for.
    fn budget(&self, len: u64, allowance: u64) -> usize {
        let own_payload = self.layout.payload_len() as u128;
        let bytes = u128::from(len)
            * u128::from(MILLION + self.overhead)
            * self.basis.payload_len() as u128
            / (own_payload * u128::from(MILLION));
        let rows = (bytes as u64 + allowance) / self.basis.row_len() as u64;
        rows.saturating_sub(self.layout.data_rows(len)) as usize
    }

    /// The header of a frame of `len` bytes, with its place in the stream left at zero.
    pub fn header(&self, kind: Kind, len: u64) -> Header {
        let data_rows = self.layout.data_rows(len) as usize;
        let budget = self.budget(len, if kind == Kind::Middle { 0 } else { ALLOWANCE });
        let budget = budget.max(MIN_PARITY_ROWS).max(data_rows.div_ceil(max_data_rows(1)));
        let wire_len =
            (data_rows + budget) as u64 * self.layout.row_len() as u64 + self.description_len;
        let is_short = data_rows < self.frame_rows;
        let share = rows_touched(wire_len * (SHORT_STREAM_SHARE + 1) / 100, &self.layout);
        let needed = if is_short { share.min(self.burst_rows) } else { self.burst_rows };

        // Tables with more parity each are stronger, but must divide the budget well enough.
        let fits = |parity: &usize| {
            let depth = budget / parity;
            data_rows <= depth * max_data_rows(*parity) && depth * parity >= budget - budget / 8
        };
        let most = (1..=MAX_PARITY).rfind(fits).unwrap_or(1);
        let covers = |parity: &usize| fits(parity) && budget / parity * parity >= needed;
        let (parity, depth) = match (most - most / 8..=most).rfind(covers) {
            Some(parity) => (parity, budget / parity),
            None if is_short && self.description_len == 0 => (most, budget / most),
            None => (most, needed.div_ceil(most).max(budget / most)),
        };
        let role = Role::Plain;
        Header { kind, layout: self.layout, depth, parity, offset: 0, len, id: 0, link: 0, role }
    }
}

fn rows_touched(hole: u64, layout: &Layout) -> usize {
    (hole.div_ceil(layout.row_len() as u64) as usize + 1).max(MIN_PARITY_ROWS)
}

#[cfg(test)]
mod tests {
    use super::*;

    const BURST: u64 = 4 << 20;

    /// The shortest and longest length for every number of rows in a last frame.
    fn last_frames(plan: &Plan) -> impl Iterator<Item = Header> {
        let payload = plan.layout.payload_len() as u64;
        let lens = (0..2 * plan.frame_rows as u64)
            .flat_map(move |rows| [rows * payload, rows * payload + 1]);
        lens.map(|len| plan.header(Kind::Last, len))
    }

    #[test]
    fn the_defaults_keep_the_size_and_the_guarantee_at_every_length() {
        let plan = Plan::new(130_000, BURST, None).unwrap();
        let full = plan.header(Kind::Middle, plan.frame_len());
        assert_eq!((full.data_rows_in(0), full.parity, full.depth), (224, 21, 49));
        assert!(full.wire_len() * 100 <= full.len * 113 && full.burst() >= BURST);
        for last in last_frames(&plan) {
            assert!(last.is_valid());
            assert!(last.wire_len() * 100 <= last.len * 113 + 1_638_400, "{last:?}");
            let promised = if last.len < full.len { last.wire_len() * 6 / 100 } else { BURST };
            assert!(last.burst() >= promised, "{last:?}");
            assert!(last.memory() <= 256 << 20);
        }
    }

    #[test]
    fn every_overhead_is_kept_and_covers_the_burst() {
        for percent in [4, 5, 6, 7, 9, 10, 11, 20, 25, 40, 50, 100, 400] {
            for burst in [0, 100_000, 300_000] {
                let plan = Plan::new(percent * 10_000, burst, None).unwrap();
                let full = plan.header(Kind::Middle, plan.frame_len());
                let real = full.wire_len() as f64 / full.len as f64 * 100.0 - 100.0;
                assert!(
                    real <= percent as f64 && real > 0.9 * percent as f64,
                    "{percent}% is {real}%"
                );
                assert!(full.burst() >= burst);
                for last in last_frames(&plan) {
                    let promised = match last.len >= full.len {
                        true => burst,
                        false if percent >= 11 => burst.min(last.wire_len() * 6 / 100),
                        false => 0,
                    };
                    assert!(last.is_valid() && last.burst() >= promised, "{percent}%: {last:?}");
                    assert!(
                        last.wire_len() * 100 <= last.len * (100 + percent) + 3_276_800,
                        "{percent}%: {last:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn an_impossible_burst_is_refused() {
        assert!(Plan::new(130_000, 1 << 30, None).is_ok());
        assert!(matches!(Plan::new(130_000, u64::MAX, None), Err(Error::Options(_))));
    }
}
