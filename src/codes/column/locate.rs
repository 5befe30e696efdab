//! Finding errors in columns.
//!
//! Erased rows are folded into the syndromes, for all columns at once. Then a column's errors are
//! sought in three ways: with its neighbours, when whole stretches of rows are bad; alone, by
//! Berlekamp and Massey; and with the bytes that the row code refused inserted as erasures.

use std::ops::Range;

use darn_kernels::gf256::{self, Powers, div, mul};
use darn_kernels::transpose::bytes_to_planes;
use darn_kernels::{Plane, WIDTH};

use super::{ColumnCode, MAX_PARITY, Scratch, vanishing};
use crate::codes::row::Erasure;

/// What is known of where the errors lie.
pub(crate) struct Hints<'a> {
    /// Rows to leave out, fewer than the parity.
    pub erased: &'a [usize],
    /// The rows that may hold errors.
    pub suspects: &'a [usize],
    /// Likely errors, by row of the table and column.
    pub erasures: &'a [Erasure],
    /// Whether some suspects hold long runs of errors.
    pub bursts: bool,
}

/// How a pass over the columns went.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Pass {
    pub failed_columns: usize,
    /// The most parity rows that one column's errors used up.
    pub worst_load: usize,
    /// The same for the average column of the worst group of neighbours, which is what limits iteration.
    pub group_load: usize,
}

impl ColumnCode {
    /// Corrects the errors that it can find in the suspect rows.
    pub fn correct(&self, rows: &mut [&mut [u8]], hints: &Hints, scratch: &mut Scratch) -> Pass {
        let (width, spare) = (rows[0].len(), self.parity - hints.erased.len());
        let unknown = self.unknown_points(hints.erased.iter().copied());
        let mut matrix = vec![0; spare * self.parity];
        for point in 0..self.parity {
            let mut weight = vanishing(&unknown, point as u8);
            for entry in matrix.iter_mut().skip(point).step_by(self.parity) {
                *entry = weight;
                weight = mul(weight, point as u8);
            }
        }
        self.find_remainder(rows, scratch);
        let remainder: Vec<_> = scratch.remainder.chunks(rows[0].len()).collect();
        scratch.syndromes.clear();
        scratch.syndromes.resize(spare * width, 0);
        let mut syndromes: Vec<_> = scratch.syndromes.chunks_mut(width).collect();
        gf256::add_product(self.backend, &matrix, &remainder, &mut syndromes);

        let mut locator = Locator::new(self, hints, &unknown, spare);
        let group = spare.next_multiple_of(WIDTH);
        let (mut columns, mut planes) =
            (vec![[0; MAX_PARITY]; group], vec![Plane::ZERO; group / WIDTH * width]);
        for (rows, planes) in syndromes.chunks(WIDTH).zip(planes.chunks_mut(width)) {
            bytes_to_planes(
                self.backend,
                &rows.iter().map(|row| &**row).collect::<Vec<_>>(),
                planes,
            );
        }
        for start in (0..width).step_by(group) {
            let columns = &mut columns[..group.min(width - start)];
            let parts =
                || planes.chunks(width).map(|planes| &planes[start..width.min(start + group)]);
            if parts().flatten().all(|plane| *plane == Plane::ZERO) {
                continue;
            }
            for (part, planes) in parts().enumerate() {
                columns
                    .iter_mut()
                    .zip(planes)
                    .for_each(|(column, plane)| column.as_chunks_mut().0[part] = plane.0);
            }
            locator.correct_group(rows, start..start + columns.len(), columns);
        }
        locator.pass
    }
}

#[derive(Clone, Copy)]
struct Suspect {
    row: usize,
    point: u8,
    scale: u8,
}

struct Locator<'a> {
    code: &'a ColumnCode,
    hints: &'a Hints<'a>,
    /// Syndromes of a column. Each is a sum over its errors of `value * scale * point^power`.
    spare: usize,
    suspects: Vec<Suspect>,
    /// Where each row is among them. Wrong rows are named by that.
    places: [Option<usize>; 256],
    /// Each power of the suspects' points, so that the kernel can try them all as roots at once.
    powers: Vec<Powers>,
    pass: Pass,
}

