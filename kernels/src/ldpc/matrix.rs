//! Sparse matrices and linear algebra on planes, over either field.
//!
//! Over GF(16), products, sums and substitution take a second batch in the high nibbles along for free.

use bytemuck::cast_slice;

use crate::backend::kernel;
use crate::gf2::SparseMatrix;
use crate::gf16::{scaled, scaled_pairs};
use crate::vector::{Isa, Vector};
use crate::{Backend, LANES, Plane, WIDTH};

/// The field of a code's symbols, which decides what a lane is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    /// A lane is a bit.
    Gf2,
    /// A lane is a byte.
    Gf16,
}

impl Field {
    /// The number of elements.
    pub fn size(self) -> usize {
        match self {
            Self::Gf2 => 2,
            Self::Gf16 => 16,
        }
    }

    /// Lanes in a plane.
    #[inline]
    pub fn lanes(self) -> usize {
        match self {
            Self::Gf2 => LANES,
            Self::Gf16 => WIDTH,
        }
    }

    /// The symbol in `lane`.
    ///
    /// # Panics
    /// Unless `lane` is below [`lanes`](Self::lanes).
    #[inline]
    pub fn get(self, plane: &Plane, lane: usize) -> u8 {
        match self {
            Self::Gf2 => plane.get(lane).into(),
            Self::Gf16 => plane.0[lane],
        }
    }

    /// Puts `symbol` in `lane`.
    ///
    /// # Panics
    /// Unless `lane` is below [`lanes`](Self::lanes).
    #[inline]
    pub fn set(self, plane: &mut Plane, lane: usize, symbol: u8) {
        match self {
            Self::Gf2 => plane.set(lane, symbol != 0),
            Self::Gf16 => plane.0[lane] = symbol,
        }
    }

    /// Adds `factor`, which is not zero, times `terms` to `sums`.
    #[inline]
    pub fn add_scaled(self, backend: Backend, factor: u8, terms: &[Plane], sums: &mut [Plane]) {
        match factor {
            1 => add(backend, terms, sums),
            _ => add_scaled16(backend, factor, terms, sums),
        }
    }

    /// The sum of `terms`, each times its own factor. The factors fill the lanes of `factors`.
    pub fn combine(self, backend: Backend, factors: &[Plane], terms: &[Plane]) -> Plane {
        match self {
            Self::Gf2 => combine2(backend, factors, terms),
            Self::Gf16 => combine16(backend, cast_slice(factors), terms),
        }
    }

    /// For each byte of a plane, how many non-zero symbols it holds in all of `planes`.
    pub fn weights(self, backend: Backend, planes: &[Plane]) -> [u32; WIDTH] {
        let by_nibble = std::array::from_fn(|nibble| match self {
            Self::Gf2 => nibble.count_ones() as u8,
            Self::Gf16 => u8::from(nibble != 0),
        });
        sum_by_nibble(backend, &by_nibble, planes)
    }
}

kernel! {
    fn add(isa, terms: &[Plane], sums: &mut [Plane]) {
        for (sum, term) in sums.iter_mut().zip(terms) {
            *sum = (isa.plane(sum) ^ isa.plane(term)).to_plane();
        }
    }
}

kernel! {
    fn add_scaled16(isa, factor: u8, terms: &[Plane], sums: &mut [Plane]) {
        for (sum, term) in sums.iter_mut().zip(terms) {
            *sum = (isa.plane(sum) ^ scaled_pairs(isa, factor, isa.plane(term))).to_plane();
        }
    }
}

kernel! {
    fn combine2(isa, factors: &[Plane], terms: &[Plane]) -> Plane {
        let mut sum = isa.zero();
        for (&factors, terms) in cast_slice::<_, u64>(factors).iter().zip(terms.chunks(64)) {
            let mut rest = u64::from_le(factors);
            while rest != 0 {
                sum = sum ^ isa.plane(&terms[rest.trailing_zeros() as usize]);
                rest &= rest - 1;
            }
        }
        sum.to_plane()
    }
}

