//! `darn sim`: Monte Carlo runs of codes over channels.

mod channels;
mod plot;
mod report;
mod sweep;

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::Arc;

use darn::codes::{Code, CodeError, CodeSpec};
use darn::sim::{Measurement, Simulation, Tally};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use self::channels::Grid;
use self::report::{Point, Table};
use crate::chart;
use crate::common::Common;
use crate::failure::{Exit, Failure, stdout, tell};

const AFTER_HELP: &str = "\
A sweep is a list (100,200), a range (140..170:5), a range that multiplies (1e-4..1e-2:x10),
or a list of these. A seed gives the same counts on any number of threads.

Examples:
  darn sim --code ldpc16 --errors 165 --trials 1e5
  darn sim --code ldpc2 --decoder all --errors 250..350:10 --failures 100 --svg ldpc2.svg
  darn sim --code product --code ldpc2 --error-rate 1%..4%:1% --csv
  darn sim --code qc:h.qc --decoder belief,min-sum --ebn0 1..2:0.25 --iterations 100
  darn sim --code conv --burst 50 --gap 16000
  darn sim --code conv --to-bad 1e-4 --to-good 0.05";

/// Measure how often a code fails on a noisy channel
#[derive(clap::Args, Debug)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// A preset, FAMILY:KEY=VALUE,..., alist:FILE or qc:FILE; repeat it to compare codes
    #[arg(long, value_name = "CODE", default_value = "hamming")]
    code: Vec<CodeSpec>,

    /// Decoders to compare on the same noise, or `all` that apply [default: the code's recommended one]
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    decoder: Vec<String>,

    /// The most words to send at each point [default: 10000]
    #[arg(long, value_name = "N", value_parser = sweep::positive_count)]
    trials: Option<u64>,

    /// Stop a decoder at a point once it has failed this often
    #[arg(long, value_name = "N", value_parser = sweep::positive_count)]
    failures: Option<u64>,

    /// The most iterations of belief and min-sum, also within best [default: 50]
    #[arg(long, value_name = "N")]
    iterations: Option<NonZeroUsize>,

    /// Send only the word of zeros, and not random ones
    #[arg(long)]
    zeros: bool,

    /// Seed of the messages and the noise
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,

    /// Print the result as CSV
    #[arg(long)]
    csv: bool,

    /// Also plot the result to this SVG file
    #[arg(long, visible_alias = "plot", value_name = "FILE")]
    svg: Option<PathBuf>,

    #[command(flatten)]
    channel: channels::Options,
}

impl Args {
    fn trials(&self) -> u64 {
        self.trials.unwrap_or(10_000)
    }
}

/// A code under test, with the decoders to compare on it.
struct Subject {
    name: String,
    code: Arc<dyn Code>,
    decoders: Vec<String>,
    /// Those that `all` leaves out, and why.
    skipped: Vec<(String, CodeError)>,
}

impl Subject {
    fn new(spec: &CodeSpec, args: &Args, common: &Common) -> Result<Self, Failure> {
        let code = spec.build(common.backend).map_err(Failure::refused)?;
        let offered = code.decoder_names().into_iter().map(String::from);
        let mut skipped = Vec::new();
        let decoders = match &args.decoder[..] {
            [] => offered.take(1).collect(),
            [only] if only == "all" => offered
                .filter(|name| {
                    code.decoder(name).map_err(|why| skipped.push((name.clone(), why))).is_ok()
                })
                .collect(),
            named => named.to_vec(),
        };
        Ok(Self { name: spec.to_string(), code, decoders, skipped })
    }

    fn tell_of_decoders(&self, args: &Args) {
        for alike in self.skipped.chunk_by(|a, b| a.1.to_string() == b.1.to_string()) {
            let names: Vec<_> = alike.iter().map(|(decoder, _)| &decoder[..]).collect();
            tell(format_args!("{}: leaves out {}: {}", self.name, names.join(", "), alike[0].1));
        }
        let has_limit = |name: &String| {
            self.code
                .decoder(name)
                .is_ok_and(|mut decoder| decoder.limit_iterations(NonZeroUsize::MIN))
        };
        if args.iterations.is_some() && !self.decoders.iter().any(has_limit) {
            tell(format_args!(
                "{}: --iterations does not act on {}",
                self.name,
                self.decoders.join(", ")
            ));
        }
    }

    /// Fails now if any point of the grid would fail later.
    fn simulation(&self, args: &Args, grid: &Grid) -> Result<Simulation<'_>, Failure> {
        let refused = |error| Failure::refused(format!("{}: {error}", self.name));
        let decoders: Vec<_> = self.decoders.iter().map(String::as_str).collect();
        let simulation = Simulation::new(&*self.code, &decoders).map_err(refused)?;
        grid.channels
            .iter()
            .try_for_each(|(_, channel)| simulation.check(channel))
            .map_err(refused)?;
        Ok(args
            .iterations
            .into_iter()
            .fold(simulation, Simulation::iterations)
            .zeros(args.zeros)
            .trials(args.trials())
            .failures(args.failures.unwrap_or(u64::MAX))
            .seed(args.seed))
    }
}

