//! Runs the stages between reader threads and a writer: [`encode`], [`decode`] and [`verify`].

use std::collections::VecDeque;
use std::io::Write;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::decoding::Decoding;
use super::encoder::Encoding;
use super::interleaver::Batch;
use super::scanner::RowScanner;
use crate::format::{Kind, hash_words};
use crate::io::input::Source;
use crate::io::live::{self, Moment};
use crate::io::medium::Purpose;
use crate::io::outlet;
use crate::io::pieces::Piece;
use crate::io::reader::{Event, Pace, Reader};
use crate::io::snapshot::Snapshot;
use crate::sys::memory::{Pool, SLAB_LEN};
use crate::{Error, Input, Options, Phase, Report};

/// Silence after which a decoder stops waiting for the rest of a flushed frame.
const LULL: Duration = Duration::from_millis(50);

/// What [`encode`] read and wrote.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Encoded {
    /// Bytes of data.
    pub data_bytes: u64,
    /// Bytes of the stream.
    pub encoded_bytes: u64,
}

/// Encodes all of `input` to `output` through the threaded pipeline.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = |name: &str| folder.path().join(name);
/// # std::fs::write(path("photos.tar"), b"photos")?;
/// use std::fs::File;
///
/// let options = darn::Options::new();
/// darn::encode(File::open(path("photos.tar"))?, File::create(path("photos.tar.darn"))?, &options)?;
///
/// let mut data = Vec::new();
/// let report = darn::decode(File::open(path("photos.tar.darn"))?, &mut data, &options)?;
/// assert!(report.is_clean() && data == b"photos");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
/// Before anything is written: [`Error::Options`], [`Error::Code`] or [`Error::MemoryLimit`]. Later:
/// [`Error::Read`], [`Error::Write`], [`Error::Threads`] or [`Error::Stage`], and the output is a
/// stream cut short. So it is after [`Error::Changed`], for a file that was rewritten meanwhile. One
/// that only grew is encoded up to the length that it had.
///
/// After a failure to write, a thread that is blocked reading `input` stays until that read returns.
pub fn encode(
    input: impl Into<Input>,
    output: impl Write,
    options: &Options,
) -> Result<Encoded, Error> {
    let source = input.into().open(options, Purpose::Protect)?;
    let mut encoding = Encoding::new(options, source.remaining())?;
    let options = options.begin(Phase::Streaming, source.remaining());
    outlet::run("encoder", output, move |outlet| {
        if let Some(interval) = options.flush {
            live::read(source, Pace::Prompt, interval, &options, |bytes, moment| {
                encoding.push(bytes);
                if moment == Moment::Due {
                    encoding.end_frame(Kind::Flushed);
                }
                outlet.send(&mut encoding.output)
            })?;
        } else {
            let mut snapshot = Snapshot::before_reading(&source)?;
            let mut reader = Reader::start(source, &options, Pace::Bulk, || encoding.packer())?;
            let hash = |batch: &Batch| hash_words(&[], batch.digests.iter().copied());
            while let Event::Block(batch) = reader.next(None)? {
                snapshot.add(|| hash(&batch));
                encoding.spares_a_core = outlet.is_behind();
                encoding.push_batch(batch);
                outlet.send(&mut encoding.output)?;
            }
            snapshot.confirm(&options, || encoding.packer(), hash)?;
        }
        encoding.end_frame(Kind::Last);
        outlet.send(&mut encoding.output).map(|()| encoding.totals())
    })
}

/// Decodes all of `input` to `output` through the threaded pipeline, mending what it can. Streams
/// that were joined decode to the joined data.
///
/// # Errors
/// Damage beyond repair gives [`Error::Lost`]. What was written is then an exact prefix of the
/// data, unless [`Options::salvage`] asked for all that is left of it.
///
/// An input that is refused gives [`Error::NotDarn`], [`Error::NewerFormat`] or
/// [`Error::MemoryLimit`]. The others are [`Error::Read`], [`Error::Write`], [`Error::Threads`] and
/// [`Error::Stage`].
pub fn decode(
    input: impl Into<Input>,
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    decode_input(input.into(), Purpose::Decode, output, options)
}

/// Checks a stream, and writes nothing. A file or disk is read from the medium itself, unless
/// [`Options::cached`] says otherwise.
///
/// # Errors
/// As for [`decode`].
pub fn verify(input: impl Into<Input>, options: &Options) -> Result<Report, Error> {
    decode_input(input.into(), Purpose::check(options), std::io::sink(), options)
}

fn decode_input(
    input: Input,
    purpose: Purpose,
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let options = &input.suit(options);
    decode_source(input.open(options, purpose)?, output, options)
}

pub(crate) fn decode_source(
    source: Source,
    output: impl Write,
    options: &Options,
) -> Result<Report, Error> {
    let options = options.begin(Phase::Streaming, source.remaining());
    let pool = Pool::new();
    outlet::run("decoder", output, move |outlet| {
        let mut decoding = Decoding::new(&options, pool.clone());
        run_decoding(source, &mut decoding, &pool, &options, |output, _| {
            outlet.send(output).map(ControlFlow::Continue)
        })
    })
}

/// Reads `source` through `decoding`, and has `take` take the data as it comes. If that breaks, the
/// report is of what has been decoded so far.
pub(crate) fn run_decoding(
    source: Source,
    decoding: &mut Decoding,
    pool: &Pool,
    options: &Options,
    mut take: impl FnMut(&mut VecDeque<Piece>, &Report) -> Result<ControlFlow<()>, Error>,
) -> Result<Report, Error> {
    let may_pause = source.remaining().is_none();
    let is_long = source.remaining().is_some_and(|len| len > 8 * SLAB_LEN as u64);
    let scanner = || {
        let scanner = RowScanner::new(pool.clone(), options.backend);
        if is_long { scanner.staged() } else { scanner }
    };
    let mut reader = Reader::start(source, options, Pace::Prompt, scanner)?;
    let mut deadline = None;
    while !decoding.needs_no_more() {
        let step = match reader.next(deadline.take())? {
            Event::Block(block) => {
                deadline = may_pause.then(|| Instant::now() + LULL);
                decoding.push(block)
            }
            Event::Lull => decoding.lull(),
            Event::End => break,
        };
        let (output, report) = decoding.progress();
        if take(output, report).and_then(|flow| step.map(|()| flow))?.is_break() {
            return Ok(report.clone());
        }
    }
    let outcome = decoding.finish(reader.unreadable());
    let (output, report) = decoding.progress();
    take(output, report).and(outcome)
}
