//! A small matrix times long rows.

use super::multiplier;
use crate::WIDTH;
use crate::backend::kernel;
use crate::vector::{ByteMap, Isa, Vector};

/// Inputs taken in one pass over an output.
const TERMS: usize = 4;

kernel! {
    /// Adds `matrix[o * inputs.len() + i] * inputs[i]` to `outputs[o]`, for every `o` and `i`.
    ///
    /// All rows have one length, a multiple of 32.
    ///
    /// # Panics
    /// Unless `matrix` has an entry for each such pair; or if an output is longer than an input, or
    /// not a multiple of 32 bytes.
    pub fn add_product(isa, matrix: &[u8], inputs: &[&[u8]], outputs: &mut [&mut [u8]]) {
        assert_eq!(matrix.len(), inputs.len() * outputs.len());
        for (group, terms) in inputs.chunks(TERMS).enumerate() {
            for (output, constants) in outputs.iter_mut().zip(matrix.chunks(inputs.len())) {
                let constants = &constants[group * TERMS..];
                match terms.len() {
                    1 => add_terms::<I, 1>(isa, constants, terms, output),
                    2 => add_terms::<I, 2>(isa, constants, terms, output),
                    3 => add_terms::<I, 3>(isa, constants, terms, output),
                    _ => add_terms::<I, TERMS>(isa, constants, terms, output),
                }
            }
        }
    }
}

#[inline(always)]
fn add_terms<I: Isa, const N: usize>(isa: I, constants: &[u8], terms: &[&[u8]], output: &mut [u8]) {
    let (output, tail) = output.as_chunks_mut::<WIDTH>();
    assert!(tail.is_empty());
    let multipliers: [ByteMap; N] = std::array::from_fn(|i| *multiplier(constants[i]));
    let terms: [&[[u8; WIDTH]]; N] =
        std::array::from_fn(|i| &terms[i].as_chunks().0[..output.len()]);
    for (at, bytes) in output.iter_mut().enumerate() {
        let mut sum = isa.load(bytes);
        for (multiplier, term) in multipliers.iter().zip(terms) {
            sum = sum ^ isa.map(multiplier, isa.load(&term[at]));
        }
        sum.store(bytes);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Backend;
    use crate::gf256::mul;
    use crate::testing::{random_bytes, seeded};

    #[test]
    fn products_follow_the_definition() {
        let rng = &mut seeded(1);
        for (inputs, outputs, len) in [(0, 2, 32), (1, 1, 0), (2, 3, 32), (7, 2, 96), (9, 5, 64)] {
            let matrix = random_bytes(rng, inputs * outputs);
            let bytes = random_bytes(rng, inputs * (len + 1));
            let rows: Vec<_> = bytes.chunks(len + 1).map(|row| &row[1..]).collect();
            let start: Vec<_> = (0..outputs).map(|_| random_bytes(rng, len)).collect();
            for backend in Backend::available() {
                let mut sums = start.clone();
                let mut slices: Vec<_> = sums.iter_mut().map(Vec::as_mut_slice).collect();
                add_product(backend, &matrix, &rows, &mut slices);
                for (o, at) in (0..outputs).flat_map(|o| (0..len).map(move |at| (o, at))) {
                    let terms = (0..inputs).map(|i| mul(matrix[o * inputs + i], rows[i][at]));
                    assert_eq!(sums[o][at], terms.fold(start[o][at], |sum, term| sum ^ term));
                }
            }
        }
    }
}