pub fn run(args: Args, common: &Common) -> Result<Exit, Failure> {
    if args.csv && common.json {
        return Err(Failure::refused("choose one of --csv and --json"));
    }
    let grid = args.channel.grid()?;
    args.svg.iter().try_for_each(|path| chart::check_path(path, common))?;
    let subjects = args.code.iter().map(|spec| Subject::new(spec, &args, common));
    let subjects = subjects.collect::<Result<Vec<_>, _>>()?;
    let simulations = subjects.iter().map(|subject| subject.simulation(&args, &grid));
    let simulations = simulations.collect::<Result<Vec<_>, _>>()?;

    if !common.quiet {
        subjects.iter().for_each(|subject| subject.tell_of_decoders(&args));
    }

    let progress = Progress::new(subjects.len() * grid.channels.len(), &args, common);
    let mut points = Vec::new();
    for (subject, simulation) in subjects.iter().zip(simulations) {
        let simulation = simulation.threads(common.threads());
        let table = (!args.csv && !common.json).then(|| Table::new(subject, &grid, args.trials()));
        if let Some(table) = &table {
            let gap = if points.is_empty() { "" } else { "\n" };
            progress.print(&format!("{gap}{}", table.heading(subject)))?;
        }
        for (values, channel) in &grid.channels {
            let results = simulation.measure(channel, progress.next_point()).map_err(failure_of)?;
            for (decoder, Measurement { tally, bits_per_second, .. }) in
                subject.decoders.iter().zip(results)
            {
                let point = Point {
                    code: &subject.name,
                    decoder,
                    keys: &grid.keys,
                    values,
                    tally,
                    bits_per_second,
                };
                if let Some(table) = &table {
                    progress.print(&table.line(&point))?;
                } else if args.csv {
                    if points.is_empty() {
                        progress.print(&point.csv_heading())?;
                    }
                    progress.print(&point.csv_line())?;
                }
                points.push(point);
            }
        }
    }

    if let (None, Some(failures), false) = (args.trials, args.failures, common.quiet)
        && let short @ 1.. = points.iter().filter(|point| point.tally.failures() < failures).count()
    {
        let (points, trials) = (crate::units::count(short as u64, "point"), args.trials());
        progress.bar.suspend(|| tell(format_args!("{points} stopped at the default {trials} trials, short of {failures} failures; raise --trials")));
    }
    if common.json {
        let report = report::json(&args, &subjects, &grid, &points);
        progress.print(&serde_json::to_string_pretty(&report).map_err(io::Error::from)?)?;
    }
    if let Some(path) = &args.svg {
        chart::save(path, &plot::svg(&grid, &points))?;
    }
    Ok(Exit::Success)
}

/// A bar on the terminal, with an equal share for each point.
struct Progress {
    bar: ProgressBar,
    trials: u64,
    failures: u64,
}

impl Progress {
    const STEPS: u64 = 10_000;

    fn new(points: usize, args: &Args, common: &Common) -> Self {
        let length = points as u64 * Self::STEPS;
        let bar = if common.quiet { ProgressBar::hidden() } else { ProgressBar::new(length) };
        let style = ProgressStyle::with_template("{wide_bar} {percent}%  {msg}, {eta} left");
        let bar = bar.with_style(style.expect("the template is well formed"));
        let bar = bar.with_finish(ProgressFinish::AndClear);
        Self { bar, trials: args.trials(), failures: args.failures.unwrap_or(u64::MAX) }
    }

    /// What to call as the tallies of the next point grow.
    fn next_point(&self) -> impl FnMut(&[Tally]) {
        let start = self.bar.position();
        move |tallies| {
            let steps = |t: &&Tally| {
                (t.trials * Self::STEPS / self.trials)
                    .max(t.failures() * Self::STEPS / self.failures)
            };
            if let Some(last) = tallies.iter().min_by_key(steps) {
                self.bar.set_message(format!(
                    "{} of {} words failed",
                    last.failures(),
                    last.trials
                ));
                self.bar.set_position(start + steps(&last));
            }
        }
    }

    fn print(&self, line: &str) -> io::Result<()> {
        self.bar.suspend(|| writeln!(stdout(), "{}", crate::units::printable(line)))
    }
}

fn failure_of(error: darn::sim::SimError) -> Failure {
    match error {
        darn::sim::SimError::Threads(cause) => Failure::no_thread(&cause),
        refusal => Failure::refused(refusal),
    }
}