kernel! {
    fn combine16(isa, factors: &[u8], terms: &[Plane]) -> Plane {
        let mut sum = isa.zero();
        for (&factor, term) in factors.iter().zip(terms) {
            sum = sum ^ scaled(isa, factor, isa.plane(term));
        }
        sum.to_plane()
    }
}

kernel! {
    fn sum_by_nibble(isa, by_nibble: &[u8; 16], planes: &[Plane]) -> [u32; WIDTH] {
        let (table, mut totals) = (isa.table(by_nibble), [0; WIDTH]);
        // A plane adds at most 8 to a byte.
        for planes in planes.chunks(255 / 8) {
            let mut sum = isa.zero();
            for plane in planes {
                let bytes = isa.plane(plane);
                sum = sum.wrapping_add(table.lookup(bytes & isa.splat(15)));
                sum = sum.wrapping_add(table.lookup(bytes.high_nibbles()));
            }
            for (total, part) in totals.iter_mut().zip(sum.to_plane().0) {
                *total += u32::from(part);
            }
        }
        totals
    }
}

kernel! {
    /// Leaves the low nibbles in `planes` and moves the high ones to `high`: two GF(16) batches.
    pub fn split_nibbles(isa, planes: &mut [Plane], high: &mut [Plane]) {
        for (low, high) in planes.iter_mut().zip(high) {
            *high = isa.plane(low).high_nibbles().to_plane();
            *low = (isa.plane(low) & isa.splat(15)).to_plane();
        }
    }
}

kernel! {
    /// The reverse of [`split_nibbles`].
    pub fn join_nibbles(isa, planes: &mut [Plane], high: &[Plane]) {
        for (low, high) in planes.iter_mut().zip(high) {
            *low = (isa.plane(low) | isa.plane(high).shift_left(4)).to_plane();
        }
    }
}

/// A sparse matrix over a [`Field`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Matrix {
    field: Field,
    pattern: SparseMatrix,
    /// The non-zero entries, row after row.
    factors: Vec<u8>,
}

impl Matrix {
    /// The matrix with `factors`, row after row, in the places of the ones of `pattern`.
    ///
    /// # Panics
    /// Unless `factors` has a non-zero element of `field` for each one of `pattern`.
    pub fn new(field: Field, pattern: SparseMatrix, factors: Vec<u8>) -> Self {
        assert_eq!(factors.len(), (0..pattern.rows()).map(|row| pattern.row(row).len()).sum());
        assert!(factors.iter().all(|&factor| (1..field.size()).contains(&factor.into())));
        Self { field, pattern, factors }
    }

    /// `pattern` as a matrix over GF(2).
    pub fn binary(pattern: SparseMatrix) -> Self {
        let ones = (0..pattern.rows()).map(|row| pattern.row(row).len()).sum();
        Self { field: Field::Gf2, pattern, factors: vec![1; ones] }
    }

    /// The field of its entries.
    pub fn field(&self) -> Field {
        self.field
    }

    /// Where its non-zero entries are.
    pub fn pattern(&self) -> &SparseMatrix {
        &self.pattern
    }

    /// The non-zero entries, row after row.
    pub fn factors(&self) -> &[u8] {
        &self.factors
    }

    /// Each row's columns, and its entries in them.
    #[inline]
    pub fn rows(&self) -> impl Iterator<Item = (&[u32], &[u8])> {
        let mut rest = self.factors.as_slice();
        (0..self.pattern.rows()).map(move |row| {
            let columns = self.pattern.row(row);
            let factors;
            (factors, rest) = rest.split_at(columns.len());
            (columns, factors)
        })
    }

