//! The way of binary words into the lanes of [`belief2`](super::belief2) and back: hard decisions in planes,
//! and soft ones word after word.

use super::belief2::Words;
use super::method::Rule;
use crate::backend::kernel;
use crate::transpose::{bytes_to_planes, planes_to_bytes};
use crate::vector::{Isa, Vector};
use crate::{Backend, Plane};

/// A word's number is its lane. One that is refused stays as it was.
pub(super) struct Hard<'a> {
    pub backend: Backend,
    /// The belief in a received bit.
    pub prior: u8,
    pub words: &'a mut [Plane],
    pub erased: &'a [Plane],
    pub refused: Plane,
}

impl Words for Hard<'_> {
    fn load(&mut self, lanes: &[usize], beliefs: &mut [Plane]) {
        spread(self.backend, lanes, self.prior, self.words, self.erased, beliefs);
    }

    fn store(&mut self, lanes: &[usize], solved: u32, beliefs: &[Plane]) {
        collect(self.backend, lanes, solved, beliefs, self.words);
        lanes
            .iter()
            .enumerate()
            .for_each(|(i, &lane)| self.refused.set(lane, solved >> i & 1 == 0));
    }
}

/// A word that is refused gets the decisions of its last round.
pub(super) struct Soft<'a> {
    pub backend: Backend,
    pub rule: Rule,
    pub ratios: Vec<&'a [f32]>,
    pub words: Vec<&'a mut [u8]>,
    pub is_solved: Vec<bool>,
    pub decisions: &'a mut Vec<Plane>,
}

impl Words for Soft<'_> {
    fn load(&mut self, numbers: &[usize], beliefs: &mut [Plane]) {
        numbers.iter().for_each(|&number| {
            quantize(self.backend, self.rule, self.ratios[number], self.words[number])
        });
        bytes_to_planes(
            self.backend,
            &numbers.iter().map(|&number| &*self.words[number]).collect::<Vec<_>>(),
            beliefs,
        );
    }

    fn store(&mut self, numbers: &[usize], solved: u32, beliefs: &[Plane]) {
        self.decisions.resize(beliefs.len(), Plane::ZERO);
        decide(self.backend, beliefs, self.decisions);
        let mut words: Vec<_> =
            numbers.iter().map(|&number| std::mem::take(&mut self.words[number])).collect();
        planes_to_bytes(self.backend, self.decisions, &mut words);
        for (lane, (&number, word)) in numbers.iter().zip(words).enumerate() {
            (self.words[number], self.is_solved[number]) = (word, solved >> lane & 1 == 1);
        }
    }
}

kernel! {
    fn decide(isa, beliefs: &[Plane], decisions: &mut [Plane]) {
        for (decision, belief) in decisions.iter_mut().zip(beliefs) {
            *decision = (isa.plane(belief).shift_right(7) & isa.splat(1)).to_plane();
        }
    }
}

kernel! {
    fn spread(isa, lanes: &[usize], prior: u8, words: &[Plane], erased: &[Plane], beliefs: &mut [Plane]) {
        let picker = Picker::new(isa, lanes);
        for (belief, word) in beliefs.iter_mut().zip(words) {
            *belief = isa.splat(prior).signed_as(picker.pick(isa, word)).to_plane();
        }
        for (belief, erased) in beliefs.iter_mut().zip(erased) {
            *belief = isa.plane(belief).and_not(picker.pick(isa, erased)).to_plane();
        }
    }
}

kernel! {
    fn collect(isa, lanes: &[usize], solved: u32, beliefs: &[Plane], words: &mut [Plane]) {
        let picker = Picker::new(isa, lanes);
        for (word, belief) in words.iter_mut().zip(beliefs) {
            let mut flips = (isa.plane(belief) ^ picker.pick(isa, word)).top_bits() & solved;
            while flips != 0 {
                word.flip(lanes[flips.trailing_zeros() as usize]);
                flips &= flips - 1;
            }
        }
    }
}

/// Spreads up to 32 chosen lanes of a plane over a byte each.
struct Picker<I: Isa> {
    bytes: I::Vector,
    in_second_half: I::Vector,
    bits: I::Vector,
}

impl<I: Isa> Picker<I> {
    #[inline(always)]
    fn new(isa: I, lanes: &[usize]) -> Self {
        let each = |byte: fn(usize) -> u8| std::array::from_fn(|i| byte(lanes[i % lanes.len()]));
        Self {
            bytes: isa.load(&each(|lane| (lane / 8 % 16) as u8)),
            in_second_half: isa.load(&each(|lane| if lane < 128 { 0 } else { 0xff })),
            bits: isa.load(&each(|lane| 1 << (lane % 8))),
        }
    }

    #[inline(always)]
    fn pick(&self, isa: I, plane: &Plane) -> I::Vector {
        let halves = plane.0.as_chunks().0;
        let first = isa.table(&halves[0]).lookup(self.bytes);
        let second = isa.table(&halves[1]).lookup(self.bytes);
        (self.in_second_half.select(second, first) & self.bits).equals(self.bits)
    }
}

kernel! {
    /// Rounds log-likelihood ratios to beliefs, as signed bytes. What is not a number is no belief.
    fn quantize(_isa, rule: Rule, ratios: &[f32], beliefs: &mut [u8]) {
        /// Adding this leaves the nearest whole number in the low bits, which vectorises where a cast does not.
        const ROUNDER: f32 = (3 << 22) as f32;
        let scale = rule.scale();
        for (belief, &ratio) in beliefs.iter_mut().zip(ratios) {
            let scaled = if ratio.is_nan() { 0.0 } else { (ratio * scale).clamp(-127.0, 127.0) };
            *belief = (scaled + ROUNDER).to_bits() as u8;
        }
    }
}
