//! Reed-Solomon parity by the additive FFT of Lin, Chung and Han.
//!
//! Each byte value is a point of the field. With `m` a power of two, the parity rows stand at
//! the first `m` points and data row `i` at point `m + i`. The plain algorithm: interpolate a
//! polynomial of degree below `m` through each run of `m` data rows, add the polynomials, and
//! evaluate the sum at the first `m` points. Both steps are FFTs of size `m`, so a data byte
//! costs `log2(m) / 2` multiplications where a matrix would cost one for each parity row.
//!
//! A transform takes two passes: the two low layers on runs of four rows, and the other layers on rows four
//! apart. Rows of a table lie a multiple of 4096 bytes apart, so more than four at once would crowd each other
//! out of the first-level cache. Both passes go over a tile of a few columns, which stays in that cache.

use std::array::from_fn;

use super::{div, mul, multiplier};
use crate::backend::kernel;
use crate::copy::{Ahead, prefetch};
use crate::vector::{ByteMap, Isa, Vector};
use crate::{Backend, Plane, WIDTH};

/// The most parity rows.
pub const MAX_PARITY: usize = 128;

/// Rows in the low pass.
const RUN: usize = 4;

/// Vectors in a tile.
const TILE: usize = 512;

/// `TWIDDLES[layer][point]`: the polynomial that vanishes on the first `2^layer` points and is
/// one at the next, evaluated at `point`.
static TWIDDLES: [[u8; 256]; 7] = {
    let mut twiddles = [[0; 256]; 7];
    let mut i = 0;
    while i < 7 * 256 {
        let (layer, point) = (i / 256, i % 256);
        twiddles[layer][point] = if layer == 0 {
            point as u8
        } else {
            let (value, next) = (twiddles[layer - 1][point], twiddles[layer - 1][1 << layer]);
            div(mul(value, value ^ 1), mul(next, next ^ 1))
        };
        i += 1;
    }
    twiddles
};

/// The points set aside for `parity` rows. Data rows take the points after them.
#[inline]
pub fn parity_points(parity: usize) -> usize {
    parity.next_power_of_two().max(8)
}

/// The parity of a table, summed a group of data rows at a time. Its memory is reused.
#[derive(Default)]
pub struct ParitySum {
    points: usize,
    /// Vectors in a row.
    width: usize,
    /// Coefficients, those of one step of the high pass together.
    sum: Vec<Plane>,
    /// Whether nothing has been added, so that `sum` stands for zeros whatever it holds.
    is_empty: bool,
}

impl ParitySum {
    /// Starts a table with this many parity rows of `len` bytes.
    ///
    /// # Panics
    /// Unless `parity` is at most 128 and `len` is a multiple of 32.
    pub fn start(&mut self, parity: usize, len: usize) {
        assert!(parity <= MAX_PARITY && len.is_multiple_of(WIDTH));
        (self.points, self.width) = (parity_points(parity), len / WIDTH);
        self.sum.resize(self.points * self.width, Plane::ZERO);
        self.is_empty = true;
    }

    /// Adds the data rows from `first`, which starts a group. Rows that are left out or empty count as zeros. The
    /// rows `ahead`, which will be added next, are meanwhile fetched from memory.
    ///
    /// # Panics
    /// Unless `first` starts a group, and the rows have the table's length and fit in the field's
    /// 256 points after those of the parity.
    pub fn add(&mut self, backend: Backend, first: usize, rows: &[&[u8]], ahead: &[&[u8]]) {
        assert!(first.is_multiple_of(self.points) && self.points + first + rows.len() <= 256);
        assert!(rows.iter().all(|row| row.is_empty() || row.len() == self.width * WIDTH));
        let (points, groups) = (self.points, rows.chunks(self.points));
        let mut groups = groups
            .enumerate()
            .filter(|(_, rows)| rows.iter().any(|row| !row.is_empty()))
            .peekable();
        while let Some((group, rows)) = groups.next() {
            if self.is_empty {
                // Nothing has fetched these, and memory delivers whole rows faster than tiles.
                rows.iter().for_each(|row| prefetch(backend, row));
            }
            let ahead = groups.peek().map_or(ahead, |(_, next)| next);
            add_group(backend, self, points * (group + 1) + first, rows, ahead);
            self.is_empty = false;
        }
    }

    /// Adds the table's parity to `parity`.
    ///
    /// # Panics
    /// If there are more rows than parity points, or one is not of the table's length.
    pub fn finish(&mut self, backend: Backend, parity: &mut [&mut [u8]]) {
        assert!(
            parity.len() <= self.points && parity.iter().all(|row| row.len() == self.width * WIDTH)
        );
        if !self.is_empty {
            add_values(backend, self, parity);
        }
    }
}

