//! Many short calls, as a backup program makes them, beside copying the same bytes. It prints CSV.

#[path = "../tests/common/mod.rs"]
mod common;

use std::hint::black_box;
use std::time::Instant;

use common::{MIB, random_bytes};
use darn::Options;

const ROUNDS: usize = 21;

/// The mean seconds of a call.
fn time(calls: usize, mut call: impl FnMut() -> Vec<u8>) -> f64 {
    let start = Instant::now();
    (0..calls).for_each(|_| drop(black_box(call())));
    start.elapsed().as_secs_f64() / calls as f64
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// For the benchmark of the Python package.
fn print_seconds(len: usize) {
    let (data, options) = (random_bytes(1, len), Options::new());
    let stream = darn::encode_all(&data, &options).unwrap();
    let encode = median((0..7).map(|_| time(1, || darn::encode_all(&data, &options).unwrap())));
    let decode = median((0..7).map(|_| time(1, || darn::decode_all(&stream, &options).unwrap())));
    println!("{encode} {decode}");
}

fn main() {
    if let Some(len) = std::env::args().skip_while(|arg| arg != "--seconds").nth(1) {
        return print_seconds(len.parse().unwrap());
    }
    println!("kib,copy_us,encode_all_us,decode_all_us,encode_all_over_copy,decode_all_over_copy");
    for len in [MIB / 16, MIB, 4 * MIB] {
        let (data, options, calls) = (random_bytes(1, len), Options::new(), 32 * MIB / len);
        let stream = darn::encode_all(&data, &options).unwrap();
        assert!(darn::decode_all(&stream, &options).unwrap() == data);
        let round = |_| {
            [
                time(calls, || black_box(&data).clone()),
                time(calls, || darn::encode_all(&data, &options).unwrap()),
                time(calls, || darn::decode_all(&stream, &options).unwrap()),
            ]
        };
        let rounds: Vec<_> = (0..ROUNDS).map(round).collect();
        let [copy, encode, decode] =
            [0, 1, 2].map(|i| 1e6 * median(rounds.iter().map(|times| times[i])));
        let [encode_ratio, decode_ratio] =
            [1, 2].map(|i| median(rounds.iter().map(|times| times[i] / times[0])));
        println!(
            "{},{copy:.1},{encode:.1},{decode:.1},{encode_ratio:.2},{decode_ratio:.2}",
            len >> 10
        );
    }
}
