//! Holds the kernels' message passing to belief propagation in floating point, on irregular codes.

use darn_kernels::gf2::SparseMatrix;
use darn_kernels::ldpc::{Field, Matrix};

use super::SparseCode;
use crate::Backend;
use crate::codes::code::decide;
use crate::codes::rng::SplitMix64;
use crate::codes::{Code, CodeError, Decoder, ERASED, Outcome};
use crate::sim::{Channel, Simulation, Symmetric};

/// A code of rate 1/2 whose parity bits have two checks each, and whose others have three or eight.
fn irregular(checks: usize) -> SparseCode {
    let mut rng = SplitMix64::new(1);
    let weights = || (0..checks).map(|column| if column % 5 < 2 { 8 } else { 3 });
    let mut places: Vec<_> = (0..weights().sum()).map(|place: usize| place % checks).collect();
    rng.shuffle(&mut places);
    let message = weights().map(|weight| {
        let mut rows = places.split_off(places.len() - weight);
        rows.sort_unstable();
        rows.dedup();
        rows
    });
    let parity = (0..checks).map(|column| vec![column, (column + 1) % checks]);
    let columns = SparseMatrix::from_rows(checks, message.chain(parity));
    SparseCode::new(Matrix::binary(columns.transposed()), Backend::detect()).unwrap()
}

/// The code with one more decoder, `floating`, which knows the share of wrong bits.
struct WithFloating(SparseCode, f64);

impl Code for WithFloating {
    fn length(&self) -> usize {
        self.0.length()
    }

    fn field_size(&self) -> usize {
        2
    }

    fn message_positions(&self) -> Vec<usize> {
        self.0.message_positions()
    }

    fn encode(&self, messages: &[u8], words: &mut [u8]) {
        self.0.encode(messages, words);
    }

    fn decoder_names(&self) -> Vec<&'static str> {
        vec!["floating"]
    }

    fn decoder(&self, name: &str) -> Result<Box<dyn Decoder + '_>, CodeError> {
        if name == "floating" { Ok(Box::new(self)) } else { self.0.decoder(name) }
    }
}

impl WithFloating {
    fn propagate(&self, ratios: &[f32], word: &mut [u8]) -> Outcome {
        let rows = || self.0.graph.checks().rows().map(|(symbols, _)| symbols);
        let (mut sums, mut messages) =
            (ratios.to_vec(), rows().map(|row| vec![0.0_f32; row.len()]).collect::<Vec<_>>());
        let mut leans = Vec::new();
        for _ in 0..50 {
            for (symbols, messages) in rows().zip(&mut messages) {
                symbols
                    .iter()
                    .zip(&*messages)
                    .for_each(|(&symbol, message)| sums[symbol as usize] -= message);
                leans.clear();
                leans.extend(
                    symbols
                        .iter()
                        .map(|&symbol| 1.0 - 2.0 / (1.0 + f64::from(sums[symbol as usize]).exp())),
                );
                for (own, (&symbol, message)) in symbols.iter().zip(messages).enumerate() {
                    let others = leans[..own].iter().chain(&leans[own + 1..]).product::<f64>();
                    *message = ((1.0 + others) / (1.0 - others)).ln().clamp(-36.0, 36.0) as f32;
                    sums[symbol as usize] += *message;
                }
            }
            decide(&sums, word);
            let holds = |symbols: &[u32]| {
                symbols.iter().fold(0, |sum, &symbol| sum ^ word[symbol as usize]) == 0
            };
            if rows().all(holds) && !word.contains(&ERASED) {
                return Outcome::Decoded;
            }
        }
        Outcome::Refused
    }
}

impl Decoder for &WithFloating {
    fn decode(&mut self, words: &mut [u8]) -> Vec<Outcome> {
        let sure = (1.0 / self.1 - 1.0).ln() as f32;
        self.decode_soft(
            &words.iter().map(|&bit| if bit == 0 { sure } else { -sure }).collect::<Vec<_>>(),
            words,
        )
    }

