//! Writing shards.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::sync::Arc;
use std::thread;

use crossbeam_channel::{Receiver, bounded};

use super::stripes::{self, StripeCoder};
use crate::codes::column::Scratch;
use crate::codes::row::RowCode;
use crate::format::{Group, Header, Kind, Plan, Role, hash_words};
use crate::io::medium::Purpose;
use crate::io::pieces::{self, Piece};
use crate::io::reader::Filler;
use crate::io::workers;
use crate::pipeline::encoder::{self, encode_tables, no_room_for_a_role};
use crate::pipeline::interleaver::{FrameRows, Interleaver, RowPacker};
use crate::pipeline::{read_batches, row_codes};
use crate::sys::memory::{BumpAllocator, Pool, Span};
use crate::{Backend, Encoded, Error, Input, Options, Phase, Shards};

/// One frame of each shard, as it is written.
type Frames = Vec<VecDeque<Piece>>;

/// Encodes all of `input` as shards, one to each of `outputs`, in one pass.
///
/// Any [`Shards::data`] of them give the data back, through [`decode_shards`](crate::decode_shards) or
/// [`decode_pieces`](crate::decode_pieces). Each is also a stream with [`Options::overhead`] of its own, which
/// [`verify`](crate::verify) and [`heal`](crate::heal) take alone. Each output has a thread, so they may be pipes.
///
/// ```
/// use std::io::Cursor;
///
/// let options = darn::Options::new();
/// let mut shards = vec![Vec::new(); 6];
/// darn::encode_shards(darn::Input::reader(&b"worth keeping"[..]), "4+2".parse()?, &mut shards, &options)?;
///
/// let any_four = shards.into_iter().skip(2).map(|shard| darn::Input::reader(Cursor::new(shard)));
/// let mut data = Vec::new();
/// darn::decode_shards(any_four, &mut data, &options)?;
/// assert_eq!(data, b"worth keeping");
/// # Ok::<(), darn::Error>(())
/// ```
///
/// # Errors
/// Those of [`encode`](crate::encode): if one output fails, all are left cut short. [`Error::Options`] for a wrong
/// number of outputs, a flush, a row code other than the default, or rows under 4096 bytes.
pub fn encode_shards(
    input: impl Into<Input>,
    shards: Shards,
    outputs: &mut [impl Write + Send],
    options: &Options,
) -> Result<Encoded, Error> {
    if outputs.len() != shards.count() {
        return Err(Error::Options(format!(
            "{shards} shards need {} outputs, not {}",
            shards.count(),
            outputs.len()
        )));
    }
    let source = input.into().open(options, Purpose::Protect)?;
    let mut encoding = ShardEncoding::new(shards, source.remaining(), options)?;
    let options = &options.begin(Phase::Streaming, source.remaining());
    thread::scope(|scope| {
        let mut queues = Vec::new();
        let mut writers = Vec::new();
        for (number, output) in (1..).zip(outputs) {
            let (queue, frames) = bounded(0);
            let builder = thread::Builder::new().name("darn writer".into());
            let writer = builder.spawn_scoped(scope, move || write_shard(number, &frames, output));
            writers.push(writer.map_err(Error::Threads)?);
            queues.push(queue);
        }
        let send = |frames: Frames| {
            let mut shards = queues.iter().zip(frames);
            shards.try_for_each(|(queue, frame)| {
                queue.send(frame).map_err(|_| Error::Stage("writer"))
            })
        };
        let outcome = read_batches(source, encoding.packers(), options, |batch| {
            encoding.interleaver.push(batch);
            std::iter::from_fn(|| encoding.middle_group()).try_for_each(&send)
        });
        let outcome = outcome.and_then(|()| send(encoding.last_group()));
        drop(queues);
        // A writer's failure is the cause, where the queue to it has only closed.
        let written: Vec<_> = writers.into_iter().map(|writer| writer.join()).collect();
        written
            .into_iter()
            .try_for_each(|written| written.unwrap_or(Err(Error::Stage("writer"))))?;
        outcome.map(|()| encoding.totals)
    })
}

fn write_shard(
    number: usize,
    frames: &Receiver<VecDeque<Piece>>,
    output: &mut impl Write,
) -> Result<(), Error> {
    let mut write = |mut frame| pieces::write_all(output, &mut frame).and_then(|()| output.flush());
    let named = |error: io::Error| io::Error::new(error.kind(), format!("shard {number}: {error}"));
    frames.iter().try_for_each(&mut write).map_err(|error| Error::Write(named(error)))
}

/// The geometry of each shard. A group takes about two thirds of the memory of a plain frame, since a decoder
/// holds more groups than it does frames.
fn plan(shards: Shards, options: &Options) -> Result<Plan, Error> {
    if options.flush.is_some() {
        return Err(Error::Options("shards cannot be flushed".into()));
    }
    let plain = encoder::plan(options, None).and_then(|plan| {
        if options.code.is_default() { Ok(plan) } else { Err(no_room_for_a_role()) }
    })?;
    let with_burst = |burst| plain.with_role(burst).unwrap_or_else(|| Err(no_room_for_a_role()));
    let whole = with_burst(options.burst)?;
    let full = whole.header(Kind::Middle, whole.frame_len());
    let depth = (2 * full.depth / (3 * shards.count())).max(1);
    with_burst(Header { depth, ..full }.burst())
}

