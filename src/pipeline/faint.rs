//! Reading a label that is too damaged to be read alone, by the vote of several rows.
//!
//! The labels of a frame's rows differ only in their index and CRC. With a code other than the default each
//! has three copies, so a few rows outlast a bit error rate that no row code does.

use std::array::from_fn;
use std::collections::VecDeque;

use darn_kernels::distance;

use crate::Backend;
use crate::format::block::{self, Block, Fields};
use crate::format::{Label, MARKER, MAX_LABEL_LEN};

/// Wrong bits in a marker that is looked at more closely.
const MARKER_ERRORS: u8 = 8;

/// The fewest rows that vote, and the most.
const VOTERS: [usize; 2] = [3, 9];

/// The share of the bits, in hundredths, that may disagree with what they should be. Noise has 50.
const COPIES_DIFFER: usize = 38;
const CRCS_DIFFER: usize = 30;

/// Where the index lies in a label's first block.
const INDEX: std::ops::Range<usize> = 5..8;

/// The three copies of each of a label's two blocks, all the right way up.
type Copies = [[Block; 3]; 2];

fn copies_of(bytes: &[u8; MAX_LABEL_LEN]) -> Copies {
    let blocks = bytes.as_chunks::<{ block::LEN }>().0;
    from_fn(|half| {
        from_fn(|copy| blocks[3 * half + copy].map(|byte| if copy == 0 { byte } else { !byte }))
    })
}

fn wrong_bits(a: &[u8], b: &[u8]) -> usize {
    a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones() as usize).sum()
}

fn majority<'a>(blocks: impl Iterator<Item = &'a Block> + Clone) -> Block {
    let is_set = |at: usize, bit: u8| {
        2 * blocks.clone().filter(|block| block[at] >> bit & 1 == 1).count()
            > blocks.clone().count()
    };
    from_fn(|at| (0..8).fold(0, |byte, bit| byte | u8::from(is_set(at, bit)) << bit))
}

/// What looked like labels since the last row that was found, and where.
#[derive(Default)]
pub(crate) struct FaintLabels(VecDeque<(u64, Copies)>);

impl FaintLabels {
    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// Looks at the first `limit` of `bytes`, which lie at `start`, until a label can be told.
    pub fn search(
        &mut self,
        backend: Backend,
        start: u64,
        bytes: &[u8],
        limit: usize,
    ) -> Option<(u64, Label)> {
        let (markers, mut from) = (&bytes[..bytes.len().min(limit + MARKER.len() - 1)], 0);
        loop {
            let skip = from + distance::find(backend, markers.get(from..)?, MARKER, MARKER_ERRORS)?;
            let (at, copies) = (start + skip as u64, copies_of(bytes[skip..].first_chunk()?));
            let differing: usize = copies
                .iter()
                .map(|[a, b, c]| wrong_bits(a, b) + wrong_bits(b, c) + wrong_bits(a, c))
                .sum();
            from = skip + 1;
            if 100 * differing <= COPIES_DIFFER * 8 * MAX_LABEL_LEN
                && self.0.back().is_none_or(|(last, _)| *last < at)
            {
                self.0.drain(..(self.0.len() + 1).saturating_sub(VOTERS[1]));
                self.0.push_back((at, copies));
                let seen = self.0.make_contiguous();
                if let Some(label) = (VOTERS[0]..=seen.len())
                    .step_by(2)
                    .find_map(|count| vote(&seen[seen.len() - count..]))
                {
                    return Some((at, label));
                }
            }
        }
    }
}

/// The label of the last of these rows, if the CRCs of all of them bear it out.
fn vote(rows: &[(u64, Copies)]) -> Option<Label> {
    let common = |half: usize| majority(rows.iter().flat_map(move |(_, copies)| &copies[half]));
    let code = block::seal(&block::open(common(1))?);
    let mut body = *common(0).first_chunk::<{ block::BODY_LEN }>()?;
    body[INDEX].fill(0);
    let first = block::seal(&body);
    let header =
        Label::read([first, first, first, code, code, code].as_flattened()).label()?.header;
    let last = rows.last()?.0;
    let before = |at: u64| {
        (last - at)
            .is_multiple_of(header.bytes_of(1))
            .then(|| ((last - at) / header.bytes_of(1)) as usize)
    };
    let own_index = |copies: &Copies| {
        Fields(&majority(copies[0].iter())[INDEX]).take(INDEX.len()) as usize
            % header.rows().next_power_of_two()
    };
    let is_borne_out = |index: &usize| {
        let wrong = |(at, copies): &(u64, Copies)| {
            let label = Label { header, index: index.checked_sub(before(*at)?)? }.to_bytes();
            Some(
                copies[0]
                    .iter()
                    .map(|copy| wrong_bits(&copy[block::BODY_LEN..], &label[block::BODY_LEN..]))
                    .sum::<usize>(),
            )
        };
        let bits = rows.len() * 3 * 32;
        *index < header.rows()
            && rows
                .iter()
                .map(wrong)
                .sum::<Option<usize>>()
                .is_some_and(|wrong| 100 * wrong <= CRCS_DIFFER * bits)
    };
    let mut indices =
        rows.iter().filter_map(|(at, copies)| own_index(copies).checked_add(before(*at)?));
    indices.find(is_borne_out).map(|index| Label { header, index })
}