impl<'a> Locator<'a> {
    fn new(code: &'a ColumnCode, hints: &'a Hints, unknown: &[u8], spare: usize) -> Self {
        let suspect = |&row: &usize| Suspect {
            row,
            point: code.point(row),
            scale: vanishing(unknown, code.point(row)),
        };
        let (suspects, mut places): (Vec<_>, _) =
            (hints.suspects.iter().map(suspect).collect(), [None; 256]);
        (0..).zip(hints.suspects).for_each(|(place, &row)| places[row] = Some(place));
        let mut powers = vec![[Plane([1; WIDTH]); _]];
        for power in 1..spare.max(2) {
            let mut next: Powers = powers[power - 1];
            let values = bytemuck::cast_slice_mut::<_, u8>(&mut next).iter_mut();
            values
                .zip(hints.suspects)
                .for_each(|(value, &row)| *value = mul(*value, code.point(row)));
            powers.push(next);
        }
        Self { code, hints, spare, suspects, places, powers, pass: Pass::default() }
    }

    fn correct_group(
        &mut self,
        rows: &mut [&mut [u8]],
        group: Range<usize>,
        columns: &[[u8; MAX_PARITY]],
    ) {
        let shared = if self.hints.bursts { self.locate_together(columns) } else { None };
        let (mut wrong, mut total_load) = (Vec::new(), 0);
        for (column, syndromes) in group.zip(columns) {
            if syndromes[..self.spare.next_multiple_of(WIDTH)]
                .as_chunks()
                .0
                .iter()
                .all(|part| *part == [0; WIDTH])
            {
                continue;
            }
            let load = match &shared {
                Some(shared) => {
                    wrong.clone_from(shared);
                    Some(shared.len() + 1)
                }
                None => (self.locate_alone(syndromes, self.spare, &mut wrong))
                    .or_else(|| self.locate_with_doubts(syndromes, column, &mut wrong)),
            };
            total_load += load.unwrap_or(self.spare);
            match load {
                Some(load) => {
                    self.subtract_errors(rows, column, syndromes, &wrong);
                    self.pass.worst_load = self.pass.worst_load.max(load);
                }
                None => self.pass.failed_columns += 1,
            }
        }
        self.pass.group_load = self.pass.group_load.max(total_load.div_ceil(columns.len()));
    }

    /// Sets `wrong` to the rows in error, and returns the syndromes that this takes.
    fn locate_alone(
        &self,
        syndromes: &[u8; MAX_PARITY],
        count: usize,
        wrong: &mut Vec<usize>,
    ) -> Option<usize> {
        let suspects = self.hints.suspects;
        gf256::find_errors(self.code.backend, syndromes, count, &self.powers, suspects.len(), wrong)
            .then(|| 2 * wrong.len())
    }

    /// Erasure insertion: an erased byte costs one syndrome, where an error costs two.
    fn locate_with_doubts(
        &self,
        syndromes: &[u8; MAX_PARITY],
        column: usize,
        wrong: &mut Vec<usize>,
    ) -> Option<usize> {
        let mut inserted = Vec::new();
        for Erasure { row, bytes, step } in self.hints.erasures {
            let covers = bytes.contains(&column) && (column - bytes.start).is_multiple_of(*step);
            if let Some(place) =
                self.places[*row].filter(|place| covers && !inserted.contains(place))
            {
                inserted.push(place);
                if inserted.len() > self.spare {
                    return None;
                }
            }
        }
        let (mut forney_syndromes, mut count) = (*syndromes, self.spare);
        for &suspect in &inserted {
            count -= 1;
            for i in 0..count {
                forney_syndromes[i] = forney_syndromes[i + 1]
                    ^ mul(forney_syndromes[i], self.suspects[suspect].point);
            }
        }
        let load = self.locate_alone(&forney_syndromes, count, wrong)? + inserted.len();
        if wrong.iter().any(|row| inserted.contains(row)) {
            return None;
        }
        wrong.extend(inserted);
        Some(load)
    }