    pub(super) fn transposed(&self) -> Self {
        let pattern = self.pattern.transposed();
        let mut next = vec![0; pattern.rows()];
        for column in 1..next.len() {
            next[column] = next[column - 1] + pattern.row(column - 1).len();
        }
        let mut turned = vec![0; self.factors.len()];
        for (columns, factors) in self.rows() {
            for (&column, &factor) in columns.iter().zip(factors) {
                turned[next[column as usize]] = factor;
                next[column as usize] += 1;
            }
        }
        Self { field: self.field, pattern, factors: turned }
    }

    /// Sets `product` to this matrix times `words`.
    ///
    /// # Panics
    /// If `words` lacks a plane for a column, or `product` has not one for each row.
    pub fn multiply(&self, backend: Backend, words: &[Plane], product: &mut [Plane]) {
        match self.field {
            Field::Gf2 => self.pattern.multiply(backend, words, product),
            Field::Gf16 => multiply16(backend, self, words, product),
        }
    }

    /// For each row `r` in turn, sets position `targets[r]` of `words` to that row times `words`.
    ///
    /// # Panics
    /// Unless each row has one target, and `words` has a plane for every column and target.
    pub fn substitute(&self, backend: Backend, targets: &[usize], words: &mut [Plane]) {
        assert_eq!(targets.len(), self.pattern.rows());
        substitute(backend, self, targets, words);
    }
}

/// One row of a matrix over GF(16) times `words`.
#[inline(always)]
pub(super) fn row_sum<I: Isa>(isa: I, row: (&[u32], &[u8]), words: &[Plane]) -> I::Vector {
    let mut sum = isa.zero();
    for (&column, &factor) in row.0.iter().zip(row.1) {
        sum = sum ^ scaled(isa, factor, isa.plane(&words[column as usize]));
    }
    sum
}

/// The same, with a second batch in the high nibbles.
#[inline(always)]
fn row_sum_of_pairs<I: Isa>(isa: I, row: (&[u32], &[u8]), words: &[Plane]) -> I::Vector {
    let mut sum = isa.zero();
    for (&column, &factor) in row.0.iter().zip(row.1) {
        sum = sum ^ scaled_pairs(isa, factor, isa.plane(&words[column as usize]));
    }
    sum
}

/// The XOR of the planes at `positions`.
#[inline(always)]
pub(super) fn parity<I: Isa>(isa: I, positions: &[u32], planes: &[Plane]) -> I::Vector {
    let mut sum = isa.zero();
    for &position in positions {
        sum = sum ^ isa.plane(&planes[position as usize]);
    }
    sum
}

/// The lanes that are set in any plane at `positions`, and those set in exactly one.
#[inline(always)]
pub(super) fn any_and_sole<I: Isa>(isa: I, positions: &[u32], masks: &[Plane]) -> [I::Vector; 2] {
    let (mut any, mut several) = (isa.zero(), isa.zero());
    for &position in positions {
        let mask = isa.plane(&masks[position as usize]);
        several = several | any & mask;
        any = any | mask;
    }
    [any, any ^ several]
}

/// The lanes that are set in any of `masks`.
#[inline(always)]
pub(super) fn union<I: Isa>(isa: I, masks: &[Plane]) -> I::Vector {
    let mut any = isa.zero();
    for mask in masks {
        any = any | isa.plane(mask);
    }
    any
}

kernel! {
    fn multiply16(isa, matrix: &Matrix, words: &[Plane], product: &mut [Plane]) {
        assert_eq!(product.len(), matrix.pattern.rows());
        for (plane, row) in product.iter_mut().zip(matrix.rows()) {
            *plane = row_sum_of_pairs(isa, row, words).to_plane();
        }
    }
}

kernel! {
    fn substitute(isa, matrix: &Matrix, targets: &[usize], words: &mut [Plane]) {
        for (number, (&target, row)) in targets.iter().zip(matrix.rows()).enumerate() {
            words[target] = match matrix.field {
                Field::Gf2 => matrix.pattern.row_sum(isa, number, words),
                Field::Gf16 => row_sum_of_pairs(isa, row, words),
            }
            .to_plane();
        }
    }
}