/// Calls `function` with the number of runs in a group as a constant.
macro_rules! with_runs {
    ($points:expr, $function:ident($($argument:expr),*)) => {
        match $points / RUN {
            2 => $function::<I, 2>($($argument),*),
            4 => $function::<I, 4>($($argument),*),
            8 => $function::<I, 8>($($argument),*),
            16 => $function::<I, 16>($($argument),*),
            _ => $function::<I, 32>($($argument),*),
        }
    };
}

kernel! {
    fn add_group(isa, table: &mut ParitySum, point: usize, rows: &[&[u8]], ahead: &[&[u8]]) {
        with_runs!(table.points, interpolate_tiles(isa, table, point, rows, Ahead::new(ahead)));
    }
}

#[inline(always)]
fn interpolate_tiles<I: Isa, const RUNS: usize>(
    isa: I,
    ParitySum { sum, is_empty, .. }: &mut ParitySum,
    point: usize,
    rows: &[&[u8]],
    mut ahead: Ahead,
) {
    static ZEROS: [[u8; WIDTH]; TILE / 8] = [[0; WIDTH]; _];
    let lows: [Twiddles<RUN>; RUNS] = from_fn(|run| Twiddles::new(0, point + RUN * run));
    let (high, mut tile) =
        (Twiddles::<RUNS>::new(RUN.ilog2() as usize, point), [Plane::ZERO; TILE]);
    for (first, sum) in (0..).step_by(TILE / (RUN * RUNS)).zip(sum.chunks_mut(TILE)) {
        let tile = tile[..sum.len()].as_chunks_mut::<RUNS>().0;
        let steps = tile.as_chunks_mut::<RUN>().0;
        for (run, low) in lows.iter().enumerate() {
            let part = |i: usize| {
                let row = rows.get(RUN * run + i).filter(|row| !row.is_empty());
                &row.map_or(&ZEROS[..], |row| &row.as_chunks().0[first..])[..steps.len()]
            };
            let parts: [&[[u8; WIDTH]]; RUN] = [part(0), part(1), part(2), part(3)];
            for (at, step) in steps.iter_mut().enumerate() {
                ahead.fetch::<I, 1>(isa);
                let mut values = [isa.zero(); RUN];
                for (value, part) in values.iter_mut().zip(parts) {
                    *value = isa.load(&part[at]);
                }
                low.interpolate(isa, &mut values);
                for (planes, value) in step.iter_mut().zip(values) {
                    planes[run] = value.to_plane();
                }
            }
        }
        for (sums, planes) in sum.as_chunks_mut::<RUNS>().0.iter_mut().zip(&*tile) {
            for _ in 0..RUNS.div_ceil(8) {
                ahead.fetch::<I, 3>(isa);
            }
            let mut values = load_all(isa, planes);
            high.interpolate(isa, &mut values);
            if !*is_empty {
                for (value, sum) in values.iter_mut().zip(&*sums) {
                    *value = *value ^ isa.plane(sum);
                }
            }
            for (sum, value) in sums.iter_mut().zip(values) {
                *sum = value.to_plane();
            }
        }
    }
}

#[inline(always)]
fn load_all<I: Isa, const N: usize>(isa: I, planes: &[Plane; N]) -> [I::Vector; N] {
    let mut values = [isa.zero(); N];
    for (value, plane) in values.iter_mut().zip(planes) {
        *value = isa.plane(plane);
    }
    values
}

kernel! {
    fn add_values(isa, table: &ParitySum, parity: &mut [&mut [u8]]) {
        with_runs!(table.points, evaluate_tiles(isa, &table.sum, parity));
    }
}

#[inline(always)]
fn evaluate_tiles<I: Isa, const RUNS: usize>(isa: I, sum: &[Plane], parity: &mut [&mut [u8]]) {
    let lows: [Twiddles<RUN>; RUNS] = from_fn(|run| Twiddles::new(0, RUN * run));
    let (high, mut tile) = (Twiddles::<RUNS>::new(RUN.ilog2() as usize, 0), [Plane::ZERO; TILE]);
    let mut unsent = [[[0; WIDTH]; TILE / 8]; RUN];
    for (first, sum) in (0..).step_by(TILE / (RUN * RUNS)).zip(sum.chunks(TILE)) {
        let tile = tile[..sum.len()].as_chunks_mut::<RUNS>().0;
        for (sums, planes) in sum.as_chunks::<RUNS>().0.iter().zip(&mut *tile) {
            let mut values = load_all(isa, sums);
            high.evaluate(isa, &mut values);
            for (plane, value) in planes.iter_mut().zip(values) {
                *plane = value.to_plane();
            }
        }
        let steps = tile.as_chunks::<RUN>().0;
        for (run, (low, rows)) in lows.iter().zip(parity.chunks_mut(RUN)).enumerate() {
            let mut parts = unsent.each_mut().map(|part| &mut part[..steps.len()]);
            for (part, row) in parts.iter_mut().zip(rows) {
                *part = &mut row.as_chunks_mut().0[first..][..steps.len()];
            }
            for (at, step) in steps.iter().enumerate() {
                let mut values = [isa.zero(); RUN];
                for (value, planes) in values.iter_mut().zip(step) {
                    *value = isa.plane(&planes[run]);
                }
                low.evaluate(isa, &mut values);
                for (value, part) in values.into_iter().zip(&mut parts) {
                    (value ^ isa.load(&part[at])).store(&mut part[at]);
                }
            }
        }
    }
}

