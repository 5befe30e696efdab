//! Reading one shard on a thread of its own, a mended frame at a time.

use std::ops::ControlFlow;
use std::thread;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use crate::format::{Group, Header, Role};
use crate::io::input::Source;
use crate::io::medium::Purpose;
use crate::io::pieces::Piece;
use crate::io::reader::Filler;
use crate::pipeline::decoding::{Decoding, Goal};
use crate::pipeline::scanner::{RowScanner, Scanned};
use crate::progress::{CANCEL_POLL, Monitor};
use crate::stored::seekable::{Seekable, Stretch};
use crate::sys::memory::{Pool, Span};
use crate::{Error, Input, Options, Report};

/// Opens an input. A FIFO's opening waits for its writer, so that too is done on the lane's thread.
pub(crate) type Opener = Box<dyn FnOnce() -> Result<Input, Error> + Send>;

/// Why an input that holds an ordinary stream is of no use here.
pub(super) const NOT_A_SHARD: &str = "it is not a shard";

/// A frame of a shard, mended as far as the shard's own parity can.
pub(super) struct ShardFrame {
    pub header: Header,
    /// The shard's place, from 0.
    pub shard: usize,
    pub group: Group,
    /// The payloads, with `None` for those that are lost.
    pub rows: Vec<Option<Span>>,
}

enum Message {
    Frame(ShardFrame),
    End(Box<Result<Report, Error>>),
}

pub(super) struct Lane {
    /// `None` once the lane has ended.
    messages: Option<Receiver<Message>>,
    pub next: Option<ShardFrame>,
    /// How the input decoded by itself, once it has been read.
    pub outcome: Option<Result<Report, Error>>,
}

impl Lane {
    /// The thread is never joined, as it may be blocked on an input that nothing can wake.
    pub fn start(
        open: Opener,
        purpose: Purpose,
        pool: Pool,
        options: &Options,
    ) -> Result<Self, Error> {
        let (queue, messages) = bounded(0);
        let options = options.clone().salvage(true);
        let run = move || {
            let outcome = open().and_then(|input| read(input, purpose, &pool, &options, &queue));
            _ = queue.send(Message::End(outcome.into()));
        };
        thread::Builder::new().name("darn shard".into()).spawn(run).map_err(Error::Threads)?;
        Ok(Self { messages: Some(messages), next: None, outcome: None })
    }

    /// Waits until `next` is a frame at `offset` or later, or the lane has ended.
    pub fn advance_to(&mut self, offset: u64, monitor: &Monitor) -> Result<(), Error> {
        loop {
            self.next.take_if(|frame| frame.header.offset < offset);
            let Some(messages) = self.messages.as_ref().filter(|_| self.next.is_none()) else {
                return Ok(());
            };
            let message = messages.recv_timeout(CANCEL_POLL);
            monitor.check()?;
            match message {
                Ok(Message::Frame(frame)) => self.next = Some(frame),
                Ok(Message::End(outcome)) => self.close(*outcome),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Stage("reader")),
            }
        }
    }

    /// Reads no more. The thread stops at its next frame.
    pub fn close(&mut self, outcome: Result<Report, Error>) {
        *self = Self { messages: None, next: None, outcome: Some(outcome) };
    }
}

fn read(
    input: Input,
    purpose: Purpose,
    pool: &Pool,
    options: &Options,
    queue: &Sender<Message>,
) -> Result<Report, Error> {
    let options = &input.suit(options);
    let mut decoding = Decoding::new(options, pool.clone()).with_goal(Goal::Check);
    decoding.seen = Some(Vec::new());
    let mut cutter = Cutter { queue, position: 0, has_sent: false };
    let unreadable = scan(input.open(options, purpose)?, pool, options, &mut |block| {
        options.progress.advance(block.bytes.len());
        decoding.push(block)?;
        cutter.send_frames(&mut decoding)?;
        Ok(if decoding.has_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    let outcome = decoding.finish(unreadable);
    cutter.send_frames(&mut decoding).and(outcome)
}

/// Shows `visit` the input a block at a time, and returns how many bytes were unreadable. The pipeline's reader
/// would queue more blocks than there is memory for with 32 inputs.
fn scan(
    source: Source,
    pool: &Pool,
    options: &Options,
    visit: &mut dyn FnMut(Scanned) -> Result<ControlFlow<()>, Error>,
) -> Result<u64, Error> {
    let mut input = match source {
        Source::Sequential(input) => input,
        Source::Seekable { medium, start } => {
            let mut input = Stretch(medium, start);
            return input.scan(0..input.len(), pool, options, visit);
        }
    };
    let mut scanner = RowScanner::new(pool.clone(), options.backend);
    let mut unreadable = 0;
    loop {
        let (len, erased) = input.read(scanner.room()).map_err(Error::Read)?;
        unreadable += erased;
        scanner.filled(len);
        if len > 0 && !scanner.is_full() {
            continue;
        }
        if visit(scanner.take())?.is_break() || len == 0 {
            return Ok(unreadable);
        }
    }
}

/// Cuts a decoder's output back into frames.
struct Cutter<'a> {
    queue: &'a Sender<Message>,
    /// Bytes of the output that have been taken.
    position: u64,
    has_sent: bool,
}

impl Cutter<'_> {
    /// Sends each frame that the chain has released.
    fn send_frames(&mut self, decoding: &mut Decoding) -> Result<(), Error> {
        let mut seen = decoding.seen.take().unwrap_or_default();
        let (output, report) = decoding.progress();
        let released = seen.partition_point(|frame| {
            frame.data_start.saturating_add(frame.header.len) <= report.data_bytes
        });
        for frame in seen.drain(..released) {
            let header = frame.header;
            let row_len = header.layout.payload_len() as u64;
            let mut rows = Vec::new();
            while self.position < frame.data_start.saturating_add(header.len)
                && let Some(piece) = output.pop_front()
            {
                let is_own = self.position >= frame.data_start;
                self.position = self.position.saturating_add(piece.len());
                match piece {
                    _ if !is_own => {}
                    Piece::Bytes(row) => rows.push(Some(row)),
                    Piece::Gap(len) => rows.extend((0..len / row_len).map(|_| None)),
                }
            }
            match header.role {
                Role::Shard { number, group } => {
                    let frame = ShardFrame { header, shard: usize::from(number) - 1, group, rows };
                    self.queue.send(Message::Frame(frame)).map_err(|_| Error::Cancelled)?;
                    self.has_sent = true;
                }
                // Fewer rows may only be filling a hole at the shard's start.
                _ if !self.has_sent && rows.iter().all(Option::is_some) && header.len > 0 => {
                    return Err(Error::Unsuitable(NOT_A_SHARD));
                }
                _ => {}
            }
        }
        decoding.seen = Some(seen);
        Ok(())
    }
}
