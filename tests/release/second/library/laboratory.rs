//! What is new in `darn::codes` and `darn::sim`: soft decisions, and punctured codes.

use std::num::NonZeroUsize;

use darn::Backend;
use darn::codes::{Code, Decoder, ERASED, Outcome};
use darn::sim::{Channel, Measurement, SimError, Simulation, Tally};

use crate::fixtures::spec;
use crate::folders::{self, QC};

#[test]
fn signatures() {
    type Sim = Simulation<'static>;
    type Measurements = Result<Vec<Measurement>, SimError>;
    let _: fn(Sim, NonZeroUsize) -> Sim = Sim::iterations;
    let _: fn(Sim, bool) -> Sim = Sim::zeros;
    let _: fn(&Sim, &Channel) -> Result<(), SimError> = Sim::check;
    let _: fn(&Sim, &Channel, Box<dyn FnMut(&[Tally])>) -> Measurements = Sim::measure;
    let _: fn(&Tally) -> f64 = Tally::bit_error_rate;
    let _: fn(Tally) -> [u64; 2] = |tally| [tally.message_bits, tally.wrong_bits];
    let _: fn(Measurement) -> (Tally, f64) = |one| (one.tally, one.bits_per_second);
}

#[test]
fn a_users_decoder_gets_hard_decisions_unless_it_takes_soft_ones() {
    struct Hard;
    impl Decoder for Hard {
        fn decode(&mut self, _: &mut [u8]) -> Vec<Outcome> {
            vec![Outcome::Refused]
        }
    }
    struct Soft;
    impl Decoder for Soft {
        fn decode(&mut self, _: &mut [u8]) -> Vec<Outcome> {
            vec![Outcome::Refused]
        }

        fn decode_soft(&mut self, _: &[f32], _: &mut [u8]) -> Vec<Outcome> {
            vec![Outcome::Decoded]
        }

        fn limit_iterations(&mut self, _: NonZeroUsize) -> bool {
            true
        }
    }
    let mut word = [9; 3];
    assert_eq!(Hard.decode_soft(&[2.0, -0.5, 0.0], &mut word), [Outcome::Refused]);
    assert_eq!(word, [0, 1, ERASED]);
    assert!(!Hard.limit_iterations(NonZeroUsize::MIN));

    let soft: &mut dyn Decoder = &mut Soft;
    assert_eq!(soft.decode_soft(&[2.0, -0.5, 0.0], &mut word), [Outcome::Decoded]);
    assert!(soft.limit_iterations(NonZeroUsize::MIN));
}

#[test]
fn soft_decisions_are_decoded() {
    let code = spec("ldpc2").build(Backend::detect()).unwrap();
    assert!(code.punctured_positions().is_empty());
    let ratio = |bit: usize| if bit % 10 == 0 { -0.5 } else { 4.0 };
    let ratios: Vec<f32> = (0..code.length()).map(ratio).collect();
    for name in ["best", "belief", "min-sum"] {
        let mut decoder = code.decoder(name).unwrap();
        assert!(decoder.limit_iterations(NonZeroUsize::new(30).unwrap()), "{name}");
        let mut word = vec![1; code.length()];
        assert_eq!(decoder.decode_soft(&ratios, &mut word), [Outcome::Decoded], "{name}");
        assert!(!word.contains(&1), "{name}");
    }
}

#[test]
fn a_quasi_cyclic_matrix_is_read() {
    let folder = folders::empty();
    let name = format!("qc:{}", folder.write("h.qc", QC).display());
    let code = spec(&name).build(Backend::detect()).unwrap();
    let code: &dyn Code = &*code;
    assert_eq!((code.length(), code.dimension(), code.field_size()), (35, 21, 2));
    assert_eq!(code.punctured_positions(), Vec::<usize>::from_iter(7..14));
}

#[test]
fn gaussian_noise_is_simulated() {
    let code = spec("ldpc2").build(Backend::detect()).unwrap();
    let simulation = Simulation::new(&*code, &["belief"]).unwrap().trials(20);
    let simulation = simulation.iterations(NonZeroUsize::new(10).unwrap());
    let noisy = Channel::Gaussian { ebn0: -2.0_f64 };
    simulation.check(&noisy).unwrap();
    let measured = simulation.measure(&noisy, |_| ()).unwrap()[0];
    let tally = measured.tally;
    assert_eq!((tally.failures(), tally.message_bits), (20, 20 * code.dimension() as u64));
    assert_eq!(tally.bit_error_rate(), tally.wrong_bits as f64 / tally.message_bits as f64);
    assert!(tally.wrong_bits > 0 && measured.bits_per_second > 0.0);
    assert_eq!(simulation.clone().threads(3).run(&noisy).unwrap(), [tally]);
    assert_eq!(
        simulation.zeros(true).run(&Channel::Gaussian { ebn0: 9.0 }).unwrap()[0].failures(),
        0
    );

    let code = spec("ldpc16").build(Backend::detect()).unwrap();
    let refusal = Simulation::new(&*code, &["best"]).unwrap().check(&noisy);
    assert!(matches!(refusal, Err(SimError::Channel(_))), "{refusal:?}");
}