/// The multipliers of a transform of `N` values. The butterflies between the two halves of a
/// block use the entry at which its second half starts.
struct Twiddles<const N: usize>([ByteMap; N]);

impl<const N: usize> Twiddles<N> {
    /// For the layers from `layer` up, on the points from `point`.
    #[inline(always)]
    fn new(layer: usize, point: usize) -> Self {
        let mut multipliers = [*multiplier(0); N];
        for (middle, own) in multipliers.iter_mut().enumerate().skip(1) {
            let level = middle.trailing_zeros() as usize;
            let block = point + ((middle - (1 << level)) << layer);
            *own = *multiplier(TWIDDLES[layer + level][block % 256]);
        }
        Self(multipliers)
    }

    /// Values to coefficients.
    #[inline(always)]
    fn interpolate<I: Isa>(&self, isa: I, values: &mut [I::Vector; N]) {
        self.layer::<I, 1, true>(isa, values);
        self.layer::<I, 2, true>(isa, values);
        self.layer::<I, 4, true>(isa, values);
        self.layer::<I, 8, true>(isa, values);
        self.layer::<I, 16, true>(isa, values);
    }

    /// Coefficients to values.
    #[inline(always)]
    fn evaluate<I: Isa>(&self, isa: I, values: &mut [I::Vector; N]) {
        self.layer::<I, 16, false>(isa, values);
        self.layer::<I, 8, false>(isa, values);
        self.layer::<I, 4, false>(isa, values);
        self.layer::<I, 2, false>(isa, values);
        self.layer::<I, 1, false>(isa, values);
    }

    /// The butterflies between values `HALF` apart, if there are any.
    #[inline(always)]
    fn layer<I: Isa, const HALF: usize, const INVERSE: bool>(
        &self,
        isa: I,
        values: &mut [I::Vector; N],
    ) {
        if HALF >= N {
            return;
        }
        for pair in 0..N / 2 {
            let low = pair / HALF * 2 * HALF + pair % HALF;
            let twiddle = &self.0[low - pair % HALF + HALF];
            let (mut a, mut b) = (values[low], values[low + HALF]);
            if INVERSE {
                b = b ^ a;
                a = a ^ isa.map(twiddle, b);
            } else {
                a = a ^ isa.map(twiddle, b);
                b = b ^ a;
            }
            (values[low], values[low + HALF]) = (a, b);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{random_bytes, seeded};

    /// The Lagrange polynomial of parity point `j`, at `point`.
    fn weight(points: usize, j: usize, point: usize) -> u8 {
        let others = (0..points).filter(|&other| other != j);
        others.fold(1, |product, other| mul(product, div((point ^ other) as u8, (j ^ other) as u8)))
    }

    #[test]
    fn parity_follows_the_definition() {
        let (rng, mut sum) = (&mut seeded(1), ParitySum::default());
        let shapes = [
            (0, 1, 32),
            (1, 3, 64),
            (248, 8, 32),
            (33, 9, 800),
            (224, 21, 416),
            (70, 64, 32),
            (128, 128, 32),
        ];
        for (data_rows, parity_rows, len) in shapes {
            let bytes = random_bytes(rng, data_rows * (len + 1));
            let data: Vec<_> = bytes.chunks(len + 1).map(|row| &row[1..]).collect();
            let points = parity_points(parity_rows);
            let mut expected = vec![vec![0xa5; len]; parity_rows];
            for (j, sums) in expected.iter_mut().enumerate() {
                for (i, row) in data.iter().enumerate() {
                    let weight = weight(points, j, points + i);
                    sums.iter_mut().zip(*row).for_each(|(sum, &byte)| *sum ^= mul(weight, byte));
                }
            }
            for backend in Backend::available() {
                let mut rows = vec![vec![0xa5; len]; parity_rows];
                let (early, late) = data.split_at(data_rows.min(points));
                sum.start(parity_rows, len);
                sum.add(backend, points, late, early);
                sum.add(backend, 0, early, &[]);
                sum.finish(
                    backend,
                    &mut rows.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>(),
                );
                assert_eq!(rows, expected, "{data_rows}+{parity_rows} on {}", backend.name());
            }
        }
    }
}
