//! The column code: from RAM, on tables of 224 + 21 rows of 4 KiB.

use std::hint::black_box;
use std::time::Instant;

use darn::Backend;
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use crate::{Contender, TURN, race, sys};

const DATA: usize = 224;
const PARITY: usize = 21;
const ROW: usize = 4096;
const TABLE: usize = (DATA + PARITY) * ROW;
const LOST: [usize; 5] = [3, 50, 99, 150, 201];
const MEMORY: usize = 256 << 20;

/// Runs `step` on copies of `table` in turn. Their place within a page can change the speed
/// threefold, so each turn takes the best of several.
fn from_ram(table: Vec<u8>, mut step: impl FnMut(&mut [u8]) + 'static) -> Contender {
    let (len, copies) = (table.len(), MEMORY / table.len());
    let mut arena = vec![0; copies * len + 2 * ROW];
    Box::new(move || {
        let speeds = [0, 16, 2048].map(|skew| {
            let first = arena.as_ptr().align_offset(ROW) + skew;
            let arena = &mut arena[first..][..copies * len];
            arena.chunks_mut(len).for_each(|copy| copy.copy_from_slice(&table));
            let (start, mut turns) = (Instant::now(), 0);
            while start.elapsed() < TURN {
                step(&mut arena[turns % copies * len..][..len]);
                turns += 1;
            }
            (turns * DATA * ROW) as f64 / start.elapsed().as_secs_f64()
        });
        speeds.into_iter().fold(0.0, f64::max)
    })
}

fn random_table(row_len: usize) -> Vec<u8> {
    let mut table = vec![0; (DATA + PARITY) * row_len];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut table);
    table
}

fn darn(name: &str, backend: Backend) -> Contender {
    let case = darn::bench::cases().into_iter().find(|case| case.name() == name).unwrap();
    let mut workload = case.prepare(backend).unwrap();
    assert_eq!(workload.fingerprint(), case.prepare(Backend::SCALAR).unwrap().fingerprint());
    Box::new(move || workload.time(MEMORY, TURN))
}

/// Encoding and rebuilding. The coders are reused, and their results are left in their own buffers.
fn reed_solomon_simd() -> [Contender; 2] {
    let mut encoder = ReedSolomonEncoder::new(DATA, PARITY, ROW).unwrap();
    let mut encode = move |table: &mut [u8], keep: bool| {
        let (data, parity) = table.split_at_mut(DATA * ROW);
        data.chunks(ROW).for_each(|row| encoder.add_original_shard(row).unwrap());
        let result = black_box(encoder.encode().unwrap());
        parity
            .chunks_mut(ROW)
            .zip(result.recovery_iter())
            .filter(|_| keep)
            .for_each(|(to, from)| to.copy_from_slice(from));
    };
    let mut decoder = ReedSolomonDecoder::new(DATA, PARITY, ROW).unwrap();
    let mut rebuild = move |table: &mut [u8], check: bool| {
        for (i, row) in
            table.chunks(ROW).enumerate().take(DATA + LOST.len()).filter(|(i, _)| !LOST.contains(i))
        {
            if i < DATA {
                decoder.add_original_shard(i, row)
            } else {
                decoder.add_recovery_shard(i - DATA, row)
            }
            .unwrap();
        }
        let result = black_box(decoder.decode().unwrap());
        assert!(
            !check
                || LOST
                    .iter()
                    .all(|&i| result.restored_original(i) == Some(&table[i * ROW..][..ROW]))
        );
    };
    let mut table = random_table(ROW);
    encode(&mut table, true);
    rebuild(&mut table, true);
    [
        from_ram(table.clone(), move |table| encode(table, false)),
        from_ram(table, move |table| rebuild(table, false)),
    ]
}