    /// The method of Metzner and Kapturowski. Neighbouring columns are wrong in the same rows, so
    /// their syndromes span the space of those rows' checks. It finds all but one of as many rows
    /// as there are syndromes, where a column alone finds half.
    fn locate_together(&self, columns: &[[u8; MAX_PARITY]]) -> Option<Vec<usize>> {
        let mut basis = Basis(Vec::new());
        for column in columns {
            basis.extend(column[..self.spare].to_vec());
            if basis.0.len() == self.spare {
                return None;
            }
        }
        let in_span = |&i: &usize| {
            let mut checks: Vec<_> = self.powers[..self.spare]
                .iter()
                .map(|powers| powers[i / WIDTH].0[i % WIDTH])
                .collect();
            basis.reduce(&mut checks).is_none()
        };
        let wrong: Vec<_> = (0..self.suspects.len()).filter(in_span).collect();
        (wrong.len() == basis.0.len()).then_some(wrong)
    }

    /// Weighs the syndromes by the polynomial that vanishes on all the wrong rows but one, which
    /// leaves that row's error alone.
    fn subtract_errors(
        &self,
        rows: &mut [&mut [u8]],
        column: usize,
        syndromes: &[u8],
        wrong: &[usize],
    ) {
        // With their length known, the loops leave no branch to be mispredicted.
        macro_rules! by_count {
            ($($count:literal)*) => {
                match wrong.len() {
                    $($count => self.subtract(rows, column, syndromes, &wrong[..$count], &mut [0; $count + 1]),)*
                    _ => self.subtract(rows, column, syndromes, wrong, &mut [0; MAX_PARITY + 1]),
                }
            };
        }
        by_count!(1 2 3 4 5 6);
    }

    #[inline(always)]
    fn subtract(
        &self,
        rows: &mut [&mut [u8]],
        column: usize,
        syndromes: &[u8],
        wrong: &[usize],
        all: &mut [u8],
    ) {
        all[0] = 1;
        for (degree, &suspect) in wrong.iter().enumerate() {
            for i in (1..=degree + 1).rev() {
                all[i] ^= mul(all[i - 1], self.suspects[suspect].point);
            }
        }
        for &suspect in wrong {
            let Suspect { row, point, scale } = self.suspects[suspect];
            let (mut coefficient, mut sum, mut at_point) = (1, syndromes[wrong.len() - 1], 1);
            for (&next, &syndrome) in all[1..].iter().zip(syndromes[..wrong.len() - 1].iter().rev())
            {
                coefficient = next ^ mul(coefficient, point);
                sum ^= mul(coefficient, syndrome);
                at_point = coefficient ^ mul(at_point, point);
            }
            rows[row][column] ^= div(sum, mul(at_point, scale));
        }
    }
}

/// Independent vectors, each with its pivot: the place of its leading one.
struct Basis(Vec<(usize, Vec<u8>)>);

impl Basis {
    /// Subtracts the basis from `vector`, and returns where what is left begins.
    fn reduce(&self, vector: &mut [u8]) -> Option<usize> {
        for (pivot, basis) in &self.0 {
            let factor = vector[*pivot];
            vector[*pivot..]
                .iter_mut()
                .zip(&basis[*pivot..])
                .for_each(|(to, &from)| *to ^= mul(factor, from));
        }
        vector.iter().position(|&entry| entry != 0)
    }

    fn extend(&mut self, mut vector: Vec<u8>) {
        if let Some(pivot) = self.reduce(&mut vector) {
            let scale = vector[pivot];
            vector.iter_mut().for_each(|entry| *entry = div(*entry, scale));
            self.0.push((pivot, vector));
        }
    }
}
