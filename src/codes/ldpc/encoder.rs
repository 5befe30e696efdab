//! A systematic encoder for any sparse check matrix (Richardson and Urbanke).
//!
//! Most checks can be ordered so that each gives one new parity symbol. The few that cannot are
//! the *gap*, and need a dense solve. Which positions carry the message decides stored bytes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use darn_kernels::gf2::SparseMatrix;
use darn_kernels::ldpc::{Field, Matrix};
use darn_kernels::{Plane, gf16};

use super::gap::Solver;
use crate::Backend;
use crate::codes::CodeError;

/// The largest gap. Set-up time grows with its cube, and takes a few seconds here.
fn max_gap(field: Field) -> usize {
    match field {
        Field::Gf2 => 10_240,
        Field::Gf16 => 3072,
    }
}

pub(super) struct Encoder {
    backend: Backend,
    triangle: Triangle,
    solver: Solver,
    /// The positions of the parity symbols that the gap gives, in the solver's order.
    solved: Vec<usize>,
    /// The positions of the message, rising.
    pub message: Vec<usize>,
    /// The other positions, rising.
    pub parity: Vec<usize>,
}

impl Encoder {
    pub fn new(checks: &Matrix, backend: Backend) -> Result<Self, CodeError> {
        let (field, length) = (checks.field(), checks.pattern().columns());
        let triangle = Triangle::new(checks, backend);
        let (gap, limit) = (triangle.gap.pattern().rows(), max_gap(field));
        if gap > limit {
            return Err(CodeError::TooLarge(format!(
                "encoding with this matrix needs a dense solve of {gap} checks, and the limit is \
                 {limit}: use a shorter code, or fewer checks on each symbol"
            )));
        }
        let mut is_parity = vec![false; length];
        triangle.targets.iter().for_each(|&position| is_parity[position] = true);

        // From the last position down, each that the gap can still determine becomes parity.
        let candidates: Vec<_> = (0..length).rev().filter(|&j| !is_parity[j]).collect();
        let (mut solver, mut solved) = (Solver::new(field, gap), Vec::new());
        let mut words = vec![Plane::ZERO; length];
        for candidates in candidates.chunks(field.lanes()) {
            if solved.len() == gap {
                break;
            }
            words.fill(Plane::ZERO);
            for (lane, &position) in candidates.iter().enumerate() {
                field.set(&mut words[position], lane, 1);
            }
            let columns = triangle.complete(backend, &mut words);
            solved.extend(solver.take(backend, &columns).into_iter().map(|lane| candidates[lane]));
        }
        solved.iter().for_each(|&position| is_parity[position] = true);
        let (parity, message) = (0..length).partition(|&j| is_parity[j]);
        Ok(Self { backend, triangle, solver, solved, message, parity })
    }

    /// Fills in the parity of a batch that has its messages in place.
    pub fn encode(&self, words: &mut [Plane]) {
        self.solved.iter().for_each(|&position| words[position] = Plane::ZERO);
        let sums = self.triangle.complete(self.backend, words);
        if !self.solved.is_empty() {
            // Symbols that would cause these sums alone cancel them, as the field has 1 + 1 = 0.
            for (&position, symbols) in
                self.solved.iter().zip(&self.solver.solve(self.backend, &sums))
            {
                words[position] = *symbols;
            }
            self.triangle.steps.substitute(self.backend, &self.triangle.targets, words);
        }
    }
}

/// The checks, split into those solved by substitution and the gap.
struct Triangle {
    /// Row `r` gives the symbol at `targets[r]` from symbols that are known by then.
    steps: Matrix,
    targets: Vec<usize>,
    gap: Matrix,
}

impl Triangle {
    fn new(checks: &Matrix, backend: Backend) -> Self {
        let rows: Vec<_> = checks.rows().collect();
        let (pivots, gap) = triangulate(checks.pattern());
        let matrix = |columns: Vec<Vec<usize>>, factors| {
            let pattern = SparseMatrix::from_rows(checks.pattern().columns(), columns);
            Matrix::new(checks.field(), pattern, factors)
        };
        let entries =
            |row: usize| rows[row].0.iter().map(|&column| column as usize).zip(rows[row].1);

        let (mut columns, mut factors, mut divisors) = (Vec::new(), Vec::new(), Vec::new());
        for &(row, target) in pivots.iter().rev() {
            let others = entries(row).filter(|&(column, _)| column != target);
            columns.push(others.clone().map(|(column, _)| column).collect());
            factors.extend(others.map(|(_, factor)| factor));
            let pivot = entries(row).find(|&(column, _)| column == target);
            divisors.resize(factors.len(), *pivot.expect("a pivot is in its row").1);
        }
        gf16::invert(backend, &mut divisors);
        gf16::multiply(backend, &divisors, &mut factors);
        Self {
            steps: matrix(columns, factors),
            targets: pivots.iter().rev().map(|&(_, target)| target).collect(),
            gap: matrix(
                gap.iter().map(|&row| entries(row).map(|(column, _)| column).collect()).collect(),
                gap.iter().flat_map(|&row| rows[row].1).copied().collect(),
            ),
        }
    }

    /// Satisfies every check outside the gap, and returns the sums of those in it.
    fn complete(&self, backend: Backend, words: &mut [Plane]) -> Vec<Plane> {
        self.steps.substitute(backend, &self.targets, words);
        let mut sums = vec![Plane::ZERO; self.gap.pattern().rows()];
        self.gap.multiply(backend, words, &mut sums);
        sums
    }
}

/// Again and again, takes the last of the columns that are in the fewest remaining rows, and
/// removes those rows. The first of them is the column's pivot, and the rest join the gap.
///
/// Returns the pivots as row and column, and the gap. No pivot's row holds an earlier one's column.
fn triangulate(checks: &SparseMatrix) -> (Vec<(usize, usize)>, Vec<usize>) {
    let symbols = checks.transposed();
    let mut degrees: Vec<_> = (0..symbols.rows()).map(|j| symbols.row(j).len() as u32).collect();
    let mut queue: BinaryHeap<_> = degrees.iter().map(|&d| Reverse(d)).zip(0_u32..).collect();
    let (mut removed, mut pivots, mut gap) = (vec![false; checks.rows()], Vec::new(), Vec::new());
    while let Some((Reverse(degree), column)) = queue.pop() {
        if degree != degrees[column as usize] {
            continue;
        }
        let rows = symbols.row(column as usize).iter().map(|&row| row as usize);
        for (i, row) in rows.filter(|&row| !std::mem::replace(&mut removed[row], true)).enumerate()
        {
            match i {
                0 => pivots.push((row, column as usize)),
                _ => gap.push(row),
            }
            for &other in checks.row(row) {
                degrees[other as usize] -= 1;
                if degrees[other as usize] > 0 {
                    queue.push((Reverse(degrees[other as usize]), other));
                }
            }
        }
    }
    (pivots, gap)
}
