//! Codes on batches of words. `darn/codes.py` has checked their shapes and symbols.

use std::num::{NonZeroU64, NonZeroUsize};
use std::sync::Arc;

use darn::Backend;
use darn::codes::{CodeSpec, Decoder, Outcome};
use darn::sim::{Channel, Simulation, Symmetric};
use pyo3::prelude::*;

use crate::errors::{with_cause, wrong_value};
use crate::interrupt;

/// Words between looks for Ctrl-C: as many as the kernels take at once.
const BATCH: usize = 256;

#[pyclass(frozen)]
pub struct Code(Arc<dyn darn::codes::Code>);

/// What `simulate` is asked for, besides its channel.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Plan {
    decoder: String,
    iterations: Option<NonZeroUsize>,
    trials: NonZeroU64,
    failures: Option<NonZeroU64>,
    seed: u64,
    threads: usize,
}

#[derive(FromPyObject)]
enum Noise {
    Gaussian(f64),
    Fixed(usize, usize),
    Random(f64, f64),
}

/// A `darn.codes.Tally`.
type Counts = (u64, u64, u64, f64, f64, (f64, f64), f64);

impl Code {
    /// Gives `step` each batch of `words` and its offset. Returns them, and whether each was decoded.
    fn in_batches(
        &self,
        (decoder, iterations): (&str, Option<NonZeroUsize>),
        mut words: Vec<u8>,
        step: impl Fn(&mut dyn Decoder, usize, &mut [u8]) -> Vec<Outcome>,
    ) -> PyResult<(Vec<u8>, Vec<u8>)> {
        let mut decoder = self.0.decoder(decoder).map_err(wrong_value)?;
        if iterations.is_some_and(|iterations| !decoder.limit_iterations(iterations)) {
            return Err(wrong_value("this decoder does not iterate"));
        }
        let (batch_len, mut decoded) = (BATCH * self.0.length(), Vec::new());
        for (number, batch) in words.chunks_mut(batch_len).enumerate() {
            let outcomes = step(&mut *decoder, number * batch_len, batch);
            decoded.extend(outcomes.iter().map(|&outcome| u8::from(outcome == Outcome::Decoded)));
            Python::attach(|py| py.check_signals())?;
        }
        Ok((words, decoded))
    }
}

#[pymethods]
impl Code {
    #[new]
    fn new(py: Python<'_>, name: &str) -> PyResult<Self> {
        let build = || name.parse::<CodeSpec>()?.build(Backend::detect());
        py.detach(build).map(Self).map_err(|error| wrong_value(with_cause(&error)))
    }

    #[getter]
    fn length(&self) -> usize {
        self.0.length()
    }

    #[getter]
    fn field_size(&self) -> usize {
        self.0.field_size()
    }

    #[getter]
    fn message_positions(&self) -> Vec<usize> {
        self.0.message_positions()
    }

    #[getter]
    fn punctured_positions(&self) -> Vec<usize> {
        self.0.punctured_positions()
    }

    #[getter]
    fn decoders(&self) -> Vec<&'static str> {
        self.0.decoder_names()
    }

    fn encode(&self, py: Python<'_>, messages: &[u8]) -> PyResult<Vec<u8>> {
        let (dimension, length) = (self.0.dimension(), self.0.length());
        py.detach(|| {
            let mut words = vec![0; messages.len() / dimension * length];
            for (messages, words) in
                messages.chunks(BATCH * dimension).zip(words.chunks_mut(BATCH * length))
            {
                self.0.encode(messages, words);
                Python::attach(|py| py.check_signals())?;
            }
            Ok(words)
        })
    }

    fn decode(
        &self,
        py: Python<'_>,
        words: &[u8],
        decoder: &str,
        iterations: Option<NonZeroUsize>,
    ) -> PyResult<(Vec<u8>, Vec<u8>)> {
        py.detach(|| {
            self.in_batches((decoder, iterations), words.into(), |decoder, _, batch| {
                decoder.decode(batch)
            })
        })
    }

    fn decode_soft(
        &self,
        py: Python<'_>,
        ratios: &[u8],
        decoder: &str,
        iterations: Option<NonZeroUsize>,
    ) -> PyResult<(Vec<u8>, Vec<u8>)> {
        const WIDTH: usize = size_of::<f32>();
        py.detach(|| {
            let words = vec![0; ratios.len() / WIDTH];
            self.in_batches((decoder, iterations), words, |decoder, at, batch| {
                let ratios = &ratios[at * WIDTH..][..batch.len() * WIDTH];
                decoder.decode_soft(&bytemuck::pod_collect_to_vec(ratios), batch)
            })
        })
    }

    fn simulate(&self, py: Python<'_>, noise: Noise, plan: Plan) -> PyResult<Counts> {
        let rate = |rate| Symmetric::new(rate).map_err(wrong_value);
        let channel = match noise {
            Noise::Gaussian(ebn0) => Channel::Gaussian { ebn0 },
            Noise::Fixed(errors, erasures) => Channel::Fixed { errors, erasures },
            Noise::Random(errors, erasures) => {
                Channel::Random { errors: rate(errors)?, erasures: rate(erasures)? }
            }
        };
        let measured = interrupt::watch(py, |cancel| {
            let simulation = Simulation::new(&*self.0, &[&plan.decoder])?
                .trials(plan.trials.get())
                .failures(plan.failures.map_or(u64::MAX, NonZeroU64::get))
                .seed(plan.seed)
                .threads(plan.threads)
                .cancel(cancel);
            let simulation = plan.iterations.into_iter().fold(simulation, Simulation::iterations);
            simulation.measure(&channel, |_| {})
        })?;
        let measured = measured.map_err(|error| wrong_value(with_cause(&error)))?[0];
        let tally = measured.tally;
        Ok((
            tally.trials,
            tally.failures(),
            tally.miscorrections,
            tally.failure_rate(),
            tally.bit_error_rate(),
            tally.confidence_interval().into(),
            measured.bits_per_second,
        ))
    }
}