/// Turns rows of the input into groups.
struct ShardEncoding {
    shards: Shards,
    plan: Plan,
    backend: Backend,
    row_code: Arc<dyn RowCode>,
    pool: Pool,
    interleaver: Interleaver,
    stripes: StripeCoder,
    spare_rows: BumpAllocator,
    /// One for each worker.
    scratches: Vec<Scratch>,
    /// The length of the whole input, if known.
    total: Option<u64>,
    /// The id of the latest group, and of each shard's latest frame.
    group_id: u64,
    frame_ids: Vec<u64>,
    totals: Encoded,
}

impl ShardEncoding {
    fn new(shards: Shards, total: Option<u64>, options: &Options) -> Result<Self, Error> {
        let plan = plan(shards, options)?;
        let longest =
            total.unwrap_or(u64::MAX).div_ceil(shards.data() as u64).min(2 * plan.frame_len());
        let largest = plan.header(Kind::Middle, longest);
        let needed = largest.memory().max(3 * largest.wire_len() * shards.count() as u64 / 2);
        if needed > options.memory_limit {
            return Err(Error::MemoryLimit { needed, limit: options.memory_limit });
        }
        let pool = Pool::new();
        Ok(Self {
            shards,
            backend: options.backend,
            row_code: row_codes::default_code(options.backend, &plan.layout),
            interleaver: Interleaver::new(plan.layout, pool.clone()),
            stripes: StripeCoder::new(shards, pool.clone(), options),
            spare_rows: BumpAllocator::new(pool.clone()),
            scratches: (0..options.workers()).map(|_| Scratch::default()).collect(),
            total,
            group_id: 0,
            frame_ids: vec![0; shards.count()],
            totals: Encoded::default(),
            plan,
            pool,
        })
    }

    fn packers(&self) -> impl Fn() -> RowPacker + use<> {
        RowPacker::maker(self.backend, self.plan.layout, self.pool.clone())
    }

    /// The next group, if its rows are here and it is not the last, which takes the remainder too.
    fn middle_group(&mut self) -> Option<Frames> {
        let len = self.plan.frame_len() * self.shards.data() as u64;
        let held = self.interleaver.len();
        let to_come = self.total.map_or(held, |total| total - self.totals.data_bytes);
        (held >= len && to_come >= 2 * len).then(|| self.encode_group(Kind::Middle, len))
    }

    fn last_group(&mut self) -> Frames {
        if self.interleaver.len() == 0 {
            self.interleaver.push(self.packers()().take());
        }
        self.encode_group(Kind::Last, self.interleaver.len())
    }

    fn encode_group(&mut self, kind: Kind, len: u64) -> Frames {
        let layout = self.plan.layout;
        let data_shards = self.shards.data() as u64;
        let payload_len = layout.payload_len() as u64;
        // Planned as a middle frame, which takes nothing beyond the overhead.
        let model = Header {
            kind,
            offset: self.totals.data_bytes / data_shards,
            ..self.plan.header(Kind::Middle, len.div_ceil(data_shards * payload_len) * payload_len)
        };
        let input = self.interleaver.take_frame(layout.data_rows(len) as usize, 0);
        let id =
            hash_words(&[], [self.group_id, len].into_iter().chain(input.digests.iter().copied()));
        let group = Group { shards: self.shards, id, link: self.group_id as u32, len };
        let mut frames = self.deal(input, &model);

        let jobs = frames.iter_mut().zip(&mut self.frame_ids).enumerate();
        workers::for_each(&mut self.scratches, jobs, |scratch, (shard, (frame, frame_id))| {
            let unhashed = &frame.rows[frame.digests.len()..model.data_rows()];
            frame.digests.extend(unhashed.iter().map(|row| layout.digest(row)));
            let role = Role::Shard { number: shard as u8 + 1, group };
            let mut header = Header { role, link: *frame_id as u32, ..model };
            header.id = header.compute_id(*frame_id, frame.digests.iter().copied());
            *frame_id = header.id;
            encode_tables(
                &header,
                frame,
                &*self.row_code,
                std::slice::from_mut(scratch),
                self.backend,
            );
        });
        self.group_id = id;
        self.totals.data_bytes += len;
        self.totals.encoded_bytes += model.wire_len() * self.shards.count() as u64;
        frames.into_iter().map(|frame| frame.rows.into_iter().map(Piece::Bytes).collect()).collect()
    }

    /// Makes each shard's frame, with a span for each row: all its payloads, and the digests that the input has.
    fn deal(&mut self, input: FrameRows, model: &Header) -> Vec<FrameRows> {
        let row_len = model.layout.row_len();
        let mut input_rows = input.rows.into_iter().flat_map(|mut span| {
            std::iter::from_fn(move || (!span.is_empty()).then(|| span.split_to(row_len)))
        });
        let mut rows: Vec<Option<Span>> =
            Vec::with_capacity(model.data_rows() * self.shards.count());
        for _ in 0..model.data_rows() {
            for _ in 0..self.shards.data() {
                rows.push(
                    input_rows.next().or_else(|| Some(self.spare_rows.copy(&vec![0; row_len]))),
                );
            }
            rows.extend((0..self.shards.parity()).map(|_| None));
        }
        let all = stripes::first(self.shards.count());
        self.stripes.complete(&mut rows, all, row_len, model.layout.payload());

        let frame_of = |shard: usize| {
            let own = rows[shard..].iter_mut().step_by(self.shards.count()).flat_map(Option::take);
            let parity = (0..model.parity_rows()).map(|_| self.spare_rows.allocate(row_len));
            let digests = if shard < self.shards.data() { &input.digests[..] } else { &[] };
            FrameRows {
                rows: own.chain(parity).collect(),
                digests: digests.iter().skip(shard).step_by(self.shards.data()).copied().collect(),
            }
        };
        (0..self.shards.count()).map(frame_of).collect()
    }
}
