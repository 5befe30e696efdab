//! The code of a sparse check matrix, as the library and the simulator see it.

use darn_kernels::ldpc::{self, Field, Graph, Matrix, Method, Ties, reference};
use darn_kernels::transpose::{bytes_to_planes, planes_to_bytes};
use darn_kernels::{Plane, symbols};

use super::encoder::Encoder;
use crate::Backend;
use crate::codes::code::{count_words, decide, unknown_decoder};
use crate::codes::{Code, CodeError, Decoder, ERASED, Outcome};

const METHODS: [(&str, Method); 6] = [
    ("best", Method::Best),
    ("astar", Method::AStar(Ties::Wait)),
    ("majority", Method::Majority),
    ("belief", Method::Belief),
    ("min-sum", Method::MinSum),
    ("astar-least", Method::AStar(Ties::Least)),
];

const REFERENCE: &str = "astar-reference";

pub(crate) struct SparseCode {
    pub(super) backend: Backend,
    pub(super) graph: Graph,
    pub(super) encoder: Encoder,
    punctured: Vec<usize>,
}

impl SparseCode {
    pub fn new(checks: Matrix, backend: Backend) -> Result<Self, CodeError> {
        let encoder = Encoder::new(&checks, backend)?;
        if encoder.message.is_empty() {
            let cause = "the checks fix every symbol, and leave no room for a message";
            return Err(CodeError::Invalid(cause.into()));
        }
        Ok(Self {
            backend,
            graph: Graph::new(checks, encoder.parity.len()),
            encoder,
            punctured: Vec::new(),
        })
    }

    pub fn puncturing(self, punctured: Vec<usize>) -> Self {
        Self { punctured, ..self }
    }

    fn methods(&self) -> impl Iterator<Item = (&'static str, Method)> {
        METHODS
            .into_iter()
            .filter(|&(_, method)| method != Method::MinSum || self.field() == Field::Gf2)
    }

    pub(super) fn field(&self) -> Field {
        self.graph.checks().field()
    }

    /// Puts up to a batch of words in lanes, with zeros for erasures, and marks any such.
    fn gather(&self, words: &[u8], planes: &mut [Plane], erased: &mut Vec<Plane>) {
        let backend = self.backend;
        erased.resize(planes.len(), Plane::ZERO);
        match self.field() {
            Field::Gf2 => {
                symbols::gather(backend, words, 0, planes);
                match words.contains(&ERASED) {
                    true => symbols::gather(backend, words, ERASED.ilog2(), erased),
                    false => erased.clear(),
                }
            }
            Field::Gf16 => {
                bytes_to_planes(backend, &words.chunks(planes.len()).collect::<Vec<_>>(), planes);
                ldpc::split_nibbles(backend, planes, erased);
                for plane in erased {
                    plane.0 = plane.0.map(|high| if high == 0 { 0 } else { 0xff });
                }
            }
        }
    }

    fn scatter(&self, planes: &[Plane], words: &mut [u8]) {
        match self.field() {
            Field::Gf2 => symbols::scatter(self.backend, planes, 0, words),
            Field::Gf16 => {
                let mut words: Vec<_> = words.chunks_mut(planes.len()).collect();
                planes_to_bytes(self.backend, planes, &mut words);
            }
        }
    }
}

impl Code for SparseCode {
    fn length(&self) -> usize {
        self.graph.checks().pattern().columns()
    }

    fn dimension(&self) -> usize {
        self.encoder.message.len()
    }

    fn field_size(&self) -> usize {
        self.field().size()
    }

    fn message_positions(&self) -> Vec<usize> {
        self.encoder.message.clone()
    }

    fn punctured_positions(&self) -> Vec<usize> {
        self.punctured.clone()
    }

    fn encode(&self, messages: &[u8], words: &mut [u8]) {
        let (n, k, lanes) = (self.length(), self.dimension(), self.field().lanes());
        assert_eq!(count_words(messages, k), count_words(words, n));
        let [mut message, mut erased, mut planes] = [k, 0, n].map(|len| vec![Plane::ZERO; len]);
        for (messages, words) in messages.chunks(lanes * k).zip(words.chunks_mut(lanes * n)) {
            self.gather(messages, &mut message, &mut erased);
            for (&position, &plane) in self.encoder.message.iter().zip(&message) {
                planes[position] = plane;
            }
            self.encoder.encode(&mut planes);
            self.scatter(&planes, words);
        }
    }

    fn decoder_names(&self) -> Vec<&'static str> {
        self.methods().map(|(name, _)| name).chain([REFERENCE]).collect()
    }

    fn decoder(&self, name: &str) -> Result<Box<dyn Decoder + '_>, CodeError> {
        if name == REFERENCE {
            return Ok(Box::new(Reference(&self.graph)));
        }
        let known = self.methods().find(|&(known, _)| known == name);
        Ok(Box::new(InLanes {
            code: self,
            method: known.ok_or_else(|| unknown_decoder(self, name))?.1,
            decoder: ldpc::Decoder::new(self.backend, &self.graph),
            planes: vec![Plane::ZERO; self.length()],
            erased: Vec::new(),
        }))
    }
}

struct InLanes<'a> {
    code: &'a SparseCode,
    method: Method,
    decoder: ldpc::Decoder<'a>,
    planes: Vec<Plane>,
    erased: Vec<Plane>,
}

impl Decoder for InLanes<'_> {
    fn decode(&mut self, words: &mut [u8]) -> Vec<Outcome> {
        let (field, n) = (self.code.field(), self.code.length());
        let mut outcomes = Vec::with_capacity(count_words(words, n));
        for words in words.chunks_mut(field.lanes() * n) {
            self.code.gather(words, &mut self.planes, &mut self.erased);
            let refused = self.decoder.decode(self.method, &mut self.planes, &self.erased);
            self.code.scatter(&self.planes, words);
            outcomes.extend((0..words.len() / n).map(|lane| match field.get(&refused, lane) {
                0 => Outcome::Decoded,
                _ => Outcome::Refused,
            }));
        }
        outcomes
    }

    fn decode_soft(&mut self, ratios: &[f32], words: &mut [u8]) -> Vec<Outcome> {
        let Some(rule) = self.method.rule().filter(|_| self.code.field() == Field::Gf2) else {
            decide(ratios, words);
            return self.decode(words);
        };
        assert_eq!(ratios.len(), words.len(), "there must be a ratio for each bit");
        count_words(words, self.code.length());
        let solved = self.decoder.decode_soft(rule, ratios, words).into_iter();
        solved
            .map(|is_solved| if is_solved { Outcome::Decoded } else { Outcome::Refused })
            .collect()
    }

    fn limit_iterations(&mut self, iterations: std::num::NonZeroUsize) -> bool {
        self.decoder.rounds = iterations.get();
        self.method.rule().is_some()
    }
}

struct Reference<'a>(&'a Graph);

impl Decoder for Reference<'_> {
    fn decode(&mut self, words: &mut [u8]) -> Vec<Outcome> {
        let n = self.0.checks().pattern().columns();
        let mut outcomes = vec![Outcome::Refused; count_words(words, n)];
        for (word, outcome) in words.chunks_mut(n).zip(&mut outcomes) {
            let received: Vec<_> = word.iter().map(|&s| (s != ERASED).then_some(s)).collect();
            if let Some(decoded) = reference::decode(self.0, Method::AStar(Ties::Wait), &received) {
                word.copy_from_slice(&decoded);
                *outcome = Outcome::Decoded;
            }
        }
        outcomes
    }
}
