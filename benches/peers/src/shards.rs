//! The code across 4+2 shards, from RAM, on the payloads of rows of 4 KiB.
//!
//! Making the two parity shards and rebuilding two data shards are the same work, with another matrix.

use std::time::Instant;

use darn::Backend;
use darn_kernels::gf256;
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::{Contender, TURN, race, sys};

const DATA: usize = 4;
const PARITY: usize = 2;
const ROW: usize = 4096;
const PAYLOAD: usize = 3936;
const STRIPE: usize = (DATA + PARITY) * ROW;
const STRIPES: usize = 8192;

trait Multiply: Fn(&[&[u8]], &mut [&mut [u8]]) + 'static {}
impl<F: Fn(&[&[u8]], &mut [&mut [u8]]) + 'static> Multiply for F {}

fn random_stripes(count: usize) -> Vec<u8> {
    let mut stripes = vec![0; count * STRIPE];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut stripes);
    stripes
}

fn encode(stripe: &mut [u8], multiply: &impl Multiply) {
    let (data, parity) = stripe.split_at_mut(DATA * ROW);
    let data: Vec<_> = data.chunks(ROW).map(|row| &row[..PAYLOAD]).collect();
    let mut parity: Vec<_> = parity.chunks_mut(ROW).map(|row| &mut row[..PAYLOAD]).collect();
    multiply(&data, &mut parity);
}

fn from_ram(multiply: impl Multiply) -> Contender {
    let mut arena = random_stripes(STRIPES + 1);
    Box::new(move || {
        let first = arena.as_ptr().align_offset(ROW);
        let start = Instant::now();
        let mut passes = 0;
        while start.elapsed() < TURN {
            arena[first..]
                .chunks_mut(STRIPE)
                .take(STRIPES)
                .for_each(|stripe| encode(stripe, &multiply));
            passes += 1;
        }
        f64::from(passes) * (STRIPES * DATA * PAYLOAD) as f64 / start.elapsed().as_secs_f64()
    })
}

/// Both use ISA-L's matrix, in the same field, so that their outputs can be compared.
pub fn run() {
    let matrix = sys::cauchy_generator(DATA, PARITY).split_off(DATA * DATA);
    let tables = sys::Tables::new(&matrix, DATA);
    let theirs = move |data: &[&[u8]], parity: &mut [&mut [u8]]| tables.multiply(data, parity);
    let mut expected = random_stripes(1);
    encode(&mut expected, &theirs);
    let ours = |backend: Backend| {
        let matrix = matrix.clone();
        let multiply = move |data: &[&[u8]], parity: &mut [&mut [u8]]| {
            gf256::product(backend, &matrix, data, parity)
        };
        let mut stripe = random_stripes(1);
        encode(&mut stripe, &multiply);
        assert!(stripe == expected);
        from_ram(multiply)
    };
    race("shards-4+2", ours, "ISA-L", from_ram(theirs));
}