    fn decode_soft(&mut self, ratios: &[f32], words: &mut [u8]) -> Vec<Outcome> {
        ratios
            .chunks(self.length())
            .zip(words.chunks_mut(self.length()))
            .map(|(ratios, word)| self.propagate(ratios, word))
            .collect()
    }
}

fn failures<const N: usize>(
    code: &WithFloating,
    decoders: [&str; N],
    channel: Channel,
    trials: u64,
) -> [u64; N] {
    let tallies =
        Simulation::new(code, &decoders).unwrap().trials(trials).threads(2).run(&channel).unwrap();
    std::array::from_fn(|decoder| tallies[decoder].failures())
}

#[test]
fn on_hard_decisions_belief_fails_as_seldom_as_floating_point() {
    for (checks, rate, trials) in [(300, 0.06, 3000), (8000, 0.085, 64)] {
        let channel = Channel::Random {
            errors: Symmetric::new(rate).unwrap(),
            erasures: Symmetric::new(0.0).unwrap(),
        };
        let [floating, belief, best] = failures(
            &WithFloating(irregular(checks), rate),
            ["floating", "belief", "best"],
            channel,
            trials,
        );
        assert!(
            floating < trials / 4 && belief.max(best) <= floating * 3 / 2 + 2,
            "{checks}: {floating}, {belief}, {best}"
        );
    }
}

#[test]
fn so_it_does_on_soft_ones_and_min_sum_is_close_behind() {
    let code = WithFloating(irregular(500), 0.0);
    let [floating, belief] =
        failures(&code, ["floating", "belief"], Channel::Gaussian { ebn0: 1.6 }, 1500);
    let [min_sum] = failures(&code, ["min-sum"], Channel::Gaussian { ebn0: 1.75 }, 1500);
    assert!(
        (20..500).contains(&floating) && belief <= floating * 5 / 4 && min_sum <= belief,
        "{floating}, {belief}, {min_sum}"
    );
}

/// Its scores are summed afresh in each round, so that none can forget a message. A message names one value, though,
/// and that cannot part two symbols that share most of their checks. Here none share two.
#[test]
fn over_gf16_belief_has_no_floor_on_an_irregular_code() {
    const CHECKS: usize = 600;
    let (mut rng, mut are_joined) = (SplitMix64::new(2), vec![[false; CHECKS]; CHECKS]);
    let columns = (0..2 * CHECKS).map(|column| {
        let (mut others, mut own): (Vec<_>, Vec<usize>) = ((0..CHECKS).collect(), Vec::new());
        rng.shuffle(&mut others);
        others.sort_by_cached_key(|&check| are_joined[check].iter().filter(|&&is| is).count());
        for check in others {
            let is_free = own.iter().all(|&other| !are_joined[check][other]);
            own.extend((is_free && own.len() < [4, 4, 4, 6, 12][column % 5]).then_some(check));
        }
        own.iter().for_each(|&a| own.iter().for_each(|&b| are_joined[a][b] = true));
        own
    });
    let pattern = SparseMatrix::from_rows(CHECKS, columns).transposed();
    let ones = (0..CHECKS).map(|row| pattern.row(row).len()).sum();
    let mut factors: Vec<_> = (0..ones).map(|one: usize| 1 + (one % 15) as u8).collect();
    rng.shuffle(&mut factors);
    let code =
        SparseCode::new(Matrix::new(Field::Gf16, pattern, factors), Backend::detect()).unwrap();
    let failures = |errors| {
        let simulation = Simulation::new(&code, &["belief"]).unwrap().trials(5000).threads(2);
        simulation.run(&Channel::Fixed { errors, erasures: 0 }).unwrap()[0].failures()
    };
    let [few, many, most] = [70, 150, 170].map(failures);
    assert!(few == 0 && many < 10 && most > 50, "{few}, {many}, {most}");
}