/// Encoding and rebuilding. The matrix for the lost rows is inverted once, outside the timing, and
/// the rows are spaced so that they do not share cache sets.
fn isa_l() -> [Contender; 2] {
    const SPACING: usize = ROW + 64;
    fn rows(table: &mut [u8]) -> impl Iterator<Item = &mut [u8]> {
        table.chunks_mut(SPACING).map(|row| &mut row[..ROW])
    }
    let generator = sys::cauchy_generator(DATA, PARITY);
    let tables = sys::Tables::new(&generator[DATA * DATA..], DATA);
    let encode = move |table: &mut [u8]| {
        let (data, parity) = table.split_at_mut(DATA * SPACING);
        let data: Vec<_> = rows(data).map(|row| &*row).collect();
        tables.multiply(&data, &mut rows(parity).collect::<Vec<_>>());
    };
    let kept = (0..DATA + LOST.len()).filter(|row| !LOST.contains(row));
    let inverse =
        sys::invert(kept.flat_map(|row| generator[row * DATA..][..DATA].to_vec()).collect(), DATA);
    let tables = sys::Tables::new(&LOST.map(|row| &inverse[row * DATA..][..DATA]).concat(), DATA);
    let rebuild = move |table: &mut [u8]| {
        let rows = rows(table).enumerate().take(DATA + LOST.len());
        let (lost, kept): (Vec<_>, Vec<_>) = rows.partition(|(row, _)| LOST.contains(row));
        let kept: Vec<_> = kept.iter().map(|(_, row)| &**row).collect();
        tables.multiply(&kept, &mut lost.into_iter().map(|(_, row)| row).collect::<Vec<_>>());
    };
    let mut table = random_table(SPACING);
    encode(&mut table);
    let mut damaged = table.clone();
    LOST.iter().for_each(|row| damaged[row * SPACING..][..ROW].fill(0));
    rebuild(&mut damaged);
    assert!(damaged == table);
    [from_ram(table.clone(), encode), from_ram(table, rebuild)]
}

/// Encoding and correcting a bit error rate of 2e-3. Its words are contiguous, which suits it best.
fn libfec() -> [Contender; 2] {
    let [encoder, decoder] = [(); 2].map(|()| sys::Libfec::new(DATA, PARITY));
    let encode = move |table: &mut [u8]| {
        table.chunks_mut(DATA + PARITY).for_each(|word| encoder.encode(word))
    };
    let correct = move |table: &[u8]| {
        let mut copy = table.to_vec();
        copy.chunks_mut(DATA + PARITY).for_each(|word| decoder.decode(word));
        copy
    };
    let mut table = random_table(ROW);
    encode(&mut table);
    let (mut noisy, mut rng) = (table.clone(), Xoshiro256PlusPlus::seed_from_u64(2));
    (0..TABLE * 8 / 500)
        .for_each(|_| noisy[rng.random_range(0..TABLE)] ^= 1 << rng.random_range(0..8));
    // A few words in a thousand have more errors than any decoder of this code corrects.
    let corrected = correct(&noisy);
    let right =
        corrected.chunks(DATA + PARITY).zip(table.chunks(DATA + PARITY)).filter(|(a, b)| a == b);
    assert!(right.count() > ROW * 99 / 100);
    [from_ram(table, encode), from_ram(noisy, move |table| drop(black_box(correct(table))))]
}

pub fn run() {
    let ([simd_encode, simd_rebuild], [isal_encode, isal_rebuild], [fec_encode, fec_correct]) =
        (reed_solomon_simd(), isa_l(), libfec());
    let races = [
        (
            "encode",
            vec![
                ("reed-solomon-simd", simd_encode),
                ("ISA-L", isal_encode),
                ("libfec", fec_encode),
            ],
        ),
        ("rebuild-2%", vec![("reed-solomon-simd", simd_rebuild), ("ISA-L", isal_rebuild)]),
        ("correct-2e-3", vec![("libfec", fec_correct)]),
    ];
    for (work, peers) in races {
        for (peer, theirs) in peers {
            race(work, |backend| darn(&format!("column/{work}"), backend), peer, theirs);
        }
    }
}
