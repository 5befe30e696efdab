//! Running the kernels that a method calls for.

use super::graph::Graph;
use super::matrix::{Field, union};
use super::method::{BELIEF_ROUNDS, CHEAP_MARGINS, CHEAP_ROUNDS, Method, ROUNDS, Rule, Ties};
use super::words2::{Hard, Soft};
use super::{belief2, belief16, hard2, hard16};
use crate::backend::kernel;
use crate::vector::Vector;
use crate::{Backend, Plane};

/// Decodes batches, keeping its working memory.
#[derive(Debug)]
pub struct Decoder<'a> {
    backend: Backend,
    graph: &'a Graph,
    /// The most rounds of belief propagation or min-sum.
    pub rounds: usize,
    received: Vec<Plane>,
    scratch: Vec<Plane>,
    batches: [belief2::Batch; 2],
}

impl<'a> Decoder<'a> {
    /// A decoder for the code of `graph`.
    pub fn new(backend: Backend, graph: &'a Graph) -> Self {
        Self {
            backend,
            graph,
            rounds: BELIEF_ROUNDS,
            received: Vec::new(),
            scratch: Vec::new(),
            batches: Default::default(),
        }
    }

    /// Decodes `words`, which are zero wherever the masks in `erased` are set. That may be empty if
    /// nothing is erased. Returns the mask of the words that it refuses, which stay as they were.
    ///
    /// # Panics
    /// Unless `words`, and `erased` if it is not empty, have a plane for each symbol.
    pub fn decode(&mut self, method: Method, words: &mut [Plane], erased: &[Plane]) -> Plane {
        let Self { backend, graph, rounds, ref mut received, ref mut scratch, ref mut batches } =
            *self;
        assert_eq!(words.len(), graph.checks.pattern().columns());
        assert!(erased.is_empty() || erased.len() == words.len());
        let field = graph.checks.field();
        let flips = graph.flipping_is_safe;
        // A copy of a long batch is megabytes, so make one only if a first stage could spoil it.
        received.clear();
        if !matches!(
            (field, method, flips),
            (_, Method::Belief | Method::MinSum, _) | (Field::Gf2, Method::Best, false)
        ) {
            received.extend_from_slice(words);
        }
        let refused = match (field, method) {
            (_, Method::Belief | Method::MinSum) => Plane::ONES,
            (Field::Gf2, Method::Majority) => {
                hard2::majority(backend, graph, &[0; ROUNDS], words, scratch)
            }
            (Field::Gf2, Method::AStar(ties)) => {
                hard2::a_star(backend, graph, ties, words, erased, scratch)
            }
            (Field::Gf2, Method::Best) => {
                let margins = if flips { &CHEAP_MARGINS[..] } else { &[] };
                let refused = hard2::majority(backend, graph, margins, words, scratch);
                // Majority took erased bits for zeros, so its answer for such words is a guess.
                with_erasures(backend, &refused, erased)
            }
            (Field::Gf16, Method::Majority) => hard16::majority(backend, graph, words, scratch),
            (Field::Gf16, Method::AStar(ties)) => {
                hard16::a_star(backend, graph, ties, graph.a_star_rounds(), words, erased, scratch)
            }
            (Field::Gf16, Method::Best) => {
                hard16::a_star(backend, graph, Ties::Wait, CHEAP_ROUNDS, words, erased, scratch)
            }
        };
        if refused == Plane::ZERO {
            return refused;
        }
        restore(backend, &refused, received, words);
        match (field, method.rule()) {
            (_, None) => refused,
            (Field::Gf2, Some(rule)) => {
                let (prior, lanes) =
                    (belief2::channel_reliability(graph, rule), refused.ones().collect::<Vec<_>>());
                let mut hard = Hard { backend, prior, words, erased, refused };
                belief2::solve(backend, graph, (rule, rounds), &lanes, &mut hard, batches);
                hard.refused
            }
            (Field::Gf16, _) => {
                belief16::decode(backend, graph, rounds, &refused, words, erased, scratch)
            }
        }
    }

    /// Sets binary `words`, a bit in each byte, from their log-likelihood `ratios`. Returns whether each is solved.
    ///
    /// # Panics
    /// Unless both hold the same whole number of words.
    pub fn decode_soft(&mut self, rule: Rule, ratios: &[f32], words: &mut [u8]) -> Vec<bool> {
        let (Self { backend, graph, rounds, .. }, n) =
            (&*self, self.graph.checks.pattern().columns());
        assert!(ratios.len() == words.len() && words.len().is_multiple_of(n));
        let (backend, graph, schedule, numbers) =
            (*backend, *graph, (rule, *rounds), Vec::from_iter(0..words.len() / n));
        let mut soft = Soft {
            backend,
            rule,
            ratios: ratios.chunks(n).collect(),
            words: words.chunks_mut(n).collect(),
            is_solved: vec![false; numbers.len()],
            decisions: &mut self.scratch,
        };
        belief2::solve(backend, graph, schedule, &numbers, &mut soft, &mut self.batches);
        soft.is_solved
    }
}

kernel! {
    fn with_erasures(isa, lanes: &Plane, erased: &[Plane]) -> Plane {
        (isa.plane(lanes) | union(isa, erased)).to_plane()
    }
}

kernel! {
    fn restore(isa, lanes: &Plane, received: &[Plane], words: &mut [Plane]) {
        for (word, received) in words.iter_mut().zip(received) {
            *word = isa.plane(lanes).select(isa.plane(received), isa.plane(word)).to_plane();
        }
    }
}
