//! One thread of a simulation: makes a batch of words, and has each decoder try them through the channel.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use darn_kernels::LANES;

use super::tally::{Fate, Trial};
use super::{Channel, SimError, Simulation, channel};
use crate::codes::rng::SplitMix64;
use crate::codes::{Decoder, ERASED, Outcome};

/// For each decoder, what became of a batch's words and how long it took; nothing if it had stopped.
pub(super) type Batch = Vec<(Vec<Trial>, Duration)>;

pub(super) struct Worker<'a> {
    simulation: &'a Simulation<'a>,
    channel: &'a Channel,
    decoders: Vec<Box<dyn Decoder + 'a>>,
    message_positions: Vec<usize>,
    punctured: Vec<usize>,
    /// The other positions.
    sent_positions: Vec<usize>,
    messages: Vec<u8>,
    sent: Vec<u8>,
    /// What the channel gives: symbols, or else log-likelihood ratios.
    received: Vec<u8>,
    ratios: Vec<f32>,
    decoded: Vec<u8>,
}

impl<'a> Worker<'a> {
    pub fn new(simulation: &'a Simulation<'a>, channel: &'a Channel) -> Result<Self, SimError> {
        let code = simulation.code;
        let mut decoders = simulation
            .decoders
            .iter()
            .map(|name| code.decoder(name))
            .collect::<Result<Vec<_>, _>>()?;
        if let Some(iterations) = simulation.iterations {
            decoders.iter_mut().for_each(|decoder| _ = decoder.limit_iterations(iterations));
        }
        let (message_positions, punctured) = (code.message_positions(), code.punctured_positions());
        let sent_positions = (0..code.length())
            .filter(|position| punctured.binary_search(position).is_err())
            .collect();
        let (messages, sent, received, ratios, decoded) = Default::default();
        Ok(Self {
            simulation,
            channel,
            decoders,
            message_positions,
            punctured,
            sent_positions,
            messages,
            sent,
            received,
            ratios,
            decoded,
        })
    }

    /// Tries the batches with these `numbers` together. Each has words and noise of its own.
    pub fn batch(&mut self, numbers: Range<u64>, stopped: &[AtomicBool]) -> Batch {
        let Simulation { code, trials, seed, zeros, .. } = *self.simulation;
        self.sent.clear();
        self.received.clear();
        self.ratios.clear();
        for number in numbers {
            let (count, start) =
                ((trials - number * LANES as u64).min(LANES as u64) as usize, self.sent.len());
            // Mixed twice, so that neither near seeds nor near batches share any numbers.
            let mut rng = SplitMix64::new(SplitMix64::new(seed).next_u64() ^ number);
            let (mut message_rng, noise_seed) = (SplitMix64::new(rng.next_u64()), rng.next_u64());
            self.messages.resize(count * code.dimension(), 0);
            self.sent.resize(start + count * code.length(), 0);
            if !zeros {
                fill_symbols(&mut self.messages, code.field_size(), &mut message_rng);
                code.encode(&self.messages, &mut self.sent[start..]);
            }
            self.transmit(start, noise_seed);
        }

        let try_decoder = |(decoder, stopped): (&mut Box<dyn Decoder + 'a>, &AtomicBool)| {
            if stopped.load(Relaxed) {
                return Default::default();
            }
            self.decoded.clone_from(&self.received);
            self.decoded.resize(self.sent.len(), 0);
            let start = Instant::now();
            let outcomes = if self.ratios.is_empty() {
                decoder.decode(&mut self.decoded)
            } else {
                decoder.decode_soft(&self.ratios, &mut self.decoded)
            };
            let (time, words) = (
                start.elapsed(),
                self.sent.chunks(code.length()).zip(self.decoded.chunks(code.length())),
            );
            (
                words
                    .zip(outcomes)
                    .map(|((sent, got), outcome)| {
                        judge(sent, got, outcome, &self.message_positions)
                    })
                    .collect(),
                time,
            )
        };
        self.decoders.iter_mut().zip(stopped).map(try_decoder).collect()
    }

    /// Sends the symbols from `start` on.
    fn transmit(&mut self, start: usize, seed: u64) {
        let code = self.simulation.code;
        let (length, field, mut rng) = (code.length(), code.field_size(), SplitMix64::new(seed));
        if let Channel::Gaussian { ebn0 } = *self.channel {
            let rate = code.dimension() as f64 / self.sent_positions.len() as f64;
            channel::gaussian(ebn0, rate, &self.sent[start..], &mut self.ratios, seed);
            for word in self.ratios[start..].chunks_mut(length) {
                self.punctured.iter().for_each(|&position| word[position] = 0.0);
            }
            return;
        }
        self.received.extend(&self.sent[start..]);
        for (sent, received) in
            self.sent[start..].chunks(length).zip(self.received[start..].chunks_mut(length))
        {
            if self.punctured.is_empty() {
                self.channel.damage(sent, received, field, &mut rng);
                continue;
            }
            let sent: Vec<_> = self.sent_positions.iter().map(|&position| sent[position]).collect();
            let mut damaged = sent.clone();
            self.channel.damage(&sent, &mut damaged, field, &mut rng);
            received.fill(ERASED);
            self.sent_positions
                .iter()
                .zip(damaged)
                .for_each(|(&position, symbol)| received[position] = symbol);
        }
    }
}

fn fill_symbols(symbols: &mut [u8], field: usize, rng: &mut SplitMix64) {
    let mut rest = symbols;
    if field.is_power_of_two() {
        let mask = u64::from_le_bytes([field as u8 - 1; 8]);
        let eights;
        (eights, rest) = rest.as_chunks_mut();
        eights.fill_with(|| (rng.next_u64() & mask).to_le_bytes());
    }
    rest.fill_with(|| rng.below(field) as u8);
}

fn judge(sent: &[u8], decoded: &[u8], outcome: Outcome, message_positions: &[usize]) -> Trial {
    let fate = match outcome {
        Outcome::Refused => Fate::Refused,
        Outcome::Decoded if sent == decoded => {
            return Trial { fate: Fate::Corrected, wrong_bits: 0 };
        }
        Outcome::Decoded => Fate::Miscorrected {
            wrong_symbols: sent.iter().zip(decoded).filter(|(a, b)| a != b).count(),
        },
    };
    let wrong_in =
        |&position: &usize| u64::from((sent[position] ^ decoded[position] & !ERASED).count_ones());
    Trial { fate, wrong_bits: message_positions.iter().map(wrong_in).sum() }
}
