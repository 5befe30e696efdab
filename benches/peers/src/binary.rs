//! The kernels over GF(2): in cache, on 64 KiB, and with each result compared to the peer's.

use std::hint::black_box;
use std::time::Instant;

use bytemuck::{Zeroable, cast_slice, cast_slice_mut};
use darn::Backend;
use darn_kernels::gf2::{DenseMatrix, SparseMatrix};
use darn_kernels::{LANES, Plane, WIDTH, transpose};
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sys::{Bitshuffle, M4ri};
use crate::{Contender, TURN, race};

const LEN: usize = 64 << 10;
const PLANES: usize = LEN / WIDTH;

fn in_cache(mut step: impl FnMut() + 'static) -> Contender {
    Box::new(move || {
        let (start, mut turns) = (Instant::now(), 0);
        while start.elapsed() < TURN {
            step();
            turns += 1;
        }
        (turns * LEN) as f64 / start.elapsed().as_secs_f64()
    })
}

fn random_planes() -> Vec<Plane> {
    let mut planes = vec![Plane::zeroed(); PLANES];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(cast_slice_mut(&mut planes));
    planes
}

fn m4ri_of(planes: &[Plane]) -> M4ri {
    let bytes: &[u8] = cast_slice(planes);
    M4ri::new(planes.len(), LANES, |row, lane| bytes[row * WIDTH + lane / 8] >> (lane % 8) & 1 == 1)
}

/// Our side of a race: `kernel` from the random planes to `len` others, which must be `right`.
fn ours(
    len: usize,
    right: impl Fn(&[Plane]) -> bool,
    kernel: impl Fn(Backend, &[Plane], &mut [Plane]) + Clone + 'static,
) -> impl Fn(Backend) -> Contender {
    move |backend| {
        let (input, mut output) = (random_planes(), vec![Plane::zeroed(); len]);
        let kernel = kernel.clone();
        kernel(backend, &input, &mut output);
        assert!(right(&output));
        in_cache(move || kernel(backend, black_box(&input), black_box(&mut output)))
    }
}

/// M4RI has no sparse form, so it takes every matrix as dense.
fn product(
    work: &str,
    ones: &[Vec<usize>],
    kernel: impl Fn(Backend, &[Plane], &mut [Plane]) + Clone + 'static,
) {
    let matrix = M4ri::new(ones.len(), PLANES, |row, column| ones[row].contains(&column));
    let (words, [mut right, mut product]) =
        (m4ri_of(&random_planes()), [(); 2].map(|()| M4ri::new(ones.len(), LANES, |_, _| false)));
    right.multiply(&matrix, &words);
    let ours = ours(ones.len(), |planes| m4ri_of(planes) == right, kernel);
    race(work, ours, "M4RI", in_cache(move || product.multiply(&matrix, &words)));
}

/// Of a matrix of bits with this many `rows`.
fn transposition(work: &str, rows: usize, kernel: fn(Backend, &[Plane], &mut [Plane])) {
    let (bitshuffle, input, mut output) = (Bitshuffle::load(), random_planes(), vec![0; LEN]);
    bitshuffle.transpose(cast_slice(&input), rows, &mut output);
    let right = output.clone();
    let ours = ours(PLANES, |planes| cast_slice::<_, u8>(planes) == right, kernel);
    let theirs = move || bitshuffle.transpose(cast_slice(&input), rows, &mut output);
    race(work, &ours, "bitshuffle", in_cache(theirs));
    let (matrix, mut transposed) = (
        M4ri::new(rows, LEN * 8 / rows, |r, c| r % 3 == c % 5),
        M4ri::new(LEN * 8 / rows, rows, |_, _| false),
    );
    race(work, ours, "M4RI", in_cache(move || transposed.transpose(&matrix)));
}

pub fn run() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
    let ones: Vec<Vec<_>> =
        (0..64).map(|_| (0..PLANES).filter(|_| rng.random()).collect()).collect();
    let dense = DenseMatrix::from_fn(64, PLANES, |row, column| ones[row].contains(&column));
    product("dense-64x2048", &ones, move |backend, words, to| dense.multiply(backend, words, to));

    let ones: Vec<Vec<_>> = (0..PLANES / 2)
        .map(|row| (0..6).map(|i| (row * 6 + i) * 1237 % PLANES).collect())
        .collect();
    let sparse = SparseMatrix::from_rows(PLANES, ones.clone());
    product("sparse-1024x2048", &ones, move |backend, words, to| {
        sparse.multiply(backend, words, to)
    });

    transposition("bits-to-planes", LANES, |backend, input, planes| {
        let rows: Vec<_> = cast_slice(input).chunks(LEN / LANES).collect();
        transpose::bits_to_planes(backend, &rows, planes);
    });
    transposition("planes-to-bits", PLANES, |backend, planes, output| {
        let mut rows: Vec<_> = cast_slice_mut(output).chunks_mut(LEN / LANES).collect();
        transpose::planes_to_bits(backend, planes, &mut rows);
    });
}
